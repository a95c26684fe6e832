// Package gate decides on each request to a protected site, and tells the app who is calling.
package gate

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/watch"
	"github.com/kuidgate/kuidgate/internal/web"
)

// Services is what all sites of one configuration share.
type Services struct {
	Server *api.Server
	API    *api.HTTP
	Pages  *web.Pages
	Policy *edge.Policy
	// Streams are the requests that are running at an app.
	Streams *watch.Registry
	Counts  *Counts
	// refusals keeps one user's script from flooding the log.
	refusals *rate.Limiter
	// clashes spaces the warnings about an app's cookie of our name.
	clashes *rate.Limiter
}

// NewServices returns the services over a server, whose changes reach hub.
func NewServices(server *api.Server, policy *edge.Policy, brand *web.Brand, hub *evict.Hub) Services {
	return Services{
		Server: server, API: api.NewGatedHTTP(server, policy), Pages: web.NewGated(server, policy, brand), Policy: policy,
		Streams: watch.New(hub, server.Dir.Now), Counts: &Counts{}, refusals: rate.NewLimiter(20, 200),
		clashes: rate.NewLimiter(rate.Every(time.Minute), 2),
	}
}

// Site is the configuration of one gate.
type Site struct {
	// Guard, if set, narrows what is guarded.
	Guard   *Matcher
	Public  []Matcher
	Rules   []Rule
	Headers []Header
	// ForwardToken lets the app see our token and cookie.
	ForwardToken bool
	// BasicChallenge, if set, is a WWW-Authenticate value that makes git and CalDAV clients ask for a password.
	BasicChallenge string
	// RateLimit counts requests against the limits of their callers' profiles.
	RateLimit bool
	// KeepCacheHeaders leaves it to the app to say who may keep its guarded answers.
	KeepCacheHeaders bool
	// Assertion, if set, adds a signed statement of who is calling.
	Assertion *Assertion
	// Origins are the site's own, as far as they are known.
	Origins []string
}

// Visit is what is known of one request. Gates that it passes in turn share
// it, since the first takes the token away, and a single-use one works once.
type Visit struct {
	Peer edge.Peer
	// URI is the path and query as the client sent them.
	URI string
	// Caller is who the app is told is calling. It is not logged in if that is nobody.
	Caller session.Caller

	resolved               bool
	proven                 session.Caller
	source                 edge.Source
	err                    error
	authorization, cookies []string
	// restored is set once our credentials go on to what is behind the gate, which may then clear the cookie.
	restored bool
	// fromApp is set while the latest gate has let the request pass, and caching is the strictest of all gates.
	fromApp bool
	caching caching
	// answer is the first gate's writer.
	answer answerWriter
	// stream is that of the latest gate. To spare allocations, first is the first gate's, and values backs the standard headers.
	stream *Stream
	first  Stream
	values [4]string
}

// String keeps the credentials out of anything that prints Caddy's variables.
func (*Visit) String() string { return "kuidgate" }

// Serve answers a request, or prepares it for the app and returns the writer
// that the app should use. It returns nil if it has answered.
func (s *Site) Serve(svc *Services, w http.ResponseWriter, r *http.Request, v *Visit) http.ResponseWriter {
	s.scrub(r)
	v.fromApp = false
	if strings.HasPrefix(r.URL.Path, "/_") && svc.ServeOwn(w, r, v.Peer) {
		return nil
	}
	level := s.begin(r, v)
	if edge.IsPreflight(r) {
		// A browser sends no credentials with it, so the app sees one only where anyone may call.
		if level == guarded || svc.Policy.Allowed(r) {
			svc.Policy.Preflight(w, r)
			return nil
		}
		svc.Policy.Strip(r.Header, false)
		v.passed(asItIs)
		return w
	}
	w = svc.Policy.WithCORS(w, r)
	if err := s.pass(svc, r, v, level); err != nil {
		s.refuse(svc, w, r, v, err, "")
		return nil
	}
	v.passed(s.cachingAt(level, v.Caller))
	return w
}

// ServeOwn answers a request for one of the paths that a gated site gives up, and returns false for any other.
func (svc *Services) ServeOwn(w http.ResponseWriter, r *http.Request, peer edge.Peer) bool {
	switch {
	case svc.Pages.ServeFlow(w, r, peer):
	case svc.API.Owns(r):
		svc.API.Serve(w, r, peer)
	case web.Owns(r):
		svc.Pages.Serve(w, r, peer)
	default:
		return false
	}
	edge.Pace(w, r, peer)
	return true
}

// begin finds what this gate demands of a request.
func (s *Site) begin(r *http.Request, v *Visit) (level level) {
	if v.stream == nil {
		v.stream = &v.first
	} else {
		v.stream = &Stream{}
	}
	level, v.stream.demands = s.classify(asProxied(r), v.stream.room[:0])
	return level
}

var (
	errNoToken = fault.Unauthorized.New("Log in to reach this site.")
	errForeign = fault.Forbidden.New("This request came from another site, with your login. An operator can list that site in allow_origin.")
)

// pass decides on a request, and prepares it for the app if it may pass.
func (s *Site) pass(svc *Services, r *http.Request, v *Visit, level level) error {
	caller, err := identify(svc, r, v, level)
	// Before the rules, whose closures are what costs most.
	if err == nil && s.RateLimit && level != unguarded {
		err = svc.Server.Meter(r.Context(), caller, v.Peer.Address)
	}
	if err == nil && len(v.stream.demands) > 0 {
		err = (&inquiry{svc: svc, caller: caller, r: asProxied(r)}).check(r.Context(), v.stream.demands)
	}
	if err == nil {
		err = s.admit(svc, r, v, caller)
	}
	if err == nil {
		svc.Counts.add(passedAs(caller))
	}
	return err
}

// identify returns who is calling, which is nobody in particular on an open route, or why that is not good enough.
func identify(svc *Services, r *http.Request, v *Visit, level level) (session.Caller, error) {
	v.resolve(svc, r)
	err := v.err
	if err == nil && v.source.Ambient() && !edge.IsSafe(r) && svc.Policy.Foreign(r, v.Peer) {
		err = errForeign
	}
	switch {
	case err == nil:
		return v.proven, nil
	case level == unguarded, level == public && (isLoggedOut(err) || errors.Is(err, errForeign)):
		return session.Caller{}, nil
	}
	return session.Caller{}, err
}

func isLoggedOut(err error) bool { return errors.Is(err, errNoToken) || session.IsRefusal(err) }

func (v *Visit) resolve(svc *Services, r *http.Request) {
	if v.resolved {
		return
	}
	v.resolved, v.authorization, v.cookies = true, r.Header["Authorization"], r.Header["Cookie"]
	var usual [2]string
	tokens, source := svc.Policy.Credential(r, usual[:0])
	if v.source, v.err = source, errNoToken; source != edge.None {
		v.proven, v.err = svc.Server.Sessions.Resolve(r.Context(), session.Place{Host: r.Host}, tokens...)
	}
}
