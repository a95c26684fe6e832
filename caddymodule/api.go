package caddymodule

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/gate"
)

const apiName = "kuidgate_api"

func init() {
	caddy.RegisterModule(new(apiHandler))
	httpcaddyfile.RegisterHandlerDirective(apiName, parseAPI)
	httpcaddyfile.RegisterDirectiveOrder(apiName, httpcaddyfile.Before, "reverse_proxy")
}

// apiHandler is the directive kuidgate_api. It answers every request that reaches it.
type apiHandler struct{ app *app }

func (*apiHandler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers." + apiName, New: func() caddy.Module { return new(apiHandler) }}
}

// parseAPI reads `kuidgate_api [<matcher>]`.
func parseAPI(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
	h.Next()
	if h.NextArg() || h.NextBlock(0) {
		return nil, h.Err("kuidgate_api takes no options; they belong in the global kuidgate block")
	}
	return new(apiHandler), nil
}

func (h *apiHandler) Provision(ctx caddy.Context) (err error) {
	if h.app, err = appOf(ctx); err != nil {
		return err
	}
	origins, err := h.app.addSite(locate(ctx), servedSite{isAPI: true})
	if err != nil {
		return err
	}
	// The portal's, if it has one: people are signed in there already.
	if policy := &h.app.config.Policy; slices.Contains(origins, policy.Portal) {
		policy.Console = policy.Portal
	} else if len(origins) > 0 && isExact(origins[0]) {
		policy.Console = cmp.Or(policy.Console, origins[0])
	}
	return h.app.handlerProvisioned(ctx)
}

func (h *apiHandler) ServeHTTP(w http.ResponseWriter, r *http.Request, _ caddyhttp.Handler) error {
	if running := h.app.running(w, r); running != nil {
		defer h.app.serve()()
		vars := varsOf(r)
		if v, gated := vars[visitVar].(*gate.Visit); gated {
			v.Restore(r)
		} else {
			v = visitOf(r)
			w = writerOf(v, &running.Gate, w, r)
			defer v.Finish()
		}
		running.ServeAPI(w, r, peerOf(r, vars))
	}
	return nil
}

var (
	_ caddyhttp.MiddlewareHandler = (*apiHandler)(nil)
	_ caddy.Provisioner           = (*apiHandler)(nil)
)
