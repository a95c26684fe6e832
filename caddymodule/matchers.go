package caddymodule

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/gate"
	"github.com/kuidgate/kuidgate/internal/reading"
)

// Apps differ on whether /Admin, /admin and /admin/ are one page. So a matcher that
// makes a route stricter takes them all, and one that opens a route only what is written.
type reach bool

const (
	wide   reach = true
	narrow reach = false
)

// join combines the answers for two readings of one request: a wide matcher fits if any does, and a narrow one if all do.
func (how reach) join(a, b bool) bool {
	if how == wide {
		return a || b
	}
	return a && b
}

// matchFunc is gate.Matcher.Match.
type matchFunc = func(r *http.Request, folded bool) (bool, error)

// loadGuard loads matchers that make a route stricter, or returns nil for none.
func loadGuard(ctx caddy.Context, sets caddyhttp.RawMatcherSets) (*gate.Matcher, error) {
	if len(sets) == 0 {
		return nil, nil
	}
	alternatives, err := loadSets(ctx, sets, wide)
	return new(combine(alternatives, true)), err
}

// loadSets loads sets, of which each fits if all of its matchers do.
func loadSets(ctx caddy.Context, sets caddyhttp.RawMatcherSets, how reach) (loaded []gate.Matcher, _ error) {
	for _, set := range sets {
		var all []gate.Matcher
		for _, name := range slices.Sorted(maps.Keys(set)) {
			// A path in another encoding would never fit, and its rule would guard nothing.
			if config := string(set[name]); strings.Contains(config, `\ufffd`) || strings.ContainsRune(config, utf8.RuneError) {
				return nil, errors.New("a matcher has letters that are not UTF-8; save the file with that encoding")
			}
			matcher, err := loadMatcher(ctx, name, set[name], how)
			if err = cmp.Or(refuseCaller(string(set[name])), err); err != nil {
				return nil, err
			}
			all = append(all, matcher)
		}
		loaded = append(loaded, combine(all, false))
	}
	return loaded, nil
}

// combine joins matchers with "or" if decisive is true, and with "and" if it is false.
func combine(matchers []gate.Matcher, decisive bool) (combined gate.Matcher) {
	if len(matchers) == 1 {
		return matchers[0]
	}
	for _, matcher := range matchers {
		combined.Reads |= matcher.Reads
	}
	combined.Match = func(r *http.Request, folded bool) (bool, error) {
		for _, matcher := range matchers {
			if fits, err := matcher.Match(r, folded); fits == decisive || err != nil {
				return fits, err
			}
		}
		return !decisive, nil
	}
	return combined
}

func loadMatcher(ctx caddy.Context, name string, config json.RawMessage, how reach) (matcher gate.Matcher, err error) {
	switch name {
	case "not":
		return loadNot(ctx, config, how)
	case "query":
		return loadQuery(ctx, config, how)
	case "expression":
		return loadExpression(ctx, config, how)
	case "path":
		return loadPath(ctx, config, how)
	case "path_regexp":
		return loadPathRegexp(ctx, config, how)
	}
	matcher.Match, err = loadAsItIs(ctx, name, config)
	matcher.Reads = partsOfMatcher(name)
	return matcher, err
}

func loadAsItIs(ctx caddy.Context, name string, config json.RawMessage) (matchFunc, error) {
	module, err := ctx.LoadModuleByID(matcherPrefix+name, config)
	set := caddyhttp.MatcherSet{module}
	return func(r *http.Request, _ bool) (bool, error) { return set.MatchWithError(r) }, err
}

func loadNot(ctx caddy.Context, config json.RawMessage, how reach) (gate.Matcher, error) {
	var sets caddyhttp.RawMatcherSets
	if err := json.Unmarshal(config, &sets); err != nil {
		return gate.Matcher{}, fmt.Errorf("a not matcher is a list of matcher sets: %w", err)
	}
	alternatives, err := loadSets(ctx, sets, !how)
	negated := combine(alternatives, true)
	return gate.Matcher{Reads: negated.Reads, Match: func(r *http.Request, folded bool) (bool, error) {
		fits, err := negated.Match(r, folded)
		return !fits, err
	}}, err
}

func loadExpression(ctx caddy.Context, config json.RawMessage, how reach) (gate.Matcher, error) {
	match, err := loadAsItIs(ctx, "expression", config)
	if err != nil {
		return gate.Matcher{}, err
	}
	var written caddyhttp.MatchExpression
	err = json.Unmarshal(config, &written)
	return gate.Matcher{Match: alsoAsFile(alsoUntidied(match, how), how), Reads: partsOfExpression(written.Expr)}, err
}

// loadQuery asks Caddy's matcher about each reading of the keys that it names, so that the rest of the query cannot matter.
func loadQuery(ctx caddy.Context, config json.RawMessage, how reach) (gate.Matcher, error) {
	var wanted url.Values
	match, err := loadAsItIs(ctx, "query", config)
	if err = cmp.Or(err, json.Unmarshal(config, &wanted)); err != nil {
		return gate.Matcher{}, err
	}
	keys := slices.Collect(maps.Keys(wanted))
	if len(keys) == 0 || strings.Contains(strings.Join(keys, ""), "{") || strings.Contains(string(config), "{http.") {
		return gate.Matcher{Match: match, Reads: gate.Query}, nil
	}
	return gate.Matcher{Match: func(r *http.Request, folded bool) (bool, error) {
		if reading.IsPlainQuery(r.URL.RawQuery) {
			return match(r, folded)
		}
		queries, complete := reading.Queries(r.URL.RawQuery, keys)
		if !complete {
			return false, errors.New("the query has too many readings")
		}
		fitsSoFar := how == narrow
		for _, query := range queries {
			fits, err := match(withURL(r, func(u *url.URL) { u.RawQuery = query.Encode() }), folded)
			if err != nil {
				return false, err
			}
			fitsSoFar = how.join(fitsSoFar, fits)
		}
		return fitsSoFar, nil
	}}, nil
}

// withURL returns a copy of a request with a changed URL. Placeholders go on seeing the original.
func withURL(r *http.Request, change func(*url.URL)) *http.Request {
	changed, u := *r, *r.URL
	change(&u)
	changed.URL = &u
	return &changed
}
