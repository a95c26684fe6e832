package caddymodule

import (
	"cmp"
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"
	"golang.org/x/net/http/httpguts"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/gate"
	"github.com/kuidgate/kuidgate/internal/session"
)

// rehearsal follows a request through Caddy's routes, and asks each gate on the way. It runs no other handler but rewrites.
type rehearsal struct {
	api.Explanation
	svc    *gate.Services
	caller session.Caller
	r      *http.Request
	groups map[string]bool
}

// explain is the api.Explainer. The request that it makes up has no headers, body or address.
func (a *app) explain(ctx context.Context, caller session.Caller, method, rawURL string) (api.Explanation, error) {
	target, err := url.Parse(rawURL)
	if err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https" || !httpguts.ValidHeaderFieldName(method) {
		return api.Explanation{}, fault.InvalidArgument.New("Give a method and a whole URL, like GET https://app.example.com/admin.")
	}
	running := a.engine.Load()
	if running == nil {
		return api.Explanation{}, errNotStarted
	}
	secure := target.Scheme == "https"
	target.Host = edge.ASCIIHost(target.Host)
	start := func(server *caddyhttp.Server) *rehearsal {
		path := &url.URL{Path: cmp.Or(target.Path, "/"), RawPath: target.RawPath, RawQuery: target.RawQuery}
		r := &http.Request{Method: strings.ToUpper(method), URL: path, RequestURI: path.RequestURI(), Host: target.Host, Header: http.Header{}}
		r = caddyhttp.PrepareRequest(r.WithContext(ctx), caddy.NewReplacer(), httptest.NewRecorder(), server)
		return &rehearsal{svc: &running.Gate, caller: caller, r: r, groups: map[string]bool{}}
	}
	origin := edge.Origin(&http.Request{Host: target.Host}, edge.Peer{Secure: secure})
	port := cmp.Or(target.Port(), map[bool]string{false: "80", true: "443"}[secure])
	// First the server on that port; then any, since a proxy in front may have changed it.
	for _, exact := range []bool{true, false} {
		for _, server := range a.servers {
			if exact && listensOn(server, port) || !exact && edge.IsAmong(origin, a.config.Policy.Gated) {
				trip := start(server)
				if _, err := trip.follow(server.Routes); err != nil || trip.Reasons != nil {
					return trip.Explanation, err
				}
			}
		}
	}
	for _, h := range a.forwarders {
		if trip := start(h.server); h.site.Known(trip.r, edge.Peer{Secure: secure}) == nil {
			trip.Reasons = []string{"if a proxy asks " + forwardName + " on " + strings.Join(h.server.Listen, " ") + ":"}
			_, err := trip.ask(&h.site)
			return trip.Explanation, err
		}
	}
	return api.Explanation{}, fault.URLNotFound.New("No gate stands in the way of that URL, so kuidgate refuses nobody there. Check its host and port.")
}

func listensOn(server *caddyhttp.Server, port string) bool {
	return slices.ContainsFunc(server.Listen, func(listen string) bool {
		address, err := caddy.ParseNetworkAddress(listen)
		n, _ := strconv.ParseUint(port, 10, 16) // then nothing listens there
		return err == nil && uint64(address.StartPort) <= n && n <= uint64(address.EndPort)
	})
}

// follow reports whether the request's way has ended.
func (t *rehearsal) follow(routes caddyhttp.RouteList) (ended bool, err error) {
	for _, route := range routes {
		if fits, err := route.MatcherSets.AnyMatchWithError(t.r); err != nil || !fits || t.groups[route.Group] {
			continue
		}
		t.groups[route.Group] = route.Group != ""
		for _, handler := range route.Handlers {
			switch h := handler.(type) {
			case *caddyhttp.Subroute:
				ended, err = t.follow(h.Routes)
			case *rewrite.Rewrite:
				h.Rewrite(t.r, replacerOf(t.r))
			case *gateHandler:
				ended, err = t.ask(&h.site)
			}
			if ended || err != nil {
				return true, err
			}
		}
		if route.Terminal {
			return true, nil
		}
	}
	return false, nil
}

func (t *rehearsal) ask(site *gate.Site) (refused bool, err error) {
	e, err := site.Explain(t.svc, t.r, t.caller)
	t.Allowed, t.Reasons = e.Allowed, append(t.Reasons, e.Reasons...)
	return !e.Allowed, err
}

// addGate notes a gate's origins for the portal, and its server for explain and for ending connections.
func (a *app) addGate(l location, site *gate.Site) {
	a.config.Policy.Gated = append(a.config.Policy.Gated, site.Origins...)
	if l.server != nil && !slices.Contains(a.servers, l.server) {
		a.servers = append(a.servers, l.server)
		l.server.RegisterConnContext(gate.WithConn)
	}
}
