// Package accounts joins users, their credentials and their sessions: logging
// in, and every change that touches more than one of the three. It is also the
// host that strategies run in.
package accounts

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/mailer"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/throttle"
	"github.com/kuidgate/kuidgate/strategies"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Service is the accounts of one configuration.
type Service struct {
	Dir        *identity.Directory
	Sessions   *session.Manager
	Store      tokenstore.Store
	Logins     *throttle.Logins
	Strategies map[string]strategies.Strategy
	// TrustedFields are those that users cannot set for themselves.
	TrustedFields []string
	// Named is who the sites' rules name. Nobody can sign up under one of those kuids.
	Named Named
	// FirstAdmin, if set, is created whenever there is no admin.
	FirstAdmin *FirstAdmin
	// Links start with Portal if it is set, else with the visitor's site if that is among SiteURLs, else with SiteURL.
	Portal, SiteURL string
	SiteURLs        []string
	// OuterURLs takes the place of SiteURL for a visitor whose host only a proxy in front uses.
	OuterURLs map[string]string
	// Title, if set, is the name that people know this login by.
	Title string
	// Mailer is nil where no mail is sent.
	Mailer *mailer.Mailer
	Audit  *audit.Trail
	Log    *slog.Logger

	// hadAdmin spares the login page a search.
	hadAdmin atomic.Bool
	// refusals keeps junk from flooding the log.
	refusals *rate.Limiter
	// mailing counts the reset mails on their way.
	mailing atomic.Int32
}

// Named lists users, profiles and roles, which need not exist.
type Named struct{ Users, Profiles, Roles []string }

// WarnOfUnknown logs each profile and role that a rule names and that does not exist yet,
// and whether the admins are locked out.
func (s *Service) WarnOfUnknown(ctx context.Context) {
	s.warnOfLockout(ctx)
	for collection, ids := range map[docstore.Collection][]string{docstore.Profiles: s.Named.Profiles, docstore.Roles: s.Named.Roles} {
		for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
			if _, err := s.Dir.Get(ctx, collection, id); fault.ProfileNotFound.Is(err) || fault.RoleNotFound.Is(err) {
				s.Log.Warn("a require names a profile or role that does not exist; it lets nobody in until that is created", "in", collection, "id", id)
			}
		}
	}
}

// Init initialises the strategies.
func (s *Service) Init() error {
	s.refusals = rate.NewLimiter(20, 200)
	s.Dir.CanSignIn = s.canSignIn
	for _, name := range s.StrategyNames() {
		if err := s.Strategies[name].Init(host{s, name}); err != nil {
			return fmt.Errorf("strategy %s: %w", name, err)
		}
	}
	return nil
}

// AfterRegister starts the strategies and checks the trusted values, once the stores answer.
// Background work lasts as long as ctx.
func (s *Service) AfterRegister(ctx context.Context) error {
	for _, name := range s.StrategyNames() {
		if strategy, ok := s.Strategies[name].(strategies.AfterRegisterer); ok {
			if err := strategy.AfterRegister(ctx); err != nil {
				return fmt.Errorf("strategy %s: %w", name, err)
			}
		}
	}
	s.warnOfUnconfirmed(ctx)
	return nil
}

// StrategyNames lists the configured strategies, sorted.
func (s *Service) StrategyNames() []string { return slices.Sorted(maps.Keys(s.Strategies)) }

// Strategy returns a configured strategy.
func (s *Service) Strategy(name string) (strategies.Strategy, error) {
	strategy, ok := s.Strategies[name]
	if !ok {
		return nil, fault.UnknownStrategy.New("Unknown strategy %q.", name)
	}
	return strategy, nil
}

// Visitor is who makes the request that a context belongs to.
type Visitor struct {
	Caller session.Caller
	Client throttle.Client
	Site   Site
	// Languages is the Accept-Language header.
	Languages string
}

// Site is where a request came in, as its client says.
type Site struct {
	Origin string
	// Domain is the name that the site's passkeys are bound to.
	Domain string
}

type visitorKey struct{}

// WithVisitor lets the host know the visitor when a strategy calls back.
func WithVisitor(ctx context.Context, v Visitor) context.Context {
	return context.WithValue(ctx, visitorKey{}, v)
}

func visitorOf(ctx context.Context) Visitor {
	v, _ := ctx.Value(visitorKey{}).(Visitor)
	return v
}

// providerDown has the id that Kuzzle gives to a provider's failure, and a gateway's status.
var providerDown = fault.Kind{ID: fault.StrategyFailed.ID, Code: fault.StrategyFailed.Code, Status: http.StatusBadGateway}

// translate turns a strategy's error into what a client is told. A rejection
// that states no status is of the given kind.
func translate(err error, plain fault.Kind) error {
	if rejection, ok := errors.AsType[*strategies.Rejection](err); ok {
		e := &fault.Error{Kind: plain, Message: rejection.Message, ResetToken: rejection.ResetToken}
		if rejection.Status != 0 || rejection.ID != "" {
			e.Kind = fault.Kind{ID: rejection.ID, Code: rejection.Code, Status: cmp.Or(rejection.Status, plain.Status)}
		}
		if e.ResetToken != "" {
			e.Props = []string{e.ResetToken} // Kuzzle's SDK drops keys that it does not know
		}
		return e
	}
	if errors.Is(err, strategies.ErrBusy) {
		return fault.Overloaded.New("Too many logins are waiting. Try again shortly.").After(time.Second)
	}
	if errors.Is(err, strategies.ErrUnavailable) {
		return providerDown.New("The sign-in provider did not answer as it should. Try again shortly.").After(5 * time.Second).Because(err)
	}
	if _, known := errors.AsType[*fault.Error](err); known || err == nil {
		return err
	}
	return fault.StrategyFailed.New("The strategy failed. The server's log has the cause.").Because(err)
}

// answer is translate for all but a login.
func answer[T any](value T, err error) (T, error) {
	return value, translate(err, fault.BadRequest)
}
