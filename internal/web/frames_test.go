package web_test

import (
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
)

func TestNoFormCanBeFramed(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	g.Account("root", "admin")
	root := signIn(g, "root").With("Accept", "text/html").With("Upgrade-Insecure-Requests", "1").With("Referer", "https://other.test/")
	for _, page := range []string{"login?switch", "login?switch&reloaded", "logout", "account", "totp", "admin", "reset?token=x"} {
		for _, destination := range []string{"", "document", "iframe", "object"} {
			r := root.With("Sec-Fetch-Dest", destination).Get("/_auth/" + page)
			frameable := !strings.Contains(r.Header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
			if frameable && strings.Contains(r.Body, "<form") {
				t.Errorf("as %q, the form of %s can be framed", destination, page)
			}
			if destination == "iframe" && (!frameable || !strings.Contains(r.Body, ` target="_`)) {
				t.Errorf("in a frame, %s shows no link", page)
			}
		}
	}
}
