package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
)

const (
	// prepareAllowance is longer than a request's, since the first start creates an index.
	prepareAllowance = 10 * time.Second
	retryOutage      = 250 * time.Millisecond
	// retryMistake is for a failure that only a change of the stored data can mend.
	retryMistake = 30 * time.Second
)

var errUnprepared = errors.New("a store was away or busy when this configuration was loaded, and it has not been applied yet")

// preparation brings the stores to what a configuration asks for. It stands between the engine and
// the documents: while it is held up, no request is judged by roles that the configuration would replace.
type preparation struct {
	docstore.Backend
	stores  *Stores
	config  Config
	service *accounts.Service
	// alive ends with the engine.
	alive context.Context

	// The first attempt says on staged that it is ready, waits for approved to be closed, and ends on outcome.
	staged, approved chan struct{}
	outcome          chan error

	heldUp atomic.Bool
	// registered is set once the strategies have had their AfterRegister.
	registered bool
}

// preparing marks the contexts of the preparation itself.
type preparing struct{}

func (p *preparation) admit(ctx context.Context) error {
	if p.heldUp.Load() && ctx.Value(preparing{}) == nil {
		return errUnprepared
	}
	return nil
}

func (p *preparation) Get(ctx context.Context, c docstore.Collection, id string) (docstore.Doc, error) {
	if err := p.admit(ctx); err != nil {
		return docstore.Doc{}, err
	}
	return p.Backend.Get(ctx, c, id)
}

func (p *preparation) Search(ctx context.Context, c docstore.Collection, req search.Request) (docstore.Page, error) {
	if err := p.admit(ctx); err != nil {
		return docstore.Page{}, err
	}
	return p.Backend.Search(ctx, c, req)
}

// stage begins the first attempt, and returns once that is waiting for commit, or has failed.
// A server that is away is no failure.
func (p *preparation) stage(ctx, alive context.Context, service *accounts.Service) error {
	p.service, p.alive = service, context.WithValue(alive, preparing{}, true)
	p.staged, p.approved, p.outcome = make(chan struct{}, 1), make(chan struct{}), make(chan error, 1)
	go func() { p.outcome <- p.attempt(ctx) }()
	select {
	case <-p.staged:
		return nil
	case err := <-p.outcome:
		if !isTransient(err) || fault.StoreUnavailable.Is(err) && p.stores.hub.Alone() {
			return err
		}
		p.outcome <- err
		return nil
	}
}

// isTransient is true of an outage, and of a write that must wait for an import or its undo.
func isTransient(err error) bool { return fault.StoreUnavailable.Is(err) || fault.ActionLocked.Is(err) }

// awaitCommit keeps an attempt's transaction open. That locks nothing, and a conflict runs it again.
func (p *preparation) awaitCommit() error {
	select {
	case p.staged <- struct{}{}:
	default:
	}
	select {
	case <-p.approved:
		return nil
	case <-p.alive.Done():
		return p.alive.Err()
	}
}

// commit lets the first attempt finish. If that fails, more follow in the background.
func (p *preparation) commit() {
	close(p.approved)
	if err := <-p.outcome; err != nil {
		p.heldUp.Store(true)
		go p.retry(err)
	}
}

func (p *preparation) retry(err error) {
	log := p.service.Log
	var logged time.Time
	for ; err != nil; err = p.attempt(p.alive) {
		level, pause := slog.LevelWarn, retryOutage
		if !isTransient(err) {
			level, pause = slog.LevelError, retryMistake
		}
		if p.alive.Err() == nil && (level == slog.LevelError || time.Since(logged) >= retryMistake) {
			logged = time.Now()
			log.Log(p.alive, level, "cannot prepare the stores; requests that need a login get 503 until that works", "error", err)
		}
		select {
		case <-p.alive.Done():
			return
		case <-time.After(pause):
		}
	}
	p.heldUp.Store(false)
	log.Info("the stores are ready")
}

// attempt can be repeated after a failure at any step.
func (p *preparation) attempt(ctx context.Context) error {
	ctx = budget.Allow(ctx, prepareAllowance)
	if err := p.open(ctx); err != nil {
		return err
	}
	loading := ctx
	if p.config.Securities != nil {
		loading, _ = p.service.Audited(ctx, audit.Event{Type: audit.Change, Action: "admin:loadSecurities", Actor: audit.Operator})
	}
	err := p.service.Dir.DB.Update(loading, func(ctx context.Context) error {
		if err := populate(ctx, p.service, p.config.Securities); err != nil {
			return err
		}
		return p.awaitCommit()
	})
	if err != nil {
		return err
	}
	return p.finish(ctx)
}

// open writes only what a new store lacks under every configuration: the built-in roles and profiles, and secrets.
func (p *preparation) open(ctx context.Context) error {
	if err := p.service.Dir.Seed(ctx); err != nil {
		return err
	}
	secret, err := p.service.Dir.Secret(ctx, "login-limits")
	if err != nil {
		return err
	}
	p.service.Logins.Secret = secret
	if err := p.service.Sessions.Prepare(ctx); err != nil {
		return err
	}
	if !p.registered {
		err = p.service.AfterRegister(p.alive)
		p.registered = err == nil
	}
	return err
}

// populate creates a configured first admin before the securities, which may hold admins too.
func populate(ctx context.Context, service *accounts.Service, securities *accounts.Securities) error {
	if service.FirstAdmin != nil {
		if err := service.Bootstrap(ctx); err != nil {
			return blame("first_admin", err)
		}
	}
	if securities == nil {
		return nil
	}
	return blame("securities", service.LoadConfigured(ctx, *securities))
}

// finish runs once the load has succeeded. It logs the set-up link if there is still no admin.
func (p *preparation) finish(ctx context.Context) error {
	if p.service.FirstAdmin == nil {
		if err := p.service.Bootstrap(ctx); err != nil {
			return err
		}
	}
	p.service.WarnOfUnknown(ctx)
	if p.config.Securities != nil {
		p.service.WarnOfUnconfined(ctx, *p.config.Securities)
	}
	p.warnOfLostPasswords(ctx)
	return nil
}

// warnOfLostPasswords is for an operator who has named a first strategy, and so has ended the default one.
func (p *preparation) warnOfLostPasswords(ctx context.Context) {
	if p.config.Strategies[accounts.LocalStrategy] != nil {
		return
	}
	request := search.Request{Query: search.Term("strategy", accounts.LocalStrategy), Size: 1}
	stored, _ := p.service.Dir.DB.Search(ctx, docstore.Credentials, request) // a warning is not worth holding up the start
	if p.config.HadPasswords || stored.Total > 0 {
		p.service.Log.Warn("password logins are off, since the configured strategies leave out local; to keep them, " +
			"add `strategy local` to the Caddyfile, or `\"local\": {}` to apps.kuidgate.strategies in JSON")
	}
}
