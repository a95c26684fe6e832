package caddymodule

import (
	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// parse reads `<directive> [<matcher>] { … }`. The block below is its grammar.
func (c *gateConfig) parse(h httpcaddyfile.Helper) (err error) {
	h.Next()
	directive := h.Val()
	c.Headers, c.Sources = map[string]string{}, sources{}
	c.Sources.note(gateName, h.Dispenser)
	if c.Match, err = optionalMatcher(h); err != nil {
		return err
	}
	if h.NextArg() {
		return h.Errf("write it as `%s [<matcher>] { … }`; a path starts with /, and several need a named matcher", directive)
	}
	return block{
		"public":             {usage: "<path or @matcher…>", repeatable: true, read: func(*reader) (bool, error) { return c.readPublic(h) }},
		"require":            {usage: ruleUsage, repeatable: true, read: func(r *reader) (bool, error) { return c.readRule(h, r) }},
		"header":             {usage: "<name> <value>", repeatable: true, read: c.readHeader},
		"forward_token":      flag(&c.ForwardToken),
		"basic_challenge":    flag(&c.BasicChallenge),
		"rate_limit":         flag(&c.RateLimit),
		"keep_cache_headers": flag(&c.KeepCacheHeaders),
		"site":               list("<origin…>", &c.Sites),
		"assertion": {usage: "[<audience>]", read: func(r *reader) (bool, error) {
			c.Assertion = &assertionConfig{}
			r.Args(&c.Assertion.Audience)
			return true, nil
		}},
	}.parse(&reader{Dispenser: h.Dispenser, sources: c.Sources})
}

// nextMatcher reads a matcher if one comes next. For "*" the set is empty, and matches all.
func nextMatcher(h httpcaddyfile.Helper) (set caddy.ModuleMap, found bool, err error) {
	if h.CountRemainingArgs() == 0 {
		return nil, false, nil
	}
	set, found, err = h.MatcherToken()
	switch {
	case err != nil:
		return nil, false, h.Errf("there is no matcher %s; define it in this site, outside the kuidgate block", h.Val())
	case !found:
		h.Prev()
	case set == nil:
		set = caddy.ModuleMap{}
	}
	return set, found, nil
}

func optionalMatcher(h httpcaddyfile.Helper) (caddyhttp.RawMatcherSets, error) {
	set, _, err := nextMatcher(h)
	if len(set) == 0 {
		return nil, err
	}
	return caddyhttp.RawMatcherSets{set}, nil
}

func (c *gateConfig) readPublic(h httpcaddyfile.Helper) (fits bool, err error) {
	for {
		set, found, err := nextMatcher(h)
		if !found {
			return fits, err
		}
		c.Sources.note(publicName(len(c.Public)), h.Dispenser)
		c.Public, fits = append(c.Public, set), true
	}
}

func (c *gateConfig) readHeader(r *reader) (bool, error) {
	var name, value string
	if !r.Args(&name, &value) {
		return false, nil
	}
	if _, twice := c.Headers[name]; twice {
		return false, r.Errf("header %s is given twice; keep one", name)
	}
	c.Headers[name] = value
	delete(c.Sources, r.path)
	c.Sources.note("header "+name, r.Dispenser)
	return true, nil
}
