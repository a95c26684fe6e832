package web

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/strategies"
)

// A browser's trip to a provider and back.

const (
	flowPrefix   = "/_login/"
	callbackPath = "/_auth/callback"
	linkPrefix   = "/_auth/link/"
)

var errOwnTab = fault.Unauthorized.New("Open this site in a tab of its own to sign in.")

// ServeFlow answers a request under /_login/ if it is a browser's or a
// provider's, and otherwise returns false and leaves it to the API.
func (p *Pages) ServeFlow(w http.ResponseWriter, r *http.Request, peer edge.Peer) bool {
	rest, isFlow := strings.CutPrefix(r.URL.Path, flowPrefix)
	if !isFlow {
		return false
	}
	v := p.visit(w, r, peer)
	name, endpoint, _ := strings.Cut(rest, "/")
	if server, ok := p.server.Strategies[name].(strategies.EndpointServer); ok && endpoint != "" {
		w.Header().Set("Cache-Control", "no-store")
		v.r.Body = http.MaxBytesReader(w, r.Body, api.MaxBody)
		if !server.ServeEndpoint(w, v.r, endpoint, accounts.CallbackURL(v.origin(), name)) {
			v.fail(errNoPage)
		}
		return true
	}
	redirector := p.server.Redirector(name)
	if redirector == nil || endpoint != "" || r.Method != http.MethodGet && r.Method != http.MethodPost {
		return false
	}
	params, posted, err := flowParams(r)
	switch state, isCallback := redirector.State(params); {
	case err != nil && edge.IsNavigation(r):
		v.fail(err)
	case err != nil:
		return false
	case isCallback && (accounts.IsBrowserState(state) && (posted || r.Method == http.MethodGet) || state == "" && posted && !params.Has("code")):
		v.finish(name, state, params)
	case !isCallback && r.Method == http.MethodGet && params.Has("next") && v.defers():
		v.toPortal(LoginPath)
	case !isCallback && r.Method == http.MethodGet && params.Has("next"):
		v.begin(name, "")
	default:
		return false
	}
	return true
}

// flowParams returns the query and, if a form was posted, its fields. The body stays readable.
func flowParams(r *http.Request) (params url.Values, posted bool, err error) {
	params = r.URL.Query()
	if r.Method != http.MethodPost || !strings.HasPrefix(r.Header.Get("Content-Type"), "application/x-www-form-urlencoded") {
		return params, false, nil
	}
	var read bytes.Buffer
	body := r.Body
	r.Body = io.NopCloser(io.TeeReader(body, &read))
	form, err := api.ReadBody(r)
	r.Body = io.NopCloser(io.MultiReader(&read, body))
	for key, raw := range form {
		var text string
		if json.Unmarshal(raw, &text) == nil {
			params.Set(key, text)
		}
	}
	return params, true, err
}

func (v *visit) begin(name, link string) {
	if edge.IsFramed(v.r) {
		v.render("framed", framedView{Link: v.next(), Site: v.r.Host, SignIn: true}, errOwnTab)
		return
	}
	if edge.IsSubresource(v.r) {
		v.fail(errOwnTab)
		return
	}
	trip := accounts.Trip{Origin: v.origin(), Next: v.next(), Link: link}
	trip.BindTo(v.policy.BindBrowser(v.w, v.r, v.peer, accounts.FlowLife))
	location, _, err := v.server.Begin(v.r.Context(), name, trip)
	if err != nil {
		v.flowFailed(trip, err)
		return
	}
	edge.Redirect(v.w, v.r, location)
}

func (v *visit) finish(name, state string, params url.Values) {
	back, err := v.server.Finish(v.r.Context(), name, state, v.origin(), params)
	here := back.Trip.Origin == v.origin()
	switch {
	case err != nil:
	case state == "" && back.Arrival.Unsolicited, here && back.Trip.IsBoundTo(v.policy.FlowSecrets(v.r)):
		v.arrive(back)
		return
	case state == "":
		err = accounts.ErrStaleFlow
	case !here && !slices.Contains(v.policy.Sites, back.Trip.Origin):
		// That origin came from a Host header, which anyone can send to a site that has a wildcard or no name.
		err = fault.BadRequest.New("This sign-in began on another site than the provider's callback_url, and the gateway does not know that site by name.")
	default:
		// A browser sends no Lax cookie with a POST from another site, but does with the GET that follows.
		var ticket string
		if ticket, err = v.server.Park(v.r.Context(), back); err == nil {
			edge.Redirect(v.w, v.r, back.Trip.Origin+callbackPath+"?ticket="+ticket)
			return
		}
	}
	v.flowFailed(back.Trip, err)
}

func (v *visit) collect() {
	back, err := v.server.Collect(v.r.Context(), v.query("ticket"), v.policy.FlowSecrets(v.r))
	if err != nil {
		v.flowFailed(back.Trip, err)
		return
	}
	v.arrive(back)
}

// arrive ends a flow in the browser that began it.
func (v *visit) arrive(back accounts.Return) {
	next := edge.Target(back.Trip.Next, v.home)
	caller, err := v.holder()
	if err == nil && back.Trip.Link != "" {
		if err = v.link(caller, back); err == nil {
			edge.Redirect(v.w, v.r, next)
			return
		}
	}
	var entry accounts.Entry
	if err == nil {
		wish := session.Wish{Page: true, Replaces: caller.Token}
		if v.gated {
			wish.Site = v.policy.Confines(v.r.Host)
		}
		entry, err = v.server.Admit(v.r.Context(), back, wish)
	}
	if err != nil {
		v.flowFailed(back.Trip, err)
		return
	}
	v.policy.SetSession(v.w, v.peer, entry.Issued, entry.Marks)
	edge.Redirect(v.w, v.r, edge.WithNext(continuePath, next))
}

func (v *visit) link(caller session.Caller, back accounts.Return) error {
	if !caller.LoggedIn() || caller.Kuid != back.Trip.Link {
		return fault.Unauthorized.New("The account that began linking is no longer signed in here.")
	}
	// The login was recent when the flow began, and people may take their time at a provider.
	if err := v.mayLink(caller); err != nil && !fault.LoginTooOld.Is(err) {
		return err
	}
	return v.server.Link(v.as(caller), back)
}

// mayLink asks for the right that adds credentials over the API.
func (v *visit) mayLink(caller session.Caller) error {
	req := v.request()
	req.Controller, req.Action = "auth", "createMyCredentials"
	return v.server.Permit(v.r.Context(), caller, req)
}

func (v *visit) flowFailed(trip accounts.Trip, err error) {
	// With switch, the page waits for a click instead of going straight back to the provider.
	retry := edge.WithNext(LoginPath, edge.Target(trip.Next, v.home)) + "&switch"
	v.render("problem", problemView{Title: "Could not sign you in", Retry: retry}, v.server.Explain(v.r.Context(), err))
}

// linker returns the signed-in user and the provider that a link page names, or answers.
func (v *visit) linker() (caller session.Caller, name string, ok bool) {
	name = strings.TrimSuffix(strings.TrimPrefix(v.r.URL.Path, linkPrefix), "/")
	if v.server.Redirector(name) == nil {
		v.fail(errNoPage)
		return caller, "", false
	}
	if caller, ok = v.requireCaller(); !ok {
		return caller, "", false
	}
	return caller, name, !v.cannotEnrol(v.problem(v.mayLink(caller)))
}

func (v *visit) showLink() {
	if caller, name, ok := v.linker(); ok {
		v.render("link", struct{ Kuid, Label, Back string }{caller.Kuid, v.describe(name).Label, v.next()}, nil)
	}
}

func (v *visit) beginLink() {
	if caller, name, ok := v.linker(); ok {
		v.begin(name, caller.Kuid)
	}
}
