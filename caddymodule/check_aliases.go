package caddymodule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp/rewrite"

	"github.com/kuidgate/kuidgate/internal/check"
)

// An alias is a path that a rewrite after the gate turns into one that the gate guards more strictly.

// addAliases adds the paths that a rewrite may turn into those that the gates ahead of it name.
func (s *siteModel) addAliases(h *rewrite.Rewrite, stripped string) {
	added, _, keepsPath := strings.Cut(h.URI, "{http.request.uri")
	for _, g := range s.gates {
		for _, selector := range g.closingSelectors() {
			for _, pattern := range selector.patterns() {
				if !pattern.isGlob() || !strings.HasPrefix(pattern.text, "/") || isOwnPath(pattern.example()) {
					continue
				}
				if h.StripPathPrefix != "" {
					s.add(sample{path: stripped + pattern.example()})
				}
				if rest, found := strings.CutPrefix(pattern.example(), added+"/"); found && keepsPath {
					s.add(sample{path: stripped + "/" + rest})
				}
			}
		}
	}
}

func findAliases(s *siteModel) []check.Finding {
	return s.judgePatterns((*gateModel).closingSelectors, func(g *gateModel, selector *selector, p pathPattern) (problem, remedy string) {
		t := s.aliasOf(g, selector, p)
		if t == nil {
			return "", ""
		}
		served := strings.ReplaceAll(t.answer.path, madeUp, "*")
		problem = fmt.Sprintf("misses %s, which is rewritten to %s after the gate has seen it", t.label, served)
		return problem, "make it cover " + t.label + " too"
	})
}

// aliasOf returns a trip that slips past a selector, and gets from the same app what the selector keeps from others.
func (s *siteModel) aliasOf(g *gateModel, selector *selector, pattern pathPattern) (alias *trip) {
	if pattern.matcher == nil {
		return nil
	}
	var sources []any
	passagesAt([]*siteModel{s}, g, func(t *trip, p passage) {
		if t.answer != nil && t.answer.source != nil && slices.Contains(p.fitting, selector) && pattern.fits(p.path) {
			sources = append(sources, t.answer.source)
		}
	})
	passagesAt([]*siteModel{s}, g, func(t *trip, p passage) {
		if alias != nil || t.answer == nil || t.failed || t.isLogin || !slices.Contains(sources, t.answer.source) {
			return
		}
		// Behind `handle_path /app/*`, a pattern that starts with /app is written for what the gate sees.
		stripped, isShorter := strings.CutSuffix(p.path, t.answer.path)
		if isShorter && pattern.startsWith(stripped) {
			return
		}
		if !pattern.fits(p.path) && fitsPath(pattern.matcher, t.answer.path) && t.escapes(selector) {
			alias = t
		}
	})
	return alias
}

// escapes reports whether no gate asks of the request what a selector asks. One that is public is meant to.
func (t *trip) escapes(s *selector) bool {
	if s.kind == guardSelector {
		return t.access() == check.Open
	}
	return t.access() != check.Public && !slices.ContainsFunc(t.passages, func(p passage) bool { return p.demands(s.demand) })
}
