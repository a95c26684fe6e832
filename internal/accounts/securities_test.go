package accounts_test

import (
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

var staff = `{
	"users": {"ada": ` + userBody("staff", adaByPassword) + `},
	"profiles": {"staff": {"policies": [{"roleId": "default"}, {"roleId": "reader"}]}},
	"roles": {"reader": {"controllers": {"document": {"actions": {"get": true}}}}}
}`

func withSecurities(t *testing.T, text string) func(*enginetest.Options) {
	t.Helper()
	body, err := jsonx.As[jsonx.Object]([]byte(text), "securities")
	if err != nil {
		t.Fatal(err)
	}
	securities, err := accounts.ParseSecurities(body)
	if err != nil {
		t.Fatal(err)
	}
	return func(o *enginetest.Options) { o.Securities = &securities }
}

func TestSecuritiesLoadWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	before := census(t, g)
	for _, c := range []struct {
		old, new, place string
		want            fault.Kind
	}{
		{`"get": true`, `"get": 1`, "reader", fault.InvalidType},
		{`"roleId": "reader"`, `"roleId": "writer"`, "staff", fault.RoleNotFound},
		{`["staff"]`, `["stuff"]`, "ada", fault.ProfileNotFound},
		{`"users": {`, `"users": {"zoe": ` + userBody("staff", adaByPassword) + `, `, "zoe", fault.Precondition},
		{`"users"`, `"user"`, "user", fault.UnexpectedArgument},
	} {
		root.Post("/admin/_loadSecurities?refresh=false", strings.Replace(staff, c.old, c.new, 1)).Fails(c.want).Contains(c.place).Lacks(enginetest.Password)
		wantCensus(t, g, before)
	}
	root.Post("/admin/_loadSecurities", staff).OK()
	g.Anonymous().Login("ada", enginetest.Password).OK()
	root.Post("/_checkRights/ada", `{"controller": "document", "action": "get"}`).Has("result.allowed", "true")
}

func TestSecuritiesAndExistingUsers(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada := g.Admin("root"), g.Account("ada")
	key := ada.Bearer(ada.Post("/api-keys/_create", `{"description": "a"}`).Text("result._source.token"))
	root.Post("/admin/_loadSecurities", staff).Fails(fault.PreventOverwrite)
	root.Get("/roles/reader").Fails(fault.RoleNotFound)

	root.Post("/admin/_loadSecurities?onExistingUsers=skip", staff).OK()
	root.Get("/roles/reader").OK()
	key.Get("/_me").Has("result._source.profileIds", `["default"]`)

	root.Post("/admin/_loadSecurities?onExistingUsers=overwrite", staff).OK()
	root.Get("/users/ada").Has("result._source.profileIds", `["staff"]`)
	ada.Get("/_me").Fails(fault.TokenInvalid)
	key.Get("/_me").Fails(fault.TokenInvalid)
	g.Anonymous().Login("ada", enginetest.Password).OK()
}

func TestConfiguredSecuritiesRestoreRolesAndSpareUsers(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, withSecurities(t, staff))
	root, ada := g.Admin("root"), g.Session("ada")
	ada.Put("/_me/credentials/local/_update", `{"password": "a phrase of my own"}`).OK()
	root.Put("/roles/reader", everything).OK()
	ada.Get("/users/root").OK()
	g.Restart()
	ada.Get("/users/root").Fails(fault.Forbidden)
	g.Anonymous().Login("ada", "a phrase of my own").OK()
}

func TestConfiguredSecuritiesWarnOfARestrictionThatConfinesNoAdmin(t *testing.T) {
	t.Parallel()
	const warning, onWiki = "which no restriction confines", `"restrictedTo": [{"index": "wiki"}]`
	g := enginetest.Start(t, withSecurities(t, strings.Replace(staff, `"roleId": "reader"`, `"roleId": "reader", `+onWiki, 1)))
	if strings.Contains(g.Log(), warning) {
		t.Errorf("a role that is confined got a warning:\n%s", g.Log())
	}
	for file, want := range map[string]string{
		`{"profiles": {"wiki": {"policies": [{"roleId": "admin", ` + onWiki + `}]}}}`: "profile=wiki role=admin",
		`{"roles": {"reader": ` + everything + `}}`:                                   "profile=staff role=reader",
	} {
		seen := len(g.Log())
		g.Restart(withSecurities(t, file))
		if log := g.Log()[seen:]; strings.Count(log, warning) != 1 || !strings.Contains(log, want) {
			t.Errorf("the log lacks one warning with %s:\n%s", want, log)
		}
	}
	g.Admin("root").Get("/profiles/wiki").OK()
}
