package caddymodule

import (
	"context"
	"net/http"
	"time"

	"github.com/caddyserver/caddy/v2"

	"github.com/kuidgate/kuidgate/internal/operator"
)

// commandWait is how long a command waits for a load that is under way.
const commandWait = 30 * time.Second

func init() { caddy.RegisterModule(new(adminAPI)) }

// adminAPI serves the command line on Caddy's admin endpoint. Caddy loads it
// with every configuration, before the apps, so it looks ours up for each request.
type adminAPI struct{ load caddy.Context }

func (*adminAPI) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "admin.api." + appName, New: func() caddy.Module { return new(adminAPI) }}
}

func (h *adminAPI) Provision(ctx caddy.Context) error {
	h.load = ctx
	return nil
}

func (h *adminAPI) Routes() []caddy.AdminRoute {
	return []caddy.AdminRoute{{Pattern: operator.Prefix, Handler: caddy.AdminHandlerFunc(func(w http.ResponseWriter, r *http.Request) error {
		operator.Serve(h.target, w, r)
		return nil
	})}}
}

// target waits until the load that opened this endpoint has ended. If that failed, the earlier configuration answers.
func (h *adminAPI) target(ctx context.Context) *operator.Target {
	ctx, cancel := context.WithTimeout(ctx, commandWait)
	defer cancel()
	awaitLoad(ctx, h.load)
	a := appIn(caddy.ActiveContext())
	if a == nil {
		return nil
	}
	select {
	case <-a.settled:
	case <-ctx.Done():
	}
	running := a.engine.Load()
	if running == nil {
		return nil
	}
	return &operator.Target{Server: running.Gate.Server, Report: a.report}
}

var (
	_ caddy.AdminRouter = (*adminAPI)(nil)
	_ caddy.Provisioner = (*adminAPI)(nil)
)
