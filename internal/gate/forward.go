package gate

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
)

// Another proxy asks whether a request may pass.

// Question is what a proxy says of the request that it asks about.
type Question struct {
	Method, URI string
	// byNginx is set for a proxy that takes no answer but 2xx, 401 and 403.
	byNginx bool
}

func unclear(format string, values ...any) error {
	return fault.Forbidden.New("The proxy's question is unclear: "+format, values...)
}

// told returns what some headers say, if they agree. A proxy sets one, and may pass on a client's copy of another.
func told(r *http.Request, names ...string) (string, error) {
	var values []string
	for _, name := range names {
		values = append(values, r.Header[name]...)
	}
	if values = slices.Compact(values); len(values) > 1 {
		return "", unclear("there are different values in %s.", strings.Join(names, " and "))
	}
	return cmp.Or(values...), nil
}

// Unwrap gives a request from a trusted proxy the Host that its client sent. It returns
// nil for one that the proxy only passes on to the gate's own paths.
func Unwrap(r *http.Request) (*Question, error) {
	host, err := told(r, "X-Forwarded-Host")
	if err != nil {
		return nil, err
	}
	if r.Host = cmp.Or(host, r.Host); !httpguts.ValidHostHeader(r.Host) || strings.Contains(r.Host, ",") {
		return nil, unclear("X-Forwarded-Host is not one host.")
	}
	if strings.HasPrefix(r.URL.Path, "/_") {
		return nil, nil
	}
	q := &Question{byNginx: r.Header["X-Original-Uri"] != nil && r.Header["X-Forwarded-Uri"] == nil}
	if q.URI, err = told(r, "X-Forwarded-Uri", "X-Original-Uri"); err != nil {
		return nil, err
	}
	if q.Method, err = told(r, "X-Forwarded-Method", "X-Original-Method"); err != nil {
		return nil, err
	}
	if !strings.HasPrefix(q.URI, "/") || !httpguts.ValidHeaderFieldName(q.Method) {
		return nil, unclear("it needs X-Forwarded-Uri and X-Forwarded-Method, or X-Original-URI and X-Original-Method.")
	}
	return q, nil
}

// Request rebuilds the request that a question is about, with no body, from the one that asks it.
func (q *Question) Request(r *http.Request) (*http.Request, error) {
	target, err := url.ParseRequestURI(q.URI)
	if err != nil {
		return nil, unclear("the URI cannot be read.")
	}
	asked := r.Clone(r.Context())
	asked.Method, asked.URL, asked.RequestURI, asked.Body, asked.ContentLength = q.Method, target, q.URI, http.NoBody, 0
	// Proxies drop Upgrade, being hop-by-hop, and the check of a socket's origin must not go with it.
	if asked.Header["Sec-Websocket-Key"] != nil || asked.Header["Sec-Websocket-Version"] != nil {
		asked.Header.Set("Upgrade", "websocket")
	}
	return asked, nil
}

// Known refuses a host that is not one of the site's, if those are listed.
func (s *Site) Known(r *http.Request, peer edge.Peer) error {
	switch origin := edge.Origin(r, peer); {
	case len(s.Origins) == 0 || edge.IsAmong(origin, s.Origins):
		return nil
	case r.Header.Get("X-Forwarded-Host") == "":
		return unclear("it has no X-Forwarded-Host, and %q is not listed under site. On HTTP/3, nginx's $http_host is empty.", origin)
	default:
		return fault.Forbidden.New("This gate does not protect %q. An operator can list it under site.", origin)
	}
}

// Answer answers a question, whose request is r. Its last line is the only 2xx.
func (s *Site) Answer(svc *Services, w http.ResponseWriter, r *http.Request, v *Visit, q *Question) {
	err := s.screen(svc, r)
	if err == nil {
		level := s.begin(r, v)
		if edge.IsPreflight(r) {
			// We cannot answer one in the app's place, since that would be a 2xx.
			v.resolved, v.err = true, fault.Forbidden.New("A preflight passes only on a public route.")
			if level != guarded {
				v.err = errNoToken
			}
		}
		err = s.pass(svc, r, v, level)
	}
	if err != nil {
		if q.byNginx {
			w = nginxWriter{w}
		}
		s.refuse(svc, svc.Policy.WithCORS(w, r), r, v, err, edge.Origin(r, v.Peer))
		return
	}
	// Even empty, so that a proxy overwrites what the client sent. The last two are what is left for the app.
	for _, name := range slices.Concat(standardHeaders[:], s.headerNames()) {
		w.Header().Set(name, r.Header.Get(name))
	}
	w.Header().Set("Authorization", r.Header.Get("Authorization"))
	w.Header().Set("Cookie", strings.Join(r.Header["Cookie"], "; "))
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(http.StatusOK)
}

// screen refuses what a gate in the path would have removed or answered itself.
func (s *Site) screen(svc *Services, r *http.Request) error {
	if svc.owns(r) {
		return fault.Forbidden.New("The proxy must send %q to the gate itself, not ask about it.", r.URL.Path)
	}
	for name := range r.Header {
		if s.isIdentity(name) {
			return fault.Forbidden.New("Only the gate may set the header %s.", name)
		}
	}
	return nil
}

func (s *Site) headerNames() (names []string) {
	for _, h := range s.Headers {
		names = append(names, h.Name)
	}
	return names
}

// RefuseProxy answers a request that is no question which the gate can answer.
func (svc *Services) RefuseProxy(w http.ResponseWriter, r *http.Request, err error) {
	problem := fault.From(err)
	svc.Counts.add(refusedWith(problem.Status))
	if svc.refusals.Allow() { // nginx shows nobody the answer
		svc.Server.Log.Warn("forward auth refused", "remote", r.RemoteAddr, "reason", problem.Message)
	}
	api.WriteError(w, r, problem)
}

// nginxWriter turns a redirect into a 401 that keeps its Location, for nginx to redirect to.
type nginxWriter struct{ http.ResponseWriter }

func (w nginxWriter) WriteHeader(status int) {
	if status == http.StatusFound || status == http.StatusSeeOther {
		status = http.StatusUnauthorized
	}
	w.ResponseWriter.WriteHeader(status)
}
