// Package web serves the pages under /_auth/. They are rendered on the server, need
// no script but for passkeys, load nothing from elsewhere, and run the API's actions.
package web

import (
	"context"
	"net/http"
	"path"
	"strings"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
)

// The pages.
const (
	LoginPath    = "/_auth/login"
	VerifyPath   = "/_auth/verify"
	AccountPath  = "/_auth/account"
	continuePath = "/_auth/continue"
	logoutPath   = "/_auth/logout"
	forgotPath   = "/_auth/forgot"
	totpPath     = "/_auth/totp"
	passkeyPath  = "/_auth/passkey" //nolint:gosec // a path
	portalPath   = "/_auth/portal"
	handoverPath = "/_auth/handover"
	consolePath  = "/_auth/admin"
	staticPrefix = "/_auth/static/"
)

var errNoPage = fault.URLNotFound.New("There is no such page.")

// Pages serves one kind of site.
type Pages struct {
	server *api.Server
	policy *edge.Policy
	brand  *Brand
	gated  bool
	// home is where a login leads if it names no other place.
	home string
}

// NewGated returns the pages of a site with an app.
func NewGated(server *api.Server, policy *edge.Policy, brand *Brand) *Pages {
	return &Pages{server, policy, brand, true, "/"}
}

// NewStandalone returns the pages of a site that has only the API, and the console.
func NewStandalone(server *api.Server, policy *edge.Policy, brand *Brand) *Pages {
	return &Pages{server, policy, brand, false, AccountPath}
}

// Owns reports whether a request is for a page.
func Owns(r *http.Request) bool {
	return r.URL.Path == "/_auth" || strings.HasPrefix(r.URL.Path, "/_auth/") && !strings.HasPrefix(r.URL.Path, api.GatedPrefix+"/")
}

// visit is one request for a page.
type visit struct {
	*Pages
	w    http.ResponseWriter
	r    *http.Request
	peer edge.Peer
	form jsonx.Object
	// section, console and remarks are as in frame.
	section, console string
	remarks          []remark
}

type page struct {
	get, post func(*visit)
	// central marks a page that a site leaves to its portal.
	central bool
}

var pages = map[string]page{
	"/_auth":           {get: (*visit).showHome},
	"/_auth/jwks.json": {get: (*visit).showKeys},
	LoginPath:          {get: (*visit).showLogin, post: (*visit).login},
	VerifyPath:         {get: (*visit).showVerify, post: (*visit).verify},
	continuePath:       {get: (*visit).goOn},
	logoutPath:         {get: (*visit).showLogout, post: (*visit).logout},
	callbackPath:       {get: (*visit).collect},
	portalPath:         {get: (*visit).handOver},
	handoverPath:       {get: (*visit).takeOver},
	staticPrefix:       {get: (*visit).showStatic},

	accounts.ResetPath: {(*visit).showReset, (*visit).reset, true},
	accounts.SetupPath: {(*visit).showSetup, (*visit).setUp, true},
	forgotPath:         {(*visit).showForgot, (*visit).forgot, true},
	linkPrefix:         {(*visit).showLink, (*visit).beginLink, true},
	AccountPath:        {(*visit).showAccount, (*visit).changeAccount, true},
	totpPath:           {(*visit).showTOTP, (*visit).confirmTOTP, true},
	passkeyPath:        {(*visit).showPasskey, (*visit).confirmPasskey, true},

	consolePath:  inConsole("users", (*visit).usersPage, nil),
	invitePath:   inConsole("users", (*visit).invitePage, (*visit).invite),
	userPath:     inConsole("users", (*visit).userPage, (*visit).changeUser),
	profilesPath: inConsole("profiles", (*visit).profilesPage, nil),
	profilePath:  inConsole("profiles", (*visit).profilePage, (*visit).changeProfile),
	rolesPath:    inConsole("roles", (*visit).rolesPage, nil),
	rolePath:     inConsole("roles", (*visit).rolePage, (*visit).changeRole),
	auditPath:    inConsole("audit", (*visit).auditPage, nil),
}

// pageAt finds a page by its path. One whose path ends in a slash takes a name after it.
func pageAt(at string) (page, bool) {
	at = strings.TrimSuffix(at, "/")
	if p, known := pages[at]; known {
		return p, true
	}
	p, known := pages[path.Dir(at)+"/"]
	return p, known
}

func (p *Pages) visit(w http.ResponseWriter, r *http.Request, peer edge.Peer) *visit {
	v := &visit{Pages: p, w: w, r: r.WithContext(budget.Start(r.Context())), peer: peer}
	v.r = r.WithContext(v.as(session.Caller{}))
	return v
}

// as returns a context in which the accounts know who is asking.
func (v *visit) as(caller session.Caller) context.Context {
	return accounts.WithVisitor(v.r.Context(), v.request().Visitor(caller))
}

// Serve answers a request for a page. A GET changes nothing but by spending a one-time ticket.
func (p *Pages) Serve(w http.ResponseWriter, r *http.Request, peer edge.Peer) {
	v := p.visit(w, r, peer)
	switch page, known := pageAt(r.URL.Path); {
	case !known:
		v.fail(errNoPage)
	case page.central && v.defers():
		edge.Redirect(w, r, p.policy.Portal+r.URL.RequestURI())
	case r.Method == http.MethodGet || r.Method == http.MethodHead:
		page.get(v)
	case r.Method != http.MethodPost || page.post == nil:
		w.Header().Set("Allow", "GET, HEAD")
		if page.post != nil {
			w.Header().Set("Allow", "GET, HEAD, POST")
		}
		v.fail(fault.Kind{Status: http.StatusMethodNotAllowed}.New("This page does not take that method."))
	case edge.HidesOrigin(r):
		v.fail(edge.ErrHiddenOrigin)
	case p.policy.Foreign(r, peer):
		v.fail(fault.Forbidden.New("This form was sent from another site, so nothing was changed."))
	default:
		var err error
		if v.form, err = api.ReadBody(r); err != nil {
			v.fail(err)
			return
		}
		page.post(v)
	}
}

func (v *visit) field(name string) string {
	text, _ := jsonx.Optional[string](v.form, name) // what is not text counts as empty
	return text
}

func (v *visit) query(name string) string { return v.r.URL.Query().Get(name) }

func (v *visit) has(name string) bool { return v.r.URL.Query().Has(name) }

func (v *visit) origin() string { return edge.Origin(v.r, v.peer) }

// next is where the person was going.
func (v *visit) next() string { return edge.Target(v.query("next"), v.home) }

// holder returns whose token the browser holds, even one that still owes a second factor. With a bad token that is nobody.
func (v *visit) holder() (session.Caller, error) {
	tokens, _ := v.policy.Credential(v.r, nil)
	return v.resolve(tokens)
}

func (v *visit) resolve(tokens []string) (session.Caller, error) {
	at := session.Place{Unfinished: true}
	if v.gated {
		at.Host = v.r.Host
	}
	caller, err := v.server.Sessions.Resolve(v.r.Context(), at, tokens...)
	if session.IsRefusal(err) {
		err = nil
	}
	return caller, err
}

// requireHolder is holder by the cookie, under which the pages run their actions. Without one it sends the person to sign in.
func (v *visit) requireHolder() (session.Caller, bool) {
	caller, err := v.resolve(v.policy.Cookies(v.r, nil))
	if err != nil {
		v.fail(err)
	} else if !caller.LoggedIn() {
		v.detour(LoginPath)
	}
	return caller, caller.LoggedIn()
}

// requireCaller is requireHolder for a login that is finished.
func (v *visit) requireCaller() (session.Caller, bool) {
	caller, ok := v.requireHolder()
	if ok && caller.Unfinished() {
		v.detour(VerifyPath)
		return caller, false
	}
	return caller, ok
}

// detour goes to a page that comes back here.
func (v *visit) detour(page string) {
	edge.Redirect(v.w, v.r, edge.WithNext(page, v.r.URL.RequestURI()))
}

func (v *visit) fail(err error) { v.Problem(v.w, v.r, v.peer, v.server.Explain(v.r.Context(), err)) }

// problem is what the person is told of an error, or nil.
func (v *visit) problem(err error) *fault.Error {
	if err == nil {
		return nil
	}
	return v.server.Explain(v.r.Context(), err)
}
