package tests

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/slapdtest"
	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

const (
	saveButton = `[value=save]`
	openDelete = `document.querySelector(".danger").open = true`
)

// openConsole signs in as the admin, at a page of the console.
func openConsole(t *testing.T, s *harness.Server, path string) *harness.Browser {
	t.Helper()
	b := harness.NewBrowser(t)
	b.Open(s.API.URL + "/_auth/admin" + path)
	b.SignIn("admin", harness.Password).Want(http.StatusOK)
	return b
}

func TestAnOpenFormDoesNotUndoAnotherAdminsChange(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, plainGate)
	admin := s.API.As("admin")
	admin.CreateUser("ada", "default", "admin")
	b := openConsole(t, s, "/user?id=ada")
	admin.Call(http.MethodPut, "/users/ada/_update", harness.Object{"profileIds": []string{"default"}, "email": "first@example.com"})
	b.Fill("email", "second@example.com")
	inspect(t, b, "user-conflict", b.Click(saveButton).Want(http.StatusConflict))
	if harness.Eval[bool](b, `document.querySelector('[name="profile:admin"]').checked`) {
		t.Error("the form still shows a profile that the other admin removed")
	}
	b.Click(saveButton).Want(http.StatusOK)
	admin.Get("/users/ada").WantText(`"profileIds":["default"]`).WantText("second@example.com")
}

func TestAnOpenPageDoesNotDeleteANewUserWithTheSameKuid(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, plainGate)
	admin := s.API.As("admin")
	admin.CreateUser("bob")
	b := openConsole(t, s, "/user?id=bob")
	admin.Call(http.MethodDelete, "/users/bob", nil)
	admin.CreateUser("bob")
	harness.Eval[bool](b, openDelete)
	inspect(t, b, "user-replaced", b.Click(`[value=delete]`).Want(http.StatusConflict))
	admin.Get("/users/bob").Want(http.StatusOK)
	harness.Eval[bool](b, openDelete)
	b.Click(`[value=delete]`).Want(http.StatusOK)
	admin.Get("/users/bob").Want(http.StatusNotFound)
}

func TestTheSecondAdminToChangeARoleIsToldAndTheTrailShowsBothChanges(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, plainGate)
	admin := s.API.As("admin")
	granting := func(action string) harness.Object {
		return harness.Object{"controllers": harness.Object{"wiki": harness.Object{"actions": harness.Object{action: true}}}}
	}
	admin.Call(http.MethodPut, "/roles/wiki", granting("read"))
	b := openConsole(t, s, "/role?id=wiki")
	admin.Call(http.MethodPut, "/roles/wiki", granting("search"))
	b.Fill("controllers", `{"wiki": {"actions": {"write": true}}}`)
	inspect(t, b, "role-conflict", b.Click(saveButton).Want(http.StatusConflict))
	b.Click(saveButton).Want(http.StatusOK)
	admin.Do(http.MethodDelete, "/users/admin", nil).Want(http.StatusPreconditionFailed)

	inspect(t, b, "audit-changes", b.Open(s.API.URL+"/_auth/admin/audit?user=admin"))
	for _, want := range []string{"wiki:read=unset, wiki:search=true", "Before: actions: wiki:search=true", "last admin"} {
		if text := b.Text(); !strings.Contains(text, want) {
			t.Errorf("the trail lacks %q:\n%s", want, text)
		}
	}
}

func TestTheConsoleDoesNotPassOffAnAdminAsConfined(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, plainGate)
	s.API.As("admin").Call(http.MethodPut, "/profiles/wiki", harness.Object{"policies": []harness.Object{
		{"roleId": "admin", "restrictedTo": []harness.Object{{"index": "wiki"}, {"index": "shop", "collections": []string{"*"}}}},
	}})
	b := openConsole(t, s, "/profile?id=wiki")
	if text := strings.Join(strings.Fields(b.Text()), " "); !strings.Contains(text, "security * Everywhere Allowed") {
		t.Errorf("the table hides that the profile administers the gateway:\n%s", text)
	}
	b.Fill("scope:admin", "wiki")
	inspect(t, b, "profile-restricted", b.Click(saveButton).Want(http.StatusBadRequest))
}

func TestANoticeKeepsApartFromItsHeading(t *testing.T) {
	t.Parallel()
	s, b := harness.Start(t, plainGate), harness.NewBrowser(t)
	inspect(t, b, "logout-others-remain", b.Open(s.Site.URL+"/_auth/logout?others_remain"))
	const gap = `document.querySelector(".notice").getBoundingClientRect().top - document.querySelector("h1").getBoundingClientRect().bottom`
	if pixels := harness.Eval[float64](b, gap); pixels < 8 {
		t.Errorf("the notice is %v pixels below the heading", pixels)
	}
}

func TestAnAppIsToldWhatAUserWroteOnlyOnceAnAdminConfirmsIt(t *testing.T) {
	t.Parallel()
	s := start(t, plainGate)
	ada := s.Site.As("ada")
	ada.Call(http.MethodPut, "/_me", harness.Object{"groups": []string{"admins"}, "team": "<b id=injected>"})
	ada.Call(http.MethodPut, "/_me/credentials/local/_update", harness.Object{"username": "boss"})
	harness.Must(t, s.Reload(caddyfile("trusted_fields groups team username", gated(`kuidgate {
		header X-Groups {kuidgate.user.groups}
		header X-Name {kuidgate.user.username}
	}`))))
	wantTold := func(groups, name string) {
		t.Helper()
		if seen := ada.Get("/").WantKuid("ada").Header; seen.Get("X-Groups") != groups || seen.Get("X-Name") != name {
			t.Fatalf("the app received %v, want the groups %q and the name %q", seen, groups, name)
		}
	}
	wantTold("", "")
	s.WaitLog("withheld until an admin saves them")

	cli := commandLine{t: t, s: s}
	cli.ok("users", "confirm", "--all")
	cli.ok("users", "list").says("groups withheld")
	cli.exits(1, "users", "confirm", "ada", "nothing")
	wantTold("", "")

	b := openConsole(t, s, "")
	inspect(t, b, "user-unconfirmed", b.Open(s.API.URL+"/_auth/admin/user?id=ada"))
	b.Click(`[value=confirm]`).Want(http.StatusOK)
	wantTold("admins", "")
	cli.ok("users", "confirm", "boss", "username", "team").says(`"boss"`)
	wantTold("admins", "boss")
}

// startWithDirectory has local accounts, and the directory corp with ada and olga.
func startWithDirectory(t *testing.T) (s *harness.Server, login func(username string) harness.Login) {
	t.Helper()
	slapd := slapdtest.Start(t)
	slapd.AddGroup("staff", slapd.AddPerson("ada", harness.Password), slapd.AddPerson("olga", harness.Password))
	s = harness.New(t)
	s.Env = append(s.Env, "LDAP_PASSWORD="+slapdtest.ServicePassword)
	corp := strings.Replace(ldapStrategy(slapd, "corp", slapd.TLSURL), "persist mail", "trust_username", 1)
	s.Start(caddyfile("strategy local\n"+corp, gated("kuidgate")))
	return s, func(username string) harness.Login {
		return harness.Result[harness.Login](s.Site.Call(http.MethodPost, "/_login/corp", harness.Credentials(username)))
	}
}

func TestCommandsFindADirectorysUsersAndRefuseANamesake(t *testing.T) {
	t.Parallel()
	s, login := startWithDirectory(t)
	s.API.As("admin").CreateUser("ada")
	cli, ada, olga := commandLine{t: t, s: s}, login("ada"), login("olga")
	cli.exits(1, "users", "disable", "ada").says("ambiguous", "kuid:ada", "kuid:"+ada.Kuid)
	cli.exits(1, "keys", "create", "ada", "a key").says("ambiguous")
	cli.ok("users", "disable", "olga").says("Disabled olga (" + olga.Kuid + ").")
	cli.ok("users", "disable", "corp:ada").says(ada.Kuid)
	s.Site.Bearer(olga.JWT).Get("/").WantRefused(http.StatusUnauthorized)
	s.Site.As("ada").Get("/").WantKuid("ada")
}

func TestTheLastAdminHandsOverToADirectorysUserButNotToAnInvitation(t *testing.T) {
	t.Parallel()
	s, login := startWithDirectory(t)
	cli := commandLine{t: t, s: s}
	cli.ok("users", "add", "heir", "--invite", "--profile", "admin")
	cli.exits(1, "users", "disable", "admin").says("last admin")
	cli.exits(1, "users", "delete", "admin").says("last admin")
	cli.ok("users", "set-profiles", login("olga").Kuid, "admin")
	cli.ok("users", "delete", "admin")
}
