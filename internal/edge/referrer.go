package edge

import (
	"net/http"
	"strings"

	"github.com/kuidgate/kuidgate/internal/fault"
)

// Under the policy no-referrer, a browser sends "Origin: null" with a page's own forms. Without
// Sec-Fetch-Site, that is just what it sends for a sandboxed frame or a sibling subdomain.

// ErrHiddenOrigin is the refusal of a request for which HidesOrigin holds.
var ErrHiddenOrigin = fault.Forbidden.New(
	"Origin: null hides which site sent this. If Referrer-Policy is no-referrer, an operator can make it same-origin, or use HTTPS.")

// HidesOrigin reports whether a request is Foreign only because nothing tells where it comes from.
func HidesOrigin(r *http.Request) bool {
	return r.Header.Get("Origin") == "null" && r.Header.Get("Sec-Fetch-Site") == ""
}

// KeepOriginVisible changes no-referrer to same-origin in an answer to a browser that would
// otherwise hide its origin. Other sites still get no referrer.
func KeepOriginVisible(answer http.Header, r *http.Request, peer Peer) {
	lines := answer["Referrer-Policy"]
	if len(lines) == 0 || peer.Secure || r.Header.Get("Sec-Fetch-Site") != "" {
		return
	}
	policies := strings.Split(strings.Join(lines, ","), ",")
	for i, policy := range policies {
		if strings.EqualFold(strings.TrimSpace(policy), "no-referrer") {
			policies[i] = "same-origin"
			answer.Set("Referrer-Policy", strings.Join(policies, ","))
		}
	}
}
