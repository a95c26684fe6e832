// Package api is Kuzzle's authentication and security API: one table of
// actions, one function that runs them under one rights check, and thin
// transports for HTTP and WebSocket. The pages run the same actions.
package api

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/assertion"
	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/closure"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/throttle"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Server runs actions.
type Server struct {
	*accounts.Service
	// Explainer must be set before the first request.
	Explainer Explainer
	// So must Closures and Assertions, which the gate uses too.
	Closures   *closure.Runner
	Assertions *assertion.Signer

	store     tokenstore.Store
	backends  Backends
	table     *table
	rate      throttle.Rate
	started   time.Time
	resetting atomic.Bool
	// reports keeps an outage from flooding the log.
	reports *rate.Limiter
}

// New returns a server.
func New(service *accounts.Service, store tokenstore.Store, backends Backends) *Server {
	return &Server{Service: service, store: store, backends: backends, table: actions(), started: service.Dir.Now(), reports: rate.NewLimiter(1, 20)}
}

// Request is a call of an action, over any transport.
type Request struct {
	ID                 string
	Controller, Action string
	Args               jsonx.Object
	// Body is nil if there is none.
	Body     jsonx.Object
	Volatile jsonx.Object
	// Token, if set, wins over Cookies, which are the values of our cookie.
	Token   string
	Cookies []string
	Client  throttle.Client
	// Page is set by the pages, whose logins get their own lifetime and always a cookie.
	Page bool

	// host is the Host of a gated site, which takes the tokens that the portal handed over to it.
	host string
	// confinedTo is the session.Wish.Site of a login made here.
	confinedTo string
	site       accounts.Site
	// header is what the transport received.
	header http.Header
	// byLink is set for a GET, which a link on any site can cause.
	byLink bool
	// states holds, by strategy, the last flow that a socket began.
	states *sync.Map
	// inURL is set where every argument arrives as text.
	inURL bool
	// onSocket is set where no cookie can be set.
	onSocket bool
	socketID string
	// gated is set on a site that gives up only some paths.
	gated bool
	// operator is set by Operate alone.
	operator bool
}

// NewRequest starts a request from what an HTTP request says of its client and its site.
func NewRequest(r *http.Request, policy *edge.Policy, peer edge.Peer, gated bool) Request {
	req := Request{
		ID: requestID(r), Client: policy.Client(r, peer), header: r.Header, gated: gated,
		site: accounts.Site{Origin: edge.Origin(r, peer), Domain: policy.Realm(r.Host)},
	}
	if gated {
		req.host, req.confinedTo = r.Host, policy.Confines(r.Host)
	}
	return req
}

// Visitor is who makes the request, as the accounts need to know it.
func (req Request) Visitor(caller session.Caller) accounts.Visitor {
	return accounts.Visitor{Caller: caller, Client: req.Client, Site: req.site, Languages: req.header.Get("Accept-Language")}
}

// Reply is the outcome of a request. A partial failure has both Result and Err.
type Reply struct {
	Result any
	Err    *fault.Error
	// Caller has no principal if the request failed before one was known.
	Caller session.Caller
	// Entry is the session that the request started, and InCookie whether its token belongs in the cookie.
	Entry    *accounts.Entry
	InCookie bool
	// ClearCookie is set by a logout.
	ClearCookie bool
}

// call is a request on its way through an action.
type call struct {
	*Server
	Request
	args
	action *action
	reply  Reply
	caller session.Caller
	// byCookie is set if a cookie proved the caller, and staleCookie if one failed to.
	byCookie, staleCookie bool
}

// Do runs a request. Nothing else runs an action, so none escapes the rights check.
func (s *Server) Do(ctx context.Context, req Request) Reply {
	c := &call{Server: s, Request: req, action: s.table.find(req.Controller, req.Action)}
	result, err := c.do(budget.Start(ctx))
	c.reply.Caller = c.caller
	if _, partial := result.(partialResult); err == nil || partial {
		c.reply.Result = result
	}
	if err != nil {
		c.reply.Err = s.Explain(ctx, err)
	}
	return c.reply
}

// partialResult marks a result that is sent along with an error.
type partialResult interface{ partial() }

// Explain returns what a client is told about err, and logs what only the operator may know.
func (s *Server) Explain(ctx context.Context, err error) *fault.Error {
	e := fault.From(err)
	if e.Status >= http.StatusInternalServerError && ctx.Err() == nil && s.reports.Allow() {
		s.Log.LogAttrs(ctx, slog.LevelError, "request failed", slog.String("id", e.ID), slog.String("error", err.Error()))
	}
	return e
}

func (c *call) do(ctx context.Context) (any, error) {
	if c.Controller == "" {
		return nil, fault.MissingArgument.New("Missing argument %q.", "controller")
	}
	if c.Action == "" {
		return nil, fault.MissingArgument.New("Missing argument %q.", "action")
	}
	if err := c.identify(ctx); err != nil {
		return nil, err
	}
	ctx = accounts.WithVisitor(ctx, c.Visitor(c.caller))
	if err := c.admit(ctx); err != nil {
		c.recordRefusal(ctx, c.target(), err)
		return nil, err
	}
	// A login or a reset brings its own proof, whatever token comes along.
	if !c.action.has(atTheDoor) {
		ctx = c.GuardOwnAccount(ctx, c.caller)
	}
	return c.runRecorded(ctx)
}

// admit makes every check that comes between knowing the caller and running the action, and binds the arguments.
func (c *call) admit(ctx context.Context) error {
	// First, so that a closure judges the arguments that the action gets.
	if c.action.has(argsInBody) {
		c.takeArgsFromBody()
	}
	if err := c.authorize(ctx); err != nil {
		return err
	}
	if !c.action.has(unmetered) {
		if err := c.rate.Count(c.caller, c.Client.Address, c.Dir.Now()); err != nil {
			return err
		}
	}
	if c.action == nil {
		return c.table.notFound(c.Controller, c.Action)
	}
	if err := checkSDK(c.Volatile); err != nil {
		return err
	}
	if c.action.has(needsLogin) && !c.caller.LoggedIn() && !c.operator {
		return c.refusal()
	}
	if err := c.bind(); err != nil {
		return err
	}
	if err := c.checkSession(); err != nil {
		return err
	}
	return c.checkTemporary()
}

func (c *call) withSetupSecret() bool {
	return c.action.has(opensSetup) && accounts.IsSetupSecret(c.Token)
}

func (c *call) place() session.Place {
	return session.Place{Host: c.host, Unfinished: c.action.has(unfinished)}
}

func (c *call) identify(ctx context.Context) (err error) {
	switch {
	case c.operator:
		c.caller = theOperator()
		return nil
	case c.withSetupSecret():
	case c.Token != "":
		c.caller, err = c.Sessions.Resolve(ctx, c.place(), c.Token)
		return err
	case len(c.Cookies) > 0:
		c.caller, err = c.Sessions.Resolve(ctx, c.place(), c.Cookies...)
		c.byCookie, c.staleCookie = err == nil, session.IsRefusal(err)
		if !c.staleCookie || !c.action.has(atTheDoor) {
			return err
		}
	}
	c.caller, err = c.Sessions.Anonymous(ctx)
	return err
}

func (c *call) authorize(ctx context.Context) (err error) {
	if c.withSetupSecret() {
		return c.CheckSetupSecret(ctx, c.Token)
	}
	wish := rights.Request{Controller: c.Controller, Action: c.Action}
	if wish.Index, err = jsonx.Optional[string](c.Args, "index"); err != nil {
		return err
	}
	if wish.Collection, err = jsonx.Optional[string](c.Args, "collection"); err != nil {
		return err
	}
	// The second step is part of logging in, so it needs the right that the first one did.
	midLogin := c.caller.Unfinished()
	if midLogin {
		wish.Action = "login"
	} else if c.action != nil && c.action.right != "" {
		wish.Action = c.action.right
	}
	if allowed, err := c.allows(ctx, c.caller, wish); allowed || err != nil {
		return err
	}
	// A browser cannot leave its cookie out, so it must not lose by it what anyone may do.
	if midLogin || c.byCookie && c.action.has(atTheDoor) {
		if anyone, err := c.Sessions.Anonymous(ctx); err != nil || anyone.Rights.Allows(wish) {
			return err
		}
	}
	return c.refusal()
}

// Permit returns nil if a caller could run an action, for a page that does its like in another way.
func (s *Server) Permit(ctx context.Context, caller session.Caller, req Request) error {
	c := &call{Server: s, caller: caller, Request: req, action: s.table.find(req.Controller, req.Action)}
	if caller.Unfinished() {
		return session.ErrUnfinished
	}
	if err := c.authorize(ctx); err != nil {
		return err
	}
	// The page has no currentPassword to show.
	if caller.Temporary() && c.action.has(sensitive) {
		return accounts.ErrTemporary
	}
	return c.checkSession()
}

// Meter counts a request that is no action against the rateLimit of its caller, who may be nobody.
func (s *Server) Meter(ctx context.Context, caller session.Caller, address string) (err error) {
	if !caller.LoggedIn() {
		if caller, err = s.Sessions.Anonymous(ctx); err != nil {
			return err
		}
	}
	return s.rate.Count(caller, address, s.Dir.Now())
}

func (c *call) refusal() error {
	if c.caller.LoggedIn() {
		return fault.Forbidden.New("User %q may not call %s:%s.", c.caller.Kuid, c.Controller, c.Action)
	}
	return fault.Unauthorized.New("Log in to call %s:%s.", c.Controller, c.Action)
}

// oldestSDK is the first major version of Kuzzle's JavaScript SDK that speaks this API.
const oldestSDK = 7

func checkSDK(volatile jsonx.Object) error {
	var name string
	_ = json.Unmarshal(volatile["sdkName"], &name) // anything but a string names no SDK
	version, isJS := strings.CutPrefix(name, "js@")
	major, _, _ := strings.Cut(version, ".")
	if n, err := strconv.Atoi(major); volatile.Has("sdkVersion") || isJS && err == nil && n < oldestSDK {
		return fault.IncompatibleSDK.New("This SDK is too old: use version %d or later.", oldestSDK)
	}
	return nil
}
