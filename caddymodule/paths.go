package caddymodule

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"golang.org/x/text/unicode/norm"

	"github.com/kuidgate/kuidgate/internal/gate"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/reading"
)

// The matchers path and path_regexp, as the gate asks them about each reading of a path.

func loadPath(ctx caddy.Context, config json.RawMessage, how reach) (gate.Matcher, error) {
	var written []string
	if err := json.Unmarshal(config, &written); err != nil {
		return gate.Matcher{}, fmt.Errorf("a path matcher is a list of strings: %w", err)
	}
	matcher := gate.Matcher{Reads: partsOfPattern(string(config))}
	patterns := withTwins(written, reading.Fold)
	if how == wide {
		patterns = withTwins(withTwins(withTwins(patterns, norm.NFC.String), asRead), toggleSlash)
		match, err := loadPatterns(ctx, patterns, wide)
		all := strings.Join(patterns, "")
		matcher.Match = alsoComposed(alsoWithSlashesMarked(match, all), all)
		return matcher, err
	}
	asWritten, err := loadPatterns(ctx, written, narrow)
	whenFolded, errFolded := loadPatterns(ctx, patterns, narrow)
	matcher.Match = func(r *http.Request, folded bool) (bool, error) {
		if folded {
			return whenFolded(r, folded)
		}
		return asWritten(r, folded)
	}
	return matcher, cmp.Or(err, errFolded)
}

// partsOfPattern counts a placeholder that holds a copy of the path.
func partsOfPattern(config string) gate.Parts {
	return gate.Path | partsOfPlaceholders(config)&(gate.PathCopy|gate.Host)
}

func loadPatterns(ctx caddy.Context, patterns []string, how reach) (matchFunc, error) {
	match, err := loadAsItIs(ctx, "path", jsonx.Raw(patterns))
	match = alsoUntidied(match, how)
	prefixes, sameCase := prefixesOf(patterns), caseOf(patterns)
	return func(r *http.Request, folded bool) (bool, error) {
		// Most rules are for other paths, and this says so far sooner than Caddy's
		// matcher. What that would make of the path by tidying it is another reading.
		starts := func(prefix string) bool {
			return strings.EqualFold(r.URL.Path[:min(len(prefix), len(r.URL.Path))], prefix)
		}
		if prefixes != nil && !slices.ContainsFunc(prefixes, starts) {
			return false, nil
		}
		fits, err := match(r, folded) // it ignores case
		return fits && (how == wide || sameCase.MatchString(r.URL.Path)), err
	}, err
}

// untidyMark is a private-use character that keeps Caddy from removing a segment.
const untidyMark = "\ue000"

// alsoUntidied asks a matcher about a path with its dot segments and empty ones left in, too.
// Caddy's matchers remove those first, while to many apps /admin/../x is under /admin.
func alsoUntidied(match matchFunc, how reach) matchFunc {
	return func(r *http.Request, folded bool) (bool, error) {
		fits, err := match(r, folded)
		if err != nil || isTidy(r.URL.Path) {
			return fits, err
		}
		segments := strings.Split(r.URL.Path, "/")
		for i, segment := range segments {
			if reading.IsDots(segment) || segment == "" && i > 0 && i < len(segments)-1 {
				segments[i] += untidyMark
			}
		}
		fitsUntidied, err := match(withURL(r, func(u *url.URL) { u.Path = strings.Join(segments, "/") }), folded)
		return how.join(fits, fitsUntidied), err
	}
}

func isTidy(text string) bool {
	if strings.Contains(text, "//") {
		return false
	}
	for segment := range strings.SplitSeq(text, "/") {
		if reading.IsDots(segment) {
			return false
		}
	}
	return true
}

// alsoAsFile asks an expression about /a.txt when the path is /a.txt/. or /a.txt%2F. File servers that
// refuse a plain final slash serve those, and unlike a wide path matcher an expression tells the two apart.
func alsoAsFile(match matchFunc, how reach) matchFunc {
	return func(r *http.Request, folded bool) (bool, error) {
		fits, err := match(r, folded)
		u := r.URL
		_, last := path.Split(u.Path)
		if err != nil || !reading.IsDots(last) && !strings.Contains(last, "%2F") && !strings.Contains(last, "%2f") {
			return fits, err
		}
		// In place, for the placeholders.
		defer func(sent url.URL) { *u = sent }(*u)
		u.Path = path.Clean(encodedSlash.ReplaceAllString(u.Path, "/"))
		fitsAsFile, err := match(r, folded)
		return how.join(fits, fitsAsFile), err
	}
}

var encodedSlash = regexp.MustCompile(`%2[fF]`)

// slashMark is a private-use character that stands for an encoded slash. Caddy
// compares a pattern that has an escape by other rules, under which /a%2Fb/* covers one level only.
const slashMark = "\ue001"

// alsoWithSlashesMarked makes a wide matcher whose patterns have a slashMark find it in a reading.
func alsoWithSlashesMarked(match matchFunc, patterns string) matchFunc {
	if !strings.Contains(patterns, slashMark) {
		return match
	}
	return func(r *http.Request, folded bool) (bool, error) {
		fits, err := match(r, folded)
		if fits || err != nil || !encodedSlash.MatchString(r.URL.Path) {
			return fits, err
		}
		return match(withURL(r, func(u *url.URL) { u.Path = encodedSlash.ReplaceAllString(u.Path, slashMark) }), folded)
	}
}

// alsoComposed makes a wide matcher take é for one letter, though the path has it as e and an accent, as macOS writes it.
func alsoComposed(match matchFunc, patterns string) matchFunc {
	if norm.NFD.String(patterns) == norm.NFC.String(patterns) {
		return match
	}
	return func(r *http.Request, folded bool) (bool, error) {
		fits, err := match(r, folded)
		if fits || err != nil || norm.NFC.IsNormalString(r.URL.Path) {
			return fits, err
		}
		return match(withURL(r, func(u *url.URL) { u.Path = norm.NFC.String(u.Path) }), folded)
	}
}

// withTwins returns patterns, and after them what twin makes of each.
func withTwins(patterns []string, twin func(string) string) []string {
	all := slices.Clone(patterns)
	for _, pattern := range patterns {
		if other := twin(pattern); !slices.Contains(all, other) {
			all = append(all, other)
		}
	}
	return all
}

// toggleSlash turns /a/* and /a/ into /a, and /a into /a/.
func toggleSlash(pattern string) string {
	switch stem, isDirectory := strings.CutSuffix(strings.TrimSuffix(pattern, "*"), "/"); {
	case isDirectory && stem != "":
		return stem
	case !isDirectory && !strings.HasSuffix(pattern, "*"):
		return pattern + "/"
	}
	return pattern
}

var escapes = regexp.MustCompile(`(%[0-9a-fA-F]{2})+`)

// asRead decodes the escapes of a pattern, so that it fits the readings of the URLs that it fits.
func asRead(pattern string) string {
	literally := strings.NewReplacer("%", "%25", "/", slashMark, "*", "%2A", "?", "%3F", "[", "%5B", "{", "%7B", `\`, "%5C")
	return escapes.ReplaceAllStringFunc(pattern, func(encoded string) string {
		text, _ := url.PathUnescape(encoded) // it has only whole escapes
		return literally.Replace(reading.Fold(text))
	})
}

var plainStart = regexp.MustCompile(`^/[\w/-]*`)

// prefixesOf returns how a path must start to fit one of the patterns, or nil if it may start anyhow.
func prefixesOf(patterns []string) (prefixes []string) {
	for _, pattern := range patterns {
		prefix := plainStart.FindString(pattern)
		if prefix == "" || strings.Contains(pattern, "//") {
			return nil
		}
		prefixes = append(prefixes, strings.TrimSuffix(prefix, "/"))
	}
	return prefixes
}

// variable finds the parts of a path pattern that stand for other text.
var variable = regexp.MustCompile(`[*?]|\[[^\]]*\]|\{[^}]*\}|%(\*|[0-9a-fA-F]{2})`)

// caseOf matches a path that has the literal parts of one of the patterns, as they are written.
func caseOf(patterns []string) *regexp.Regexp {
	alternatives := make([]string, len(patterns))
	for i, pattern := range patterns {
		literals := variable.Split(strings.ToValidUTF8(pattern, "?"), -1)
		for j := range literals {
			literals[j] = regexp.QuoteMeta(literals[j])
		}
		alternatives[i] = strings.Join(literals, ".*")
	}
	return regexp.MustCompile("(?s)^(?:" + strings.Join(alternatives, "|") + ")$")
}

func loadPathRegexp(ctx caddy.Context, config json.RawMessage, how reach) (gate.Matcher, error) {
	var written caddyhttp.MatchRegexp
	if err := caddy.StrictUnmarshalJSON(config, &written); err != nil {
		return gate.Matcher{}, fmt.Errorf("a path_regexp matcher has a pattern and a name: %w", err)
	}
	patterns := withTwins([]string{written.Pattern}, foldRegexp)
	if how == wide {
		patterns = withTwins(patterns, norm.NFC.String)
	}
	var compiled []*caddyhttp.MatchRegexp
	for i, pattern := range patterns {
		re := &caddyhttp.MatchRegexp{Name: written.Name, Pattern: pattern}
		if how == wide {
			re.Pattern = "(?i)" + pattern
		}
		// A twin can be no regexp, as when the ends of a range fold out of order.
		if err := cmp.Or(re.Provision(ctx), re.Validate()); err == nil {
			compiled = append(compiled, re)
		} else if i == 0 {
			return gate.Matcher{}, err
		}
	}
	match := func(r *http.Request, folded bool) (bool, error) {
		for i, re := range compiled {
			if i > 0 && how == narrow && !folded {
				break
			}
			if re.Match(r.URL.Path, replacerOf(r)) || how == wide && re.Match(withSlashToggled(r.URL.Path), replacerOf(r)) {
				return true, nil
			}
		}
		return false, nil
	}
	if how == wide {
		match = alsoComposed(match, written.Pattern)
	}
	return gate.Matcher{Match: match, Reads: gate.Path}, nil
}

func withSlashToggled(text string) string {
	if stem, cut := strings.CutSuffix(text, "/"); cut {
		return stem
	}
	return text + "/"
}

// foldRegexp is reading.Fold for the letters of a regular expression.
func foldRegexp(pattern string) string {
	var twin strings.Builder
	for _, c := range pattern {
		letter := string(c)
		if ascii := reading.Fold(letter); ascii != letter {
			letter = regexp.QuoteMeta(ascii)
		}
		twin.WriteString(letter)
	}
	return twin.String()
}
