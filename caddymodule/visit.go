package caddymodule

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/gate"
	"github.com/kuidgate/kuidgate/internal/session"
)

const (
	visitVar          = "kuidgate.visit"
	placeholderPrefix = "kuidgate."
	fieldPrefix       = "user."
)

func varsOf(r *http.Request) map[string]any {
	vars, _ := r.Context().Value(caddyhttp.VarsCtxKey).(map[string]any)
	return vars
}

func replacerOf(r *http.Request) *caddy.Replacer {
	return r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer)
}

// peerOf believes forwarded headers only where Caddy trusts the proxy that sent them.
func peerOf(r *http.Request, vars map[string]any) edge.Peer {
	address, _ := vars[caddyhttp.ClientIPVarKey].(string)
	trusted, _ := vars[caddyhttp.TrustedProxyVarKey].(bool)
	peer := edge.Peer{Address: address, Secure: r.TLS != nil, Proxied: trusted, Host: r.Host}
	if protos := r.Header["X-Forwarded-Proto"]; trusted && len(protos) > 0 {
		outermost, _, _ := strings.Cut(protos[0], ",")
		scheme := strings.TrimSpace(outermost)
		// Traefik says wss for a WebSocket.
		peer.Secure = strings.EqualFold(scheme, "https") || strings.EqualFold(scheme, "wss")
	}
	return peer
}

// visitOf returns the request's visit. The first call starts it, and adds our placeholders.
func visitOf(r *http.Request) *gate.Visit {
	vars := varsOf(r)
	if v, started := vars[visitVar].(*gate.Visit); started {
		return v
	}
	v := &gate.Visit{Peer: peerOf(r, vars), URI: sentURI(r)}
	vars[visitVar] = v
	replacerOf(r).Map(func(key string) (any, bool) { return placeholder(v.Caller, key) })
	return v
}

// sentURI is the path and query from before any rewrite.
func sentURI(r *http.Request) string {
	original, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request)
	if !ok {
		return r.URL.RequestURI()
	}
	if strings.HasPrefix(original.RequestURI, "/") {
		return original.RequestURI
	}
	return original.URL.RequestURI()
}

var standardPlaceholders = map[string]func(session.Caller) string{
	"kuid":     func(c session.Caller) string { return c.KuidHeader },
	"profiles": func(c session.Caller) string { return c.ProfilesHeader },
	"roles":    func(c session.Caller) string { return c.RolesHeader },
	"strategy": session.Caller.Strategy,
}

// placeholder gives ours as empty where nobody is logged in.
func placeholder(caller session.Caller, key string) (any, bool) {
	if key == "http.auth.user.id" && caller.LoggedIn() {
		return caller.Kuid, true
	}
	name, ours := strings.CutPrefix(key, placeholderPrefix)
	field, isField := strings.CutPrefix(name, fieldPrefix)
	switch {
	case !ours || !isField && standardPlaceholders[name] == nil:
		return nil, false
	case !caller.LoggedIn():
		return "", true
	case isField:
		return caller.Field(field), true
	}
	return standardPlaceholders[name](caller), true
}

var placeholderUse = regexp.MustCompile(`\{kuidgate\.([^{}"]*)\}`)

// checkPlaceholders refuses those of ours in a piece of configuration that would never have a value.
func (a *app) checkPlaceholders(config string) error {
	for _, use := range placeholderUse.FindAllStringSubmatch(config, -1) {
		field, isField := strings.CutPrefix(use[1], fieldPrefix)
		switch {
		case isField && !slices.Contains(a.TrustedFields, field):
			return fmt.Errorf("users can edit %s, so an app must not trust it; add `trusted_fields %s` to the global kuidgate block, which stops them", use[0], field)
		case !isField && standardPlaceholders[use[1]] == nil:
			return fmt.Errorf("there is no placeholder %s; there are {kuidgate.kuid}, .profiles, .roles, .strategy and .user.<field>", use[0])
		}
	}
	return nil
}
