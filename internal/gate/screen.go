package gate

import (
	"net/http"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/edge"
)

// screenAnswer keeps the headers of the app's answer from breaking the login.
func (svc *Services) screenAnswer(h http.Header, r *http.Request, v *Visit) {
	edge.KeepOriginVisible(h, r, v.Peer)
	if h["Set-Cookie"] == nil {
		return
	}
	// The API behind a gate sets our cookie by right, and so does an app that logs in through the API.
	isOurs := func(value string) bool {
		if value == "" {
			return v.restored && !svc.holdsAppCookie(v)
		}
		return svc.Server.Sessions.Signed(r.Context(), value)
	}
	if svc.Policy.SetAside(h, isOurs) {
		svc.reportClash(r)
	}
}

func (svc *Services) holdsAppCookie(v *Visit) bool {
	return slices.ContainsFunc(v.cookies, func(line string) bool { return strings.Contains(line, svc.Policy.AppCookieName()+"=") })
}

func (svc *Services) reportClash(r *http.Request) {
	if svc.clashes.Allow() {
		svc.Server.Log.Warn("the app has a cookie of the same name as the gate's", "cookie", svc.Policy.CookieName, "host", r.Host,
			"remedy", "give the gate's another name, with `cookie { name kuidgate }` in the global kuidgate block")
	}
}
