package tests

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"hash"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// staffMay is a securities file whose profile staff may do one thing to invoices.
func staffMay(action, users string) string {
	return fmt.Sprintf(`{
		"roles": {"clerk": {"controllers": {"invoice": {"actions": {%q: true}}}}},
		"profiles": {"staff": {"policies": [{"roleId": "default"}, {"roleId": "clerk"}]}},
		"users": {%s}}`, action, users)
}

type auditEvent struct{ Action, Actor, Target, Detail, Before string }

func securitiesEvents(admin harness.Client) (events []auditEvent) {
	for _, e := range harness.Result[struct{ Hits []auditEvent }](admin.Call(http.MethodGet, "/audit?type=change", nil)).Hits {
		if e.Action == "admin:loadSecurities" {
			events = append(events, e)
		}
	}
	return events
}

func TestAFailedLoadChangesNoRightsAndOneThatSucceedsIsAudited(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.WriteFile("securities.json", staffMay("read", ""))
	config := caddyfile("securities securities.json", gated("kuidgate {\nrequire /edit right invoice edit\n}"))
	s.Start(config)
	admin := s.API.As("admin")
	admin.CreateUser("ada", "staff")
	ada := s.Site.As("ada")
	atStart := len(securitiesEvents(admin))

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	defer taken.Close()
	s.WriteFile("securities.json", staffMay("edit", `"eve": {"content": {"profileIds": ["admin"]}}`))
	// Caddy starts its apps in a random order.
	for range 8 {
		if s.Reload(config+fmt.Sprintf("\nhttp://%s {\nrespond ok\n}", taken.Addr())) == nil {
			t.Fatal("a port in use was accepted")
		}
	}
	// This one fails when every app has started.
	late := s.CaddyAPI(http.MethodPut, "/config/admin/config", harness.Object{"load": harness.Object{"module": "no_such_loader"}})
	late.Want(http.StatusInternalServerError).WantText("config loader")
	afterReloads(t, ada, "/edit").WantRefused(http.StatusForbidden)
	afterReloads(t, admin, "/users/eve").Want(http.StatusNotFound)

	// The second changes nothing.
	harness.Must(t, s.Reload(config))
	afterReloads(t, ada, "/edit").WantKuid("ada")
	harness.Must(t, s.Reload(config))
	afterReloads(t, admin, "/users/eve").Want(http.StatusOK)
	events := securitiesEvents(admin)
	if len(events) != atStart+2 {
		t.Fatalf("want the %d events of the start, one for the role and one for the user, but got %+v", atStart, events)
	}
	role, user := events[0], events[1]
	if role.Target == "eve" {
		role, user = user, role
	}
	if user.Target != "eve" || !strings.Contains(user.Detail, "admin") || user.Actor != "(operator)" {
		t.Errorf("the new user is recorded as %+v", user)
	}
	if role.Target != "clerk" || !strings.Contains(role.Before, "read") || !strings.Contains(role.Detail, "edit") {
		t.Errorf("the wider role is recorded as %+v", role)
	}
}

// afterReloads repeats a GET that reaches a listener which Caddy is just closing.
func afterReloads(t *testing.T, c harness.Client, path string) (r harness.Response) {
	t.Helper()
	harness.Eventually(t, "an answer to "+path, func() bool {
		var err error
		r, err = c.Try(http.MethodGet, path, nil)
		return err == nil && r.Status != http.StatusServiceUnavailable
	})
	return r
}

func TestALoadThatItsSecuritiesFailMakesNoFirstAdmin(t *testing.T) {
	t.Parallel()
	sites := "{$API} {\nkuidgate_api\n}"
	s := harness.Start(t, sites)
	s.WriteFile("securities.json", `{"profiles": {"staff": {"policies": [{"roleId": "missing"}]}}}`)
	err := s.Reload("{\nkuidgate {\nfirst_admin admin {$PASSWORD}\nsecurities securities.json\n}\n}\n" + sites)
	if err == nil || !strings.Contains(err.Error(), "missing") {
		t.Fatalf("err = %v, want the missing role named", err)
	}
	afterReloads(t, s.API, "/_adminExists").WantText(`"exists":false`)
}

func TestValidationTellsAMissingRoleFromOneThatMayBeStored(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.WriteFile("securities.json", `{"profiles": {"staff": {"policies": [{"roleId": "clerk"}]}}}`)
	config := caddyfile("securities securities.json", gated("kuidgate"))
	if err := s.Validate(config); err == nil || !strings.Contains(err.Error(), `Role \"clerk\" not found`) {
		t.Errorf("with no store yet: err = %v", err)
	}

	s.Start(plainGate)
	s.API.As("admin").Call(http.MethodPut, "/roles/clerk", harness.Object{"controllers": harness.Object{"invoice": harness.Object{"actions": harness.Object{"read": true}}}})
	harness.Must(t, s.Validate(config))
	said, err := s.Command("validate", "--config", "Caddyfile.validate").CombinedOutput()
	if err != nil || !strings.Contains(string(said), "clerk") {
		t.Errorf("with a store: err = %v, and want a warning that names the role:\n%s", err, said)
	}
	harness.Must(t, s.Reload(config))
}

func TestACommandWaitsForTheLoadThatIsUnderWay(t *testing.T) {
	t.Parallel()
	// Caddy fetches from a config loader as the last step of a load, with all ports open.
	asked, proceed := make(chan struct{}), make(chan struct{})
	release := sync.OnceFunc(func() { close(proceed) })
	announce := sync.OnceFunc(func() { close(asked) })
	s := harness.New(t)
	apps := fmt.Sprintf(`"apps": {"kuidgate": {"first_admin": {"username": "grace", "password": "{env.TEST_PASSWORD}"}},
		"http": {"servers": {"site": {"listen": [%q], "routes": [{"handle": [{"handler": "kuidgate"}]}]}}}`, harness.Loopback(s.Port("SITE_PORT"))) + "}"
	loader := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		announce()
		<-proceed
		// Caddy refuses this, and keeps the configuration that it has.
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"unknown": true}`)
	}))
	defer loader.Close()
	defer release()
	s.WriteFile("caddy.json", fmt.Sprintf(`{"admin": {"listen": %q, "config": {"load": {"module": "http", "url": %q}}}, %s}`,
		s.AdminAddress(), loader.URL, apps))
	s.Run(s.Command("run", "--config", "caddy.json"))
	<-asked

	command := harness.StartProcess(t, s.Command("kuidgate", "users", "list"))
	s.WaitLog(`"uri":"/kuidgate/query"`)
	release()
	command.WaitLog("grace|Error")
	if !strings.Contains(command.Log(), "grace") {
		t.Errorf("the command said: %s", command.Log())
	}
}

func TestNamingAFirstStrategyWarnsThatPasswordLoginsStop(t *testing.T) {
	t.Parallel()
	const warning = "password logins are off"
	s := harness.Start(t, gated("kuidgate"))
	add := func(method string, strategies harness.Object) {
		s.CaddyAPI(method, "/config/apps/kuidgate", harness.Object{"strategies": strategies}).Want(http.StatusOK)
	}
	add(http.MethodPut, harness.Object{"passkey": harness.Object{}})
	s.WaitLog(warning)
	add(http.MethodPatch, harness.Object{"passkey": harness.Object{}, "local": harness.Object{}})
	s.Site.Cookie(setUpAdmin(t, s.Site, setupLink(s), "grace")).Get("/").Seen()
	if n := strings.Count(s.Log(), warning); n != 1 {
		t.Errorf("warned %d times, want once", n)
	}

	// After a restart, only the stored passwords tell.
	s.Start("{\nkuidgate {\nstrategy passkey\n}\n}\n" + gated("kuidgate"))
	s.WaitLog(warning)
}

func TestKuzzlesLocalPluginBlockLoadsAndDescribesImportedHashes(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, plainGate)
	const path = "/config/apps/kuidgate/plugins"
	block := harness.Object{
		"algorithm": "sha512", "stretching": true, "digest": "hex", "encryption": "hmac",
		"requirePassword": false, "resetPasswordExpiresIn": -1, "passwordPolicies": []any{},
	}
	plugins := harness.Object{"kuzzle-plugin-auth-passport-local": block}
	s.CaddyAPI(http.MethodPut, path, plugins).Want(http.StatusOK)

	block["algorithm"] = "md5"
	s.CaddyAPI(http.MethodPatch, path, plugins).Want(http.StatusInternalServerError).WantText("must be sha1")
	block["algorithm"], block["stretching"], block["digest"] = "sha256", false, "base64"
	block["passwordPolicies"] = []any{harness.Object{"appliesTo": "*", "passwordRegex": ".{9,}"}}
	s.CaddyAPI(http.MethodPatch, path, plugins).Want(http.StatusOK)

	afterReloads(t, s.API, "/_adminExists")
	admin := s.API.As("admin")
	create := func(name string, local harness.Object) harness.Response {
		local["username"] = name
		return admin.Post("/users/"+name+"/_create", harness.Object{
			"content": harness.Object{"profileIds": []string{"default"}}, "credentials": harness.Object{"local": local},
		})
	}
	keyed := func(algorithm func() hash.Hash) string {
		mac := hmac.New(algorithm, []byte("salt"))
		mac.Write([]byte(harness.Password))
		return base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	create("ada", harness.Object{"userSalt": "salt", "userPassword": keyed(sha256.New)}).Want(http.StatusOK)
	create("bob", harness.Object{"userSalt": "salt", "userPassword": keyed(sha512.New), "algorithm": "sha512"}).Want(http.StatusOK)
	create("cyd", harness.Object{"password": "short"}).Want(http.StatusBadRequest)
	s.Site.As("ada").Get("/").WantKuid("ada")
	s.Site.As("bob").Get("/").WantKuid("bob")
}

func TestLinksUseTheSiteThatPeopleKnow(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, `
		http://wiki.internal:{$SITE_PORT} {
			kuidgate {
				site https://wiki.example.com
			}
			kuidgate_api
		}
		http://app.internal:{$SITE_PORT} {
			kuidgate {
				site https://app.example.com https://a.example.com
			}
		}
		{$API} {
			kuidgate_api
		}`)
	s.WaitLog(`https://app\.example\.com/_auth/setup\?secret=`)
	setUpAdmin(t, s.API, setupLink(s), "admin")
	commandLine{t: t, s: s}.ok("users", "add", "ada", "--invite").says("https://app.example.com/_auth/reset?token=")

	invite := func(c harness.Client, username string) harness.Response {
		return c.As("admin").Post("/users/_invite", harness.Object{"username": username, "content": harness.Object{"profileIds": []string{"default"}}})
	}
	invite(s.API, "bob").WantText("https://app.example.com/_auth/reset")
	invite(s.Site.With("Host", fmt.Sprint("wiki.internal:", s.Port("SITE_PORT"))), "cyd").WantText("https://wiki.example.com/_auth/reset")
}

func TestLinksUseTheSiteThoughOnlyOneOfItsGatesNamesIt(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, `http://app.internal:{$SITE_PORT} {
		kuidgate /_auth/*
		handle /app/* {
			kuidgate {
				site https://app.example.com
			}
		}
	}`)
	s.WaitLog(`/_auth/setup\?secret=`)
	printed{t: t, stdout: s.Log()}.says("https://app.example.com/_auth/setup")
}

func TestUnicodeHostNamesWorkAsInASiteAddress(t *testing.T) {
	t.Parallel()
	// Caddy would fetch certificates for site addresses in Unicode, though they start with http://.
	s := harness.Start(t, caddyfile("cookie {\ndomain Bücher.example\n}\nportal http://anmelden.bücher.example:{$SITE_PORT}\n"+
		"allow_origin https://café.example", `
		http://anmelden.xn--bcher-kva.example:{$SITE_PORT} {
			kuidgate_api
		}
		http://wiki.xn--bcher-kva.example:{$SITE_PORT} {
			kuidgate {
				site https://*.bücher.example
			}
			reverse_proxy {$UPSTREAM}
		}`))
	domain := fmt.Sprint("xn--bcher-kva.example:", s.Port("SITE_PORT"))
	portal, wiki := s.Site.With("Host", "anmelden."+domain), s.Site.With("Host", "wiki."+domain)
	login := portal.Post("/_login/local?cookieAuth=true", harness.Credentials("admin"))
	login.Header["Set-Cookie"] = login.Header["Set-Cookie"][1:] // the first clears a cookie that has no domain
	cookie := login.Cookie(harness.CookieName)
	if cookie.Domain != "xn--bcher-kva.example" {
		t.Errorf("the cookie's domain is %q", cookie.Domain)
	}
	wiki.Cookie(cookie.Value).With("Origin", "https://xn--caf-dma.example").Get("/").
		WantHeader("Access-Control-Allow-Origin", "https://xn--caf-dma.example").WantKuid("admin")
	commandLine{t: t, s: s}.ok("explain", "admin", "GET", fmt.Sprint("http://wiki.bücher.example:", s.Port("SITE_PORT"))).says("Allowed")
}
