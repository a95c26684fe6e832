package accounts_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

// inviteAdmin returns the token of the invitation.
func inviteAdmin(t *testing.T, root enginetest.Client, kuid string) string {
	t.Helper()
	invitation := root.Post("/users/_invite?_id="+kuid, `{"username": "`+kuid+`", "content": {"profileIds": ["admin"]}}`).OK()
	link, err := url.Parse(invitation.Text("result.link"))
	if err != nil {
		t.Fatal(err)
	}
	return link.Query().Get("token")
}

func withoutPIN(o *enginetest.Options) { delete(o.Strategies, "pin") }

func TestAnAdminWhoCannotSignInIsNoHeir(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, new(enginetest.PIN).Configure)
	root := g.Account("root", "admin")
	root.Post("/users/unconfigured/_create", userBody("admin", byPIN)).OK()
	g.Admin("keyed").Post("/api-keys/_create", `{"description": "endless"}`).OK()
	token := inviteAdmin(t, root, "invited")
	inviteAdmin(t, root, "unmarked")
	forget(t, g, docstore.Credentials, "local/user:unmarked", "placeholder")
	// This voids the link by which the invitation could be recognised.
	root.Post("/users/unmarked/_disable", nil).OK()
	root.Post("/users/unmarked/_enable", nil).OK()
	root.Put("/credentials/local/invited/_update", `{"username": "renamed"}`).OK()
	g.Restart(withoutPIN)

	const overwrite = "/admin/_loadSecurities?onExistingUsers=overwrite"
	for _, attempt := range [][3]string{
		{"DELETE", "/users/root"},
		{"POST", "/users/root/_disable"},
		{"PUT", "/users/root/_update", `{"profileIds": ["default"]}`},
		{"PUT", "/users/root/_replace", `{"profileIds": ["default"]}`},
		{"POST", "/users/root/_upsert", userBody("default", "")},
		{"DELETE", "/credentials/local/root"},
		{"DELETE", "/_me/credentials/local"},
		{"POST", overwrite, `{"users": {"root": ` + userBody("admin", "") + `}}`},
	} {
		root.Do(attempt[0], attempt[1], attempt[2]).Fails(fault.Precondition)
	}
	root.Post("/users/_mDelete", `{"ids": ["root", "keyed"]}`).Fails(fault.IncompleteDelete).Has("result", `["keyed"]`)

	g.Anonymous().Post("/_/password/reset", map[string]string{"token": token, "password": enginetest.Password}).OK()
	root.Delete("/users/root").OK()
}

func TestAnAdminUnderAnotherStrategyIsAnHeirWhileThatIsConfigured(t *testing.T) {
	t.Parallel()
	const warning = "no admin can sign in"
	g := enginetest.Start(t, new(enginetest.PIN).Configure)
	root := g.Account("root", "admin")
	root.Post("/users/heir/_create", userBody("admin", byPIN)).OK()
	root.Delete("/users/root").OK()
	g.Restart()
	if strings.Contains(g.Log(), warning) {
		t.Errorf("a false alarm:\n%s", g.Log())
	}
	g.Restart(withoutPIN)
	if !strings.Contains(g.Log(), warning) {
		t.Errorf("the load does not warn:\n%s", g.Log())
	}
}

func TestWhereAdminsHaveOnlyKeysTheLastOfThemStays(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	first, second := g.Admin("first"), g.Admin("second")
	first.Post("/api-keys/_create", `{"description": "a"}`).OK()
	second.Post("/api-keys/_create", `{"description": "a"}`).OK()
	second.Delete("/users/first").OK()
	second.Delete("/users/second").Fails(fault.Precondition)
}
