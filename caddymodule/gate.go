package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/gate"
)

const gateName = "kuidgate"

func init() {
	caddy.RegisterModule(new(gateHandler))
	httpcaddyfile.RegisterDirective(gateName, func(h httpcaddyfile.Helper) ([]httpcaddyfile.ConfigValue, error) {
		g := new(gateHandler)
		err := g.parse(h)
		return h.NewRoute(nil, g), err
	})
	// Ahead of everything that changes the URL, so that it is judged as sent.
	httpcaddyfile.RegisterDirectiveOrder(gateName, httpcaddyfile.Before, "redir")
}

// gateConfig is the block of the directives kuidgate and kuidgate_forward_auth.
type gateConfig struct {
	// Match narrows what is guarded. It is not the route's matcher, since the
	// gate serves its own paths and removes forged headers on the whole site.
	Match          caddyhttp.RawMatcherSets `json:"match,omitempty"`
	Public         caddyhttp.RawMatcherSets `json:"public,omitempty"`
	Require        []ruleConfig             `json:"require,omitempty"`
	Headers        map[string]string        `json:"headers,omitempty"`
	ForwardToken   bool                     `json:"forward_token,omitempty"`
	BasicChallenge bool                     `json:"basic_challenge,omitempty"`
	RateLimit      bool                     `json:"rate_limit,omitempty"`
	Assertion      *assertionConfig         `json:"assertion,omitempty"`
	// KeepCacheHeaders lets shared caches keep guarded answers if the app says so.
	KeepCacheHeaders bool `json:"keep_cache_headers,omitempty"`
	// Sites are origins that people know the site by, and that Caddy does not.
	Sites   []string `json:"sites,omitempty"`
	Sources sources  `json:"sources,omitempty"`

	app  *app
	site gate.Site
}

type assertionConfig struct {
	Audience string `json:"audience,omitempty"`
}

func (c *gateConfig) provision(ctx caddy.Context) (err error) {
	if c.app, err = appOf(ctx); err != nil {
		return err
	}
	c.site.ForwardToken, c.site.RateLimit = c.ForwardToken, c.RateLimit
	c.site.KeepCacheHeaders = c.KeepCacheHeaders
	if c.BasicChallenge {
		c.site.BasicChallenge = `Basic realm="Give an API key as the password", charset="UTF-8"`
	}
	if c.Assertion != nil {
		c.site.Assertion = &gate.Assertion{Audience: c.Assertion.Audience}
	}
	if c.site.Guard, err = loadGuard(ctx, c.Match); err != nil {
		return c.Sources.place(gateName, err)
	}
	if c.site.Public, err = loadSets(ctx, c.Public, narrow); err != nil {
		return c.Sources.place("public", err)
	}
	for i, rule := range c.Require {
		if err := c.addRule(ctx, i, rule); err != nil {
			return c.Sources.place(ruleName(i), err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.Headers)) {
		if err := c.addHeader(name, c.Headers[name]); err != nil {
			return c.Sources.place("header "+name, err)
		}
	}
	for i, text := range c.Sites {
		// A wildcard stands for one label here, as in a site's address.
		origin, err := edge.ParseOrigin(strings.Replace(text, "://*.", "://wildcard-.", 1))
		if err != nil {
			return c.Sources.place("site", fmt.Errorf("origin number %d: %w", i+1, err))
		}
		c.site.Origins = append(c.site.Origins, strings.Replace(origin, "://wildcard-.", "://*.", 1))
	}
	return c.Sources.place("site", c.app.addOrigins(c.site.Origins))
}

func (c *gateConfig) addHeader(name, template string) error {
	if err := cmp.Or(gate.CheckHeaderName(name), c.app.checkPlaceholders(template)); err != nil {
		return err
	}
	if slices.ContainsFunc(c.site.Headers, func(other gate.Header) bool { return strings.EqualFold(other.Name, name) }) {
		return errors.New("it is given twice; keep one")
	}
	c.site.Headers = append(c.site.Headers, gate.Header{Name: http.CanonicalHeaderKey(name), Value: func(r *http.Request) string {
		return replacerOf(r).ReplaceKnown(template, "")
	}})
	return nil
}

// gateHandler is the directive kuidgate.
type gateHandler struct{ gateConfig }

func (*gateHandler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers." + gateName, New: func() caddy.Module { return new(gateHandler) }}
}

func (h *gateHandler) Provision(ctx caddy.Context) error {
	if err := h.provision(ctx); err != nil {
		return err
	}
	return h.app.placeGate(ctx, h)
}

func (h *gateHandler) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	running := h.app.running(w, r)
	if running == nil {
		return nil
	}
	v := visitOf(r)
	w = writerOf(v, &running.Gate, w, r)
	defer v.Finish()
	if h.serveRewrittenLogin(&running.Gate, w, r) {
		return nil
	}
	if w = h.decide(&running.Gate, w, r, v); w == nil {
		return nil
	}
	r, stream := v.Hold(&running.Gate, w, r)
	defer stream.Release()
	return next.ServeHTTP(w, r)
}

// writerOf puts the visit's writer in place, unless an earlier gate has.
func writerOf(v *gate.Visit, svc *gate.Services, w http.ResponseWriter, r *http.Request) http.ResponseWriter {
	if v.IsBehind(w) {
		return w
	}
	return insertWriter(w, func(beneath http.ResponseWriter) http.ResponseWriter { return v.Writer(svc, beneath, r) })
}

func (h *gateHandler) decide(svc *gate.Services, w http.ResponseWriter, r *http.Request, v *gate.Visit) http.ResponseWriter {
	if strings.HasPrefix(r.URL.Path, "/_") {
		defer h.app.serve()()
	}
	return h.site.Serve(svc, w, r, v)
}

var (
	_ caddyhttp.MiddlewareHandler = (*gateHandler)(nil)
	_ caddy.Provisioner           = (*gateHandler)(nil)
)
