package caddymodule

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/gate"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/web"
)

// location is where a handler that is being provisioned stands among the routes.
// It serves to catch mistakes; no decision on a request depends on it.
type location struct {
	server *caddyhttp.Server
	// levels runs from the server inwards. Each is the route that leads to the
	// handler, followed by its later siblings.
	levels []caddyhttp.RouteList
}

// locate relies on Caddy clearing a route's raw handlers once they are loaded.
func locate(ctx caddy.Context) location {
	server, _ := ctx.Value(caddyhttp.ServerCtxKey).(*caddyhttp.Server)
	l := location{server: server}
	add := func(routes caddyhttp.RouteList) {
		if i := slices.IndexFunc(routes, func(route caddyhttp.Route) bool { return route.HandlersRaw != nil }); i >= 0 {
			l.levels = append(l.levels, routes[i:])
		}
	}
	if server != nil {
		add(server.Routes)
	}
	if len(l.levels) == 0 {
		return l // among error or named routes, which may be reached from anywhere
	}
	for _, module := range ctx.Modules() {
		if subroute, ok := module.(*caddyhttp.Subroute); ok {
			add(subroute.Routes)
		}
	}
	return l
}

// hostsOf lists the names that a route's matchers allow, if they name any.
func hostsOf(route caddyhttp.Route) (hosts []string) {
	for _, set := range route.MatcherSets {
		for _, matcher := range set {
			if names, ok := matcher.(*caddyhttp.MatchHost); ok {
				hosts = append(hosts, *names...)
			}
		}
	}
	return hosts
}

// hosts lists the names of the innermost route that has any.
func (l location) hosts() []string {
	for _, level := range slices.Backward(l.levels) {
		if hosts := hostsOf(level[0]); hosts != nil {
			return hosts
		}
	}
	return nil
}

// site returns what identifies the handler's site, and the levels inside it.
func (l location) site() (any, []caddyhttp.RouteList) {
	if len(l.levels) > 1 && l.levels[0][0].Terminal {
		return &l.levels[0][0], l.levels[1:]
	}
	return l.server, l.levels
}

// laterHandlers is the JSON of the site's handlers that are still to be loaded.
func (l location) laterHandlers() string {
	var config []byte
	_, levels := l.site()
	for _, route := range slices.Concat(levels...) {
		for _, raw := range route.HandlersRaw {
			config = append(config, raw...)
		}
	}
	return string(config)
}

// placeGate notes where a gate stands, and refuses a place where it cannot work.
func (a *app) placeGate(ctx caddy.Context, h *gateHandler) (err error) {
	where, outer := locate(ctx), slices.Clone(h.site.Origins)
	origins, err := a.addSite(where, servedSite{outer: outer})
	if err != nil {
		return err
	}
	h.site.Origins = append(h.site.Origins, origins...)
	a.addGate(where, &h.site)
	a.gates[&h.gateConfig], err = modelGate(ctx, &h.gateConfig)
	if err := cmp.Or(err, a.addDoor(where), a.checkPlaceholders(where.laterHandlers())); err != nil {
		return h.Sources.place(gateName, err)
	}
	return a.handlerProvisioned(ctx)
}

// serveRewrittenLogin answers a request that was for one of the gate's own paths, on a site that rewrites even those before the gate.
func (h *gateHandler) serveRewrittenLogin(svc *gate.Services, w http.ResponseWriter, r *http.Request) bool {
	if !h.app.rewrittenLogins[&h.gateConfig] {
		return false
	}
	sent, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request)
	if !ok || !strings.HasPrefix(sent.URL.Path, "/_") {
		return false
	}
	defer h.app.serve()()
	restored := r.WithContext(r.Context())
	restored.URL, restored.RequestURI = new(*sent.URL), sent.RequestURI
	return svc.ServeOwn(w, restored, peerOf(r, varsOf(r)))
}

// addSite notes the origins of a handler's site, for links and redirects, and returns those that have a name.
func (a *app) addSite(l location, site servedSite) (origins []string, err error) {
	if l.server == nil {
		return nil, nil
	}
	hosts, secure := l.hosts(), len(l.server.TLSConnPolicies) > 0
	a.unnamed = a.unnamed || hosts == nil
	var outer []string
	for _, listen := range l.server.Listen {
		// Caddy reports a bad address. A site on a Unix socket has no origin that we could know.
		address, err := caddy.ParseNetworkAddress(listen)
		if err != nil || address.IsUnixNetwork() || address.IsFdNetwork() {
			continue
		}
		if hosts == nil {
			a.guessedURLs = append(a.guessedURLs, originOf(secure, cmp.Or(address.Host, "localhost"), address.StartPort))
		}
		for _, host := range hosts {
			host = caddy.NewReplacer().ReplaceKnown(host, "")
			// HTTPS may end at a proxy in front.
			origins, outer = append(origins, originOf(secure, host, address.StartPort)), append(outer, originOf(true, host, 443))
		}
	}
	site.own = origins
	a.served = append(a.served, site)
	if err := a.addOrigins(origins); err != nil || secure {
		return origins, a.Sources.place("cookie domain", err)
	}
	a.config.Policy.Sites = append(a.config.Policy.Sites, outer...)
	return append(origins, outer...), nil
}

func originOf(secure bool, host string, port uint) string {
	return edge.Origin(&http.Request{Host: net.JoinHostPort(host, strconv.FormatUint(uint64(port), 10))}, edge.Peer{Secure: secure})
}

// addOrigins notes origins of a site, and checks that the cookie can reach them.
func (a *app) addOrigins(origins []string) error {
	policy := &a.config.Policy
	for _, origin := range origins {
		if host := edge.HostOf(origin); policy.CookieDomain != "" && policy.Portal == "" && !strings.Contains(host, "{") && !policy.Covers(host) {
			return fmt.Errorf("a cookie for %s never reaches the site %s, so nobody could log in there; change or remove the domain, or add a portal", policy.CookieDomain, session.Hostname(host))
		}
		policy.Sites = append(policy.Sites, origin)
	}
	return nil
}

func isExact(origin string) bool { return !strings.ContainsAny(origin, "*{") }

// checkPortal needs all sites to be known.
func (a *app) checkPortal() error {
	c := &a.config
	if portal := c.Policy.Portal; portal != "" && !a.unnamed && !c.Policy.Protects(portal) {
		return a.Sources.place("portal", fmt.Errorf("no site serves %s, so nobody could log in; add one with kuidgate or kuidgate_api", portal))
	}
	return nil
}

// addDoor checks that some gate of the site gets the requests for the login page.
func (a *app) addDoor(l location) error {
	site, _ := l.site()
	hidden := slices.IndexFunc(l.levels, func(level caddyhttp.RouteList) bool { return !passesLogin(level[0]) })
	if hidden < 0 {
		a.doors[site] = true
		return nil
	}
	isDoor := func(route caddyhttp.Route) bool {
		return passesLogin(route) && slices.ContainsFunc(route.HandlersRaw, func(raw json.RawMessage) bool {
			return bytes.Contains(raw, []byte(`"`+gateName+`"`))
		})
	}
	if a.doors[site] || slices.ContainsFunc(l.levels[hidden][1:], isDoor) {
		return nil
	}
	return errors.New("it is inside a block that requests for " + web.LoginPath + " never enter, so nobody could log in; add the line `kuidgate /_auth/*` to the site, outside that block")
}

// passesLogin reports whether a route's path matchers let the login page through.
func passesLogin(route caddyhttp.Route) bool {
	refuses := func(matcher any) bool {
		switch matcher.(type) {
		case *caddyhttp.MatchPath, *caddyhttp.MatchPathRE:
			return !fitsPath(matcher, web.LoginPath)
		}
		return false
	}
	return len(route.MatcherSets) == 0 || slices.ContainsFunc(route.MatcherSets, func(set caddyhttp.MatcherSet) bool { return !slices.ContainsFunc(set, refuses) })
}
