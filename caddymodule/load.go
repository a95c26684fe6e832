package caddymodule

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// Caddy tells a module neither when the others are provisioned nor that the load has succeeded. This file finds out both.

const loadPoll = 2 * time.Millisecond

// awaitLoad reports whether a load has made its configuration the active one. The event "started" would not do: a load can fail after it.
func awaitLoad(ctx context.Context, load caddy.Context) bool {
	for {
		if active := caddy.ActiveContext(); active.Context != nil && active.Done() == load.Done() {
			return true
		}
		select {
		case <-time.After(loadPoll):
		case <-load.Done():
			return false
		case <-ctx.Done():
			return false
		}
	}
}

// appIn returns nil if a configuration has no kuidgate.
func appIn(ctx caddy.Context) *app {
	module, _ := ctx.AppIfConfigured(appName) // an error means that there is none
	a, _ := module.(*app)
	return a
}

// enclosingHTTP returns the HTTP app if ctx belongs to something that it is provisioning.
func enclosingHTTP(ctx caddy.Context) *caddyhttp.App {
	for _, module := range ctx.Modules() {
		if http, ok := module.(*caddyhttp.App); ok {
			return http
		}
	}
	return nil
}

// handlerProvisioned settles the sites after the last of our handlers, so that `caddy validate` checks them too.
func (a *app) handlerProvisioned(ctx caddy.Context) error {
	http := enclosingHTTP(ctx)
	if http == nil {
		return nil
	}
	if !a.hasHandlers {
		a.hasHandlers, a.handlersLeft = true, countOurHandlers(http)
	}
	if a.handlersLeft--; a.handlersLeft != 0 {
		return nil
	}
	return a.checkPortal()
}

var ourHandler = regexp.MustCompile(`"handler"\s*:\s*"(` + gateName + `|` + apiName + `|` + forwardName + `)"`)

// countOurHandlers counts those that are still JSON, as all are while the first is being provisioned.
func countOurHandlers(http *caddyhttp.App) (n int) {
	var handlers []json.RawMessage
	for _, server := range http.Servers {
		routes := slices.Clone(server.Routes)
		if server.Errors != nil {
			routes = append(routes, server.Errors.Routes...)
		}
		for route := range maps.Values(server.NamedRoutes) {
			routes = append(routes, *route)
		}
		for _, route := range routes {
			handlers = append(handlers, route.HandlersRaw...)
		}
	}
	for _, handler := range handlers {
		n += len(ourHandler.FindAllIndex(handler, -1))
	}
	return n
}

// checkPortalAlone is for a configuration that may have none of our handlers.
func (a *app) checkPortalAlone(ctx caddy.Context) error {
	if a.config.Policy.Portal == "" || enclosingHTTP(ctx) != nil {
		return nil
	}
	_, _ = ctx.AppIfConfigured("http") // Caddy reports its failure
	if a.hasHandlers || a.httpFailed() {
		return nil
	}
	return a.checkPortal()
}

func (a *app) httpFailed() bool {
	_, err := a.ctx.AppIfConfigured("http")
	return err != nil && !errors.Is(err, caddy.ErrNotConfigured)
}
