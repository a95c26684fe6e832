// Package engine puts the parts of the gateway together, for one configuration
// and without Caddy.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/assertion"
	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/closure"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/gate"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/mailer"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/throttle"
	"github.com/kuidgate/kuidgate/internal/web"
	"github.com/kuidgate/kuidgate/strategies"
)

// Config is a checked configuration, with secrets resolved.
type Config struct {
	Sessions               session.Config
	Policy                 edge.Policy
	PerAccount, PerAddress throttle.Limit
	Strategies             map[string]strategies.Strategy
	// HadPasswords is set if the configuration that this one replaces has the strategy local.
	HadPasswords bool
	FirstAdmin   *accounts.FirstAdmin
	Securities   *accounts.Securities
	Named        accounts.Named
	// SiteURLs are the origins of the sites, as far as they are known. SiteURL is the one for the set-up link.
	SiteURLs []string
	SiteURL  string
	// OuterURLs gives the origin that people know a site by, for each host that only a proxy in front uses.
	OuterURLs map[string]string
	Brand     *web.Brand
	Mailer    *mailer.Mailer
	Audit     audit.Config
	// AuditLog receives the audit trail; the default is Log.
	AuditLog  *slog.Logger
	Explainer api.Explainer
	Log       *slog.Logger
	Now       func() time.Time
}

// Defaults returns the configuration in which no option is set, short of strategies.
func Defaults() Config {
	const day = 24 * time.Hour
	return Config{
		Sessions: session.Config{
			ExpiresIn: time.Hour, MaxTTL: 30 * day, GracePeriod: time.Second, Lifetime: 7 * day, Idle: day,
			CacheSize: 1_000_000, MaxPerAccount: session.DefaultMaxPerAccount,
		},
		Policy:     edge.Policy{CookieName: "authToken", SameSite: http.SameSiteLaxMode},
		PerAccount: throttle.Limit{Failures: 10, Window: 15 * time.Minute},
		PerAddress: throttle.Limit{Failures: 100, Window: 15 * time.Minute},
		Brand:      &web.Brand{},
		Audit:      audit.Config{Retention: 90 * day, MaxEvents: 250_000},
		Log:        slog.Default(),
		Now:        time.Now,
	}
}

// Engine is a running configuration.
type Engine struct {
	// Gate is what gated sites need.
	Gate gate.Services

	fullAPI     *api.HTTP
	pages       *web.Pages
	preparation *preparation
	stop        context.CancelFunc
}

// Start is Prepare and Commit, for a load that nothing else can fail.
func Start(ctx context.Context, stores *Stores, config Config) (*Engine, error) {
	e, err := Prepare(ctx, stores, config)
	if err == nil {
		e.Commit()
	}
	return e, err
}

// Prepare works out what the configuration changes in the stores, and fails if they would refuse it.
// It stores none of that. The engine must be stopped, and must serve no request before Commit.
func Prepare(ctx context.Context, stores *Stores, config Config) (*Engine, error) {
	prepared := &preparation{Backend: stores.Docs, stores: stores, config: config}
	dir := identity.New(prepared, &stores.hub, api.Catalogue(), config.Now)
	sessions := session.New(config.Sessions, dir, stores.Tokens, &stores.hub, config.Log)
	backends := stores.Backends
	backends.CheckTokens = func(ctx context.Context) error { return errors.Join(prepared.admit(ctx), stores.checkTokens(ctx)) }
	service := &accounts.Service{
		Dir: dir, Sessions: sessions, Store: stores.Tokens, Strategies: config.Strategies, TrustedFields: config.Sessions.TrustedFields,
		FirstAdmin: config.FirstAdmin, Named: config.Named, Log: config.Log,
		Portal: config.Policy.Portal, SiteURL: config.SiteURL, SiteURLs: config.SiteURLs, OuterURLs: config.OuterURLs,
		Mailer: config.Mailer, Title: config.Brand.Title,
		Audit: stores.auditTrail(config),
		Logins: &throttle.Logins{
			PerAccount: config.PerAccount, PerAddress: config.PerAddress,
			Counters: leasedCounters{stores.Tokens, &stores.hub}, Values: stores.Tokens, Flights: &stores.flights, Now: config.Now,
		},
	}
	alive, stop := context.WithCancel(context.Background())
	server, policy := api.New(service, stores.Tokens, backends), &config.Policy
	server.Explainer = config.Explainer
	server.Closures = closure.NewRunner(dir.DB, stores.fetcher(), config.Log)
	server.Closures.Withheld = service.Withheld
	server.Assertions = assertion.New(dir.DB, &stores.hub, config.Now)
	e := &Engine{
		Gate:    gate.NewServices(server, policy, config.Brand, &stores.hub),
		fullAPI: api.NewFullHTTP(alive, server, policy), pages: web.NewStandalone(server, policy, config.Brand),
		preparation: prepared, stop: stop,
	}
	err := service.Init()
	if err == nil {
		err = prepared.stage(ctx, alive, service)
	}
	if err != nil {
		e.Stop()
		return nil, err
	}
	return e, nil
}

// Commit stores what Prepare worked out. If a server is away, the engine answers 503 until it has caught up.
func (e *Engine) Commit() {
	e.preparation.stores.maintain(e.Gate.Server.Audit)
	e.preparation.commit()
}

// fetcher is nil without Elasticsearch.
func (s *Stores) fetcher() closure.Fetcher {
	if s.Elasticsearch == nil {
		return nil
	}
	return timedFetcher{s.Elasticsearch}
}

// OptionError is the failure of an option that can only be applied at the start.
type OptionError struct {
	Option string
	Err    error
}

func (e *OptionError) Error() string { return e.Option + ": " + e.Err.Error() }
func (e *OptionError) Unwrap() error { return e.Err }

// ServeAPI answers a request to a site that has the whole API and no app.
func (e *Engine) ServeAPI(w http.ResponseWriter, r *http.Request, peer edge.Peer) {
	if web.Owns(r) {
		e.pages.Serve(w, r, peer)
	} else if r.URL.Path == "/" && r.Method == http.MethodGet && edge.IsNavigation(r) {
		edge.Redirect(w, r, web.AccountPath)
	} else if !e.pages.ServeFlow(w, r, peer) {
		e.fullAPI.Serve(w, r, peer)
	}
	edge.Pace(w, r, peer)
}

// Stop ends sockets and background work. Requests in flight finish as long as the stores are open.
func (e *Engine) Stop() {
	e.stop()
	e.Gate.Server.Audit.Close()
	e.Gate.Server.Assertions.Close()
	e.Gate.Server.Sessions.Close()
}
