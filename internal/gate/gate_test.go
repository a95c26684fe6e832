package gate_test

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/gate"
)

func TestWhereATokenMayBe(t *testing.T) {
	t.Parallel()
	g := startSite(t, gate.Site{BasicChallenge: "Basic"})
	ada, bob, anyone := g.User("ada"), g.User("bob"), g.Anonymous().App()
	basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
	for name, c := range map[string]enginetest.Client{
		"a Bearer token":            anyone.With("Authorization", "bearer "+ada.Token),
		"a key as a Basic password": anyone.With("Authorization", basic("any:name:"+newKey(ada).Token)),
		"Bearer before the cookie":  anyone.Cookie(bob.Token).Bearer(ada.Token),
		"after a stale cookie":      anyone.With("Cookie", "authToken=kauth-stale; authToken="+ada.Token),
		"the eighth cookie":         anyone.With("Cookie", strings.Repeat("authToken=kauth-x; ", 7)+"authToken="+ada.Token),
	} {
		if seen := c.Get("/page").Reached(); seen.Get("X-Kuid") != "ada" || seen.Get("Cookie")+seen.Get("Authorization") != "" {
			t.Errorf("%s: the app saw %v", name, seen)
		}
	}
	anyone.With("Cookie", strings.Repeat("authToken=kauth-x; ", 8)+"authToken="+ada.Token).Get("/page").Fails(fault.TokenInvalid)
	anyone.Cookie(ada.Token).Bearer("kauth-stale").Get("/page").Fails(fault.TokenInvalid)
	anyone.With("Authorization", basic("ada:"+enginetest.Password)).Get("/page").Fails(fault.Unauthorized).HasHeader("WWW-Authenticate", "Basic")
	anyone.With("Sec-Fetch-Mode", "cors").Get("/page").HasHeader("WWW-Authenticate", "Bearer")
}

func TestCachedAndJunkTokensReachNoStore(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	ada, stranger := g.User("ada").App(), enginetest.Start(t).User("ada")
	ada.Get("/").Reached()
	calls, log := g.Probe.Calls.Load(), g.Log()
	ada.Get("/").Reached()
	for _, junk := range []string{
		"kauth-", "kapikey-" + rand.Text(), ada.Token + "A", ada.Token[:strings.LastIndex(ada.Token, ".")+1],
		stranger.Token,
	} {
		ada.Bearer(junk).Get("/").Fails(fault.TokenInvalid)
	}
	if g.Probe.Calls.Load() != calls || g.Log() != log {
		t.Errorf("%d calls to a store, and logged: %s", g.Probe.Calls.Load()-calls, g.Log()[len(log):])
	}
}

// The gateway issues no token this long, so the test signs two. Only the one within the limit is looked up.
func TestATokenPastItsLimitReachesNoStore(t *testing.T) {
	t.Parallel()
	secret := strings.Repeat("s", 32)
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Sessions.Secret, o.Audit.Retention = secret, 0 })
	ada := g.User("ada").App()
	ada.Get("/").Reached()
	sign := func(padding int) string {
		text, mac := strings.Repeat("a", padding)+".e30", hmac.New(sha256.New, []byte(secret))
		mac.Write([]byte(text))
		return "kauth-" + text + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
	}
	for size, want := range map[int]bool{4096: true, 4097: false} {
		calls := g.Probe.Calls.Load()
		ada.Bearer(sign(size - len(sign(0)))).Get("/").Fails(fault.TokenInvalid)
		if got := g.Probe.Calls.Load() != calls; got != want {
			t.Errorf("a token of %d bytes is looked up: %v", size, got)
		}
	}
}

func TestParallelMissesMakeOneRead(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Audit.Retention = 0 }) // whose writes would count as reads
	g.User("ada").App().Get("/").Reached()
	ada := g.Session("ada").App()
	calls := g.Probe.Calls.Load()
	held, release := g.Probe.Hold("tokens.Get")
	go func() { <-held; time.Sleep(20 * time.Millisecond); release() }()
	enginetest.Parallel(50, func(int) { ada.Get("/").Reached() })
	if got := g.Probe.Calls.Load() - calls; got != 1 {
		t.Errorf("%d reads, want 1", got)
	}
}

func TestAReadThatALogoutOvertookIsNotCached(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada := g.Admin("root"), g.User("ada")
	id := root.Get("/users/ada/sessions").OK().Text("result.hits.0.sessionId")
	held, release := g.Probe.Hold("tokens.Get")
	done := make(chan struct{})
	go func() { defer close(done); ada.App().Get("/") }()
	<-held
	root.Delete("/users/ada/sessions/" + id).OK()
	ada.App().Get("/").Fails(fault.TokenInvalid)
	release()
	<-done
	ada.App().Get("/").Fails(fault.TokenInvalid)
}

func TestAnOutageLetsNobodyInAndLogsNobodyOut(t *testing.T) {
	t.Parallel()
	g := startSite(t, gate.Site{Public: []gate.Matcher{*under("/public")}})
	ada := g.User("ada")
	ada = ada.Cookie(ada.Token).Browser()
	g.Probe.TokensDown.Store(true)
	for _, path := range []string{"/page", "/public"} {
		ada.Get(path).Is(http.StatusServiceUnavailable).HasHeader("Retry-After", "1").HasHeader("Set-Cookie", "").Lacks(enginetest.OutageText)
	}
	g.Anonymous().App().Get("/public").Reached()
	g.Probe.TokensDown.Store(false)
	ada.Get("/page").Reached()
}

func TestATokenLastsExactlyItsLifetime(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Sessions.MaxTTL = 0 })
	g.Account("ada")
	login := func(expiresIn any) enginetest.Client {
		r := g.Anonymous().Post(fmt.Sprint("/_login/local?expiresIn=", expiresIn), enginetest.Credentials("ada", enginetest.Password))
		return g.Anonymous().App().Bearer(r.OK().Text("result.jwt"))
	}
	endless := login(-1)
	for _, life := range []time.Duration{time.Second, 4 * time.Hour, 90 * 24 * time.Hour} {
		cached, unseen := login(life.Milliseconds()), login(life.Milliseconds())
		g.Advance(life - time.Millisecond)
		cached.Get("/").Reached()
		g.Advance(time.Millisecond)
		cached.Get("/").Fails(fault.TokenInvalid)
		unseen.Get("/").Fails(fault.TokenInvalid)
	}
	endless.Get("/").Reached()
}

func TestALoginOnThePagesEndsWhenIdleOrOld(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	g.Account("ada")
	signIn := func() enginetest.Client {
		r := g.Anonymous().App().Post("/_auth/login", enginetest.Credentials("ada", enginetest.Password))
		return g.Anonymous().App().Cookie(r.Is(http.StatusSeeOther).SetCookie("authToken").Value)
	}
	busy, idle := signIn(), signIn()
	for range 7 {
		g.Advance(23 * time.Hour)
		busy.Get("/").Reached()
		g.Restart()
	}
	idle.Get("/").Fails(fault.TokenInvalid)
	g.Advance(7 * time.Hour)
	busy.Get("/").Fails(fault.TokenInvalid)
}

func TestRequestsAcrossARefreshAllPass(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	ada := g.User("ada")
	enginetest.Parallel(50, func(i int) {
		if i == 25 {
			ada.Post("/_refreshToken", nil).OK()
		}
		ada.App().Get("/").Reached()
	})
}

func TestAHeaderPastItsLimitIsRefusedWhole(t *testing.T) {
	t.Parallel()
	g := startSite(t, gate.Site{Headers: []gate.Header{{Name: "Remote-Path", Value: func(r *http.Request) string { return r.URL.Path }}}})
	ada := g.User("ada").App()
	ada.Get("/" + strings.Repeat("a", 7999)).Reached()
	ada.Get("/" + strings.Repeat("a", 8000)).Fails(fault.Unexpected).Contains("Remote-Path")
}

func TestTheCacheKeepsToItsLimit(t *testing.T) {
	t.Parallel()
	const limit = 64
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Sessions.CacheSize = limit })
	var clients []enginetest.Client
	for i := range 3 * limit {
		clients = append(clients, g.User(fmt.Sprint("user", i)).App())
	}
	for range 2 {
		for _, c := range clients {
			c.Get("/").Reached()
		}
	}
	if tokens, users := g.Engine.Gate.Server.Sessions.Cached(); tokens > limit || users > limit || tokens < limit/2 {
		t.Errorf("%d tokens and %d users are cached, under a limit of %d", tokens, users, limit)
	}
}

func TestAUserWhomAnEditOvertookIsNotKeptByTheirToken(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada := g.Admin("root"), g.User("ada").App()
	ada.Get("/").Reached()
	root.Put("/users/ada/_update", object{"city": "Lyon"}).OK()
	root.Get("/_me").OK()
	held, release := g.Probe.Hold("docs.Get users")
	done := make(chan struct{})
	go func() { defer close(done); ada.Get("/") }()
	<-held
	root.Put("/users/ada/_update", object{"profileIds": []string{"admin"}}).OK()
	release()
	<-done
	if got := ada.Get("/").Reached().Get("X-Kuid-Profiles"); got != "admin" {
		t.Errorf("the app is told %q", got)
	}
}
