package caddymodule

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// selectorKind is the option that a selector comes from.
type selectorKind string

const (
	guardSelector   selectorKind = gateName
	publicSelector  selectorKind = "public"
	requireSelector selectorKind = "require"
)

// selector is one of a gate's matchers, in the form that Caddy's routes have theirs.
type selector struct {
	kind selectorKind
	// option is its key among the gate's sources.
	option string
	// demand is what a require asks for.
	demand string
	// sets is empty for a selector that takes every request.
	sets caddyhttp.MatcherSets
}

// gateModel is a gate as the check sees it.
type gateModel struct {
	config *gateConfig
	guard  *selector
	public []*selector
	rules  []*selector
	// forwards is set for kuidgate_forward_auth.
	forwards bool
}

// modelGate loads the gate's matchers a second time, since its own no longer tell what they look at.
func modelGate(ctx caddy.Context, c *gateConfig) (*gateModel, error) {
	var failure error
	load := func(s selector, raw caddyhttp.RawMatcherSets) *selector {
		route := caddyhttp.Route{MatcherSetsRaw: raw}
		failure = cmp.Or(failure, route.ProvisionMatchers(ctx))
		s.sets = route.MatcherSets
		return &s
	}
	g := &gateModel{config: c, guard: load(selector{kind: guardSelector, option: gateName}, c.Match)}
	for i := range c.Public {
		g.public = append(g.public, load(selector{kind: publicSelector, option: publicName(i)}, c.Public[i:i+1]))
	}
	for i, rule := range c.Require {
		g.rules = append(g.rules, load(selector{kind: requireSelector, option: ruleName(i), demand: rule.String()}, rule.Match))
	}
	return g, failure
}

// publicName is the key of one of a gate's public matchers among its sources.
func publicName(i int) string { return fmt.Sprint("public ", i+1) }

func (g *gateModel) selectors() []*selector {
	return slices.Concat([]*selector{g.guard}, g.public, g.rules)
}

// closingSelectors are those that open something by missing a request.
func (g *gateModel) closingSelectors() []*selector {
	return slices.Concat([]*selector{g.guard}, g.rules)
}

// pathPattern is one way in which a selector picks paths.
type pathPattern struct {
	text string
	// matcher is nil for a selector that names no path.
	matcher any
}

func (s *selector) patterns() (patterns []pathPattern) {
	for _, matcher := range slices.Concat(s.sets...) {
		switch m := matcher.(type) {
		case *caddyhttp.MatchPath:
			for _, text := range *m {
				patterns = append(patterns, pathPattern{text, caddyhttp.MatchPath{text}})
			}
		case *caddyhttp.MatchPathRE:
			patterns = append(patterns, pathPattern{m.Pattern, m})
		}
	}
	if patterns == nil {
		return []pathPattern{{}}
	}
	return patterns
}

// isGlob tells a pattern of `path` from one of `path_regexp`.
func (p pathPattern) isGlob() bool {
	_, is := p.matcher.(caddyhttp.MatchPath)
	return is
}

func (p pathPattern) startsWith(prefix string) bool {
	return strings.HasPrefix(strings.TrimPrefix(p.text, "^"), strings.ToLower(prefix))
}

// example is a path that a glob takes.
func (p pathPattern) example() string { return anyText.ReplaceAllString(p.text, madeUp) }

// spell writes the selector as a Caddyfile would, with one of its patterns.
func (s *selector) spell(p pathPattern) string {
	if p.matcher == nil && len(s.sets) > 0 {
		p.text = "@…"
	}
	return "`" + strings.Join(strings.Fields(string(s.kind)+" "+p.text+" "+s.demand), " ") + "`"
}

// fits reports whether a pattern takes a path. An exact path stands for its twin with a slash too, as in the gate.
func (p pathPattern) fits(path string) bool {
	if p.matcher == nil || fitsPath(p.matcher, path) {
		return true
	}
	return strings.EqualFold(p.text, slashTwin(path))
}

func slashTwin(path string) string {
	if stem, cut := strings.CutSuffix(path, "/"); cut && stem != "" {
		return stem
	}
	return path + "/"
}
