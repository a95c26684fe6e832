package caddymodule

import (
	"reflect"
	"regexp"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/fileserver"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy/fastcgi"
)

// answer is the handler that ends a request.
type answer struct {
	// name is its directive.
	name string
	// reveals is set if it may send something that is worth a login.
	reveals bool
	// refuses is set if it turns everyone away.
	refuses bool
	// own is set for ours, which decide for themselves whom they serve.
	own bool
	// source is the same for handlers that serve the same things, and path is what this one is asked for.
	source any
	path   string
}

// answerOf returns nil for a handler that passes requests on.
func answerOf(handler caddyhttp.MiddlewareHandler) *answer {
	switch h := handler.(type) {
	case *apiHandler:
		return &answer{name: apiName, own: true}
	case *reverseproxy.Handler:
		if isForwardAuth(h) {
			return nil
		}
		return &answer{name: describeProxy(h), reveals: true, source: describeProxy(h)}
	case *fileserver.FileServer:
		return &answer{name: "file_server", reveals: true, source: h}
	case *caddyhttp.StaticResponse:
		return staticAnswer(h)
	case *caddyhttp.StaticError:
		return &answer{name: "error", refuses: true}
	}
	if name := caddy.GetModuleName(handler); name == "metrics" || name == "acme_server" {
		return &answer{name: name, reveals: name == "metrics"}
	}
	return nil
}

func describeProxy(h *reverseproxy.Handler) string {
	name := "reverse_proxy"
	if _, isPHP := h.Transport.(*fastcgi.Transport); isPHP {
		name = "php_fastcgi"
	}
	if len(h.Upstreams) == 0 {
		return name
	}
	return name + " " + h.Upstreams[0].Dial
}

// isForwardAuth tells Caddy's forward_auth, which is a proxy that passes the request on after a 2xx.
func isForwardAuth(h *reverseproxy.Handler) bool {
	return h.Rewrite != nil && len(h.HandleResponse) > 0 && h.Headers != nil && h.Headers.Request != nil &&
		h.Headers.Request.Set.Get("X-Forwarded-Uri") != ""
}

// otherLoginOf names a handler that asks for a login of its own.
func otherLoginOf(handler caddyhttp.MiddlewareHandler) string {
	if proxy, ok := handler.(*reverseproxy.Handler); ok && isForwardAuth(proxy) {
		return "forward_auth"
	}
	if caddy.GetModuleName(handler) == "authentication" {
		return "basic_auth"
	}
	return ""
}

var signOfLife = regexp.MustCompile(`(?i)^\W*(status\W+)?(|ok|up|pong|alive|ready|healthy)\W*$`)

func staticAnswer(h *caddyhttp.StaticResponse) *answer {
	if h.Abort {
		return &answer{name: "abort", refuses: true}
	}
	if location := h.Headers.Get("Location"); location != "" {
		// One that stays on the site, or only passes the URL on, tells a stranger nothing.
		return &answer{name: "redir", reveals: strings.Contains(location, "://") && !strings.Contains(location, "{")}
	}
	status := h.StatusCode.String()
	refuses := strings.HasPrefix(status, "4") || strings.HasPrefix(status, "5")
	return &answer{name: "respond", refuses: refuses, reveals: !refuses && !signOfLife.MatchString(h.Body)}
}

// isPlugin reports whether a handler comes from a third party, so that only it knows whether it answers.
func isPlugin(handler caddyhttp.MiddlewareHandler) bool {
	home := reflect.Indirect(reflect.ValueOf(handler)).Type().PkgPath()
	return !strings.HasPrefix(home, reflect.TypeFor[caddy.Context]().PkgPath()) && home != reflect.TypeFor[app]().PkgPath()
}
