package gate_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/gate"
)

func withLines(c enginetest.Client, lines string) enginetest.Client {
	for line := range strings.SplitSeq(lines, "|") {
		name, value, _ := strings.Cut(line, ": ")
		c = c.With(name, value)
	}
	return c
}

func TestEachClientIsAskedToLogInInItsOwnWay(t *testing.T) {
	t.Parallel()
	const (
		browser = "User-Agent: Mozilla/5.0|"
		page    = "Accept: text/html|Upgrade-Insecure-Requests: 1"
		form    = "|Content-Type: application/x-www-form-urlencoded"
		java    = "Accept: text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2"
		login   = "the login page"
	)
	plain, challenging := startSite(t, gate.Site{}), startSite(t, gate.Site{BasicChallenge: "Basic"})
	for name, c := range map[string]struct{ method, headers, plain, challenging string }{
		"through a service worker": {"GET", page + "|Sec-Fetch-Mode: same-origin", login, login},
		"a page on plain HTTP":     {"GET", page, login, login},
		"a form on plain HTTP":     {"POST", page + form, login, login},
		"an old browser":           {"GET", browser + "Accept: text/html,application/xhtml+xml", login, login},
		"a text browser's form":    {"POST", "Accept: text/html|Origin: " + enginetest.Origin + form, login, "Basic"},
		"a feed reader":            {"GET", "Accept: application/atom+xml, text/html;q=0.5", login, "Basic"},
		"Java":                     {"GET", java, "Bearer", "Basic"},
		"Java's POST":              {"POST", java + form, "Bearer", "Basic"},
		"a registry client":        {"GET", "User-Agent: docker/27", "Bearer", "Basic"},
		"Node's fetch":             {"GET", "User-Agent: node|Sec-Fetch-Mode: cors", "Bearer", "Basic"},
		"a script that wants HTML": {"GET", "Accept: text/html|Sec-Fetch-Mode: cors", "Bearer", "Bearer"},
		"a script on plain HTTP":   {"GET", browser + "Accept: text/html|X-Requested-With: XMLHttpRequest|Referer: /", "Bearer", "Bearer"},
		"a socket":                 {"GET", browser + page + "|Upgrade: websocket|Origin: " + enginetest.Origin, "Bearer", "Bearer"},
	} {
		for g, want := range map[*enginetest.Gateway]string{plain: c.plain, challenging: c.challenging} {
			r := withLines(g.Anonymous().App(), c.headers).Do(c.method, "/feed.ics", nil)
			got := strings.Join(r.Header.Values("WWW-Authenticate"), ", ")
			if strings.HasPrefix(r.Header.Get("Location"), "/_auth/login?") {
				got = login
			}
			if got != want {
				t.Errorf("%s gets %s, want %s (basic_challenge: %v)", name, got, want, g == challenging)
			}
		}
	}
}

func TestTheWayBackFromAFormIsItsPageOnThisSite(t *testing.T) {
	t.Parallel()
	g := startSite(t, gate.Site{Rules: []gate.Rule{
		{Name: "admins", When: under("/admin"), Roles: []string{"admin"}},
		{Name: "factor", When: under("/pay"), SecondFactor: true},
	}})
	for referrer, want := range map[string]string{
		enginetest.Origin + "/edit?a=1": "%2Fedit%3Fa%3D1", "": "%2F", "https://other.test/edit": "%2F",
		enginetest.Origin + "//other.test": "%2F", enginetest.Origin + "@other.test/edit": "%2F", "::": "%2F",
	} {
		g.Anonymous().Browser().With("Referer", referrer).Post("/save", nil).HasHeader("Location", "/_auth/login?next="+want)
	}
	ada := g.User("ada").Browser().With("Referer", enginetest.Origin+"/edit")
	ada.Post("/pay", nil).HasHeader("Location", "/_auth/verify?next=%2Fedit")
	ada.Post("/admin", nil).Is(http.StatusForbidden).Contains("next=%2Fedit&")
	ada.Get("/pay").HasHeader("Location", "/_auth/verify?next=%2Fpay")
}

func TestAnotherSiteReachesAPublicRouteWithoutIdentity(t *testing.T) {
	t.Parallel()
	g := startSite(t, gate.Site{Public: []gate.Matcher{*under("/hook")}, ForwardToken: true})
	ada := g.Anonymous().App().Cookie(g.User("ada").Token)
	for _, headers := range []string{"Origin: https://blog.example.com|Sec-Fetch-Site: same-site", "Origin: null"} {
		other := withLines(ada, headers)
		for _, r := range []*enginetest.Response{other.Post("/hook", nil), other.With("Upgrade", "websocket").Get("/hook")} {
			if seen := r.Reached(); seen.Get("X-Kuid")+seen.Get("Cookie") != "" {
				t.Errorf("with %s, the app saw %v", headers, seen)
			}
		}
		other.Post("/save", nil).Fails(fault.Forbidden)
	}
	if seen := ada.With("Origin", enginetest.Origin).Post("/hook", nil).Reached(); seen.Get("X-Kuid") != "ada" {
		t.Errorf("from its own page, the app saw %v", seen)
	}
}

func TestAHiddenOriginIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	ada := g.Anonymous().App().Cookie(g.User("ada").Token).With("Origin", "null")
	for _, path := range []string{"/save", "/_auth/logout", "/_logout"} {
		ada.Post(path, nil).Contains("Referrer-Policy")
		ada.With("Sec-Fetch-Site", "cross-site").Post(path, nil).Lacks("If Referrer-Policy")
	}
	ada.With("Sec-Fetch-Site", "same-origin").Post("/save", nil).Reached()
}

func TestARefusedGRPCCallHasAStatusAndNoBody(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	call := g.Anonymous().App().With("Content-Type", "application/grpc+proto")
	if r := call.Post("/a.B/C", nil).OK().HasHeader("Grpc-Status", "16"); r.Body != "" || r.FromApp() {
		t.Errorf("got %s", r)
	}
	call.With("Content-Type", "application/grpc-web-text").Post("/a.B/C", nil).
		HasHeader("Grpc-Status", "16").HasHeader("Content-Type", "application/grpc-web-text")

	// A proxy that asks would read 200 as a yes.
	call.Get("/a.B/C").Is(http.StatusUnauthorized)
	call.With("X-Forwarded-Method", "POST").Post("/", nil).Is(http.StatusUnauthorized)

	uncached := g.User("ada").Token
	g.Probe.TokensDown.Store(true)
	call.Bearer(uncached).Post("/a.B/C", nil).HasHeader("Grpc-Status", "14")
}

func TestCookiesOfOurNameThatAreTheAppsHideNoSession(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	apps := strings.Repeat("authToken=mine; ", 9)
	seen := g.Anonymous().App().With("Cookie", apps+"authToken="+g.User("ada").Token).Get("/").Reached()
	if seen.Get("X-Kuid") != "ada" || seen.Get("Cookie") != strings.TrimSuffix(apps, "; ") {
		t.Errorf("the app saw %v", seen)
	}
	g.Anonymous().App().Cookie("mine").Get("/_auth/logout").OK().HasHeader("Set-Cookie", "")
}
