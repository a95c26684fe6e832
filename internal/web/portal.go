package web

import (
	"net/url"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/session"
)

// One login for many sites. A site binds the browser and sends it to the portal,
// which sends it back with a code, which the site swaps for a cookie of its own.

// defers reports whether this site leaves signing in to a portal. One with the API never does: it takes no handed-over login.
func (v *visit) defers() bool { return v.gated && v.policy.Defers(v.r.Host) }

// canTravel reports whether the request is for a tab or a frame, and so can follow a trip to the portal.
func (v *visit) canTravel() bool { return !edge.IsSubresource(v.r) || edge.IsFramed(v.r) }

// toPortal goes to a page of the portal that leads back here.
func (v *visit) toPortal(page string) {
	if !v.canTravel() {
		v.fail(errOwnTab)
		return
	}
	var trip accounts.Trip
	trip.BindTo(v.policy.BindBrowser(v.w, v.r, v.peer, accounts.FlowLife))
	// A link that is too long once it is wrapped gives way to the site's home, not to the portal's.
	back := edge.Target(v.handOverLink(trip, v.next()), v.handOverLink(trip, v.home))
	location := v.policy.Portal + edge.WithNext(page, back)
	for _, flag := range []string{"switch", "signed_out", othersRemainFlag} {
		if v.has(flag) {
			location += "&" + flag
		}
	}
	if v.mayBeFramed() {
		location += "&" + mayBeFramedFlag
	}
	edge.Redirect(v.w, v.r, location)
}

// handOverLink is the page of the portal that leads to next on this site.
func (v *visit) handOverLink(trip accounts.Trip, next string) string {
	return portalPath + "?" + url.Values{"site": {v.origin()}, "browser": {trip.Browser}, "next": {next}}.Encode()
}

// tripOf reads the query of a handOverLink.
func tripOf(query url.Values) accounts.Trip {
	return accounts.Trip{Origin: query.Get("site"), Browser: query.Get("browser"), Next: edge.Target(query.Get("next"), "/")}
}

// pendingTrip returns, at the portal, the trip of someone whom a gated site has sent to this page.
func (v *visit) pendingTrip() (trip accounts.Trip, found bool) {
	next, err := url.Parse(v.next())
	if err != nil || next.Path != portalPath {
		return trip, false
	}
	trip = tripOf(next.Query())
	return trip, edge.IsAmong(trip.Origin, v.policy.Gated)
}

// handOver is the portal's side.
func (v *visit) handOver() {
	trip := tripOf(v.r.URL.Query())
	if v.policy.Portal == "" || v.policy.Defers(v.r.Host) {
		v.fail(errNoPage)
		return
	}
	known := edge.IsAmong(trip.Origin, v.policy.Gated) && len(trip.Browser) <= maxBinding
	if v.has(signOutParam) {
		v.handOverToEnd(trip, known)
		return
	}
	if !known {
		v.fail(fault.BadRequest.New("This portal does not protect the site that sent you here. An operator can name it with the option site."))
		return
	}
	caller, ok := v.requireCaller()
	if !ok {
		return
	}
	if !canHandOver(caller.Token) {
		v.fail(fault.Forbidden.New("Only a login made at this portal can be handed to a site."))
		return
	}
	if v.policy.SharesCookie(edge.HostOf(trip.Origin)) {
		edge.Redirect(v.w, v.r, trip.Origin+edge.WithNext(continuePath, trip.Next))
		return
	}
	code, err := v.offer(caller, trip)
	if err != nil {
		v.fail(err)
		return
	}
	edge.Redirect(v.w, v.r, trip.Origin+handoverPath+"?code="+code)
}

func canHandOver(t *session.Token) bool { return !t.IsKey() && !t.SingleUse && t.Site == "" }

func (v *visit) offer(caller session.Caller, trip accounts.Trip) (code string, err error) {
	if err := v.server.Meter(v.r.Context(), caller, v.peer.Address); err != nil {
		return "", err
	}
	return v.server.OfferLogin(v.r.Context(), caller, trip)
}

// maxBinding is more than the digest that binds a browser needs.
const maxBinding = 64

// takeOver is the site's side.
func (v *visit) takeOver() {
	if !v.defers() {
		v.fail(errNoPage)
		return
	}
	if v.has(signOutParam) {
		v.takeOverToEnd()
		return
	}
	secrets := v.policy.FlowSecrets(v.r)
	issued, next, err := v.server.TakeLogin(v.r.Context(), v.query("code"), v.origin(), v.r.Host, secrets)
	next = edge.Target(next, v.home)
	switch {
	case err == nil:
		v.policy.SetSession(v.w, v.peer, issued, "")
		edge.Redirect(v.w, v.r, edge.WithNext(continuePath, next))
	case len(secrets) == 0 && fault.LoginRefused.Is(err):
		v.cookieLost(next)
	default:
		v.render("problem", problemView{Title: "Could not sign you in", Retry: edge.WithNext(LoginPath, next)}, v.server.Explain(v.r.Context(), err))
	}
}
