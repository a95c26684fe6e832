package gate_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/gate"
	"github.com/kuidgate/kuidgate/internal/rights"
)

func TestEveryRuleThatFitsMustHold(t *testing.T) {
	t.Parallel()
	broken := &gate.Matcher{Match: func(r *http.Request, _ bool) (bool, error) {
		if r.URL.Path == "/broken" {
			return false, errors.New("the matcher failed")
		}
		return false, nil
	}}
	g := startSite(t, gate.Site{Public: []gate.Matcher{*under("/a")}, Rules: []gate.Rule{
		{Name: "by user", When: under("/a/b"), Users: []string{"ada", "bob"}},
		{Name: "by profile", When: under("/a/b/c"), Profiles: []string{"missing", "editor"}},
		{Name: "by role", When: under("/role"), Roles: []string{"editor"}},
		{Name: "in doubt", When: broken, Users: []string{"ada"}},
	}})
	root := g.Admin("root")
	grant(root, "editor", object{"*": true})
	ada, bob, eve := g.User("ada", "editor").App(), g.User("bob").App(), g.User("eve", "editor").App()
	for path, want := range map[string][5]int{
		"/a":      {200, 200, 200, 200, 200},
		"/a/b":    {401, 200, 200, 403, 403},
		"/a/b/c":  {401, 200, 403, 403, 403},
		"/role":   {401, 200, 403, 200, 403},
		"/broken": {401, 200, 403, 403, 403},
	} {
		for i, c := range []enginetest.Client{g.Anonymous().App(), ada, bob, eve, root.App()} {
			c.Get(path).Is(want[i])
		}
	}
	bob.Get("/role?secret=of-the-app").Fails(fault.Forbidden).Lacks("editor")
	if log := g.Log(); !strings.Contains(log, "by role refuses") || strings.Contains(log, "of-the-app") {
		t.Errorf("the log must name the rule, and no query:\n%s", log)
	}
}

// documents guards /<index>/<collection>/<id> by the right that the header X-Action names.
func documents(maxBody int64) gate.Site {
	return gate.Site{Rules: []gate.Rule{{Name: "documents", Right: &gate.Right{
		Request: rights.Request{Controller: "document", Action: "{action}", Index: "{1}", Collection: "{2}"}, ID: "{3}", Reads: gate.Path, MaxBody: maxBody,
		Fill: func(r *http.Request, text string) string {
			parts := append(strings.Split(r.URL.Path, "/"), "", "", "")
			return map[string]string{"{action}": r.Header.Get("X-Action"), "{1}": parts[1], "{2}": parts[2], "{3}": parts[3]}[text]
		},
	}}}}
}

func TestRightsFailClosed(t *testing.T) {
	t.Parallel()
	g := startSite(t, documents(0))
	grant(g.Admin("root"), "editor", object{"*": true, "delete": false}, object{"index": "wiki", "collections": []string{"pages"}})
	ada := g.User("ada", "editor").App().With("X-Action", "update")
	ada.Get("/wiki/pages/1").Reached()
	for _, path := range []string{"/", "/wiki", "/wiki/", "/wiki/drafts/1", "/other/pages/1", "/*/*/1", "/wiki/pages/../drafts/1", "/wiki/pages/%2e%2e%2fdrafts"} {
		ada.Get(path).Fails(fault.Forbidden)
	}
	for _, action := range []string{"delete", "DELETE", ""} {
		ada.With("X-Action", action).Get("/wiki/pages/1").Fails(fault.Forbidden)
	}
}

func TestAClosureSeesTheBodyThatTheAppGets(t *testing.T) {
	t.Parallel()
	site := documents(32)
	g := startSite(t, site)
	grant(g.Admin("root"), "author", object{"update": object{"test": "return $requestObject.data._id === 'p1' && $requestObject.data.body.by === $currentUserId"}})
	ada := g.User("ada", "author").App().With("X-Action", "update").With("Content-Type", "application/json")
	const page, own = "/wiki/pages/p1", `{"by": "ada"}`

	r := httptest.NewRequest(http.MethodPut, page, strings.NewReader(own))
	ada.Send(r).Reached()
	if left, _ := io.ReadAll(r.Body); string(left) != own {
		t.Errorf("the app can read %q", left)
	}
	ada.Put("/wiki/pages/p2", own).Fails(fault.Forbidden)
	ada.Put(page, `{"by": "bob"}`).Fails(fault.Forbidden)
	ada.Put(page, nil).Fails(fault.Forbidden)
	ada.Put(page, own+strings.Repeat(" ", 32-len(own))).Reached()
	ada.Put(page, own+strings.Repeat(" ", 33-len(own))).Fails(fault.RequestTooLarge)
	ofUnknownLength := func(size int) *enginetest.Response {
		return ada.Send(httptest.NewRequest(http.MethodPut, page, io.MultiReader(strings.NewReader(own+strings.Repeat(" ", size-len(own))))))
	}
	ofUnknownLength(32).Reached()
	ofUnknownLength(33).Fails(fault.RequestTooLarge)
	for _, body := range []string{`{"by":"bob","by":"ada"}`, `{"by":"ada","BY":"bob"}`, own + `{}`, `{"by"`} {
		ada.Put(page, body).Fails(fault.BodyParseFailed)
	}
	for _, c := range []enginetest.Client{
		ada.With("Content-Type", "text/plain"), ada.With("Content-Type", "application/json; charset=utf-16"), ada.With("Content-Encoding", "gzip"),
	} {
		c.Put(page, own).Fails(fault.UnsupportedContent)
	}
	ada.With("X-HTTP-Method-Override", "DELETE").Put(page, own).Fails(fault.Forbidden)
}

func TestRateLimitCountsOnlyWhereASiteAsks(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	g.Admin("root").Put("/profiles/default/_update", object{"rateLimit": 2}).OK()
	ada, bob := g.User("ada").App(), g.User("bob").App()
	for range 3 {
		ada.Get("/").Reached()
	}
	g.Restart(func(o *enginetest.Options) { o.Site.RateLimit = true })
	ada.Get("/").Reached()
	ada.Get("/").Reached()
	ada.Get("/").Fails(fault.TooManyRequests).HasHeader("Retry-After", "1")
	bob.Get("/").Reached()
	g.Advance(time.Second)
	ada.Get("/").Reached()
}

func TestAnAssertionIsReusedUntilItAgesOrItsUserChanges(t *testing.T) {
	t.Parallel()
	g := startSite(t, gate.Site{Assertion: &gate.Assertion{}, Public: []gate.Matcher{*under("/public")}})
	root, ada := g.Admin("root"), g.User("ada").App()
	current := func() string { return ada.Get("/").Reached().Get("X-Kuid-Assertion") }
	first := current()
	if g.Advance(5 * time.Second); first == "" || current() != first {
		t.Error("it is signed anew at once")
	}
	g.Advance(10 * time.Minute)
	second := current()
	root.Put("/users/ada/_update", object{"profileIds": []string{"admin"}}).OK()
	if second == first || current() == second {
		t.Error("it is kept for too long")
	}
	if seen := g.Anonymous().App().With("X-Kuid-Assertion", first).Get("/public").Reached(); len(seen["X-Kuid-Assertion"]) > 0 {
		t.Error("a client's assertion reached the app")
	}
}

func TestAnotherSiteCannotBeSignedForByItsHost(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) {
		o.Site.Assertion, o.Policy.Sites = &gate.Assertion{}, []string{enginetest.Origin}
	})
	g.User("ada").App().Get("/").Is(http.StatusMisdirectedRequest)
}

func TestAWebSocketOverHTTP3IsJudgedAsTheAppGetsIt(t *testing.T) {
	t.Parallel()
	method := func(name string) *gate.Matcher {
		return &gate.Matcher{Reads: gate.Method, Match: func(r *http.Request, _ bool) (bool, error) { return r.Method == name, nil }}
	}
	g := startSite(t, gate.Site{Rules: []gate.Rule{
		{When: method(http.MethodGet), Users: []string{"ada"}}, {When: method(http.MethodPut), Users: []string{"bob"}},
	}})
	connect := func(c enginetest.Client, protocol string) *enginetest.Response {
		r := httptest.NewRequest(http.MethodGet, "/live", nil)
		r.Method, r.Proto, r.ProtoMajor = http.MethodConnect, protocol, 3
		return c.App().Send(r)
	}
	ada := g.User("ada")
	connect(ada, "websocket").Reached()
	connect(ada, "HTTP/3.0").Fails(fault.Forbidden)
	connect(g.User("bob"), "websocket").Fails(fault.Forbidden)
}
