package caddymodule

import (
	"net/url"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

const (
	// madeUp stands where a pattern takes any text.
	madeUp = "x0x0x"
	// maxSamples bounds the paths that are tried on one site, and maxExamples those of one regular expression.
	maxSamples  = 2000
	maxExamples = 16
)

// sample is a path that stands for all those that the same matchers take.
type sample struct {
	path, label string
	// listed is set for one that always gets a line in the report. The others are variants, and where two patterns overlap.
	listed bool
	// floats is set if its pattern fits in any directory.
	floats bool
}

// samples collects the paths that a site's matchers tell apart.
type samples struct {
	all  []sample
	seen map[string]int
	// incomplete is set if some matcher may take a path that no sample stands for.
	incomplete bool
}

func (s *samples) add(one sample) {
	if one.label == "" {
		one.label = strings.ReplaceAll(one.path, madeUp, "*")
	}
	switch i, seen := s.seen[one.path]; {
	case seen:
		s.all[i].listed = s.all[i].listed || one.listed
	case len(s.all) < maxSamples:
		s.seen[one.path] = len(s.all)
		s.all = append(s.all, one)
	default:
		s.incomplete = true
	}
}

// addUnder adds a path that a matcher sees once a prefix has been stripped, and the path as it is written.
func (s *samples) addUnder(prefix string, one sample) {
	if !strings.HasPrefix(one.path, "/") {
		one.path = "/" + one.path
	}
	if prefix != "" {
		s.add(sample{path: prefix + one.path, listed: one.listed})
		one.listed = false
	}
	s.add(one)
}

var (
	anyText       = regexp.MustCompile(`%?\*|\{[^}]*\}`)
	quotedLiteral = regexp.MustCompile(`'([^']*)'|"([^"]*)"`)
)

func (s *samples) addMatcher(prefix string, matcher any) {
	switch m := matcher.(type) {
	case *caddyhttp.MatchPath:
		for _, pattern := range *m {
			s.addPattern(prefix, pattern)
		}
	case *caddyhttp.MatchPathRE:
		s.addRegexp(prefix, m.Pattern)
	case *caddyhttp.MatchExpression:
		if pathInExpression.MatchString(m.Expr) {
			s.addExpression(prefix, m.Expr)
		}
	}
}

func (s *samples) addPattern(prefix, pattern string) {
	pattern = caddy.NewReplacer().ReplaceKnown(pattern, "")
	s.incomplete = s.incomplete || strings.ContainsAny(pattern, `[{\`)
	path := anyText.ReplaceAllString(pattern, madeUp)
	if plain, err := url.PathUnescape(path); err == nil {
		s.incomplete = s.incomplete || plain != path
		path = plain
	}
	one := sample{path: path, listed: true, floats: strings.HasPrefix(pattern, "*")}
	if one.floats {
		one.label = pattern
	}
	s.addUnder(prefix, one)
	if stem, isPrefix := strings.CutSuffix(path, madeUp); isPrefix && stem != "" && !strings.HasSuffix(stem, "/") {
		s.addUnder(prefix, sample{path: stem + "/" + madeUp})
	}
}

func (s *samples) addRegexp(prefix, pattern string) {
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		s.incomplete = true
		return
	}
	examples := examplesOf(parsed.Simplify())
	s.incomplete = s.incomplete || len(examples) == maxExamples
	floats := !strings.HasPrefix(strings.TrimPrefix(pattern, "(?i)"), "^/") || strings.Contains(pattern, ".*") || strings.Contains(pattern, ".+")
	for i, path := range examples {
		one := sample{path: path, listed: i == 0, floats: floats}
		if len(examples) == 1 {
			one.label = pattern
		}
		s.addUnder(prefix, one)
	}
}

// addExpression goes by the strings in it that look like parts of a path.
func (s *samples) addExpression(prefix, expression string) {
	found := false
	for _, quoted := range quotedLiteral.FindAllStringSubmatch(expression, -1) {
		switch literal := quoted[1] + quoted[2]; {
		case strings.HasPrefix(literal, "/"):
			s.addUnder(prefix, sample{path: strings.ReplaceAll(literal, "*", madeUp)})
			s.addPattern(prefix, strings.TrimSuffix(literal, "*")+"*")
		case strings.HasPrefix(literal, "."), strings.HasPrefix(literal, "*"):
			s.addPattern(prefix, "*"+strings.TrimPrefix(literal, "*"))
		case strings.HasPrefix(literal, "^"):
			s.addRegexp(prefix, literal)
		default:
			continue
		}
		found = true
	}
	s.incomplete = s.incomplete || !found
}

// examplesOf returns texts that a simplified expression matches, with each of its alternatives.
func examplesOf(re *syntax.Regexp) (examples []string) {
	switch re.Op {
	case syntax.OpLiteral:
		return []string{string(re.Rune)}
	case syntax.OpCharClass:
		return []string{string(memberOf(re.Rune))}
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return []string{madeUp[:1]}
	case syntax.OpCapture, syntax.OpPlus:
		return examplesOf(re.Sub[0])
	case syntax.OpStar, syntax.OpQuest:
		examples = append(examplesOf(re.Sub[0]), "")
	case syntax.OpAlternate:
		for _, sub := range re.Sub {
			examples = append(examples, examplesOf(sub)...)
		}
	case syntax.OpConcat:
		examples = []string{""}
		for _, sub := range re.Sub {
			examples = joinEach(examples, examplesOf(sub))
		}
	default:
		return []string{""}
	}
	return examples[:min(len(examples), maxExamples)]
}

func joinEach(heads, tails []string) (joined []string) {
	for _, head := range heads {
		for _, tail := range tails {
			joined = append(joined, head+tail)
		}
	}
	return joined[:min(len(joined), maxExamples)]
}

// memberOf picks an ordinary character from a list of ranges.
func memberOf(ranges []rune) rune {
	for _, r := range "x1X/-" {
		for bounds := range slices.Chunk(ranges, 2) {
			if bounds[0] <= r && r <= bounds[1] {
				return r
			}
		}
	}
	return append(ranges, 'x')[0]
}

// addOverlaps adds paths that two patterns both take, such as /api/a.json for /api/* and *.json.
func (s *samples) addOverlaps() {
	single := slices.Clone(s.all)
	for _, a := range single {
		directory, isDirectory := strings.CutSuffix(a.path, "/"+madeUp)
		hasGap := strings.Contains(a.path, "/"+madeUp+"/")
		for _, b := range single {
			if isDirectory && b.floats {
				s.add(sample{path: directory + b.path})
			}
			if hasGap {
				s.add(sample{path: fillGaps(a.path, b.path)})
			}
		}
	}
}

// fillGaps replaces the made-up segments of a path by those that another has in their place.
func fillGaps(path, other string) string {
	segments, others := strings.Split(path, "/"), strings.Split(other, "/")
	for i := range min(len(segments), len(others)) {
		if segments[i] == madeUp {
			segments[i] = others[i]
		}
	}
	return strings.Join(segments, "/")
}
