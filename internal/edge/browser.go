package edge

import (
	"net/http"
	"net/url"
	"strings"
)

// What a request tells of the browser that sent it. Browsers send the Sec-Fetch
// headers only over HTTPS and to localhost, so each answer must also do without them.

// javaAccept is part of the Accept that Java's HttpURLConnection sends unasked, which starts with text/html.
const javaAccept = "image/gif, image/jpeg, *"

// IsPageLoad reports whether a browser is certainly loading a page.
func IsPageLoad(r *http.Request) bool {
	mode := r.Header.Get("Sec-Fetch-Mode")
	switch {
	case mode == "navigate":
		return true
	case !asksForPage(r):
		return false
	case r.Header.Get("Upgrade-Insecure-Requests") != "":
		// Only navigations have it. It outlasts a service worker, which changes the mode.
		return true
	}
	return mode == "" && claimsBrowser(r) && strings.HasPrefix(r.Header.Get("Accept"), "text/html,application/xhtml+xml")
}

// IsNavigation reports whether a person would probably see the response as a page.
func IsNavigation(r *http.Request) bool {
	if IsPageLoad(r) {
		return true
	}
	if r.Header.Get("Sec-Fetch-Mode") != "" || !asksForPage(r) {
		return false
	}
	return r.Method == http.MethodGet || r.Header.Get("Origin") != "" && isForm(r)
}

func asksForPage(r *http.Request) bool {
	accept := r.Header.Get("Accept")
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodPost, IsWebSocket(r):
		return false
	case strings.EqualFold(r.Header.Get("X-Requested-With"), "XMLHttpRequest"):
		return false
	}
	return strings.Contains(accept, "text/html") && !strings.Contains(accept, javaAccept)
}

func isForm(r *http.Request) bool {
	kind := r.Header.Get("Content-Type")
	return strings.HasPrefix(kind, "application/x-www-form-urlencoded") || strings.HasPrefix(kind, "multipart/form-data")
}

func claimsBrowser(r *http.Request) bool { return strings.HasPrefix(r.UserAgent(), "Mozilla/") }

// IsFromPage reports whether a page in a browser caused the request.
func IsFromPage(r *http.Request) bool {
	if r.Header.Get("Sec-Fetch-Mode") != "" {
		return r.UserAgent() != "node" // whose fetch sends that header too
	}
	return claimsBrowser(r) && (r.Referer() != "" || r.Header.Get("Origin") != "")
}

// IsSubresource reports whether a browser says that it wants this for an image,
// a frame or a script, which any other site can make it do unseen.
func IsSubresource(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Dest") {
	case "", "document":
		return false
	case "empty":
		return !IsPageLoad(r) // which a service worker has passed on
	}
	return true
}

// IsFramed reports whether a browser says that it wants this for a frame.
func IsFramed(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Dest") {
	case "iframe", "frame", "object", "embed":
		return true
	}
	return false
}

// MayBeFramed reports whether a browser that does not say what a page is for
// was sent to it by another origin, whose link cannot be told from its frame.
func MayBeFramed(r *http.Request, peer Peer) bool {
	return r.Header.Get("Sec-Fetch-Dest") == "" && IsPageLoad(r) && r.Referer() != "" && ownReferrer(r, peer) == ""
}

// WayBack is where to lead someone whose request for uri is interrupted by a login.
// They come back with a GET, so for a form that is the page that it was on.
func WayBack(r *http.Request, peer Peer, uri string) string {
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		return uri
	}
	return Target(ownReferrer(r, peer), "/")
}

// ownReferrer returns the path and query of the Referer, or "" unless that is on the request's own origin.
func ownReferrer(r *http.Request, peer Peer) string {
	from, err := url.Parse(r.Referer())
	if err != nil || !isOwn(from.Scheme+"://"+from.Host, r.Host, peer) {
		return ""
	}
	return from.RequestURI()
}
