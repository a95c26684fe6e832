package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

// trailReader returns a function that lists the events since its last call, each as
// "type action target: detail <- before", in sorted order.
func trailReader(t *testing.T, root enginetest.Client) func() []string {
	seen := 0
	next := func() (lines []string) {
		t.Helper()
		var events []struct{ Type, Action, Target, Detail, Before string }
		if err := json.Unmarshal([]byte(root.Get("/audit?size=1000").OK().Text("result.hits")), &events); err != nil {
			t.Fatal(err)
		}
		for _, e := range events[:len(events)-seen] {
			line := fmt.Sprintf("%s %s %s: %s <- %s", e.Type, e.Action, e.Target, e.Detail, e.Before)
			lines = append(lines, strings.TrimSuffix(strings.TrimSuffix(line, " <- "), ": "))
		}
		seen = len(events)
		slices.Sort(lines)
		return lines
	}
	next()
	return next
}

func TestTheTrailRecordsWhatWasStored(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Account("root", "admin")
	g.Account("ada")
	g.User("bob")
	recent := trailReader(t, root)
	const wiki = `{"controllers": {"wiki": {"actions": {"read": true, "write": false}}}}`
	for _, step := range []struct {
		verb, path, body string
		want             []string
	}{
		{"PUT", "/users/ada/_update", `{"profileIds": ["admin"], "content": {"profileIds": ["default"]}}`,
			[]string{"change security:updateUser ada: profiles: admin; fields: content <- profiles: default"}},
		{"PUT", "/users/ada/_update", `{"profileIds": ["admin"]}`, []string{"change security:updateUser ada"}},
		{"PUT", "/users/ada/_replace", `{"profileIds": ["default"], "email": "ada@example.com"}`,
			[]string{"change security:replaceUser ada: profiles: default; email: ada@example.com; fields: content " +
				"<- profiles: admin; email: none"}},
		{"PUT", "/users/ada/_update", `{"x; profiles: admin": "private"}`,
			[]string{`change security:updateUser ada: fields: "x; profiles: admin"`}},
		{"POST", "/users/cy/_upsert", `{"content": {}, "default": {"profileIds": ["admin"]}}`,
			[]string{"change security:upsertUser cy: created; profiles: admin"}},
		{"POST", "/users/bob/_upsert", `{"content": {"team": "private"}, "default": {"profileIds": ["admin"]}}`,
			[]string{"change security:upsertUser bob: fields: team"}},
		{"POST", "/users/di/_createRestricted", `{"profileIds": ["admin"]}`,
			[]string{"change security:createRestrictedUser di: created; profiles: default"}},
		{"PUT", "/credentials/local/ada/_update", `{"username": "lovelace", "password": "", "profileIds": ["admin"]}`,
			[]string{"change security:updateCredentials ada: usernames: local/lovelace <- usernames: local/ada"}},
		{"PUT", "/credentials/local/ada/_update", `{"password": "a private phrase"}`,
			[]string{"change security:updateCredentials ada: password changed; all sessions ended"}},
		{"POST", "/users/bob/_disable", "",
			[]string{"change security:disableUser bob: disabled: true; all sessions ended <- disabled: false"}},
		{"POST", "/users/ada/api-keys/_create?_id=k", describedKey, []string{"change security:createApiKey ada: key: k (never expires)"}},
		{"DELETE", "/users/ada/api-keys/k", "", []string{"revocation security:deleteApiKey ada: key: k (deleted)"}},

		{"PUT", "/roles/wiki", wiki,
			[]string{"change security:createOrReplaceRole wiki: role created; actions: wiki:read=true, wiki:write=false"}},
		{"PUT", "/roles/wiki/_update", `{"controllers": {"wiki": {"actions": {"read": true}}, "*": {"actions": {"*": true}}}}`,
			[]string{"change security:updateRole wiki: role changed; actions: *:*=true, wiki:write=unset " +
				"<- actions: *:*=unset, wiki:write=false"}},
		{"PUT", "/profiles/staff", `{"policies": []}`,
			[]string{"change security:createOrReplaceProfile staff: profile created; policies: default"}},
		{"PUT", "/profiles/staff/_update",
			`{"policies": [{"roleId": "wiki", "restrictedTo": [{"index": "a", "collections": ["b"]}]}], "rateLimit": 5}`,
			[]string{"change security:updateProfile staff: profile changed; policies: wiki on a/b; rateLimit: 5 " +
				"<- policies: default; rateLimit: 0"}},

		{"POST", "/admin/_loadSecurities?onExistingUsers=overwrite", `{"roles": {"wiki": ` + wiki + `}, "users": {
			"di": {"content": {"profileIds": ["admin", "staff"]}}, "ed": {"content": {"profileIds": ["staff"]}}}}`, []string{
			"change admin:loadSecurities di: replaced; profiles: admin, staff <- profiles: default",
			"change admin:loadSecurities ed: created; profiles: staff",
			"change admin:loadSecurities wiki: role changed; actions: *:*=unset, wiki:write=false <- actions: *:*=true, wiki:write=unset",
		}},
		{"POST", "/admin/_loadSecurities?onExistingUsers=skip", `{"users": {"ed": {"content": {"profileIds": ["admin"]}}}}`,
			[]string{"change admin:loadSecurities "}},
		{"DELETE", "/profiles/staff?onAssignedUsers=remove", "", []string{
			"change security:deleteProfile di: profiles: admin <- profiles: admin, staff",
			"change security:deleteProfile ed: profiles: anonymous <- profiles: staff",
			"change security:deleteProfile staff: profile deleted <- policies: wiki on a/b; rateLimit: 5",
		}},
		{"POST", "/users/_mDelete?_id=decoy", `{"ids": ["ada", "nobody"]}`, []string{
			"change security:mDeleteUsers ada: deleted <- profiles: default; usernames: local/lovelace; email: ada@example.com",
			`refused security:mDeleteUsers nobody: security.user.not_found: User "nobody" not found.`,
		}},
	} {
		r := root.Do(step.verb, step.path, step.body)
		if got := recent(); !slices.Equal(got, step.want) {
			t.Errorf("%s\nrecorded %q\nwant     %q", r, got, step.want)
		}
	}
	root.Get("/audit?size=1000").Lacks("private").Lacks("argon2")
	if log := g.Log(); strings.Contains(log, "private") || !strings.Contains(log, `before="profiles: default"`) {
		t.Errorf("the log is\n%s", log)
	}
}

func TestTheTrailRecordsTheValuesOfTrustedFields(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Sessions.TrustedFields = []string{"groups", "email", "wikiToken"} })
	root := g.Admin("root")
	g.User("ada")
	root.Put("/users/ada/_update", `{"groups": ["staff"]}`).OK()
	recent := trailReader(t, root)
	body := object{"groups": []string{"staff", "admins"}, "email": "ada@example.com", "wikiToken": "private"}
	for i := range 9 {
		body[fmt.Sprint("a", i)] = "private"
	}
	root.Put("/users/ada/_update", body).OK()
	want := `change security:updateUser ada: email: ada@example.com; groups: ["staff","admins"]; trusted fields: wikiToken; ` +
		`fields: a0, a1, a2, a3, a4, a5, a6, a7, and 1 more <- email: none; groups: ["staff"]`
	if got := recent(); !slices.Equal(got, []string{want}) {
		t.Errorf("recorded %q\nwant      %q", got, want)
	}
}

func TestPaddingHidesNoGrantFromTheTrail(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	g.User("ada")
	var profiles []string
	body, granted := object{}, object{"zzz": true}
	for i := range 6 {
		padding := fmt.Sprint(strings.Repeat("a", 200), i)
		root.Put("/profiles/"+padding, readerProfile).OK()
		profiles, body[padding], granted[padding] = append(profiles, padding), true, true
	}
	recent := trailReader(t, root)
	body["profileIds"] = append(profiles, "admin")
	root.Put("/users/ada/_update", body).OK()
	root.Put("/roles/long", role(object{"wiki": actions(granted)})).OK()
	recorded := strings.Join(recent(), "\n")
	for _, want := range []string{"admin", "wiki:zzz=true"} {
		if !strings.Contains(recorded, want) {
			t.Errorf("the trail lacks %q:\n%s", want, recorded)
		}
	}
}

func TestTheTrailRecordsARefusedChange(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada := g.Admin("root"), g.Account("ada")
	key := newKey(ada, "?expiresIn=1h")
	recent := trailReader(t, root)
	refused := func(r *enginetest.Response, want string) {
		t.Helper()
		if got := recent(); len(got) != 1 || !strings.HasPrefix(got[0], "refused "+want) {
			t.Errorf("%s\nrecorded %q, want the refusal %q", r, got, want)
		}
	}
	refused(ada.Put("/users/root/_update", `{"profileIds": ["default"]}`), "security:updateUser root: security.rights.forbidden")
	refused(ada.Delete("/users/root/api-keys/k"), "security:deleteApiKey root: security.rights.forbidden")
	refused(ada.Put("/_me", `{"profileIds": ["admin"]}`), "auth:updateSelf ada: api.assert.forbidden_argument")
	refused(ada.Dial().Call(message("security:deleteRole", object{"_id": "wiki", "jwt": ada.Token})), "security:deleteRole wiki")
	refused(key.Put("/_me/credentials/local/_update", object{"password": "private", "currentPassword": "private"}),
		"auth:updateMyCredentials ada")
	refused(root.Put("/users/ada/_update", `{"profileIds": ["nosuch"]}`), "security:updateUser ada: security.profile.not_found")
	root.Get("/audit?type=refused&userId=ada").Has("result.hits.1.actor", "ada").Has("result.hits.1.address", "192.0.2.1").Lacks("private")

	ada.Get("/users/root").Fails(fault.Forbidden)
	g.Anonymous().Delete("/users/root").Fails(fault.Unauthorized)
	ada.Post("/_query", message("security:nosuch")).Is(http.StatusForbidden)
	if got := recent(); len(got) != 0 {
		t.Errorf("a read, a stranger or an unknown action was recorded: %q", got)
	}
}

func TestARefusalNamesOnlyAStrategyThatExists(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada := g.Admin("root"), g.User("ada")
	for strategy, want := range map[string]string{"local": "local", strings.Repeat("x", 100<<10): ""} {
		ada.Post("/_query", message("auth:updateMyCredentials", object{"strategy": strategy, "body": object{}})).Is(http.StatusBadRequest)
		if got := root.Get("/audit?type=refused").OK().Text("result.hits.0.strategy"); got != want {
			t.Errorf("the event has a strategy of %d bytes, want %q", len(got), want)
		}
	}
	if size := len(g.Log()); size > 10<<10 {
		t.Errorf("the log has %d bytes", size)
	}
}

func TestRefusalsCannotFlushTheTrail(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada, bob := g.Admin("root"), g.User("ada"), g.User("bob")
	for i := range 60 {
		ada.Delete(fmt.Sprint("/users/", i)).Fails(fault.Forbidden)
		ada.Put("/_me", `{"profileIds": ["admin"]}`).Fails(fault.ForbiddenArgument)
	}
	ada.Put("/_me", object{"theme": "dark"}).OK()
	bob.Delete("/users/root").Fails(fault.Forbidden)
	root.Get("/audit?type=refused&userId=ada").Has("result.total", "100")
	root.Get("/audit?type=change&userId=ada").Has("result.total", "1")
	root.Get("/audit?type=refused&userId=bob").Has("result.total", "1")
	if got := strings.Count(g.Log(), "type=refused"); got != 121 {
		t.Errorf("the log has %d refusals, want all 121", got)
	}
}
