package caddymodule

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/check"
	"github.com/kuidgate/kuidgate/internal/web"
)

// inspection looks for one kind of mistake in a site block, which has a model for each of its names.
type inspection func(block []*siteModel) []check.Finding

// inspections is all that the check and the load look for in routes.
var inspections = []inspection{
	onEachName(findAnswersAheadOfGates),
	findUnreachedGates,
	onEachName(findUnreachedLogin),
	onEachName(findRewrittenPaths),
	onEachName(findAliases),
	onEachName(findMisreadPatterns),
	findUselessSelectors,
}

func onEachName(inspect func(*siteModel) []check.Finding) inspection {
	return func(block []*siteModel) (findings []check.Finding) {
		for _, site := range block {
			findings = append(findings, inspect(site)...)
		}
		return findings
	}
}

func (s *siteModel) finding(g *gateModel, option, problem, remedy string) check.Finding {
	return check.Finding{Site: s.address, At: s.at(g, option), Problem: problem, Remedy: remedy}
}

// patternJudge says what is wrong with one pattern of a selector, to follow its spelling. The problem is "" if nothing is.
type patternJudge func(*gateModel, *selector, pathPattern) (problem, remedy string)

// judgePatterns asks about each pattern of the selectors that pick takes from the site's gates.
func (s *siteModel) judgePatterns(pick func(*gateModel) []*selector, judge patternJudge) (findings []check.Finding) {
	for _, g := range s.gates {
		for _, selector := range pick(g) {
			for _, pattern := range selector.patterns() {
				if problem, remedy := judge(g, selector, pattern); problem != "" {
					findings = append(findings, s.finding(g, selector.option, selector.spell(pattern)+" "+problem, remedy))
				}
			}
		}
	}
	return findings
}

const moveTheGate = "move `kuidgate` to the top level of the site, outside every block, where it runs first"

// moveInScope is moveTheGate, with what keeps the gate and its rules on the requests that they have now.
func (s *siteModel) moveInScope(g *gateModel) string {
	remedy, within := moveTheGate, s.scopes[g]
	if within.matched {
		remedy += ", with the matcher of its block"
	}
	if within.prefix != "" {
		remedy += ", and start each path in its options with " + within.prefix
	}
	return remedy
}

// openByCustom takes the paths that probes and robots ask for without a login.
var openByCustom = regexp.MustCompile(`^(/\.well-known/.*|/robots\.txt|/favicon\.\w+|` +
	`(/api(/v\d+)?|/-)?(/_*(health[yz]?|health[-_]?check|(live|ready|readi)(z|ness)?|ping|up))+/?)$`)

// bypassedGate returns the gate that was meant for an open request, unless the request looks open on purpose.
func (t *trip) bypassedGate() *passage {
	byAddress := slices.ContainsFunc(t.conditions(), func(label string) bool { return strings.HasSuffix(label, "_ip matches") })
	listed := slices.ContainsFunc(t.claims, func(p passage) bool { return p.access == check.Public })
	if t.answer == nil || !t.answer.reveals || t.otherLogin != "" || byAddress || listed {
		return nil
	}
	if openByCustom.MatchString(t.label) || isOwnPath(t.path) {
		return nil
	}
	if i := slices.IndexFunc(t.claims, func(p passage) bool { return p.access == check.Guarded }); i >= 0 {
		return &t.claims[i]
	}
	return nil
}

func findAnswersAheadOfGates(s *siteModel) (findings []check.Finding) {
	type bypass struct {
		gate    *gateModel
		handler string
	}
	var bypasses []bypass
	trips := map[bypass][]*trip{}
	for _, t := range s.trips {
		if claim := t.bypassedGate(); claim != nil {
			b := bypass{claim.gate, t.answer.name}
			if trips[b] == nil {
				bypasses = append(bypasses, b)
			}
			trips[b] = append(trips[b], t)
		}
	}
	for _, b := range bypasses {
		first := trips[b][0]
		problem := fmt.Sprintf("anyone reaches %s without a login: `%s` answers there, and the gate does not run before it",
			describeRequests(trips[b]), b.handler)
		remedy := s.moveInScope(b.gate)
		if first.path != "/"+madeUp || len(first.conditions()) > 0 {
			remedy += "; if that route is meant to be open, list it under `public` in the gate"
		}
		findings = append(findings, s.finding(b.gate, gateName, problem, remedy))
	}
	return findings
}

// describeRequests names the first few paths of some trips.
func describeRequests(trips []*trip) string {
	const most = 4
	var labels []string
	for _, t := range trips {
		if (t.listed || labels == nil) && !slices.Contains(labels, t.label) {
			labels = append(labels, t.label)
		}
	}
	if len(labels) > most {
		labels = append(labels[:most], "…")
	}
	text := strings.Join(labels, ", ")
	if conditions := trips[0].conditions(); conditions != nil {
		text += " (if " + strings.Join(conditions, " and ") + ")"
	}
	return text
}

// passagesAt calls back with each passage at a gate.
func passagesAt(block []*siteModel, g *gateModel, visit func(*trip, passage)) {
	for _, site := range block {
		for _, t := range site.trips {
			for _, p := range t.passages {
				if p.gate == g {
					visit(t, p)
				}
			}
		}
	}
}

func isReached(block []*siteModel, g *gateModel) (reached bool) {
	passagesAt(block, g, func(*trip, passage) { reached = true })
	return reached
}

func isIncomplete(block []*siteModel) bool {
	return slices.ContainsFunc(block, func(s *siteModel) bool { return s.incomplete })
}

func findUnreachedGates(block []*siteModel) (findings []check.Finding) {
	site := block[0]
	for _, g := range site.gates {
		saidAlready := slices.ContainsFunc(site.trips, func(t *trip) bool {
			claim := t.bypassedGate()
			return claim != nil && claim.gate == g
		})
		// Any handler may fail, which no trip tries.
		forErrors := strings.Contains(site.places[g], ".errors.")
		if !saidAlready && !forErrors && !isIncomplete(block) && !isReached(block, g) {
			findings = append(findings, site.finding(g, gateName,
				"no request gets to this gate: each is answered before it, or fits none of the blocks around it", moveTheGate))
		}
	}
	return findings
}

func findUnreachedLogin(s *siteModel) []check.Finding {
	var asking *gateModel
	var lost *trip
	for _, t := range s.trips {
		if t.isLogin && t.answer != nil && t.answer.own {
			return nil
		}
		if t.isLogin && lost == nil {
			lost = t
		}
		for _, p := range t.passages {
			if asking == nil && p.access == check.Guarded && !p.gate.forwards {
				asking = p.gate
			}
		}
	}
	if asking == nil {
		return nil
	}
	problem := "nobody can log in: requests for " + web.LoginPath + " get to no gate"
	if lost.answer != nil {
		problem += ", since `" + lost.answer.name + "` answers them"
	}
	return []check.Finding{s.finding(asking, gateName, problem, "add the line `kuidgate /_auth/*` to the site, outside every block")}
}

// rewrittenLogins lists the gates that get the request for the login page only under another path.
func (s *siteModel) rewrittenLogins() (gates []*gateModel) {
	for _, t := range s.trips {
		for _, p := range t.passages {
			if t.isLogin && !isOwnPath(p.path) {
				gates = append(gates, p.gate)
			}
		}
	}
	return gates
}

// findRewrittenPaths looks for selectors that name a path as it is sent, at a gate that sees another.
func findRewrittenPaths(s *siteModel) []check.Finding {
	return s.judgePatterns((*gateModel).selectors, func(g *gateModel, selector *selector, pattern pathPattern) (problem, remedy string) {
		sent, seen := s.rewrittenAway(g, selector, pattern)
		if sent == "" {
			return "", ""
		}
		problem = fmt.Sprintf("misses %s, which is rewritten to %s before the gate sees it", sent, seen)
		return problem, s.moveInScope(g) + "; or name the path that the gate sees"
	})
}

// rewrittenAway returns an example. A public route counts only if it is always missed, since missing it opens nothing.
func (s *siteModel) rewrittenAway(g *gateModel, selector *selector, pattern pathPattern) (sent, seen string) {
	holds := false
	passagesAt([]*siteModel{s}, g, func(t *trip, p passage) {
		if pattern.matcher == nil || isOwnPath(t.path) || t.path == p.path && selector.kind != publicSelector || !pattern.fits(t.path) {
			return
		}
		// Under `rewrite * /app{path}`, a pattern that starts with /app is written for what the gate sees.
		added, isLonger := strings.CutSuffix(p.path, t.path)
		writtenAsSeen := isLonger && pattern.startsWith(added)
		if pattern.fits(p.path) || slices.Contains(p.fitting, selector) || writtenAsSeen {
			holds = true
		} else if sent == "" {
			sent, seen = t.label, strings.ReplaceAll(p.path, madeUp, "*")
		}
	})
	if holds && selector.kind == publicSelector {
		return "", ""
	}
	return sent, seen
}
