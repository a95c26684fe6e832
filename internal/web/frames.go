package web

import (
	"strings"

	"github.com/kuidgate/kuidgate/internal/edge"
)

// No form is ever shown in a frame, whose owner could steer the clicks. A link to a new tab takes its place.

// frameable are the pages that have no form, and whose links leave a frame.
var frameable = map[string]bool{"framed": true, "problem": true, "forbidden": true, "lost-cookie": true}

// mayBeFramedFlag tells the portal what only the site could see.
const mayBeFramedFlag = "may_be_framed"

type framedView struct {
	// Link opens in a new tab, and leads to the host Site.
	Link, Site string
	// SignIn is set if the frame will work once its user has signed in.
	SignIn bool
	// Onward, if set, is where the page goes at once if it is not in a frame after all.
	Onward string
}

// framedView stands in for the page at uri.
func (v *visit) framedView(uri string) framedView {
	view := framedView{Link: uri, Site: v.destination()}
	if at := strings.TrimSuffix(v.r.URL.Path, "/"); at != LoginPath && at != VerifyPath && at != continuePath || v.has("switch") {
		return view
	}
	// The new tab starts over at the app: the cookie that binds this trip may have been lost in the frame.
	view.Link, view.SignIn = v.next(), true
	if trip, found := v.pendingTrip(); found {
		view.Link = trip.Origin + trip.Next
	}
	return view
}

// mayBeFramed is for plain HTTP, where only a script can tell.
func (v *visit) mayBeFramed() bool {
	if v.has(reloadedFlag) {
		return false
	}
	if _, found := v.pendingTrip(); found { // another origin always sends people to the portal
		return v.has(mayBeFramedFlag)
	}
	return edge.MayBeFramed(v.r, v.peer)
}

// lookForFrame shows the link in a frame, and elsewhere loads this page again.
func (v *visit) lookForFrame() {
	view := v.framedView(v.r.URL.RequestURI())
	view.Onward = v.reloadLink()
	v.render("framed", view, nil)
}

// framePolicy is the end of a page's Content-Security-Policy.
func (v *visit) framePolicy(page string) string {
	if frameable[page] && (edge.IsFramed(v.r) || v.mayBeFramed()) {
		return ""
	}
	return "; frame-ancestors 'none'"
}
