package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/check"
	"github.com/kuidgate/kuidgate/internal/engine"
)

// The check follows made-up requests through the routes that Caddy has loaded (check_trip.go), one for each
// path that a site's matchers tell apart (check_samples.go), and looks at where they end (check_findings.go).
// To add a finding, add a function to inspections.

// review makes the report, once all routes are provisioned, and tells the gates whose login page is rewritten.
func (a *app) review() check.Report {
	report := check.Report{Sites: []check.Site{}, Findings: []check.Finding{}}
	module, _ := a.ctx.AppIfConfigured("http") // an error means that there is none
	http, ok := module.(*caddyhttp.App)
	if !ok {
		return report
	}
	var order []string
	blocks := map[string][]*siteModel{}
	for _, site := range a.modelSites(http) {
		report.Sites = append(report.Sites, check.Site{Address: site.address, Routes: site.listRoutes()})
		if blocks[site.block] == nil {
			order = append(order, site.block)
		}
		blocks[site.block] = append(blocks[site.block], site)
		for _, g := range site.rewrittenLogins() {
			a.rewrittenLogins[g.config] = true
		}
	}
	for _, name := range order {
		for _, inspect := range inspections {
			report.Findings = addNew(report.Findings, inspect(blocks[name]))
		}
	}
	return report
}

// addNew leaves out what has been said of the same line, under another of its site's names.
func addNew(findings, more []check.Finding) []check.Finding {
	for _, f := range more {
		if !slices.ContainsFunc(findings, func(old check.Finding) bool { return old.At == f.At && old.Problem == f.Problem }) {
			findings = append(findings, f)
		}
	}
	return findings
}

// reviewWithoutStore adds what a start would settle by looking in the store.
func (a *app) reviewWithoutStore() check.Report {
	report := a.review()
	if err := engine.ValidateOnNewStore(a.config); err != nil {
		report.Doubts = []string{"this loads only if the store holds what it lacks, or the user already: " + a.Sources.placeOption(err).Error()}
	}
	return report
}

func (a *app) logReport(report check.Report) {
	for _, f := range report.Findings {
		a.config.Log.Warn(f.Problem+"; "+f.Remedy, "at", f.At, "site", f.Site)
	}
	for _, doubt := range report.Doubts {
		a.config.Log.Warn(doubt)
	}
}

// listRoutes has a line for each different end of a listed path, and for any other path that ends as none of those does.
// The lines for all remaining paths come last.
func (s *siteModel) listRoutes() []check.Route {
	var routes, rest []check.Route
	for _, listed := range []bool{true, false} {
		for _, t := range s.trips {
			if t.listed != listed || isOwnPath(t.path) {
				continue
			}
			route := t.route()
			endsAlike := func(other check.Route) bool { return isSameEnd(route, other) }
			if t.path == "/"+madeUp {
				rest = addRoute(rest, route, t.conditions())
			} else if listed || !slices.ContainsFunc(routes, endsAlike) && !slices.ContainsFunc(rest, endsAlike) {
				routes = addRoute(routes, route, t.conditions())
			}
		}
	}
	slices.SortStableFunc(routes, func(a, b check.Route) int { return cmp.Compare(a.Path, b.Path) })
	return append(routes, rest...)
}

func isSameEnd(a, b check.Route) bool {
	return a.Access == b.Access && a.Handler == b.Handler && slices.Equal(a.Requires, b.Requires)
}

func (t *trip) route() check.Route {
	route := check.Route{Path: t.label, Access: t.access(), Handler: "nothing"}
	if t.answer != nil {
		route.Handler = t.answer.name
	}
	if t.otherLogin != "" {
		route.Handler = t.otherLogin + ", then " + route.Handler
	}
	for _, p := range t.passages {
		for _, selector := range p.fitting {
			if selector.kind == requireSelector && !slices.Contains(route.Requires, selector.demand) {
				route.Requires = append(route.Requires, selector.demand)
			}
		}
	}
	return route
}

// addRoute joins the conditions under which a path has the same end.
func addRoute(routes []check.Route, route check.Route, conditions []string) []check.Route {
	for i, other := range routes {
		if route.Path != other.Path || !isSameEnd(route, other) {
			continue
		}
		if other.If != "" && len(conditions) == 1 && !slices.Contains(strings.Split(other.If, " or "), conditions[0]) {
			routes[i].If += " or " + conditions[0]
		}
		return routes
	}
	route.If = strings.Join(conditions, " and ")
	return append(routes, route)
}

// checkFile does what `caddy validate` does, and keeps the file's own logs closed.
func checkFile(path, adapter string) (check.Report, error) {
	text, _, _, err := caddycmd.LoadConfig(path, adapter)
	if err != nil {
		return check.Report{}, err
	}
	var config caddy.Config
	if err := caddy.StrictUnmarshalJSON(caddy.RemoveMetaFields(text), &config); err != nil {
		return check.Report{}, fmt.Errorf("%s is not a configuration of Caddy: %w", path, err)
	}
	config.Logging = &caddy.Logging{Logs: map[string]*caddy.CustomLog{caddy.DefaultLoggerName: {BaseLog: caddy.BaseLog{Level: "ERROR"}}}}
	ctx, err := caddy.ProvisionContext(&config)
	if err != nil {
		return check.Report{}, err
	}
	a := appIn(ctx)
	if a == nil {
		return check.Report{}, errors.New("the configuration has no kuidgate, so nothing is guarded; add the line `kuidgate` to a site")
	}
	return a.reviewWithoutStore(), nil
}
