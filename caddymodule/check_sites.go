package caddymodule

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"

	"github.com/kuidgate/kuidgate/internal/web"
)

// siteModel is one host name on one server, and the trips of its requests.
type siteModel struct {
	app    *app
	server *caddyhttp.Server
	// address is for people, and host for the made-up requests.
	address, host string
	secure        bool
	// home is a request for the host matchers.
	home *http.Request
	// block is the path in the JSON of the site's last route. The names of one site block share it.
	block               string
	routes, errorRoutes caddyhttp.RouteList

	// gates are in the order of the routes, and places has the path of each in the JSON.
	gates  []*gateModel
	places map[*gateModel]string
	scopes map[*gateModel]scope
	// innerHosts are the names that matchers inside the site tell apart.
	innerHosts []string
	// asksScheme is set if they tell HTTP from HTTPS.
	asksScheme bool
	samples
	trips []*trip
}

// modelSites must run once Caddy has provisioned all routes.
func (a *app) modelSites(http *caddyhttp.App) (sites []*siteModel) {
	for _, name := range slices.Sorted(maps.Keys(http.Servers)) {
		sites = append(sites, a.modelServer(name, http.Servers[name])...)
	}
	for _, site := range sites {
		site.incomplete = site.incomplete || slices.ContainsFunc(sites, site.hasMatcherFor)
	}
	return sites
}

// hasMatcherFor reports whether a matcher may be meant for a site on another server.
// Each port of a site block gets a copy of its routes, in which those for the other ports never fit.
func (s *siteModel) hasMatcherFor(other *siteModel) bool {
	switch {
	case other.server == s.server:
		return false
	case other.host == s.host:
		return s.asksScheme
	}
	return slices.Contains(s.innerHosts, other.host)
}

func (a *app) modelServer(name string, server *caddyhttp.Server) (sites []*siteModel) {
	var hosts []string
	for _, route := range writtenRoutes(server.Routes) {
		names := hostsOf(route)
		if names == nil {
			names = []string{""}
		}
		hosts = append(hosts, names...)
	}
	seen := map[string]bool{}
	for _, host := range hosts {
		if seen[host] {
			continue
		}
		seen[host] = true
		site := a.modelSite(name, server, host)
		sites = append(sites, site)
		for _, inner := range site.innerHosts {
			if seen[inner] || slices.Contains(hosts, inner) {
				continue
			}
			if part := a.modelSite(name, server, inner); part.block == site.block {
				seen[inner] = true
				sites = append(sites, part)
			}
		}
	}
	return sites
}

// writtenRoutes leaves out the redirects to HTTPS that Caddy adds, whose handler alone is not a pointer.
func writtenRoutes(routes caddyhttp.RouteList) caddyhttp.RouteList {
	return slices.DeleteFunc(slices.Clone(routes), func(route caddyhttp.Route) bool {
		return slices.ContainsFunc(route.Handlers, func(handler caddyhttp.MiddlewareHandler) bool {
			_, added := handler.(caddyhttp.StaticResponse)
			return added
		})
	})
}

// modelSite takes "" as the host of requests that no route names.
func (a *app) modelSite(serverName string, server *caddyhttp.Server, host string) *siteModel {
	host = caddy.NewReplacer().ReplaceKnown(host, "")
	s := &siteModel{
		app: a, server: server, secure: len(server.TLSConnPolicies) > 0,
		host:   strings.ReplaceAll(cmp.Or(host, "*.invalid"), "*", madeUp),
		places: map[*gateModel]string{}, scopes: map[*gateModel]scope{}, samples: samples{seen: map[string]int{}},
	}
	s.address, s.home = s.addressOf(host), bareRequest(s.host, "/")
	s.add(sample{path: "/" + madeUp, listed: true})
	s.add(sample{path: web.LoginPath})
	place := "apps.http.servers." + serverName
	s.routes, s.block = s.adopt(writtenRoutes(server.Routes), place+".routes")
	if server.Errors != nil {
		s.errorRoutes, _ = s.adopt(server.Errors.Routes, place+".errors.routes")
	}
	s.addOverlaps()
	for _, one := range s.all {
		s.trips = append(s.trips, s.explore(one)...)
	}
	return s
}

func (s *siteModel) addressOf(host string) string {
	listen := strings.Join(s.server.Listen, " ")
	if host == "" || len(s.server.Listen) == 0 {
		return listen
	}
	address, err := caddy.ParseNetworkAddress(s.server.Listen[0])
	if err != nil || address.StartPort == 0 {
		return host + " on " + listen
	}
	return originOf(s.secure, host, address.StartPort)
}

// adopt surveys those of a server's routes that the site's requests can get to, and returns them and the place of the last.
func (s *siteModel) adopt(routes caddyhttp.RouteList, place string) (own caddyhttp.RouteList, last string) {
	for i, route := range routes {
		if s.isForOtherHosts(route) {
			continue
		}
		own, last = append(own, route), fmt.Sprintf("%s[%d]", place, i)
		s.survey(route, last, scope{}, nil)
		takesAll := len(route.MatcherSets) == 0 || len(route.MatcherSets) == 1 && len(onlyHosts(route.MatcherSets[0])) == len(route.MatcherSets[0])
		if route.Terminal && takesAll {
			break
		}
	}
	return own, last
}

func (s *siteModel) isForOtherHosts(route caddyhttp.Route) bool {
	return hostsOf(route) != nil && !slices.ContainsFunc(route.MatcherSets, func(set caddyhttp.MatcherSet) bool {
		fits, _ := onlyHosts(set).MatchWithError(s.home) // a host matcher cannot fail
		return fits
	})
}

func onlyHosts(set caddyhttp.MatcherSet) caddyhttp.MatcherSet {
	return slices.DeleteFunc(slices.Clone(set), func(matcher any) bool {
		_, isHost := matcher.(*caddyhttp.MatchHost)
		return !isHost
	})
}

// scope is what the blocks and rewrites ahead of a handler have done to the requests that it gets.
type scope struct {
	// prefix has been stripped from their paths.
	prefix string
	// matched is set if a block's matcher has picked them.
	matched bool
}

// survey collects the gates and samples of a route. It returns the prefix that later routes lack.
func (s *siteModel) survey(route caddyhttp.Route, place string, within scope, invoking []string) string {
	if s.isForOtherHosts(route) {
		// Its gates and names count for the block, while its paths tell none of this host's requests apart.
		defer func(own samples) { s.samples = own }(s.samples)
		s.samples = samples{seen: map[string]int{}}
	}
	s.surveyMatchers(route.MatcherSets, within.prefix)
	picks := func(set caddyhttp.MatcherSet) bool { return len(set) > len(onlyHosts(set)) }
	within.matched = within.matched || slices.ContainsFunc(route.MatcherSets, picks)
	for i, handler := range route.Handlers {
		place := fmt.Sprintf("%s.handle[%d]", place, i)
		if g := s.gateOf(handler); g != nil {
			s.surveyGate(g, place, within)
		}
		switch h := handler.(type) {
		case *rewrite.Rewrite:
			if h.StripPathPrefix != "" {
				within.prefix += "/" + strings.Trim(h.StripPathPrefix, "/")
			}
			s.addAliases(h, within.prefix)
		case *caddyhttp.Subroute:
			inner := within
			for j, route := range h.Routes {
				inner.prefix = s.survey(route, fmt.Sprintf("%s.routes[%d]", place, j), inner, invoking)
			}
		case *caddyhttp.Invoke:
			if named := s.server.NamedRoutes[h.Name]; named != nil && !slices.Contains(invoking, h.Name) {
				s.survey(*named, "named_routes."+h.Name, within, append(invoking, h.Name))
			}
		}
	}
	return within.prefix
}

func (s *siteModel) surveyGate(g *gateModel, place string, within scope) {
	if s.places[g] == "" {
		s.gates, s.places[g], s.scopes[g] = append(s.gates, g), place, within
	}
	for _, selector := range g.selectors() {
		s.surveyMatchers(selector.sets, within.prefix)
		for _, pattern := range selector.patterns() {
			if selector.kind != publicSelector && strings.HasPrefix(pattern.text, "/") && !strings.ContainsAny(pattern.text, `*{\(`) {
				s.addUnder(within.prefix, sample{path: slashTwin(pattern.text)})
			}
		}
	}
}

func (s *siteModel) surveyMatchers(sets caddyhttp.MatcherSets, prefix string) {
	for _, matcher := range slices.Concat(sets...) {
		switch m := matcher.(type) {
		case *caddyhttp.MatchNot:
			s.surveyMatchers(m.MatcherSets, prefix)
		case *caddyhttp.MatchHost:
			s.innerHosts = append(s.innerHosts, *m...)
		case *caddyhttp.MatchProtocol:
			s.asksScheme = true
		case *caddyhttp.MatchExpression:
			s.surveyHostsIn(m.Expr)
		}
		s.addMatcher(prefix, matcher)
	}
}

var quotedHost = regexp.MustCompile(`['"]([\w-]+(?:\.[\w-]+)+)['"]`)

// surveyHostsIn goes by the strings in an expression that look like host names.
func (s *siteModel) surveyHostsIn(expression string) {
	if !hostInExpression.MatchString(expression) {
		return
	}
	names := quotedHost.FindAllStringSubmatch(expression, -1)
	for _, name := range names {
		s.innerHosts = append(s.innerHosts, name[1])
	}
	s.incomplete = s.incomplete || names == nil && strings.Contains(s.host, madeUp)
}

// gateOf returns nil for any other handler.
func (s *siteModel) gateOf(handler caddyhttp.MiddlewareHandler) *gateModel {
	switch h := handler.(type) {
	case *gateHandler:
		return s.app.gates[&h.gateConfig]
	case *forwardHandler:
		return s.app.gates[&h.gateConfig]
	}
	return nil
}

// hasGateAmong looks into blocks, and takes every named route to have one.
func (s *siteModel) hasGateAmong(routes caddyhttp.RouteList) bool {
	return slices.ContainsFunc(routes, func(route caddyhttp.Route) bool {
		return slices.ContainsFunc(route.Handlers, func(handler caddyhttp.MiddlewareHandler) bool {
			switch h := handler.(type) {
			case *caddyhttp.Subroute:
				return s.hasGateAmong(h.Routes)
			case *caddyhttp.Invoke, *gateHandler:
				return true
			}
			return false
		})
	})
}

// claimingRoutes hold the gates that say what the site is meant to guard. One among the error routes does if there is no other.
func (s *siteModel) claimingRoutes() caddyhttp.RouteList {
	if s.hasGateAmong(s.routes) {
		return s.routes
	}
	return s.errorRoutes
}

// at is the line of one of a gate's options, or else the gate's line, or else its place in the JSON.
func (s *siteModel) at(g *gateModel, option string) string {
	first, _, _ := strings.Cut(option, " ")
	return cmp.Or(g.config.Sources[option], g.config.Sources[first], g.config.Sources[gateName], s.places[g])
}
