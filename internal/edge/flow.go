package edge

import (
	"crypto/rand"
	"net/http"
	"strings"
	"time"
)

const (
	// flowSuffix starts the names of the cookies that bind a trip to another site to its browser.
	flowSuffix = "_flow_"
	// maxFlowCookies bounds the jar of a browser that opens many tabs at one moment.
	maxFlowCookies = 24
	minSecret      = 26
)

// Origin is the scheme and host that the client asked for.
func Origin(r *http.Request, peer Peer) string {
	scheme := "http"
	if peer.Secure {
		scheme = "https"
	}
	return scheme + "://" + withoutDefaultPort(scheme, strings.ToLower(r.Host))
}

func (p *Policy) flowCookies(r *http.Request) (cookies []*http.Cookie) {
	for _, cookie := range r.Cookies() {
		if strings.HasPrefix(cookie.Name, p.CookieName+flowSuffix) && len(cookie.Value) >= minSecret {
			cookies = append(cookies, cookie)
		}
	}
	return cookies
}

// FlowSecrets returns the secrets that BindBrowser has given to a browser.
func (p *Policy) FlowSecrets(r *http.Request) (secrets []string) {
	for _, cookie := range p.flowCookies(r) {
		secrets = append(secrets, cookie.Value)
	}
	return secrets
}

// BindBrowser returns a secret that only this browser will hold for the next while.
// All its tabs share one. Those that start at the same moment cannot, so each
// new secret has a cookie name of its own and overwrites no other.
func (p *Policy) BindBrowser(w http.ResponseWriter, r *http.Request, peer Peer, life time.Duration) string {
	// The way back from another site would lose a Strict cookie.
	lax := *p
	if p.SameSite == http.SameSiteStrictMode {
		lax.SameSite = http.SameSiteLaxMode
	}
	name, secret := p.CookieName+flowSuffix+rand.Text()[:6], rand.Text()
	for i, cookie := range p.flowCookies(r) {
		if i == 0 {
			name, secret = cookie.Name, cookie.Value
		} else if i >= maxFlowCookies {
			lax.set(w, peer, cookie.Name, "", "", 0)
		}
	}
	lax.set(w, peer, name, secret, "", life)
	return secret
}
