package web

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
)

const (
	// othersRemainFlag marks the page after a sign-out that could not reach the other devices.
	othersRemainFlag = "others_remain"
	// reloadedFlag marks a page that reload has led to.
	reloadedFlag = "reloaded"
)

type logoutView struct {
	// Kuid is empty if nobody is signed in.
	Kuid         string
	Back, SignIn string
	// CanEndOthers offers the box for the other devices, and EndOthers ticks it.
	CanEndOthers, EndOthers bool
	OthersRemain            bool
}

// showLogout says that nobody is signed in only where it has seen the cookie that decides that.
func (v *visit) showLogout() {
	// A key that the browser still sends must not hide the cookie.
	caller, err := v.resolve(v.policy.Cookies(v.r, nil))
	if err == nil && !caller.LoggedIn() {
		caller, err = v.holder()
	}
	if err != nil {
		v.fail(err)
		return
	}
	if caller.LoggedIn() {
		view := logoutView{Kuid: caller.Kuid, Back: v.next(), CanEndOthers: caller.MayEndOthers(), EndOthers: v.has("everywhere")}
		v.render("logout", view, nil)
		return
	}
	if slices.ContainsFunc(v.policy.Cookies(v.r, nil), session.Ours) {
		v.policy.ClearSession(v.w, v.peer) // it is worthless, so this changes nothing
	}
	switch {
	case v.cookieWithheld():
		v.reload()
	case v.apartFromPortal():
		v.toPortal(logoutPath)
	default:
		v.render("logout", v.signedOutView(), nil)
	}
}

func (v *visit) signedOutView() logoutView {
	view := logoutView{SignIn: LoginPath, OthersRemain: v.has(othersRemainFlag)}
	if view.OthersRemain {
		view.SignIn = edge.WithNext(LoginPath, logoutPath+"?everywhere")
	} else if _, found := v.pendingTrip(); found {
		view.SignIn = edge.WithNext(LoginPath, v.next())
	}
	return view
}

// cookieWithheld reports whether the browser may hold a Strict cookie that it did not send, since it comes from another site.
func (v *visit) cookieWithheld() bool {
	if v.policy.SameSite != http.SameSiteStrictMode {
		return false
	}
	if from := v.r.Header.Get("Sec-Fetch-Site"); from != "" {
		return from == "cross-site"
	}
	return !v.has(reloadedFlag)
}

// reload asks for this URL again from a page of ours, which makes the browser send a Strict cookie.
func (v *visit) reload() { v.render("reload", v.reloadLink(), nil) }

func (v *visit) reloadLink() string {
	query := v.r.URL.Query()
	query.Set(reloadedFlag, "")
	return v.r.URL.Path + "?" + query.Encode()
}

// signOut is what remains to be done of a sign-out.
type signOut struct {
	// everywhere is set until the other devices are signed out. They are those of kuid, if the form named one.
	everywhere bool
	kuid       string
	// next is where the person asked to end, if anywhere.
	next string
	// atProvider is where the provider ends its own session, if it does.
	atProvider string
}

func (v *visit) logout() {
	rest := signOut{everywhere: v.field("everywhere") != "", kuid: v.field("kuid"), next: edge.Target(v.query("next"), "")}
	if trip, found := v.pendingTrip(); found {
		rest.next = edge.WithNext(LoginPath, v.next()) + "&signed_out"
		if trip.Next != "/" {
			rest.next = trip.Origin + trip.Next
		}
	}
	switch err := v.endSessions(v.policy.Cookies(v.r, nil), &rest); {
	case err != nil:
		v.fail(err)
	case v.apartFromPortal() && v.canTravel():
		v.signOutAtPortal(rest)
	default:
		v.signedOut(rest)
	}
}

// endSessions ends the sessions of tokens, and notes in rest what that has settled.
func (v *visit) endSessions(tokens []string, rest *signOut) error {
	global := false
	if rest.everywhere {
		caller, err := v.resolve(tokens)
		if err != nil {
			return err
		}
		// Another account may have signed in since the form was shown.
		global = caller.MayEndOthers() && (rest.kuid == "" || rest.kuid == caller.Kuid)
	}
	reply := v.doWith(tokens, "auth:logout", jsonx.Object{"cookieAuth": jsonx.Raw(true), "global": jsonx.Raw(global)}, nil)
	if reply.Err != nil {
		return reply.Err
	}
	if global && reply.Caller.LoggedIn() {
		rest.everywhere = false
	}
	atProvider, err := v.server.ProviderLogout(v.r.Context(), reply.Caller.Token)
	rest.atProvider = cmp.Or(atProvider, rest.atProvider)
	return err
}

// signedOut goes on after a sign-out. The pages that it leads to check what they claim, since any link can lead there.
func (v *visit) signedOut(rest signOut) {
	if rest.everywhere {
		edge.Redirect(v.w, v.r, logoutPath+"?"+othersRemainFlag)
		return
	}
	edge.Redirect(v.w, v.r, cmp.Or(rest.atProvider, rest.next, LoginPath+"?signed_out"))
}
