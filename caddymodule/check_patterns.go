package caddymodule

import (
	"regexp"
	"strings"

	"github.com/kuidgate/kuidgate/internal/check"
)

var (
	queryInPattern = regexp.MustCompile(`\?[\w.-]+=`)
	// variableInPattern is how routers write a segment that varies. Caddy's own placeholders have a dot.
	variableInPattern = regexp.MustCompile(`/(:\w+|<[\w:]+>)(/|$)|\{\w+\}`)
)

// findMisreadPatterns looks for paths that are written as other routers take them, and cover less in Caddy.
func findMisreadPatterns(s *siteModel) []check.Finding {
	return s.judgePatterns((*gateModel).closingSelectors, whyMisread)
}

func whyMisread(_ *gateModel, _ *selector, p pathPattern) (problem, remedy string) {
	switch {
	case !p.isGlob():
		return "", ""
	case queryInPattern.MatchString(p.text):
		return "misses that URL, since a query is no part of a path", "use a named matcher with `path` and `query`"
	case variableInPattern.MatchString(p.text):
		return "misses the paths that it stands for, since a path has no named parts", "write `*` for a part that varies"
	case !p.endsAtOneLevel():
		return "", ""
	case strings.HasSuffix(p.text, "**") && strings.Count(p.text, "*") == 2:
		return "covers one level only", "end it with a single `*`"
	}
	return "covers one level only, as a final `*` does after another `*`", "use a named matcher with `path_regexp " + p.asPrefixRegexp() + "`"
}

// endsAtOneLevel reports whether a final * takes a name, but not what lies beneath it.
func (p pathPattern) endsAtOneLevel() bool {
	endsWithFolder := strings.HasSuffix(strings.TrimRight(p.text, "*"), "/") && strings.HasSuffix(p.text, "*")
	return endsWithFolder && p.fits(p.example()) && !p.fits(p.example()+"/"+madeUp)
}

func (p pathPattern) asPrefixRegexp() string {
	quoted := regexp.QuoteMeta(strings.TrimRight(p.text, "*"))
	return "^" + strings.NewReplacer(`\*\*`, ".*", `\*`, "[^/]*").Replace(quoted)
}
