package caddymodule

import (
	"errors"
	"net/http"
	"slices"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/gate"
)

const forwardName = "kuidgate_forward_auth"

func init() {
	caddy.RegisterModule(new(forwardHandler))
	httpcaddyfile.RegisterDirective(forwardName, func(h httpcaddyfile.Helper) ([]httpcaddyfile.ConfigValue, error) {
		g := new(forwardHandler)
		err := g.parse(h)
		return h.NewRoute(nil, g), err
	})
	// Ahead of everything that could answer 200 in its place.
	httpcaddyfile.RegisterDirectiveOrder(forwardName, httpcaddyfile.Before, "redir")
}

// forwardHandler is the directive kuidgate_forward_auth. It answers every request that reaches it.
type forwardHandler struct {
	gateConfig

	server *caddyhttp.Server
}

func (*forwardHandler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers." + forwardName, New: func() caddy.Module { return new(forwardHandler) }}
}

func (h *forwardHandler) Provision(ctx caddy.Context) error {
	if err := h.provision(ctx); err != nil {
		return err
	}
	if i := slices.IndexFunc(h.site.Rules, func(rule gate.Rule) bool { return rule.Right != nil && rule.Right.MaxBody > 0 }); i >= 0 {
		return h.Sources.place(ruleName(i), errors.New("a proxy sends no body with its question, so read_body cannot work here; remove it"))
	}
	if h.KeepCacheHeaders {
		return h.Sources.place("keep_cache_headers",
			errors.New("the app's answers do not pass through the gate here, so it has nothing to keep; remove it"))
	}
	where := locate(ctx)
	if h.server = where.server; len(where.levels) == 0 || slices.ContainsFunc(where.levels, func(level caddyhttp.RouteList) bool { return len(level[0].MatcherSets) > 0 }) {
		return h.Sources.place(gateName, errors.New("a request that no route takes gets 200 from Caddy, which a proxy reads as a yes; "+
			"give "+forwardName+" a site of its own that has only a port, like :9091, and choose its address with bind"))
	}
	if h.app.config.Policy.Portal != "" && len(h.Sites) == 0 {
		return h.Sources.place(gateName, errors.New("the portal sends people only to sites that it knows; list the proxy's with `site <origin…>`"))
	}
	h.app.addGate(location{}, &h.site)
	h.app.forwarders = append(h.app.forwarders, h)
	h.app.unnamed = h.app.unnamed || len(h.Sites) == 0
	h.app.served = append(h.app.served, servedSite{outer: h.site.Origins})
	model, err := modelGate(ctx, &h.gateConfig)
	if err != nil {
		return err
	}
	model.forwards = true
	h.app.gates[&h.gateConfig] = model
	return h.app.handlerProvisioned(ctx)
}

func (h *forwardHandler) ServeHTTP(w http.ResponseWriter, r *http.Request, _ caddyhttp.Handler) error {
	if running := h.app.running(w, r); running != nil {
		defer h.app.serve()()
		if err := h.serve(&running.Gate, w, r); err != nil {
			running.Gate.RefuseProxy(w, r, err)
		}
	}
	return nil
}

func (h *forwardHandler) serve(svc *gate.Services, w http.ResponseWriter, r *http.Request) error {
	vars := varsOf(r)
	if trusted, _ := vars[caddyhttp.TrustedProxyVarKey].(bool); !trusted {
		return fault.Forbidden.New("Only a trusted proxy may ask here. An operator can add its address to the global options, like `servers { trusted_proxies static 127.0.0.1 }`.")
	}
	question, err := gate.Unwrap(r)
	if err != nil {
		return err
	}
	peer := peerOf(r, vars)
	if err := h.site.Known(r, peer); err != nil {
		return err
	}
	if question == nil {
		if !svc.ServeOwn(w, r, peer) {
			return fault.URLNotFound.New("The gate has no page at %q.", r.URL.Path)
		}
		return nil
	}
	asked, err := question.Request(r)
	if err != nil {
		return err
	}
	// Matchers and placeholders then see the client's request, not the proxy's.
	asked = caddyhttp.PrepareRequest(asked, caddy.NewReplacer(), w, h.server)
	h.site.Answer(svc, w, asked, visitOf(asked), question)
	return nil
}

var (
	_ caddyhttp.MiddlewareHandler = (*forwardHandler)(nil)
	_ caddy.Provisioner           = (*forwardHandler)(nil)
)
