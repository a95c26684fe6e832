package caddymodule

import (
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/check"
)

// findUselessSelectors looks for a require, a public or a gate's own matcher that no request is ever judged by.
func findUselessSelectors(block []*siteModel) []check.Finding {
	if isIncomplete(block) {
		return nil
	}
	ifReached := func(g *gateModel) []*selector {
		if !isReached(block, g) {
			return nil
		}
		return g.selectors()
	}
	return block[0].judgePatterns(ifReached, func(g *gateModel, s *selector, pattern pathPattern) (problem, remedy string) {
		if problem, remedy = whyUseless(block, g, s, pattern); problem == "" {
			return "", ""
		}
		return "can never apply: " + problem, remedy
	})
}

// whyUseless returns "" for a selector that is of use, or may be.
func whyUseless(block []*siteModel, g *gateModel, s *selector, pattern pathPattern) (problem, remedy string) {
	if isOwnPath(strings.TrimSuffix(pattern.text, "*")) {
		if s.kind == requireSelector {
			return "the gate answers that path itself", "remove it; a user's roles say which of the gate's pages they may use"
		}
		return "", ""
	}
	if len(s.sets) == 0 && s.kind != publicSelector {
		return "", ""
	}
	if isOfUse(block, s, pattern) {
		if s.kind == requireSelector && servesNothing(block, s, pattern) {
			return "the site serves nothing there", "write the path as browsers ask for it, with any prefix that a later `handle_path` strips"
		}
		return "", ""
	}
	var outsideGuard, overruled, rewritten bool
	passagesAt(block, g, func(t *trip, p passage) {
		fits := pattern.fits(p.path)
		outsideGuard = outsideGuard || fits && p.access == check.Open
		overruled = overruled || fits && s.kind == publicSelector && slices.Contains(p.fitting, s)
		// Under a rewrite that does more than strip a prefix, the gate may see paths that no sample leads to.
		rewritten = rewritten || !isOwnPath(t.path) && !strings.HasSuffix(t.path, p.path) || pattern.fits(t.path) && !fits
	})
	switch {
	case overruled:
		return "a `require` covers the same requests, so they need a login", "give that `require` a matcher that leaves them out"
	case rewritten:
		return "", ""
	case outsideGuard && s.kind == requireSelector:
		return "what it names is outside the gate's matcher, so anyone reaches it",
			"widen the matcher after `kuidgate` to cover it, or remove that matcher and list what is open under `public`"
	case outsideGuard && s.kind == publicSelector:
		return "what it names is outside the gate's matcher, and open already", "remove it, or widen the matcher after `kuidgate`"
	}
	return "no request that it names gets to this gate", "correct its matcher, or " + moveTheGate
}

// isOfUse also counts the same line at another gate of the block, as when several import one snippet.
func isOfUse(block []*siteModel, s *selector, pattern pathPattern) bool {
	isAlike := func(other *selector) bool {
		if other == s || pattern.matcher == nil {
			return other == s
		}
		return other.kind == s.kind && other.demand == s.demand && len(other.sets) > 0
	}
	counts := func(p passage) bool {
		// A rule for all of /admin/* is not meant for /admin/ alone.
		if p.path != "/" && pattern.text == p.path+"*" && strings.HasSuffix(p.path, "/") {
			return false
		}
		return (s.kind != publicSelector || p.access == check.Public) && slices.ContainsFunc(p.fitting, isAlike) && pattern.fits(p.path)
	}
	for _, site := range block {
		for _, t := range site.trips {
			// A public route that never gets to the gate says that it is open on purpose.
			if slices.ContainsFunc(t.passages, counts) || s.kind == publicSelector && slices.ContainsFunc(t.claims, counts) {
				return true
			}
		}
	}
	return false
}

// servesNothing reports whether all that a pattern takes goes unanswered or is refused, on a site that serves other paths.
func servesNothing(block []*siteModel, s *selector, pattern pathPattern) bool {
	servesOthers := false
	for _, site := range block {
		for _, t := range site.trips {
			if t.answer == nil || t.answer.refuses || isOwnPath(t.path) {
				continue
			}
			if slices.ContainsFunc(t.passages, func(p passage) bool { return p.demands(s.demand) && pattern.fits(p.path) }) {
				return false
			}
			servesOthers = true
		}
	}
	return servesOthers
}
