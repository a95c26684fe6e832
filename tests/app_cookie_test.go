package tests

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

func TestAnAppKeepsItsOwnCookieOfOurName(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", gated(`kuidgate {
			public /set
		}
		handle /set {
			header Set-Cookie {query.cookie}
			respond "set"
		}`)))
	b := harness.NewBrowser(t)
	b.Open(s.Site.URL + "/")
	b.SignIn("ada", harness.Password)
	for _, c := range []struct{ set, seen string }{
		{"authToken=mine; Path=/; HttpOnly", "authToken=mine"},
		{"authToken = kauth-of.a.kuzzle", "authToken=kauth-of.a.kuzzle"},
		{"authToken=; Path=/; Max-Age=0", ""},
		{"authToken=below; Path=/app", "authToken=below"},
	} {
		b.Open(s.Site.URL + "/set?cookie=" + url.QueryEscape(c.set))
		b.Open(s.Site.URL + "/app/page")
		if seen := b.Seen().Header; seen.Get("X-Kuid") != "ada" || seen.Get("Cookie") != c.seen {
			t.Errorf("after %q the app saw %v", c.set, seen)
		}
	}
	s.WaitLog(`cookie of the same name.*cookie \{ name`)
	if log := s.Log(); strings.Count(log, "cookie of the same name") > 3 || strings.Contains(log, "of.a.kuzzle") {
		t.Errorf("the log repeats itself, or holds a value:\n%s", log)
	}
}

func TestWhatIsBehindAGateMayStillSetTheRealCookie(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", `{$SITE} {
		kuidgate {
			public /api/* /set
		}
		handle_path /api/* {
			kuidgate_api
		}
		header /set Set-Cookie "authToken={header.X-Token}; Path=/"
		respond /set "set"
	}`))
	token := s.Site.Post("/api/_login/local?cookieAuth", harness.Credentials("ada")).Cookie(harness.CookieName).Value
	s.Site.With("X-Token", token).Get("/set").Cookie(harness.CookieName)
	if cleared := s.Site.Cookie(token).Post("/api/_logout", nil).Want(http.StatusOK).Cookie(harness.CookieName); cleared.MaxAge >= 0 {
		t.Errorf("logout sets %s", cleared)
	}
	if strings.Contains(s.Log(), "cookie of the same name") {
		t.Error("a clash was logged")
	}
}
