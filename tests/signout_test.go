package tests

import (
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

func TestSigningOutInAStaleTabEndsThePortalsSession(t *testing.T) {
	t.Parallel()
	s, _, wiki, shop := startPortal(t, "http", "")
	b := harness.NewBrowser(t)
	var onWiki string
	switchAccount := func(tab *harness.Browser) {
		tab.Open(wiki + "/_auth/login?switch")
		tab.SignIn("admin", harness.Password)
		wantInApp(t, tab, wiki+"/", "admin")
		onWiki = tab.Cookie(harness.CookieName)
	}
	wantSignedOut := func() {
		t.Helper()
		if !strings.Contains(b.Text(), "You are signed out") {
			t.Fatalf("%s says:\n%s", b.URL(), b.Text())
		}
		harness.NewClient(t, wiki).Cookie(onWiki).Get("/").WantRefused(http.StatusUnauthorized)
		b.SignIn("ada", harness.Password)
		wantInApp(t, b, shop+"/", "ada")
	}
	b.Open(shop + "/")
	b.SignIn("ada", harness.Password)

	// The form is open from before the switch.
	b.Open(shop + "/_auth/logout")
	b.InAnotherTab(switchAccount)
	b.Submit()
	wantSignedOut()

	// The link is followed after it.
	b.InAnotherTab(switchAccount)
	page := b.Open(shop + "/_auth/logout")
	if !strings.Contains(b.Text(), "as admin") {
		t.Fatalf("with admin signed in at the portal, the page says:\n%s", b.Text())
	}
	inspect(t, b, "logout-at-portal", page)
	b.Submit()
	wantSignedOut()

	// The other devices are those of the account that the form named, which has left.
	adminsPhone, adasPhone := s.API.As("admin"), s.API.As("ada")
	b.Open(shop + "/_auth/logout")
	b.InAnotherTab(switchAccount)
	harness.Eval[bool](b, `document.forms[0].everywhere.checked = true`)
	page = b.Submit()
	if !strings.Contains(b.Text(), "Your other devices were not signed out") {
		t.Fatalf("the page says:\n%s", b.Text())
	}
	inspect(t, b, "logout-others-remain", page)
	b.Click("a.button")
	b.SignIn("ada", harness.Password)
	b.Submit()
	adasPhone.Get("/_me").Want(http.StatusUnauthorized)
	adminsPhone.Get("/_me").Want(http.StatusOK)
}

func TestSigningOutReachesAStrictCookieAtThePortal(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	portal, wiki := namedOrigin(s, "http", "auth.portal.test"), namedOrigin(s, "http", "wiki.test")
	s.Start(caddyfile("portal "+portal+"\ncookie {\nsame_site strict\n}",
		portal+" {\nkuidgate_api\n}\n"+wiki+" {\nkuidgate\nreverse_proxy {$UPSTREAM}\n}"))
	b := harness.NewBrowser(t)
	b.Open(portal + "/_auth/login")
	b.SignIn("admin", harness.Password)
	atPortal := harness.NewClient(t, portal).Cookie(b.Cookie(harness.CookieName))

	// A login of the site's own is another session than the portal's.
	b.Open(wiki + "/_auth/jwks.json")
	login := fmt.Sprintf(`fetch("/_login/local?cookieAuth", {method: "POST", headers: {"Content-Type": "application/json"},
		body: JSON.stringify({username: "admin", password: %q})}).then(r => r.status)`, harness.Password)
	if status := harness.Eval[int](b, login); status != http.StatusOK {
		t.Fatalf("the site's own login gave %d", status)
	}
	b.Open(wiki + "/_auth/logout")
	harness.Eval[bool](b, `setTimeout(() => document.forms[0].submit()), true`)
	b.WaitText("You are signed out")
	atPortal.Get("/_me").Want(http.StatusUnauthorized)
}

func namedOrigin(s *harness.Server, scheme, host string) string {
	return fmt.Sprintf("%s://%s:%d", scheme, host, s.Port("SITE_PORT"))
}

// visitor keeps cookies like a browser, and lets a test see each redirect.
type visitor struct {
	t   *testing.T
	jar http.CookieJar
}

func newVisitor(t *testing.T) visitor {
	t.Helper()
	jar, err := cookiejar.New(nil)
	harness.Must(t, err)
	return visitor{t, jar}
}

// step sends a GET, or else posts a form, and returns the answer and where it leads.
func (v visitor) step(address string, form url.Values) (r harness.Response, next string) {
	v.t.Helper()
	at, err := url.Parse(address)
	harness.Must(v.t, err)
	var cookies []string
	for _, cookie := range v.jar.Cookies(at) {
		cookies = append(cookies, cookie.String())
	}
	client := harness.NewClient(v.t, at.Scheme+"://"+at.Host).Navigating().With("Cookie", strings.Join(cookies, "; "))
	if form == nil {
		r = client.Get(at.RequestURI())
	} else {
		r = client.SubmitForm(at.RequestURI(), form)
	}
	v.jar.SetCookies(at, (&http.Response{Header: r.Header}).Cookies())
	if r.Header.Get("Location") == "" {
		return r, ""
	}
	to, err := at.Parse(r.Header.Get("Location"))
	harness.Must(v.t, err)
	return r, to.String()
}

// follow is step until a page answers.
func (v visitor) follow(address string, form url.Values) harness.Response {
	v.t.Helper()
	for range 20 {
		r, next := v.step(address, form)
		if next == "" {
			return r
		}
		address, form = next, nil
	}
	v.t.Fatalf("the redirects go round at %s", address)
	return harness.Response{}
}

func TestNoLinkSignsAnyoneOutOrSaysThatItDid(t *testing.T) {
	t.Parallel()
	_, portal, wiki, _ := startPortal(t, "http", "")
	ada, stranger := newVisitor(t), newVisitor(t)
	ada.follow(portal+"/_auth/login", url.Values{"username": {"ada"}, "password": {harness.Password}})
	_, ownLogin := ada.step(wiki+"/_auth/login", nil)
	ada.follow(ownLogin, nil).WantKuid("ada")

	_, othersSignOut := stranger.step(wiki+"/_auth/logout", url.Values{})
	parsed, err := url.Parse(ownLogin)
	harness.Must(t, err)
	for _, link := range []string{
		othersSignOut, portal + parsed.Query().Get("next") + "&sign_out=", wiki + "/_auth/handover?sign_out=",
		wiki + "/_auth/handover?sign_out=everywhere&code=X", wiki + "/_auth/logout?others_remain", portal + "/_auth/logout?others_remain",
		wiki + "/_auth/login?signed_out", portal + "/_auth/login?signed_out&switch",
		portal + "/_auth/portal?site=http://other.test&sign_out=",
	} {
		if r := ada.follow(link, nil); strings.Contains(strings.ToLower(r.Body), "signed out") {
			t.Errorf("%s says that it signed out", link)
		}
		ada.follow(wiki+"/", nil).WantKuid("ada")
	}
}

func TestSigningOutEverywhereWorksFromASiteThatHasNoCookie(t *testing.T) {
	t.Parallel()
	s, portal, wiki, _ := startPortal(t, "http", "")
	ada, phone := newVisitor(t), s.API.As("ada")
	ada.follow(portal+"/_auth/login", url.Values{"username": {"ada"}, "password": {harness.Password}})
	ada.follow(wiki+"/_auth/logout?next=/_auth/jwks.json", url.Values{"everywhere": {"on"}, "kuid": {"ada"}}).WantText(`"keys"`)
	phone.Get("/_me").Want(http.StatusUnauthorized)
	ada.follow(wiki+"/_auth/logout", nil).WantText("You are signed out")
}

func TestASignOutInAFrameReachesThePortal(t *testing.T) {
	t.Parallel()
	_, portal, wiki, _ := startPortal(t, "http", "")
	framed := harness.NewClient(t, wiki).Navigating().With("Sec-Fetch-Dest", "iframe")
	if to := framed.SubmitForm("/_auth/logout", url.Values{}).Header.Get("Location"); !strings.HasPrefix(to, portal+"/_auth/portal?") {
		t.Errorf("it leads to %q", to)
	}
}

func TestASignOutHandsOverNoLoginThatOwesASecondFactor(t *testing.T) {
	t.Parallel()
	s, portal, wiki, _ := startPortal(t, "http", "")
	ada := newVisitor(t)
	ada.follow(portal+"/_auth/login", url.Values{"username": {"ada"}, "password": {harness.Password}})
	s.API.As("admin").Call(http.MethodPut, "/profiles/default/_update", harness.Object{"requireSecondFactor": true})

	_, atPortal := ada.step(wiki+"/_auth/logout", url.Values{})
	if _, next := ada.step(atPortal, nil); next != portal+"/_auth/logout" {
		t.Fatalf("the portal leads to %q", next)
	}
	ada.follow(portal+"/_auth/logout", url.Values{}).WantText("You are signed out")
}
