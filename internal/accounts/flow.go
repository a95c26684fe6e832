package accounts

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/throttle"
	"github.com/kuidgate/kuidgate/strategies"
)

const (
	// FlowLife is how long a person may stay at a provider.
	FlowLife = 30 * time.Minute
	// Within that time, so many flows may be left unfinished from one address, and may begin from one IPv6 /48 and in all.
	maxFlowsByAddress = 1000
	maxFlowsByRegion  = 10_000
	maxFlows          = 100_000
	// hopLife is how long a browser has to follow one redirect.
	hopLife = 2 * time.Minute
	// providerMemory is how long a session at a provider can be found by its name alone, or logged out of.
	providerMemory = 31 * 24 * time.Hour

	// The state says what kind of flow it is for, so that even a stale one gets the right kind of answer.
	browserState = strategies.StatePrefix + "b"
	apiState     = strategies.StatePrefix + "a"

	providerSessionPrefix = "provider-session/"
	logoutPrefix          = "provider-logout/"
)

// ErrStaleFlow is the answer to a login that is over, or that belongs to another browser.
var ErrStaleFlow = fault.LoginRefused.New("This sign-in has expired, was used already, or was started in another browser. Start again.")

// Trip is where a flow began and what it is for.
type Trip struct {
	// Origin is the site's, such as https://app.example.com.
	Origin string
	// Browser is the digest of a secret that only the browser holds. It is empty for a flow over the API.
	Browser string
	Next    string
	// Link is the kuid of a user who is adding this strategy.
	Link string
}

// BindTo ties the trip to the browser that holds secret.
func (t *Trip) BindTo(secret string) { t.Browser = digest(secret) }

// IsBoundTo reports whether one of a browser's secrets is that of the trip.
func (t *Trip) IsBoundTo(secrets []string) bool {
	return slices.ContainsFunc(secrets, func(secret string) bool { return digest(secret) == t.Browser })
}

// IsBrowserState reports whether a state claims to be that of a flow which ends in a cookie.
func IsBrowserState(state string) bool { return strings.HasPrefix(state, browserState) }

// CallbackURL is where a provider answers, unless its strategy is told otherwise.
func CallbackURL(origin, name string) string { return origin + "/_login/" + name }

// Redirector returns a strategy that sends people to a provider, or nil.
func (s *Service) Redirector(name string) strategies.Redirector {
	redirector, _ := s.Strategies[name].(strategies.Redirector)
	return redirector
}

type pending struct {
	Trip Trip
	Flow strategies.Flow
}

func flowKey(name, state string) string { return "flow/" + name + "/" + digest(state) }

// Begin starts a flow with a Redirector, and returns the provider's URL and the state.
func (s *Service) Begin(ctx context.Context, name string, trip Trip) (location, state string, err error) {
	if err := s.countPending(ctx); err != nil {
		return "", "", err
	}
	flow := strategies.Flow{State: apiState + rand.Text(), CallbackURL: CallbackURL(trip.Origin, name)}
	if trip.Browser != "" {
		flow.State, flow.Browser = browserState+rand.Text(), true
	}
	departure, err := s.Redirector(name).Begin(ctx, flow)
	if err != nil {
		return "", "", s.refused(ctx, name, err)
	}
	flow.Memo, state = departure.Memo, flow.State
	flow.State = "" // the store knows it only by its digest
	return departure.URL, state, s.keep(ctx, flowKey(name, state), pending{trip, flow}, FlowLife)
}

// countPending bounds what people who have not logged in can make the store hold.
func (s *Service) countPending(ctx context.Context) error {
	if s.Logins.PerAddress.Failures > 0 {
		address := visitorOf(ctx).Client.Address
		done, err := s.Store.Count(ctx, doneKey(ctx))
		if err != nil {
			return fault.Outage(err)
		}
		if err := s.countFlow(ctx, "flows/"+throttle.Network(address), maxFlowsByAddress+done.N); err != nil {
			return err
		}
		if ip, err := netip.ParseAddr(address); err == nil && !ip.Unmap().Is4() {
			if err := s.countFlow(ctx, "flows/"+netip.PrefixFrom(ip, 48).Masked().String(), maxFlowsByRegion); err != nil {
				return err
			}
		}
	}
	return s.countFlow(ctx, "flows", maxFlows)
}

// doneKey counts the flows from the visitor's address that ended in a login.
func doneKey(ctx context.Context) string {
	return "flows-done/" + throttle.Network(visitorOf(ctx).Client.Address)
}

func (s *Service) countFlow(ctx context.Context, key string, most int) error {
	n, err := s.Store.Increment(ctx, key, FlowLife)
	if err == nil && n.N > most {
		return fault.TooManyLogins.New("Too many sign-ins have been started. Try again later.").After(n.ResetsAt.Sub(s.Dir.Now()))
	}
	return fault.Outage(err)
}

// Return is a flow that has come back from its provider.
type Return struct {
	Strategy string
	Trip     Trip
	Arrival  strategies.Arrival
}

// Finish spends a state on a provider's answer, which came to the site at
// origin. Even after an error the Trip is set, if the state was good.
func (s *Service) Finish(ctx context.Context, name, state, origin string, params url.Values) (r Return, err error) {
	p := pending{Trip{Origin: origin}, strategies.Flow{CallbackURL: CallbackURL(origin, name)}}
	finish := func() (err error) {
		r.Arrival, err = s.Redirector(name).Finish(ctx, p.Flow, params)
		return err
	}
	if state == "" {
		// Nothing else limits these, and each may cost a call to the provider.
		if err = s.countPending(ctx); err == nil {
			err = finish()
			p.Trip.Next = r.Arrival.Next
		}
	} else {
		var found bool
		if found, err = s.take(ctx, flowKey(name, state), &p); found {
			p.Flow.State = state
			err = finish()
		} else if err == nil {
			err = ErrStaleFlow
		}
	}
	r.Strategy, r.Trip = name, p.Trip
	return r, s.refused(ctx, name, err)
}

// Park keeps a Return for a moment, for a browser that has to come again with its cookies.
func (s *Service) Park(ctx context.Context, r Return) (ticket string, err error) {
	ticket = rand.Text()
	return ticket, s.keep(ctx, "parked/"+digest(ticket), r, hopLife)
}

// Collect takes what Park kept, if it is for the browser that holds one of secrets.
func (s *Service) Collect(ctx context.Context, ticket string, secrets []string) (r Return, err error) {
	found, err := s.take(ctx, "parked/"+digest(ticket), &r)
	if err == nil && (!found || !r.Trip.IsBoundTo(secrets) || s.Redirector(r.Strategy) == nil) {
		return Return{}, s.refused(ctx, r.Strategy, ErrStaleFlow)
	}
	return r, err
}

// Admit starts a session for the person that a flow proved.
func (s *Service) Admit(ctx context.Context, r Return, wish session.Wish) (Entry, error) {
	user, err := s.prove(ctx, func(ctx context.Context) (string, error) { return s.Redirector(r.Strategy).Admit(ctx, r.Arrival.Proof) })
	if err != nil {
		return Entry{}, s.refused(ctx, r.Strategy, err)
	}
	if err := s.Charge(ctx, providerLogins, user.ID); err != nil {
		return Entry{}, err
	}
	if wish.ProviderSession = (host{s, r.Strategy}).tag(r.Arrival.Session); wish.ProviderSession != "" {
		if err := s.keep(ctx, providerSessionPrefix+wish.ProviderSession, user.ID, providerMemory); err != nil {
			return Entry{}, err
		}
	}
	if _, err := s.Store.Increment(ctx, doneKey(ctx), FlowLife); err != nil {
		return Entry{}, fault.Outage(err)
	}
	issued, err := s.start(ctx, user, r.Strategy, wish)
	if err == nil && wish.Page && r.Arrival.LogoutURL != "" {
		err = s.keep(ctx, logoutPrefix+issued.Record.Session, r.Arrival.LogoutURL, max(time.Duration(issued.TTL)*time.Millisecond, issued.Record.Asked))
	}
	return Entry{Issued: issued}, err
}

// Link gives the identity that a flow proved to the user who began it.
func (s *Service) Link(ctx context.Context, r Return) error {
	_, err := s.change(ctx, Change{Strategy: r.Strategy, Kuid: r.Trip.Link}.bySelf(),
		func(ctx context.Context, _ strategies.Strategy, change strategies.Change) (any, error) {
			return nil, s.Redirector(r.Strategy).Link(ctx, r.Arrival.Proof, change.User)
		})
	if err == nil {
		s.Record(ctx, audit.Event{Type: audit.Change, Action: "auth:createMyCredentials", Actor: r.Trip.Link, Target: r.Trip.Link, Strategy: r.Strategy})
	}
	return err
}

// ProviderLogout returns, once, where a session that has ended logs out at its provider, if anywhere.
func (s *Service) ProviderLogout(ctx context.Context, t *session.Token) (location string, err error) {
	if t != nil && s.Redirector(t.Strategy) != nil {
		_, err = s.take(ctx, logoutPrefix+t.Session, &location)
	}
	return location, err
}

// refused translates the error of a flow. Anyone can cause these at will, so only those that are logged are recorded.
func (s *Service) refused(ctx context.Context, name string, err error) error {
	logged, err := s.logRefusal(ctx, name, err)
	if logged {
		s.Record(ctx, audit.Event{Type: audit.LoginFailed, Action: loginAction, Strategy: name})
	}
	return err
}

// logRefusal translates the error of a login, and gives the operator one line if it was a refusal.
func (s *Service) logRefusal(ctx context.Context, name string, err error) (logged bool, _ error) {
	cause := err
	if rejection, ok := errors.AsType[*strategies.Rejection](err); ok && rejection.Cause != nil {
		cause = rejection.Cause
	}
	if err = translate(err, fault.LoginRefused); fault.LoginRefused.Is(err) && s.refusals.Allow() {
		// No username: people type their password there.
		s.Log.Info("login refused", "strategy", name, "client_ip", visitorOf(ctx).Client.Address, "cause", cause.Error())
		logged = true
	}
	return logged, err
}
