package caddymodule

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/fileserver"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"

	"github.com/kuidgate/kuidgate/internal/check"
	"github.com/kuidgate/kuidgate/internal/web"
)

// maxTrips bounds the combinations of assumptions that are tried for one path.
const maxTrips = 128

// trip follows a made-up request through a site's routes. It runs no handler but rewrites.
type trip struct {
	site *siteModel
	sample
	isLogin     bool
	assumptions []assumption
	method      string

	r      *http.Request
	groups map[string]bool
	// invoking holds the named routes that are under way, since one may invoke itself.
	invoking map[string]bool
	// failed is set once the request has gone on to the error routes.
	failed bool
	// noFile is set once a file matcher has come to a status in its list, such as =404, which fails the request.
	noFile bool
	plugin string

	passages []passage
	// claims are the gates that an open request would have passed, had nothing answered it first.
	claims     []passage
	otherLogin string
	// answer is nil if nothing answers.
	answer *answer
}

// passage is what one gate makes of a request.
type passage struct {
	gate *gateModel
	// path is the one that the gate sees.
	path   string
	access check.Access
	// fitting are the gate's selectors that take the request.
	fitting []*selector
}

// demands reports whether a rule that asks for this takes the request.
func (p passage) demands(demand string) bool {
	return slices.ContainsFunc(p.fitting, func(s *selector) bool { return s.kind == requireSelector && s.demand == demand })
}

// explore makes a trip for each way that the site's matchers can send a path, those that assume least first.
func (s *siteModel) explore(one sample) (trips []*trip) {
	for pending := [][]assumption{nil}; len(pending) > 0; pending = pending[1:] {
		if len(trips) == maxTrips {
			s.incomplete = true
			break
		}
		t := &trip{site: s, sample: one, isLogin: one.path == web.LoginPath, assumptions: pending[0]}
		t.run()
		trips = append(trips, t)
		for i := len(pending[0]); i < len(t.assumptions); i++ {
			other := slices.Clone(t.assumptions[:i+1])
			other[i].holds = true
			pending = append(pending, other)
		}
	}
	return trips
}

func (t *trip) run() {
	if t.isLogin {
		t.method = http.MethodGet
	}
	t.restart()
	t.follow(t.site.routes)
	if t.failed {
		t.restart()
		t.follow(t.site.errorRoutes)
	}
	if t.answer == nil && t.plugin != "" {
		t.answer = &answer{name: t.plugin, reveals: true}
	}
	if t.access() == check.Open {
		t.restart()
		t.findClaims(t.site.claimingRoutes())
	}
}

// restart gives the trip the request as it was sent.
func (t *trip) restart() {
	r := bareRequest(t.site.host, t.path)
	// Caddy's placeholders take the local address for granted.
	r = r.WithContext(context.WithValue(r.Context(), http.LocalAddrContextKey, &net.TCPAddr{}))
	r.RemoteAddr = "192.0.2.1:1"
	if t.site.secure {
		r.TLS = &tls.ConnectionState{HandshakeComplete: true}
	}
	t.r = caddyhttp.PrepareRequest(r, caddy.NewReplacer(), httptest.NewRecorder(), t.site.server)
	t.groups, t.invoking = map[string]bool{}, map[string]bool{}
	t.noFile = false
}

// access is that of the strictest gate on the way.
func (t *trip) access() check.Access {
	for _, access := range []check.Access{check.Guarded, check.Public} {
		if slices.ContainsFunc(t.passages, func(p passage) bool { return p.access == access }) {
			return access
		}
	}
	if t.answer != nil && t.answer.own {
		return check.Guarded
	}
	return check.Open
}

// follow reports whether the request's way has ended.
func (t *trip) follow(routes caddyhttp.RouteList) bool {
	for _, route := range routes {
		enters := steers(route) && t.enters(route)
		if t.noFile {
			t.answer, t.failed = &answer{name: "try_files"}, true
			return true
		}
		if enters && (slices.ContainsFunc(route.Handlers, t.handle) || route.Terminal) {
			return true
		}
	}
	return false
}

// steers is false for a route that only sets headers and the like, whose matchers are not worth an assumption.
func steers(route caddyhttp.Route) bool {
	return route.Group != "" || route.Terminal || slices.ContainsFunc(route.Handlers, func(handler caddyhttp.MiddlewareHandler) bool {
		return !slices.Contains([]string{"headers", "vars", "encode", "log_append", "request_body"}, caddy.GetModuleName(handler))
	})
}

func (t *trip) enters(route caddyhttp.Route) bool {
	if t.groups[route.Group] || !t.fitsAny(route.MatcherSets, false) {
		return false
	}
	t.groups[route.Group] = route.Group != ""
	return true
}

// handle reports whether a handler ends the request's way.
func (t *trip) handle(handler caddyhttp.MiddlewareHandler) (ended bool) {
	if g := t.site.gateOf(handler); g != nil {
		return t.pass(g)
	}
	switch h := handler.(type) {
	case *caddyhttp.Subroute:
		return t.follow(h.Routes)
	case *caddyhttp.Invoke:
		t.invoke(h, func(routes caddyhttp.RouteList) { ended = t.follow(routes) })
		return ended
	case *rewrite.Rewrite:
		h.Rewrite(t.r, replacerOf(t.r))
	case *fileserver.FileServer:
		if h.PassThru && (t.isLogin || !t.assume(fileExists, fileExists)) {
			return false
		}
	}
	if isPlugin(handler) {
		t.plugin = caddy.GetModuleName(handler)
	}
	t.otherLogin = cmp.Or(t.otherLogin, otherLoginOf(handler))
	found := answerOf(handler)
	if found == nil {
		return false
	}
	t.answer, found.path = found, t.r.URL.Path
	if t.failed {
		// The error routes of most sites send a fixed page.
		found.reveals = found.reveals && t.r.URL.Path == t.path && found.name != "respond"
	} else {
		t.failed = t.failsAt(handler)
	}
	return true
}

// failsAt reports whether a handler sends the request on to the site's error routes.
func (t *trip) failsAt(handler caddyhttp.MiddlewareHandler) bool {
	switch handler.(type) {
	case *caddyhttp.StaticError:
		return true
	case *fileserver.FileServer:
		const missing = "the file is missing"
		return t.site.hasGateAmong(t.site.errorRoutes) && (t.isLogin || t.assume(missing, missing))
	}
	return false
}

func (t *trip) invoke(h *caddyhttp.Invoke, visit func(caddyhttp.RouteList)) {
	if route := t.site.server.NamedRoutes[h.Name]; route != nil && !t.invoking[h.Name] {
		t.invoking[h.Name] = true
		visit(caddyhttp.RouteList{*route})
		t.invoking[h.Name] = false
	}
}

// pass reports whether the gate answers the request itself.
func (t *trip) pass(g *gateModel) bool {
	if isOwnPath(t.r.URL.Path) || t.isLogin {
		t.passages = append(t.passages, passage{gate: g, path: t.r.URL.Path, access: check.Public})
		t.answer = &answer{name: gateName, own: true}
		return true
	}
	t.passages = append(t.passages, t.classify(g))
	if g.forwards {
		t.answer = &answer{name: forwardName}
	}
	return g.forwards
}

func isOwnPath(path string) bool {
	return strings.HasPrefix(path+"/", "/_auth/") || strings.HasPrefix(path, "/_login/")
}

func (t *trip) classify(g *gateModel) passage {
	p := passage{gate: g, path: t.r.URL.Path, access: check.Open}
	if !t.fitsAny(g.guard.sets, true) {
		return p
	}
	p.access, p.fitting = check.Guarded, []*selector{g.guard}
	for _, rule := range g.rules {
		if t.fitsAny(rule.sets, true) {
			p.fitting = append(p.fitting, rule)
		}
	}
	required := len(p.fitting) > 1
	for _, public := range g.public {
		if t.fitsAny(public.sets, false) {
			p.fitting = append(p.fitting, public)
			if !required {
				p.access = check.Public
			}
		}
	}
	return p
}

// findClaims goes to every gate whose blocks the request fits, as if nothing stood in the way.
func (t *trip) findClaims(routes caddyhttp.RouteList) {
	for _, route := range routes {
		if t.site.hasGateAmong(caddyhttp.RouteList{route}) {
			// What a block rewrites would not have reached its siblings.
			before := *t.r.URL
			if t.fitsAny(route.MatcherSets, false) {
				t.claimAt(route.Handlers)
			}
			if route.Group != "" {
				*t.r.URL = before
			}
		} else if slices.ContainsFunc(route.Handlers, isRewrite) && t.enters(route) {
			t.claimAt(route.Handlers)
		}
	}
}

func isRewrite(handler caddyhttp.MiddlewareHandler) bool {
	_, is := handler.(*rewrite.Rewrite)
	return is
}

func (t *trip) claimAt(handlers []caddyhttp.MiddlewareHandler) {
	for _, handler := range handlers {
		switch h := handler.(type) {
		case *caddyhttp.Subroute:
			t.findClaims(h.Routes)
		case *caddyhttp.Invoke:
			t.invoke(h, t.findClaims)
		case *rewrite.Rewrite:
			h.Rewrite(t.r, replacerOf(t.r))
		case *gateHandler:
			t.claims = append(t.claims, t.classify(t.site.gateOf(h)))
		}
	}
}
