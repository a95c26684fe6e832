package edge_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/session"
)

func TestTarget(t *testing.T) {
	for _, good := range []string{"/", "/a%2Fb?x=1&y=a%26b#z", `/search?q=\`, "/" + strings.Repeat("a", 5997)} {
		if got := edge.Target(good, "/home"); got != good {
			t.Errorf("%.40q became %.40q", good, got)
		}
	}
	for _, bad := range []string{"", "//x", `/\x`, "/\t/x", " /x", "https://x", "javascript:x", "x", "/\r\nSet-Cookie: a", "/" + strings.Repeat("a", 5998)} {
		if got := edge.Target(bad, "/home"); got != "/home" {
			t.Errorf("%.40q became %.40q", bad, got)
		}
	}
}

func FuzzTarget(f *testing.F) {
	for _, seed := range []string{"/a?b#c", "//x", `/\x`, "/\t/x", "/.//x", "/%2f/x", "/é"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, next string) {
		target := edge.Target(next, "/")
		// As a browser reads it.
		read := strings.NewReplacer("\t", "", "\n", "", "\r", "", `\`, "/").Replace(target)
		if !strings.HasPrefix(read, "/") || strings.HasPrefix(read, "//") || strings.ContainsFunc(target, func(c rune) bool { return c <= ' ' || c > '~' }) {
			t.Fatalf("%q leads to %q", next, target)
		}
		if page, err := url.Parse(edge.WithNext("/login", next)); err != nil || page.Query().Get("next") != target {
			t.Fatalf("%q does not survive the login page: %v", next, err)
		}
	})
}

func FuzzCookies(f *testing.F) {
	for _, seed := range []string{"a=1; authToken=kauth-x; b=2", `authToken="x";authToken =y`, "authToken_known=1;;=", "xauthToken=1; a=authToken"} {
		f.Add(seed, "Basic OmthdXRoLXg=")
	}
	policy := &edge.Policy{CookieName: "authToken"}
	f.Fuzz(func(t *testing.T, line, authorization string) {
		r := &http.Request{Header: http.Header{"Cookie": {line}, "Authorization": {authorization}}}
		others := func() (texts []string) {
			for _, cookie := range r.Cookies() {
				if !strings.HasPrefix(strings.TrimSpace(cookie.Name), policy.CookieName) {
					texts = append(texts, cookie.Name+"="+cookie.Value)
				}
			}
			return texts
		}
		before := others()
		policy.Strip(r.Header, false)
		// What was stored under the app's name is the app's, whatever it looks like.
		if tokens, _ := policy.Credential(r, nil); slices.ContainsFunc(tokens, session.Ours) && !strings.Contains(line, policy.AppCookieName()) {
			t.Fatalf("ours is left in %q", r.Header)
		}
		if after := others(); !slices.Equal(before, after) {
			t.Fatalf("the app's cookies %q became %q", before, after)
		}
	})
}

func TestIsAmong(t *testing.T) {
	sites := []string{"https://app.example.com", "https://*.example.org", "http://localhost:8080"}
	for origin, want := range map[string]bool{
		"https://app.example.com": true, "https://a.example.org": true, "http://localhost:8080": true,
		"http://app.example.com": false, "https://app.example.com:8443": false, "https://app.example.com.evil.test": false,
		"https://app.example.com@evil.test": false, "https://a.b.example.org": false, "https://example.org": false,
		`https://evil\.example.org`: false, "https://*.example.org": false, "http://localhost": false,
	} {
		if edge.IsAmong(origin, sites) != want {
			t.Errorf("%s: want %v", origin, want)
		}
	}
}

func TestStripLeavesTheAppsCookiesAsTheyAre(t *testing.T) {
	for line, want := range map[string]string{
		"authToken=kauth-x":                          "",
		"a=1;b= 2; authToken=kauth-x":                "a=1;b= 2",
		"authToken=kauth-x; a=1;b":                   "a=1;b",
		"a=1; authToken=kauth-x;b=2":                 "a=1;b=2",
		"a=1; authToken_known=y; authToken=kauth-x":  "a=1",
		"authToken=kauth-x; a=1; authToken_known=y;": "a=1",
		"myauthToken=1; authTokens=2;":               "myauthToken=1; authTokens=2;",
	} {
		h := http.Header{"Cookie": {line}}
		if (&edge.Policy{CookieName: "authToken"}).Strip(h, false); h.Get("Cookie") != want {
			t.Errorf("%q became %q", line, h.Get("Cookie"))
		}
	}
}
