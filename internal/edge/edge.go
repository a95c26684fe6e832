// Package edge holds what the gate, the API and the pages must agree on about
// an HTTP request: where its token is, which origins may send it, how cookies
// are set, and where a redirect may lead.
package edge

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/throttle"
)

// Policy is the configuration of cookies and origins.
type Policy struct {
	CookieName, CookieDomain string
	SameSite                 http.SameSite
	// Origins are the other origins that may call with credentials, as ParseOrigin gives them.
	Origins []string
	// Sites are the origins of the sites that have a gate or the API, where their names are known.
	// A "*" stands for one label of a host name.
	Sites []string
	// Gated are those of Sites that have a gate, and Console the origin of one that has the API, if any.
	Gated   []string
	Console string
	// Portal, if set, is the origin where people sign in for all gated sites.
	Portal string
}

// Protects reports whether an origin is one of Sites.
func (p *Policy) Protects(origin string) bool { return IsAmong(origin, p.Sites) }

// IsAmong reports whether an origin, written as browsers do, is one of some sites.
func IsAmong(origin string, sites []string) bool {
	if normal, err := ParseOrigin(origin); err != nil || normal != origin {
		return false
	}
	sameLabel := func(pattern, label string) bool {
		return pattern == label || pattern == "*" && plainLabel.MatchString(label)
	}
	labels := func(origin string) []string {
		return strings.Split(strings.NewReplacer("://", ".://.", ":", ".:").Replace(origin), ".")
	}
	return slices.ContainsFunc(sites, func(site string) bool { return slices.EqualFunc(labels(site), labels(origin), sameLabel) })
}

var plainLabel = regexp.MustCompile(`^[a-z0-9_-]+$`)

// Peer is what the server, not the client, says about a connection.
type Peer struct {
	// Address is the client's, as told by trusted proxies only.
	Address string
	// Secure is set if the client used HTTPS.
	Secure bool
	// Proxied is set if a trusted proxy passed the request on.
	Proxied bool
	// Host is the one that the client asked for.
	Host string
}

// Client returns where a login attempt comes from.
func (p *Policy) Client(r *http.Request, peer Peer) throttle.Client {
	client := throttle.Client{Address: peer.Address, Agent: r.UserAgent()}
	if cookie, err := r.Cookie(p.CookieName + marksSuffix); err == nil {
		client.Marks = cookie.Value
	}
	return client
}

// IsWebSocket reports whether a request asks to become a socket. Over HTTP/2
// and HTTP/3 that is a CONNECT.
func IsWebSocket(r *http.Request) bool {
	for _, value := range r.Header["Upgrade"] {
		if strings.Contains(strings.ToLower(value), "websocket") {
			return true
		}
	}
	return r.Method == http.MethodConnect
}

// IsSafe reports whether a request is one that must not change anything.
func IsSafe(r *http.Request) bool {
	return (r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions) && !IsWebSocket(r)
}
