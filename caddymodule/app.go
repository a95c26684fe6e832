// Package caddymodule plugs the gateway into Caddy: the app kuidgate, the
// directives, the command line, and the built-in strategies.
//
// It exports nothing. Its interface is the Caddyfile and the JSON, which
// docs/configuration.md describes.
package caddymodule

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/check"
	"github.com/kuidgate/kuidgate/internal/engine"
	"github.com/kuidgate/kuidgate/internal/fault"
)

const (
	appName = "kuidgate"
	// startWait is how long a request waits for the app, since Caddy may start serving first.
	startWait = 5 * time.Second
	// drainWait is how long a replaced configuration keeps its stores for requests in flight.
	drainWait = 10 * time.Second
)

func init() {
	caddy.RegisterModule(new(app))
	httpcaddyfile.RegisterGlobalOption(appName, parseApp)
}

// app holds what all sites share. Provision only builds and checks, so that `caddy validate` touches nothing.
// Start opens the stores, and what the configuration changes in them is committed once the whole load has succeeded.
type app struct {
	appConfig

	ctx    caddy.Context
	config engine.Config
	stores engine.StoreOptions
	// The handlers fill these in; see site.go. A site with no name makes unnamed true, and has a guessed URL.
	served      []servedSite
	guessedURLs []string
	unnamed     bool
	doors       map[any]bool
	servers     []*caddyhttp.Server
	forwarders  []*forwardHandler
	// These count our handlers as Caddy provisions them; see load.go.
	hasHandlers  bool
	handlersLeft int

	// The check reads the first, and Start fills in the others; see check.go.
	gates           map[*gateConfig]*gateModel
	report          check.Report
	rewrittenLogins map[*gateConfig]bool

	// started is set once Caddy has called Start.
	started bool
	// prepared is the engine from Start on. Requests get it only once it is committed.
	prepared *engine.Engine
	engine   atomic.Pointer[engine.Engine]
	// settled is closed once the app serves, or never will.
	settled chan struct{}
	settle  func()
	// serving counts the requests for our own paths, which may need the stores after a reload.
	serving atomic.Int64
	// release is set once the app holds the stores.
	release func() error
}

func (*app) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: appName, New: func() caddy.Module {
		a := &app{
			settled: make(chan struct{}), doors: map[any]bool{},
			gates: map[*gateConfig]*gateModel{}, rewrittenLogins: map[*gateConfig]bool{},
		}
		a.settle = sync.OnceFunc(func() { close(a.settled) })
		return a
	}}
}

func (a *app) Provision(ctx caddy.Context) (err error) {
	a.ctx = ctx
	if a.stores, err = a.storeOptions(a.Sources); err != nil {
		return err
	}
	a.config = engine.Defaults()
	a.config.Log, a.config.Explainer = ctx.Slogger(), a.explain
	if a.config.Strategies, err = a.loadStrategies(ctx); err != nil {
		return err
	}
	if err := cmp.Or(a.apply(&a.config), a.applyPeople(&a.config, a.Sources), a.observe(ctx)); err != nil {
		return err
	}
	if err := engine.Validate(a.stores, a.config); err != nil {
		return a.Sources.placeOption(err)
	}
	if running := appIn(caddy.ActiveContext()); running != nil {
		a.config.HadPasswords = running.config.Strategies[accounts.LocalStrategy] != nil
	}
	return a.checkPortalAlone(ctx)
}

func (a *app) Start() error {
	a.started = true
	if err := a.checkPortal(); err != nil {
		return err
	}
	a.settleLinks()
	a.report = a.review()
	a.logReport(a.report)
	stores, release, err := acquireStores(a.stores)
	if err != nil {
		return a.Sources.placeOption(err)
	}
	a.release = release
	if a.prepared, err = engine.Prepare(context.Background(), stores, a.config); err != nil {
		return a.Sources.placeOption(err)
	}
	go a.commitOnceLoaded()
	return nil
}

// commitOnceLoaded waits, since Caddy starts its apps in any order, and a later one can still fail the load.
func (a *app) commitOnceLoaded() {
	defer a.settle()
	if awaitLoad(context.Background(), a.ctx) {
		a.prepared.Commit()
		a.engine.Store(a.prepared)
	}
}

// Stop waits for the app that replaces this one, so that a reload is in force when Caddy acknowledges it.
// It stops nothing: the HTTP app may still be finishing requests. Cleanup comes after it.
func (*app) Stop() error {
	if active := appIn(caddy.ActiveContext()); active != nil {
		<-active.settled
	}
	return nil
}

// Cleanup also runs after a failed Provision, and releases only what this instance took.
func (a *app) Cleanup() error {
	// `caddy validate` starts nothing, so only now is it sure that all routes have been provisioned.
	if !a.started && a.hasHandlers && !a.httpFailed() {
		a.logReport(a.reviewWithoutStore())
	}
	if a.prepared != nil {
		<-a.settled
		a.prepared.Stop()
	}
	a.settle()
	release := a.release
	if a.release = nil; release == nil {
		return nil
	}
	if a.serving.Load() == 0 {
		return release()
	}
	// On a reload, Caddy does not wait for requests.
	go func() {
		for end := time.Now().Add(drainWait); a.serving.Load() > 0 && time.Now().Before(end); {
			time.Sleep(drainWait / 500)
		}
		if err := release(); err != nil {
			caddy.Log().Named(appName).Warn("closing the stores of the last configuration: " + err.Error())
		}
	}()
	return nil
}

// serve counts a request until done is called.
func (a *app) serve() (done func()) {
	a.serving.Add(1)
	return func() { a.serving.Add(-1) }
}

var errNotStarted = fault.Overloaded.New("The login service has not started. Try again shortly.").After(time.Second)

// running returns the engine, or answers 503 and returns nil.
func (a *app) running(w http.ResponseWriter, r *http.Request) *engine.Engine {
	if running := a.engine.Load(); running != nil {
		return running
	}
	select {
	case <-a.settled:
	case <-time.After(startWait):
	case <-r.Context().Done():
	}
	running := a.engine.Load()
	if running == nil {
		api.WriteError(w, r, errNotStarted)
	}
	return running
}

func appOf(ctx caddy.Context) (*app, error) {
	module, err := ctx.App(appName)
	if err != nil {
		return nil, err
	}
	a, ok := module.(*app)
	if !ok {
		return nil, fmt.Errorf("the app %s is a %T", appName, module)
	}
	return a, nil
}

var (
	_ caddy.App          = (*app)(nil)
	_ caddy.Provisioner  = (*app)(nil)
	_ caddy.CleanerUpper = (*app)(nil)
)
