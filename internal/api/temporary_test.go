package api_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

const takenPassword = "a phrase of the holder's"

func refreshed(c enginetest.Client) enginetest.Client {
	return c.Bearer(c.Post("/_refreshToken", nil).OK().Text("result.jwt"))
}

// temporaries makes each credential that must leave nothing behind, from a login.
var temporaries = map[string]func(login enginetest.Client) enginetest.Client{
	"expiring key":     func(c enginetest.Client) enginetest.Client { return newKey(c, "?expiresIn=1h") },
	"its key":          func(c enginetest.Client) enginetest.Client { return newKey(newKey(c, "?expiresIn=1h"), "") },
	"its token":        func(c enginetest.Client) enginetest.Client { return newToken(newKey(c, "?expiresIn=1h"), "") },
	"single-use token": func(c enginetest.Client) enginetest.Client { return newToken(c, "?singleUse") },
	"its token's token, refreshed": func(c enginetest.Client) enginetest.Client {
		return refreshed(newToken(newToken(newKey(c, "?expiresIn=1h"), ""), ""))
	},
}

func TestAnExpiringKeyChangesThePasswordOnlyWithTheCurrentOne(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	ada := g.Account("ada")
	const path = "/_me/credentials/local/_update"
	body := object{"password": takenPassword}
	for name, derive := range temporaries {
		t.Log(name)
		derive(ada).Put(path, body).Fails(fault.Forbidden).Contains("currentPassword")
		derive(ada).App().Put(path, body).Fails(fault.Forbidden)
		ada.Cookie(derive(ada).Token).Put(path, body).Fails(fault.Forbidden)
		asMessage := message("auth:updateMyCredentials", object{"strategy": "local", "body": body})
		derive(ada).Post("/_query", asMessage).Fails(fault.Forbidden)
		asMessage["jwt"] = derive(ada).Token
		g.Anonymous().Dial().Call(asMessage).Fails(fault.Forbidden)
	}
	key := newKey(ada, "?expiresIn=1h")
	form := url.Values{"do": {"password"}, "password": {takenPassword}, "confirm": {takenPassword}}
	page := g.Anonymous().Cookie(key.Token).Browser().With("Origin", enginetest.Origin)
	page.Post("/_auth/account", form).Is(http.StatusForbidden)
	for _, wrong := range []any{"a guess", "", 1, nil} {
		key.Put(path, object{"password": takenPassword, "currentPassword": wrong}).Is(http.StatusForbidden)
	}
	g.Anonymous().Login("ada", enginetest.Password).OK()

	key.Put(path, object{"password": takenPassword, "currentPassword": enginetest.Password}).OK()
	g.Anonymous().Login("ada", takenPassword).OK()
	key.Do(http.MethodDelete, "/_me/credentials/local", object{"currentPassword": takenPassword}).OK()
	key.Post("/_me/credentials/local/_create", newCredentials).Fails(fault.Forbidden)
}

func TestGuessesAtTheCurrentPasswordByAnExpiringKeyAreLimited(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) { o.PerAccount.Failures = 2 })
	key := newKey(g.Account("root", "admin"), "?expiresIn=1h")
	guess := func(password string) *enginetest.Response {
		return key.Put("/credentials/local/root/_update", object{"password": takenPassword, "currentPassword": password})
	}
	guess("one").Is(http.StatusForbidden)
	guess("two").Is(http.StatusForbidden)
	key.Post("/users/root/_unlock", nil).Fails(fault.Forbidden)
	guess(enginetest.Password).Fails(fault.TooManyLogins)
}

func TestAnAdminsExpiringKeyLeavesNothingOnItsOwnAccount(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Sessions.TrustedFields = []string{"groups"} })
	other := g.Account("other", "admin")
	other.Put("/profiles/staff", readerProfile).OK()
	root := g.Account("root", "admin", "staff")
	g.User("ada", "staff")
	root.Put("/users/root/_update", object{"email": "root@example.com"}).OK()
	newKey(root, "?_id=endless")
	newKey(root, "?_id=longer&expiresIn=2h")
	stored := func() string {
		users := other.Get("/users/_mGet?ids=root,ada").OK().Text("result")
		return users + other.Get("/users/root/_account").OK().Text("result")
	}
	before := stored()

	ownUser := `{"content": {"profileIds": ["admin"]}, "credentials": {"local": {"username": "root", "password": "` + takenPassword + `"}}}`
	attempts := [][3]string{
		{"PUT", "/_me/credentials/local/_update", `{"username": "holder@example.com"}`},
		{"DELETE", "/_me/credentials/local", ""},
		{"PUT", "/_me", `{"email": "holder@example.com"}`},
		{"DELETE", "/api-keys/endless", ""},
		{"DELETE", "/users/root/api-keys/longer", ""},
		{"PUT", "/credentials/local/root/_update", `{"password": "` + takenPassword + `"}`},
		{"PUT", "/credentials/local/root/_update", `{"username": "holder@example.com"}`},
		{"DELETE", "/credentials/local/root", ""},
		{"GET", "/_/password/resetToken/root", ""},
		{"POST", "/users/root/_resetLink", ""},
		{"PUT", "/users/root/_update", `{"email": "holder@example.com"}`},
		{"PUT", "/users/root/_update", `{"groups": ["owners"]}`},
		{"PUT", "/users/root/_update", `{"profileIds": ["admin", "default"]}`},
		{"PUT", "/users/root/_replace", `{"profileIds": ["admin", "staff"]}`},
		{"POST", "/users/root/_upsert", `{"content": {"email": "holder@example.com"}}`},
		{"POST", "/users/root/_disable", ""},
		{"POST", "/users/root/_unlock", ""},
		{"DELETE", "/users/root/factors", ""},
		{"DELETE", "/users/root", ""},
		{"DELETE", "/profiles/staff?onAssignedUsers=remove", ""},
		{"POST", "/admin/_loadSecurities?onExistingUsers=overwrite", `{"users": {"root": ` + ownUser + `}}`},
		{"POST", "/admin/_resetSecurity", ""},
	}
	for name, derive := range temporaries {
		t.Log(name)
		for _, attempt := range attempts {
			derive(root).Do(attempt[0], attempt[1], attempt[2]).Fails(fault.Forbidden).Lacks("kreset-")
		}
		derive(root).Post("/users/_mDelete", `{"ids": ["root"]}`).Has("result", "[]").Has("error.errors.0.id", fault.Forbidden.ID)
		if after := stored(); after != before {
			t.Fatalf("the accounts were\n%s\nand are\n%s", before, after)
		}
	}
	g.Anonymous().Login("root", enginetest.Password).OK()
}

func TestAnAdminsExpiringKeyCannotConfirmWhatItsUserWrote(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	groups := object{"groups": []string{"owners"}}
	root.Put("/_me", groups).OK()
	g.Restart(func(o *enginetest.Options) { o.Sessions.TrustedFields = []string{"groups"} })
	key := newKey(root, "?expiresIn=1h")
	key.Put("/users/root/_update?confirm=groups", groups).OK()
	key.Post("/users/root/_upsert", object{"content": groups}).OK()
	root.Get("/users/root/_account").Has("result.unconfirmed", `[{"field":"groups","withheld":true}]`)
	root.Put("/users/root/_update", groups).OK()
	root.Get("/audit?type=change").Has("result.hits.0.detail", "confirmed: groups")
}

func TestWhatAnAdminsExpiringKeyWritesOnItsOwnAccountIsNeverTrusted(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	g.User("ada")
	key := newKey(root, "?expiresIn=1h")
	key.Put("/users/root/_replace", `{"profileIds": ["admin"], "a": 1}`).OK()
	key.Put("/users/root/_update", `{"b": 1}`).OK()
	key.Post("/users/root/_upsert", `{"content": {"c": 1}}`).OK()
	key.Put("/users/ada/_update", `{"a": 1}`).OK()
	g.Restart(func(o *enginetest.Options) { o.Sessions.TrustedFields = []string{"a", "b", "c"} })
	root.Get("/users/root/_account").
		Has("result.unconfirmed", `[{"field":"a","withheld":true},{"field":"b","withheld":true},{"field":"c","withheld":true}]`)
	root.Get("/users/ada/_account").OK().Lacks("unconfirmed")
}

func TestAnExpiringKeyStillDoesItsWork(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Account("root", "admin")
	root.Put("/_me", object{"email": "root@example.com"}).OK()
	old := newKey(root, "?_id=old&expiresIn=30m")
	key := newKey(root, "?_id=own&expiresIn=1h")

	key.Put("/_me", object{"theme": "dark"}).OK()
	key.Put("/users/root/_replace", object{"profileIds": []string{"admin"}, "email": "root@example.com", "theme": "light"}).OK()
	key.Post("/_me/credentials/local/_validate", newCredentials).OK()
	key.Login("root", enginetest.Password).OK()

	key.Post("/users/ada/_create", `{"content": {"profileIds": ["default"]}, "credentials": {"local": `+newCredentials+`}}`).OK()
	key.Post("/users/bob/_createRestricted", object{"credentials": object{"local": enginetest.Credentials("bob", takenPassword)}}).OK()
	key.Put("/users/ada/_update", object{"email": "ada@example.com"}).OK()
	key.Put("/credentials/local/ada/_update", object{"password": takenPassword}).OK()
	key.Post("/users/ada/_resetLink", nil).OK()
	key.Post("/users/ada/_unlock", nil).OK()
	key.Delete("/users/ada").OK()

	// A reset token is a proof of its own, whatever else the request carries.
	reset := root.Get("/_/password/resetToken/root").Text("result.resetToken")
	key.Post("/_/password/reset", object{"token": reset, "password": takenPassword}).OK()

	next := newKey(key, "")
	next.Delete("/api-keys/old").OK()
	next.Delete("/api-keys/own").OK()
	dead(t, old)
	dead(t, key)
	works(t, next, "root")
	g.Advance(time.Hour)
	dead(t, next)
}

func TestAnExpiringKeyCannotGiveItsUserAFirstPassword(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	key := newKey(root, "?expiresIn=1h")
	body := object{"username": "root", "password": takenPassword, "currentPassword": takenPassword}
	key.Post("/_me/credentials/local/_create", body).Is(http.StatusForbidden)
	key.Post("/credentials/local/root/_create", body).Is(http.StatusForbidden)
	newKey(root, "").Post("/_me/credentials/local/_create", body).OK()
}

func TestOnlyAWholeLoginEndsOtherSessions(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	plain := g.Account("ada")
	ada := withSecondFactor(g, g.Session("ada"))
	half := func() enginetest.Client {
		return ada.Bearer(g.Anonymous().Login("ada", enginetest.Password).Fails(fault.SecondFactorRequired).Text("error.props.0"))
	}
	waiting := half()
	for name, c := range map[string]enginetest.Client{
		"half-finished login":                 half(),
		"half-finished login, in the cookie":  ada.Cookie(half().Token),
		"login from before the second factor": plain,
		"single-use token":                    newToken(ada, "?singleUse"),
		"token made from a single-use one":    newToken(newToken(ada, "?singleUse"), ""),
	} {
		t.Log(name)
		c.Post("/_logout?global", nil).OK()
		c.Get("/_me/factors").Fails(fault.TokenInvalid)
		works(t, ada, "ada")
	}
	g.Anonymous().Dial().Call(message("auth:logout", object{"global": true, "jwt": half().Token})).OK()
	page := ada.Cookie(half().Token).Browser().With("Origin", enginetest.Origin)
	page.Post("/_auth/logout", url.Values{"everywhere": {"on"}})
	works(t, ada, "ada")
	waiting.Get("/_me/factors").OK()

	ada.Post("/_logout?global", nil).OK()
	waiting.Get("/_me/factors").Fails(fault.TokenInvalid)
}

func TestASingleUseTokenDoesNotEndThePageSessionThatMadeIt(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	g.Account("root", "admin")
	page := pageSession(g, "root")
	id := page.Get("/_me/sessions").Text("result.hits.0.sessionId")
	once := func() enginetest.Client { return newToken(page, "?singleUse").With("Cookie") }
	once().Post("/_logout", nil).OK()
	child := newToken(once(), "")
	child.Post("/_logout", nil).OK()
	dead(t, child)
	once().Delete("/_me/sessions/" + id).Fails(fault.Forbidden)
	once().Delete("/users/root/sessions/" + id).Fails(fault.Forbidden)
	once().Delete("/users/root/tokens").Fails(fault.Forbidden)
	page.Cookie(once().Token).Login("root", enginetest.Password).OK()
	page.Cookie(once().Token).Post("/_login/local?cookieAuth", enginetest.Credentials("root", enginetest.Password)).OK()
	works(t, page, "root")

	ticket := once()
	page.Post("/_logout", nil).OK()
	dead(t, ticket)
}

func TestAGlobalLogoutWithoutASessionSaysSo(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	ada, elsewhere := g.User("ada"), g.Session("ada")
	ada.Post("/_logout", nil).OK()
	stale := ada.Cookie(ada.Token)
	if r := stale.Post("/_logout?global&cookieAuth", nil).Fails(fault.TokenInvalid); r.SetCookie("authToken").MaxAge >= 0 {
		t.Errorf("the stale cookie stays\n%s", r)
	}
	g.Anonymous().Post("/_logout?global&cookieAuth", nil).Fails(fault.Unauthorized)
	stale.Post("/_logout?cookieAuth", nil).OK()
	works(t, elsewhere, "ada")
}
