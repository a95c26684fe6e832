package gate

import (
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/web"
)

// maxLoggedPath keeps a log line short.
const maxLoggedPath = 256

// refuse answers a request that may not pass. Its redirects start with origin, which is empty unless a proxy is asking.
func (s *Site) refuse(svc *Services, w http.ResponseWriter, r *http.Request, v *Visit, err error, origin string) {
	rule, byRule := errors.AsType[*refusal](err)
	foreign := errors.Is(err, errForeign)
	if foreign && edge.HidesOrigin(r) {
		err = edge.ErrHiddenOrigin
	}
	if byRule || foreign && v.proven.LoggedIn() {
		if svc.refusals.Allow() {
			// No query: it may hold the app's secrets.
			svc.Server.Log.Info("request refused", "kuid", v.proven.Kuid, "client_ip", v.Peer.Address,
				"method", r.Method, "host", r.Host, "path", r.URL.Path[:min(len(r.URL.Path), maxLoggedPath)], "reason", err.Error())
		}
		if byRule && rule.rule.SecondFactor {
			err = session.ErrUnfinished
		} else if byRule {
			err = fault.Forbidden.New("User %q may not reach this page.", v.proven.Kuid)
		}
	}
	problem := svc.Server.Explain(r.Context(), err)
	svc.Counts.add(refusedWith(problem.Status))
	navigation, back := s.isNavigation(r), edge.WayBack(r, v.Peer, v.URI)
	switch {
	case isGRPC(r):
		refuseGRPC(w, r, problem, origin != "")
	case navigation && errors.Is(err, session.ErrUnfinished):
		edge.Redirect(w, r, origin+edge.WithNext(web.VerifyPath, back))
	case navigation && isLoggedOut(err):
		edge.Redirect(w, r, origin+edge.WithNext(web.LoginPath, back))
	case navigation && byRule:
		svc.Pages.Forbidden(w, r, v.Peer, v.proven, back)
	case navigation:
		svc.Pages.Problem(w, r, v.Peer, problem)
	case isLoggedOut(err) && s.BasicChallenge != "" && !edge.IsFromPage(r): // a browser would open a dialog
		api.WriteError(challengeWriter{w, s.BasicChallenge}, r, problem)
	default:
		api.WriteError(w, r, problem)
	}
}

// isNavigation guesses only where there is no challenge to offer: feed readers and calendars accept HTML too.
func (s *Site) isNavigation(r *http.Request) bool {
	if s.BasicChallenge != "" {
		return edge.IsPageLoad(r)
	}
	return edge.IsNavigation(r)
}

// challengeWriter makes its challenge the only one. Registry clients prefer
// Bearer, which to them means fetching a token from a server that we do not have.
type challengeWriter struct {
	http.ResponseWriter
	challenge string
}

func (w challengeWriter) WriteHeader(status int) {
	w.Header().Set("WWW-Authenticate", w.challenge)
	w.ResponseWriter.WriteHeader(status)
}

type outcome int

const (
	allowed outcome = iota
	anonymous
	unauthorized
	forbidden
	limited
	failed
	// closed is a request that had been allowed, and was ended while it ran.
	closed
)

var outcomeNames = [...]string{"allowed", "anonymous", "unauthorized", "forbidden", "limited", "failed", "closed"}

func passedAs(caller session.Caller) outcome {
	if caller.LoggedIn() {
		return allowed
	}
	return anonymous
}

func refusedWith(status int) outcome {
	switch {
	case status == http.StatusUnauthorized:
		return unauthorized
	case status == http.StatusTooManyRequests:
		return limited
	case status >= http.StatusInternalServerError:
		return failed
	}
	return forbidden
}

// Counts is how many requests met each outcome.
type Counts [len(outcomeNames)]atomic.Uint64

func (c *Counts) add(o outcome) { c[o].Add(1) }

// All yields each outcome's name and count.
func (c *Counts) All(yield func(string, uint64) bool) {
	for i := range c {
		if !yield(outcomeNames[i], c[i].Load()) {
			return
		}
	}
}
