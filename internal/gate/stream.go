package gate

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"time"

	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/watch"
)

// Stream is a request that a gate has let through, for as long as the app takes over it.
type Stream struct {
	entry   watch.Entry
	svc     *Services
	token   *session.Token
	demands []demand
	room    [3]demand
	w       http.ResponseWriter
	// ctx is set for HTTP/1, whose connection it has; cancel for the others, whose reset a client can delay by not reading.
	ctx    context.Context
	cancel context.CancelFunc
}

type connKey struct{}

// WithConn is the ConnContext of a server that has a gate.
func WithConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// Hold has a request that Serve let through ended once it would no longer be. It returns
// the request to pass on, and what to release when the app has finished with it.
func (v *Visit) Hold(svc *Services, w http.ResponseWriter, r *http.Request) (*http.Request, *Stream) {
	if !v.Caller.LoggedIn() {
		return r, nil
	}
	s := v.stream
	s.svc, s.token, s.w = svc, v.Caller.Token, w
	if r.ProtoMajor == 1 {
		s.ctx = r.Context()
	} else { // a context costs a copy of the request, so only these get one
		var ctx context.Context
		ctx, s.cancel = context.WithCancel(r.Context())
		r = r.WithContext(ctx)
	}
	svc.Streams.Hold(&s.entry, (*subject)(s), s.token.Digest[0])
	return r, s
}

// Release does nothing for nil.
func (s *Stream) Release() {
	if s == nil {
		return
	}
	s.svc.Streams.Release(&s.entry)
	if s.cancel != nil {
		s.cancel()
	}
}

// subject is a Stream as the registry sees it, which calls one method at a time.
type subject Stream

func (s *subject) Token() *session.Token { return s.token }

func (s *subject) Check(ctx context.Context) (until time.Time, err error) {
	caller, until, err := s.svc.Server.Sessions.Follow(ctx, s.token)
	if err != nil {
		return until, err
	}
	s.token = caller.Token
	return until, (&inquiry{svc: s.svc, caller: caller}).check(ctx, s.demands)
}

func (s *subject) End(why error) {
	s.svc.Counts.add(closed)
	if s.svc.refusals.Allow() {
		s.svc.Server.Log.Info("connection closed", "kuid", s.token.Kuid, "reason", why.Error())
	}
	// Each way also frees a proxy that is stuck on a client which has stopped reading,
	// and none lets the client take a cut download for a whole one.
	if s.ctx != nil {
		if conn, known := s.ctx.Value(connKey{}).(net.Conn); known {
			if secure, is := conn.(*tls.Conn); is {
				conn = secure.NetConn()
			}
			go conn.Close()
			return
		}
	}
	// A past deadline resets the stream. Caddy's wrappers around it are not safe for a second goroutine.
	_ = http.NewResponseController(innermost(s.w)).SetWriteDeadline(time.Unix(1, 0))
	if s.cancel != nil {
		s.cancel()
	}
}

func innermost(w http.ResponseWriter) http.ResponseWriter {
	for beneath := unwrap(w); beneath != nil; beneath = unwrap(w) {
		w = beneath
	}
	return w
}
