package api

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

var verbs = []string{"GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"}

// HTTP serves the API on one kind of site.
type HTTP struct {
	server *Server
	policy *edge.Policy
	router router
	gated  bool
	// alive ends with the configuration, and closes its sockets.
	alive context.Context
}

// NewGatedHTTP serves what a site in front of an app gives up for the API.
func NewGatedHTTP(server *Server, policy *edge.Policy) *HTTP {
	return &HTTP{server: server, policy: policy, router: newRouter(server.table.routes(true)), gated: true}
}

// NewFullHTTP serves every route, /_query, and sockets until alive ends.
func NewFullHTTP(alive context.Context, server *Server, policy *edge.Policy) *HTTP {
	// A page may call the API under one address on both kinds of site.
	prefixed := slices.DeleteFunc(server.table.routes(true), func(r route) bool { return !strings.HasPrefix(r.path, GatedPrefix) })
	return &HTTP{server: server, policy: policy, router: newRouter(append(prefixed, server.table.routes(false)...)), alive: alive}
}

// Owns reports whether a request to a gated site is for the API rather than the app.
func (h *HTTP) Owns(r *http.Request) bool {
	return strings.HasPrefix(r.URL.Path, "/_") && (strings.HasPrefix(r.URL.Path, GatedPrefix+"/") || h.router.knows(r.URL))
}

// Serve answers a request.
func (h *HTTP) Serve(w http.ResponseWriter, r *http.Request, peer edge.Peer) {
	if edge.IsPreflight(r) {
		h.policy.Preflight(w, r)
		return
	}
	w = h.policy.WithCORS(w, r)
	// All that another site may do is link here, as a provider does, and then the cookie does not count.
	foreign := h.policy.Foreign(r, peer)
	if foreign && (r.Header.Get("Origin") != "" || !edge.IsSafe(r) || edge.IsSubresource(r)) {
		WriteError(w, r, originRefusal(r))
		return
	}
	req := NewRequest(r, h.policy, peer, h.gated)
	req.byLink = r.Method == http.MethodGet
	if !foreign {
		req.Cookies = h.policy.Cookies(r, nil)
	}
	switch {
	case r.Method == http.MethodOptions:
		w.Header().Set("Allow", strings.Join(verbs, ", "))
		w.WriteHeader(http.StatusOK)
	case !h.gated && edge.IsWebSocket(r):
		h.serveSocket(w, r, req)
	case !h.gated && h.serveProbe(w, r):
	default:
		h.serveAction(w, r, req, peer)
	}
}

func originRefusal(r *http.Request) *fault.Error {
	if edge.HidesOrigin(r) {
		return fault.UnauthorizedOrigin.New("%s", edge.ErrHiddenOrigin.Message)
	}
	return fault.UnauthorizedOrigin.New("The origin %q may not call here. An operator can list it in allow_origin.", r.Header.Get("Origin"))
}

// serveProbe answers load balancers, without a rights check.
func (h *HTTP) serveProbe(w http.ResponseWriter, r *http.Request) bool {
	status := http.StatusOK
	switch reads := r.Method == http.MethodGet || r.Method == http.MethodHead; {
	case r.Method == http.MethodHead && r.URL.Path == "/", reads && r.URL.Path == "/_healthcheck":
	case reads && r.URL.Path == "/_ready":
		status = h.server.readiness(r)
	default:
		return false
	}
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	return true
}

func (h *HTTP) serveAction(w http.ResponseWriter, r *http.Request, req Request, peer edge.Peer) {
	if err := h.read(r, &req); err != nil {
		writeEnvelope(w, r, wrap(req, Reply{Err: fault.From(err)}))
		return
	}
	reply := h.server.Do(r.Context(), req)
	reply.SetCookies(w, h.policy, peer)
	if reply.Err == nil && h.server.table.find(req.Controller, req.Action).has(bareResult) {
		writeJSON(w, r, http.StatusOK, reply.Result)
		return
	}
	writeEnvelope(w, r, wrap(req, reply))
}

// SetCookies sets or clears the cookie, as the action decided.
func (reply Reply) SetCookies(w http.ResponseWriter, policy *edge.Policy, peer edge.Peer) {
	if reply.InCookie {
		policy.SetSession(w, peer, reply.Entry.Issued, reply.Entry.Marks)
	} else if reply.ClearCookie {
		policy.ClearSession(w, peer)
	}
}

func (h *HTTP) read(r *http.Request, req *Request) (err error) {
	if !slices.Contains(verbs, r.Method) {
		return fault.UnsupportedVerb.New("The method %q is not supported.", r.Method)
	}
	query, err := parseForm(r.URL.RawQuery, fault.HTTPError, "The query string")
	if err != nil {
		return err
	}
	req.Token = h.token(r, len(req.Cookies) > 0)
	route, values := h.router.find(r.Method, r.URL)
	isQuery := !h.gated && r.Method == http.MethodPost && strings.Trim(r.URL.Path, "/") == "_query"
	if route != nil {
		req.Controller, req.Action = route.action.controller, route.action.name
	} else if !isQuery {
		return fault.URLNotFound.New("There is no route for %s %q.", r.Method, r.URL.Path)
	}
	for _, secret := range []string{"jwt", "password", "currentPassword"} {
		if query.Has(secret) {
			return fault.ForbiddenArgument.New("%q cannot be sent in the URL, where logs would keep it. Use the Authorization header or the body.", secret)
		}
	}
	body, err := ReadBody(r)
	if err != nil {
		return err
	}
	if isQuery {
		if body == nil {
			return fault.BodyRequired.New("The request needs a body.")
		}
		return req.readMessage(body)
	}
	for i, name := range route.placeholders() {
		if !utf8.ValidString(values[i]) {
			return fault.HTTPError.New("The path cannot be read: it is not UTF-8.")
		}
		query[name] = jsonx.Raw(values[i])
	}
	req.Args, req.Body, req.inURL = query, body, true
	if volatile := r.Header.Get("X-Kuzzle-Volatile"); volatile != "" {
		req.Volatile, err = parseObject([]byte(volatile), fault.VolatileParseFailed, "X-Kuzzle-Volatile")
	}
	return err
}

// token returns what Authorization offers. On a gated site a token that is not
// ours is the app's, and does not hide the cookie.
func (h *HTTP) token(r *http.Request, hasCookie bool) string {
	if tokens, source := h.policy.Credential(r, nil); source == edge.Bearer || source == edge.Basic {
		return tokens[0]
	}
	if h.gated && hasCookie {
		return ""
	}
	token, _ := edge.BearerToken(r.Header.Get("Authorization"))
	return token
}
