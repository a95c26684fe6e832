package tests

import (
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// startPagesApp runs an app that has a form, a service worker and a frame, and returns the directive that leads to it.
func startPagesApp(t *testing.T) string {
	t.Helper()
	mux := http.NewServeMux()
	page := func(pattern string, body func(r *http.Request) string) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "text/html")
			if policy := r.URL.Query().Get("policy"); policy != "" {
				w.Header().Set("Referrer-Policy", policy)
			}
			_, _ = fmt.Fprint(w, "<!doctype html><title>App</title>", body(r)) // the browser may have left
		})
	}
	page("GET /{$}", func(r *http.Request) string { return "Hello " + html.EscapeString(r.Header.Get("X-Kuid")) })
	page("POST /save", func(r *http.Request) string { return "Saved by " + html.EscapeString(r.Header.Get("X-Kuid")) })
	page("GET /edit", func(r *http.Request) string {
		return `<form method="post" action="` + html.EscapeString(r.URL.Query().Get("on")) + `/save"><button>Save</button></form>`
	})
	page("GET /secretive", func(*http.Request) string {
		return `<meta name="referrer" content="no-referrer"><form method="post" action="/save"><button>Save</button></form>`
	})
	page("GET /dashboard", func(r *http.Request) string {
		to := html.EscapeString(r.URL.Query().Get("of"))
		return `<a href="` + to + `">Open</a><br><iframe width="600" height="420" src="` + to + `"></iframe>`
	})
	mux.HandleFunc("GET /worker.js", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/javascript")
		// Any option makes a new request, whose mode is no longer navigate.
		_, _ = fmt.Fprint(w, `onfetch = event => event.respondWith(fetch(event.request, {cache: "no-store"}))`) // as above
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return "reverse_proxy " + server.Listener.Addr().String()
}

func wantText(t *testing.T, b *harness.Browser, text string) {
	t.Helper()
	if !strings.Contains(b.Text(), text) {
		t.Fatalf("want %q, but %s says:\n%s", text, b.URL(), b.Text())
	}
}

func endSessionsOf(s *harness.Server, kuid string) {
	s.API.As(kuid).Call(http.MethodPost, "/_logout?global", nil)
}

func TestAFormAfterTheSessionsEndLeadsThroughLoginToItsPage(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	plain := namedOrigin(s, "http", "wiki.test")
	s.Start(caddyfile("", "{$SITE}, "+plain+" {\nkuidgate\n"+startPagesApp(t)+"\n}"))
	b := harness.NewBrowser(t)
	// Only localhost gets the Sec-Fetch headers.
	for _, site := range []string{s.Site.URL, plain} {
		b.Open(site + "/edit?page=7")
		b.SignIn("admin", harness.Password)
		endSessionsOf(s, "admin")
		b.Submit().Want(http.StatusOK)
		b.SignIn("admin", harness.Password).Want(http.StatusOK)
		wantAt(t, b, site+"/edit?page=7")
	}
}

func TestAPageLoadThroughAServiceWorkerLeadsToThePortal(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	portal := namedOrigin(s, "http", "auth.test")
	s.Start(caddyfile("portal "+portal, portal+" {\nkuidgate_api\n}\n{$SITE} {\nkuidgate\n"+startPagesApp(t)+"\n}"))
	b := harness.NewBrowser(t)
	b.Open(s.Site.URL + "/")
	b.SignIn("admin", harness.Password)
	harness.Eval[bool](b, `navigator.serviceWorker.register("/worker.js").then(() => navigator.serviceWorker.ready).then(() => true)`)
	endSessionsOf(s, "admin")

	b.Open(s.Site.URL + "/?again")
	wantAt(t, b, portal+"/_auth/login?")
	b.SignIn("admin", harness.Password)
	wantText(t, b, "Hello admin")
	if !harness.Eval[bool](b, "navigator.serviceWorker.controller !== null") {
		t.Error("the page did not come through the worker")
	}
	b.Open(s.Site.URL + "/_auth/logout")
	b.Submit()
	wantText(t, b, "You are signed out")
}

func TestFormsOnPlainHTTPWorkUnderNoReferrerAndOnlyForTheirOwnSite(t *testing.T) {
	t.Parallel()
	s, app := harness.New(t), startPagesApp(t)
	wiki, sibling := namedOrigin(s, "http", "wiki.corp.test"), namedOrigin(s, "http", "blog.corp.test")
	early, late := namedOrigin(s, "http", "early.test"), namedOrigin(s, "http", "late.test")
	s.Start(caddyfile("", strings.Join([]string{
		wiki + " {", "kuidgate", app, "}",
		sibling + " {", app, "}",
		early + " {", "header Referrer-Policy no-referrer", "kuidgate", app, "}",
		late + " {", "header {", "Referrer-Policy no-referrer", "-Server", "}", "kuidgate", app, "}",
	}, "\n")))
	b := harness.NewBrowser(t)
	for _, form := range []string{wiki + "/edit?policy=no-referrer", early + "/edit", late + "/edit"} {
		b.Open(form)
		b.SignIn("admin", harness.Password).Want(http.StatusOK)
		b.Submit().Want(http.StatusOK)
		wantText(t, b, "Saved by admin")
	}
	b.Open(sibling + "/edit?policy=no-referrer&on=" + url.QueryEscape(wiki))
	b.Submit().Want(http.StatusForbidden)

	// The gate cannot reach a policy inside the page.
	b.Open(wiki + "/secretive")
	page := b.Submit().Want(http.StatusForbidden)
	wantText(t, b, "If Referrer-Policy is no-referrer, an operator can make it same-origin")
	inspect(t, b, "hidden-origin", page)
}

func TestAFrameShowsTheAppOrALinkToSignIn(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		scheme, tls string
		portal      bool
	}{
		"portal":             {"https", "tls internal", true},
		"portal, plain HTTP": {"http", "", true},
		"no portal":          {"https", "tls internal", false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, app, options := harness.New(t), startPagesApp(t), ""
			origin := func(host string) string { return namedOrigin(s, c.scheme, host) }
			portal, wiki, near, far := origin("auth.corp.test"), origin("wiki.corp.test"), origin("dash.corp.test"), origin("far.test")
			if c.portal {
				options = "portal " + portal
			}
			s.Start(caddyfile(options, strings.Join([]string{
				portal + " {", c.tls, "kuidgate_api", "}",
				wiki + " {", c.tls, "kuidgate", app, "}",
				near + ", " + far + " {", c.tls, app, "}",
			}, "\n")))
			harness.Eventually(t, "certificates", func() bool {
				return c.tls == "" || strings.Count(s.Log(), "certificate obtained successfully") >= 4
			})
			b := harness.NewBrowser(t)
			b.AcceptAnyCertificate()
			dashboard := "/dashboard?of=" + url.QueryEscape(wiki+"/?x=1")
			wantLink := func(site string) {
				t.Helper()
				b.Open(site + dashboard)
				const links = `[...document.querySelectorAll("a[target=_blank], form")].map(a => a.innerText + " " + a.href).join()`
				if got := b.InFrame(links); got != "Open in a new tab "+wiki+"/?x=1" {
					t.Fatalf("the frame on %s has %q:\n%s", site, got, b.InFrame("location.href + document.body.innerText"))
				}
			}
			wantLink(near)
			b.Screenshot("frame-"+strings.ReplaceAll(name, " ", "-"), harness.Looks[3])

			if c.portal {
				b.Open(portal + "/_auth/login") // the frame must then fetch the site's cookie itself
			} else {
				b.Open(wiki)
			}
			b.SignIn("admin", harness.Password)
			b.Open(near + dashboard)
			if got := b.InFrame("document.body.innerText"); got != "Hello admin" {
				t.Fatalf("signed in, the frame says:\n%s", got)
			}
			wantLink(far)

			// A link, which on plain HTTP looks like a frame, still leads to the form.
			endSessionsOf(s, "admin")
			b.Open(near + dashboard)
			harness.Eval[bool](b, `setTimeout(() => document.links[0].click()), true`)
			b.WaitText("Username")
			b.SignIn("admin", harness.Password)
			wantAt(t, b, wiki+"/?x=1")
		})
	}
}
