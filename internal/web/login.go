package web

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/strategies"
)

type loginView struct {
	// Form is the strategy whose inputs are shown, if any, and Others are the rest.
	Form   *way
	Others []way
	// Passkey is the name of the strategy of passkeys, if there is one.
	Passkey  string
	Username string
	// Site is the host that the login is for, and Forgot the page that mails a reset link, if any.
	Site, Forgot string
	// Current is the kuid of whoever is switching account.
	Current string
	// These each call for a notice.
	NeedsSetup, SignedOut, Again bool
}

// way is one strategy on the login page.
type way struct {
	strategies.Description
	Name, Link string
}

func (v *visit) describe(name string) strategies.Description {
	strategy := v.server.Strategies[name]
	if describer, ok := strategy.(strategies.Describer); ok {
		return describer.Describe()
	}
	return strategies.Description{Label: name, Inputs: strategy.Fields()}
}

// loginView shows the form of the strategy that the URL names, or else of local, or else of the first that has one.
func (v *visit) loginView() loginView {
	view := loginView{Again: v.has("again"), Site: v.destination()}
	names := v.server.StrategyNames()
	if i := slices.IndexFunc(names, v.server.IsPasskey); i >= 0 {
		view.Passkey = names[i]
		names = slices.DeleteFunc(names, v.server.IsPasskey)
	}
	forms := slices.DeleteFunc(slices.Concat([]string{v.query("strategy"), accounts.LocalStrategy}, names), func(name string) bool {
		return !slices.Contains(names, name) || v.server.Redirector(name) != nil
	})
	for _, name := range names {
		w := way{v.describe(name), name, edge.WithNext(LoginPath, v.next()) + "&switch&strategy=" + name}
		if v.server.Redirector(name) != nil {
			w.Link = edge.WithNext(flowPrefix+name, v.next())
		}
		if name == cmp.Or(forms...) {
			view.Form = &w
		} else {
			view.Others = append(view.Others, w)
		}
	}
	if view.Form != nil && view.Form.Name == accounts.LocalStrategy && v.server.Mailer != nil {
		view.Forgot = edge.WithNext(forgotPath, v.next())
	}
	return view
}

// destination is this host or, at the portal, the one that sent the person here.
func (v *visit) destination() string {
	if trip, found := v.pendingTrip(); found {
		return edge.HostOf(trip.Origin)
	}
	return v.r.Host
}

func (v *visit) showHome() { edge.Redirect(v.w, v.r, AccountPath) }

func (v *visit) showLogin() {
	// During an outage the form still shows, and submitting it names the trouble.
	caller, err := v.holder()
	view, asked := v.loginView(), v.has("switch")
	view.SignedOut = v.has("signed_out") && err == nil && !caller.LoggedIn()
	switch {
	case caller.LoggedIn() && !asked:
		v.goOnAs(caller)
	case v.defers():
		v.toPortal(LoginPath)
	case v.mayBeFramed():
		v.lookForFrame()
	case view.SignedOut && v.cookieWithheld():
		v.reload()
	case view.Form == nil && view.Passkey == "" && len(view.Others) == 1 && !asked && !view.SignedOut:
		v.forward(view.Others[0].Link)
	default:
		if caller.LoggedIn() {
			view.Current = caller.Kuid
		}
		view.NeedsSetup = v.server.NeedsSetup(v.r.Context())
		v.render("login", view, nil)
	}
}

// forward goes to one of our URLs that leads to another site, whose pages would
// lose the fragment. So a browser gets a page whose script first moves the fragment into next.
func (v *visit) forward(link string) {
	if v.r.Header.Get("Upgrade-Insecure-Requests") == "" { // every browser sends it with a navigation
		edge.Redirect(v.w, v.r, link)
		return
	}
	v.render("forward", link, nil)
}

// login takes the form, which has no action: the browser then keeps the
// fragment of the first link through every redirect.
func (v *visit) login() {
	view := v.loginView()
	switch {
	case v.form.Has("token") && v.form.Has("confirm"): // the form that an expired password led to
		v.reset()
		return
	case view.Passkey != "" && v.form.Has("passkey"):
		v.loginWith(view, view.Passkey, v.passkeyField())
		return
	case view.Form == nil:
		v.render("login", view, fault.BadRequest.New("This site takes no passwords."))
		return
	}
	credentials := jsonx.Object{}
	for _, name := range view.Form.Inputs {
		credentials[name] = jsonx.Raw(v.field(name))
	}
	v.loginWith(view, view.Form.Name, credentials)
}

func (v *visit) loginWith(view loginView, strategy string, credentials jsonx.Object) {
	view.Username = v.field("username")
	switch reply := v.do("auth:login", texts("strategy", strategy), credentials); {
	case reply.Err == nil, reply.Err.Kind == fault.SecondFactorRequired:
		v.signedIn()
	case reply.Err.ResetToken != "":
		v.render("reset", resetView{Token: reply.Err.ResetToken, Username: view.Username, Reason: reply.Err.Message}, nil)
	default:
		v.render("login", view, reply.Err)
	}
}

// signedIn goes on by way of a page that notices a lost cookie, which would otherwise loop.
func (v *visit) signedIn() { edge.Redirect(v.w, v.r, edge.WithNext(continuePath, v.next())) }

type lostCookieView struct {
	Retry, Domain string
	// NeedsHTTPS is set if the cookie is Secure and this request is not.
	NeedsHTTPS bool
}

func (v *visit) goOn() {
	switch caller, err := v.holder(); {
	case err != nil:
		v.fail(err)
	case caller.LoggedIn():
		v.goOnAs(caller)
	case v.policy.SameSite == http.SameSiteStrictMode && !v.has("again") && v.r.Header.Get("Sec-Fetch-Site") != "same-origin":
		// A Strict cookie stays home while redirects come from another site. One page of ours ends that chain.
		v.render("forward", edge.WithNext(continuePath, v.next())+"&again", nil)
	default:
		v.cookieLost(v.next())
	}
}

func (v *visit) goOnAs(caller session.Caller) {
	if caller.Unfinished() {
		edge.Redirect(v.w, v.r, edge.WithNext(VerifyPath, v.next()))
	} else {
		edge.Redirect(v.w, v.r, v.next())
	}
}

func (v *visit) cookieLost(next string) {
	if edge.IsFramed(v.r) { // on another site, whose frames get no cookies
		v.render("framed", framedView{Link: next, Site: v.r.Host, SignIn: true}, fault.Unauthorized.New(""))
		return
	}
	view := lostCookieView{Retry: edge.WithNext(LoginPath, next), NeedsHTTPS: v.policy.SameSite == http.SameSiteNoneMode && !v.peer.Secure}
	if !v.defers() {
		view.Domain = v.policy.CookieDomain
	}
	v.render("lost-cookie", view, fault.BadRequest.New(""))
}
