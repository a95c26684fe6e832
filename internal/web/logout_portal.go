package web

import (
	"net/url"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
)

// A site's cookie may be stale, or of another session than the portal's. So a sign-out goes on
// with a hand-over, and ends the session that it is handed. The trip is bound to the browser's
// secret together with the order to sign out. Only the site's own form makes that binding, so
// no link can start a sign-out, or change one.

// signOutParam carries the order through the portal.
const signOutParam = "sign_out"

// maxSignOutNext leaves room in a URL for an order that is escaped once more.
const maxSignOutNext = 3000

// apartFromPortal reports whether the portal has a cookie that this site cannot see.
func (v *visit) apartFromPortal() bool { return v.defers() && !v.policy.SharesCookie(v.r.Host) }

func (s signOut) order() string {
	order := url.Values{}
	if s.next != "" && len(url.QueryEscape(s.next)) <= maxSignOutNext {
		order.Set("next", s.next)
	}
	if s.everywhere {
		order.Set("everywhere", s.kuid)
	}
	return order.Encode()
}

func readOrder(text string) signOut {
	order, _ := url.ParseQuery(text) // what is damaged asks for nothing
	return signOut{everywhere: order.Has("everywhere"), kuid: order.Get("everywhere"), next: edge.Target(order.Get("next"), "")}
}

func boundToOrder(secret, order string) string { return secret + " " + signOutParam + " " + order }

// signOutAtPortal starts the trip, at the site.
func (v *visit) signOutAtPortal(rest signOut) {
	order := rest.order()
	secret := boundToOrder(v.policy.BindBrowser(v.w, v.r, v.peer, accounts.FlowLife), order)
	if err := v.server.ParkProviderLogout(v.r.Context(), secret, rest.atProvider); err != nil {
		v.fail(err)
		return
	}
	var trip accounts.Trip
	trip.BindTo(secret)
	edge.Redirect(v.w, v.r, v.policy.Portal+v.handOverLink(trip, v.home)+"&"+signOutParam+"="+url.QueryEscape(order))
}

// handOverToEnd is the portal's side. It ends nothing, and where it cannot hand over, it leaves the sign-out to its own form.
func (v *visit) handOverToEnd(trip accounts.Trip, known bool) {
	back := trip.Origin + handoverPath + "?" + signOutParam + "=" + url.QueryEscape(v.query(signOutParam))
	caller, err := v.resolve(v.policy.Cookies(v.r, nil))
	switch {
	case err != nil:
		v.fail(err)
	case !known, caller.Unfinished(), caller.LoggedIn() && !canHandOver(caller.Token):
		v.signOutByHand()
	case !caller.LoggedIn() && v.cookieWithheld():
		v.reload()
	case !caller.LoggedIn():
		edge.Redirect(v.w, v.r, back)
	default:
		if code, err := v.offer(caller, trip); err != nil {
			v.signOutByHand()
		} else {
			edge.Redirect(v.w, v.r, back+"&code="+code)
		}
	}
}

// takeOverToEnd ends the trip, at the site. Without a code, nobody was signed in at the portal.
func (v *visit) takeOverToEnd() {
	order := v.query(signOutParam)
	rest := readOrder(order)
	secrets := v.policy.FlowSecrets(v.r)
	for i, secret := range secrets {
		secrets[i] = boundToOrder(secret, order)
	}
	var err error
	rest.atProvider, err = v.server.CollectProviderLogout(v.r.Context(), secrets)
	if err == nil && v.has("code") {
		err = v.endHandedSession(secrets, &rest)
	}
	switch {
	case fault.LoginRefused.Is(err):
		v.signOutByHand()
	case err != nil:
		v.fail(err)
	default:
		v.signedOut(rest)
	}
}

func (v *visit) endHandedSession(secrets []string, rest *signOut) error {
	issued, _, err := v.server.TakeLogin(v.r.Context(), v.query("code"), v.origin(), v.r.Host, secrets)
	if err != nil {
		return err
	}
	return v.endSessions([]string{issued.Token}, rest)
}

// signOutByHand goes to the portal's form.
func (v *visit) signOutByHand() {
	location := v.policy.Portal + logoutPath
	if readOrder(v.query(signOutParam)).everywhere {
		location += "?everywhere&" + othersRemainFlag
	}
	edge.Redirect(v.w, v.r, location)
}
