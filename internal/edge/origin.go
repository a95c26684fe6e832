package edge

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// ParseOrigin returns an origin as browsers write it.
func ParseOrigin(text string) (string, error) {
	u, err := url.Parse(strings.ToLower(strings.TrimSuffix(text, "/")))
	switch {
	case strings.Contains(text, "*"):
		return "", errors.New("a wildcard would let other sites act as your users; list each origin, like https://app.example.com")
	case err != nil || u.Scheme == "" || u.Hostname() == "" || u.User != nil || u.Path != "" || u.RawQuery != "" || u.Fragment != "":
		return "", errors.New("write a scheme and a host, and no path, like https://app.example.com")
	}
	return u.Scheme + "://" + withoutDefaultPort(u.Scheme, ASCIIHost(u.Host)), nil
}

func withoutDefaultPort(scheme, host string) string {
	switch scheme {
	case "http":
		return strings.TrimSuffix(host, ":80")
	case "https":
		return strings.TrimSuffix(host, ":443")
	}
	return host
}

// Foreign reports whether a page on an origin that is neither the request's
// own nor allowed made a browser send it. Sibling subdomains are foreign.
func (p *Policy) Foreign(r *http.Request, peer Peer) bool {
	switch origin := r.Header.Get("Origin"); r.Header.Get("Sec-Fetch-Site") {
	case "same-origin", "none":
		return false
	case "":
		if origin == "" || isOwn(origin, r.Host, peer) {
			return false
		}
	}
	return !p.Allowed(r)
}

func isOwn(origin, host string, peer Peer) bool {
	scheme, originHost, _ := strings.Cut(origin, "://")
	// HTTPS may have ended at a proxy in front, but a plain page never owns a secure site.
	return (scheme == "https" || scheme == "http" && !peer.Secure) && strings.EqualFold(originHost, withoutDefaultPort(scheme, host))
}

// Allowed reports whether the request comes from one of the configured origins.
func (p *Policy) Allowed(r *http.Request) bool {
	return len(p.Origins) > 0 && slices.Contains(p.Origins, r.Header.Get("Origin"))
}

// IsPreflight reports whether a browser is asking for permission to send a request.
func IsPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Origin") != "" && r.Header.Get("Access-Control-Request-Method") != ""
}

// Preflight answers one, and permits all to an allowed origin and nothing to any other.
func (p *Policy) Preflight(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Vary", "Origin, Access-Control-Request-Method, Access-Control-Request-Headers")
	if !p.Allowed(r) {
		http.Error(w, "This origin may not call here. An operator can list it in allow_origin.", http.StatusForbidden)
		return
	}
	h.Set("Access-Control-Allow-Methods", r.Header.Get("Access-Control-Request-Method"))
	if names := r.Header.Get("Access-Control-Request-Headers"); names != "" {
		h.Set("Access-Control-Allow-Headers", names)
	}
	h.Set("Access-Control-Max-Age", "600")
	p.WithCORS(w, r).WriteHeader(http.StatusOK)
}

// WithCORS returns a writer whose response an allowed origin can read. Its
// headers replace those of the app, since browsers refuse doubled ones.
func (p *Policy) WithCORS(w http.ResponseWriter, r *http.Request) http.ResponseWriter {
	if !p.Allowed(r) {
		return w
	}
	c := corsWriter{w, r.Header.Get("Origin")}
	c.allow() // also for a response that an error handler writes
	return c
}

type corsWriter struct {
	http.ResponseWriter
	origin string
}

func (c corsWriter) allow() {
	h := c.Header()
	h.Set("Access-Control-Allow-Origin", c.origin)
	h.Set("Access-Control-Allow-Credentials", "true")
	if !slices.ContainsFunc(h["Vary"], func(v string) bool { return strings.Contains(v, "Origin") }) {
		h.Add("Vary", "Origin")
	}
}

func (c corsWriter) WriteHeader(status int) {
	c.allow()
	c.ResponseWriter.WriteHeader(status)
}

// Unwrap keeps flushing and hijacking within reach of http.ResponseController.
func (c corsWriter) Unwrap() http.ResponseWriter { return c.ResponseWriter }
