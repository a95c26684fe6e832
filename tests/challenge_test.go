package tests

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

func TestOnlyPageNavigationsAreSentToLogin(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, plainGate)
	const link = "/a%2Fb?x=1&y=a%26b"
	wantLoginRedirect(t, s.Site.Navigating().Get(link), s.Site, link)
	wantLoginRedirect(t, s.Site.With("Accept", "text/html").Get(link), s.Site, link)
	s.Site.SubmitForm("/comments", url.Values{"text": {"hello"}}).WantRefused(http.StatusSeeOther)

	for _, r := range []harness.Response{
		s.Site.Get(link),
		s.Site.With("Accept", "application/json").With("Sec-Fetch-Mode", "cors").Get(link),
		s.Site.With("Accept", "text/event-stream").Get(link),
		s.Site.With("Accept", "text/html").Post(link, "text"),
		s.Site.Do(http.MethodOptions, link, nil),
	} {
		r.WantError(http.StatusUnauthorized, "security.rights.unauthorized").
			WantHeader("Location").WantHeader("Set-Cookie").WantHeader("Cache-Control", "no-store")
		if !strings.HasPrefix(r.Header.Get("WWW-Authenticate"), "Bearer") {
			t.Errorf("want a Bearer challenge, but %s", r)
		}
	}
}

func TestOnlyListedOriginsMayCallWithTheCookie(t *testing.T) {
	t.Parallel()
	const listed, unlisted = "http://friend.test", "http://friend.test.other.test"
	s := start(t, caddyfile("allow_origin "+listed, gated("kuidgate {\npublic /open\n}")))
	friend, stranger := s.Site.With("Origin", listed), s.Site.With("Origin", unlisted)
	token := s.Site.Login("ada")
	preflight := func(c harness.Client, path string) harness.Response {
		return c.With("Access-Control-Request-Method", "PUT").With("Access-Control-Request-Headers", "authorization").Do(http.MethodOptions, path, nil)
	}

	preflight(friend, "/_me").WantRefused(http.StatusOK, http.StatusNoContent).WantHeader("Access-Control-Allow-Origin", listed)
	preflight(stranger, "/_me").WantHeader("Access-Control-Allow-Origin")
	preflight(friend.Cookie(token), "/inbox").WantRefused(http.StatusOK, http.StatusNoContent)
	if seen := preflight(stranger.Cookie(token).Bearer(token), "/open").WantKuid(); seen.Header.Get("Cookie")+seen.Header.Get("Authorization") != "" {
		t.Errorf("a preflight brought the app %v", seen.Header)
	}
	friend.Do(http.MethodOptions, "/inbox", nil).WantRefused(http.StatusUnauthorized)

	friend.Get("/inbox").WantRefused(http.StatusUnauthorized).
		WantHeader("Access-Control-Allow-Origin", listed).WantHeader("Access-Control-Allow-Credentials", "true")
	stranger.Get("/inbox").WantRefused(http.StatusUnauthorized).WantHeader("Access-Control-Allow-Origin")

	friend.Cookie(token).Post("/inbox", "text").WantKuid("ada")
	stranger.Cookie(token).Post("/inbox", "text").WantRefused(http.StatusForbidden)

	// Browsers also say how the two sites are related, and a sibling subdomain is no friend.
	for _, relation := range []string{"same-site", "cross-site"} {
		friend.With("Sec-Fetch-Site", relation).Cookie(token).Post("/inbox", "text").WantKuid("ada")
		for _, other := range []harness.Client{stranger, s.Site} {
			other = other.With("Sec-Fetch-Site", relation).Cookie(token)
			other.Post("/inbox", "text").WantRefused(http.StatusForbidden)
			other.Post("/_logout", nil).WantRefused(http.StatusUnauthorized, http.StatusForbidden)
			other.Navigating().Post("/_auth/logout", url.Values{}).WantRefused(http.StatusForbidden)
		}
	}
	s.Site.Cookie(token).Get("/inbox").WantKuid("ada")
}

func TestNoPageLeadsToAnotherSite(t *testing.T) {
	t.Parallel()
	s := start(t, plainGate)
	for _, next := range []string{"//other.test", `/\other.test`, "/\t/other.test", s.Site.URL + ".other.test/", "javascript:other.test"} {
		query := "?next=" + url.QueryEscape(next)
		login := s.Site.SubmitForm("/_auth/login"+query, url.Values{"username": {"ada"}, "password": {harness.Password}})
		ada := s.Site.Cookie(login.Cookie(harness.CookieName).Value).Navigating()
		for _, r := range []harness.Response{
			login, ada.Get("/_auth/login" + query), ada.Get("/_auth/continue" + query), ada.Get("/_auth/logout" + query),
			ada.SubmitForm("/_auth/logout"+query, url.Values{}), ada.Get("/_auth/login" + query),
		} {
			if r.Want(http.StatusOK, http.StatusFound, http.StatusSeeOther); strings.Contains(r.Header.Get("Location")+r.Body, "other.test") {
				t.Errorf("with next=%q, %s", next, r)
			}
		}
	}
}

func TestABadCookieTrapsNobody(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", gated("kuidgate {\npublic /open\n}")))
	good, revoked := s.Site.SignIn("ada"), s.Site.SignIn("ada")
	s.Site.Cookie(revoked).SubmitForm("/_auth/logout", url.Values{}).Want(http.StatusSeeOther, http.StatusOK)
	expired := harness.Result[harness.Login](s.Site.Call(http.MethodPost, "/_login/local?expiresIn=1ms", harness.Credentials("ada"))).JWT

	for name, bad := range map[string]string{"revoked": revoked, "expired": expired, "cut short": good[:len(good)-9], "junk": `kauth-%%%"`, "null": "null", "empty": ""} {
		t.Run(name, func(t *testing.T) {
			site := s.Site.In(t)
			client := site.Cookie(bad)
			wantLoginRedirect(t, client.Navigating().Get("/inbox"), site, "/inbox")
			client.Navigating().Get("/_auth/login").Want(http.StatusOK).WantText(`name="password"`)
			client.Get("/open").WantKuid()
			site.Cookie(client.SignIn("ada")).Get("/inbox").WantKuid("ada")
			site.With("Cookie", "authToken="+bad+"; authToken="+good).Get("/inbox").WantKuid("ada")

			if cleared := client.SubmitForm("/_auth/logout", url.Values{}).Cookie(harness.CookieName); cleared.MaxAge >= 0 {
				t.Errorf("logout sets %s, which does not remove the cookie", cleared)
			}
		})
	}
}

func TestAuthAnswersAreNotCachedAndCookiesAreWellFormed(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", gated("kuidgate {\nrequire /admin/* profile admin\n}")))
	signedIn := s.Site.SubmitForm("/_auth/login", url.Values{"username": {"ada"}, "password": {harness.Password}})
	ada := s.Site.Cookie(signedIn.Cookie(harness.CookieName).Value)

	for _, r := range []harness.Response{
		signedIn,
		s.Site.Navigating().Get("/inbox"),
		s.Site.Navigating().Get("/_auth/login"),
		s.Site.Post("/_login/local?cookieAuth", harness.Credentials("ada")),
		ada.Get("/_me"),
		ada.Get("/admin/users"),
		ada.Navigating().Get("/admin/users"),
		ada.SubmitForm("/_auth/logout", url.Values{}),
	} {
		r.WantHeader("Cache-Control", "no-store")
		for _, line := range r.Header.Values("Set-Cookie") {
			cookie, err := http.ParseSetCookie(line)
			if err != nil || len(cookie.Unparsed) > 0 || !cookie.HttpOnly || cookie.Domain != "" || cookie.SameSite != http.SameSiteLaxMode {
				t.Errorf("Set-Cookie: %s (%v)", line, err)
			}
		}
	}
	s.Site.As("ada").Get("/inbox").WantHeader("Cache-Control", "private").WantKuid("ada") // the browser may keep what the app says
}

func TestACookieDomainThatMissesTheSiteFailsTheLoad(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	config := func(domain string) string {
		return "{\nkuidgate {\ncookie {\ndomain " + domain + "\n}\n}\n}\nhttp://wiki.example.test:{$SITE_PORT} {\nkuidgate\n}"
	}
	harness.Must(t, s.Validate(config("example.test")))
	if err := s.Validate(config("ample.test")); err == nil || !strings.Contains(err.Error(), "wiki.example.test") {
		t.Errorf("err = %v, want one that names the site", err)
	}
}

func TestALoginOverTheLimitIsAnsweredWholeAndItsConnectionLives(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, caddyfile("login_limit {\nper_address 1 1h\n}", gated("kuidgate")))
	const body = `{"username": "a", "password": "b"}`
	again := "POST /_login/local HTTP/1.1\r\nHost: localhost\r\nContent-Length: 34\r\n\r\n" + body
	raw := s.Site.With("Content-Length", "34").Raw(http.MethodPost, "/_login/local").Send(body)
	raw.Response().Want(http.StatusUnauthorized)
	for range 2 {
		raw.Send(again).Response().WantError(http.StatusTooManyRequests, "api.process.too_many_logins_requests")
	}
}
