package engine_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/redistest"
	"github.com/kuidgate/kuidgate/internal/session"
)

func capAt(most int) func(*enginetest.Options) {
	return func(o *enginetest.Options) { o.Sessions.MaxPerAccount = most }
}

func tokenFrom(c enginetest.Client, query string) enginetest.Client {
	return c.Bearer(c.Post("/_createToken"+query, nil).OK().Text("result.token"))
}

func wantStatuses(t *testing.T, g *enginetest.Gateway, want string, clients ...enginetest.Client) {
	t.Helper()
	var got []int
	for _, c := range clients {
		got = append(got, on(g, c).Get("/").Status)
	}
	if fmt.Sprint(got) != want {
		t.Errorf("the statuses are %v, want %s", got, want)
	}
}

func held(t *testing.T, g *enginetest.Gateway, kuid string) int {
	t.Helper()
	tokens, err := g.Stores.Tokens.List(t.Context(), kuid)
	if err != nil {
		t.Fatal(err)
	}
	return len(tokens)
}

func TestPastTheCapTheOldestTokensEndOnEveryNode(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) (a, b *enginetest.Gateway){
		"SQLite": func(t *testing.T) (a, b *enginetest.Gateway) {
			a = enginetest.Start(t, capAt(3), func(o *enginetest.Options) { o.Now = time.Now })
			return a, a
		},
		"Redis": func(t *testing.T) (a, b *enginetest.Gateway) {
			a, b, _ = pair(t, capAt(3))
			return a, b
		},
		"cluster": func(t *testing.T) (a, b *enginetest.Gateway) {
			r, dir := redistest.SecuredCluster(t), t.TempDir()
			return node(t, r, dir, capAt(3)), node(t, r, dir, capAt(3))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := start(t)
			bob, first := a.User("bob"), a.User("ada")
			key := keyOf(first, "ci")
			second := tokenFrom(key, "?expiresIn=1d")
			for range 5 { // what has expired or was used takes no place
				tokenFrom(key, "?singleUse=true").Get("/_me").OK()
				tokenFrom(key, "?expiresIn=1")
			}
			third := b.Session("ada")
			wantStatuses(t, b, "[200 200 200]", first, second, third)

			fourth, fifth := tokenFrom(key, ""), a.Session("ada")
			wantStatuses(t, b, "[401 401 200 200 200 200 200]", first, second, third, fourth, fifth, key, bob)
			if !strings.Contains(a.Log(), "max_per_account") {
				t.Error("the log does not say why")
			}

			fifth = fifth.Bearer(fifth.Post("/_refreshToken", nil).OK().Text("result.jwt"))
			wantStatuses(t, b, "[200 200 200]", third, fourth, fifth)

			enginetest.Parallel(12, func(i int) { []*enginetest.Gateway{a, b}[i%2].Session("ada") })
			if n := held(t, a, "ada"); n > 3 || n == 0 {
				t.Errorf("after parallel logins she holds %d tokens", n)
			}
		})
	}
}

func TestAPasswordAloneEndsNoSessionThroughTheCap(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, capAt(2), func(o *enginetest.Options) { o.Now = time.Now })
	g.User("ada")
	server := g.Engine.Gate.Server
	err := server.Dir.ChangeState(t.Context(), "ada", func(s *identity.State) { s.Factors.TOTP = "JBSWY3DPEHPK3PXP" })
	user, failure := server.Dir.User(t.Context(), "ada")
	if err != nil || failure != nil {
		t.Fatal(err, failure)
	}
	login := func(strong bool) enginetest.Client {
		issued, err := server.Sessions.Login(t.Context(), user, "local", session.Wish{Strong: strong})
		if err != nil {
			t.Fatal(err)
		}
		return g.Anonymous().Bearer(issued.Token)
	}
	laptop, phone := login(true), login(true)
	for range 5 {
		login(false).Get("/_me/factors").OK()
	}
	wantStatuses(t, g, "[200 200]", laptop, phone)
	if n := held(t, g, "ada"); n != 3 {
		t.Errorf("she holds %d tokens, want her two and the latest half login", n)
	}
}

func TestASingleUseTokenEndsNoSessionThroughTheCap(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, capAt(4), func(o *enginetest.Options) { o.Now = time.Now })
	laptop, phone := g.User("ada"), g.Session("ada")
	lent := tokenFrom(tokenFrom(laptop, "?singleUse=true"), "")
	for range 6 {
		lent = tokenFrom(lent, "")
	}
	wantStatuses(t, g, "[200 200 200]", laptop, phone, lent)
	if n := held(t, g, "ada"); n != 4 {
		t.Errorf("she holds %d tokens, want 4", n)
	}
	// Nor do her own next logins, for which it has left no room.
	tablet, desk := g.Session("ada"), g.Session("ada")
	wantStatuses(t, g, "[200 200 200 200 401]", laptop, phone, tablet, desk, lent)
}

func TestALargeCapIsKeptWithoutListingAtEveryToken(t *testing.T) {
	t.Parallel()
	const most = 1200
	g := node(t, redistest.Single(t), t.TempDir(), capAt(most))
	gather(t, g, g.User("ada"), 0).hoard(t, g, most-1)
	for range 50 {
		g.Session("ada")
	}
	if listed, n := g.Probe.Listed.Load(), held(t, g, "ada"); listed > 2*most || n > most || n < most*95/100 {
		t.Errorf("she holds %d tokens, and %d were listed", n, listed)
	}
}

func TestOneAccountCannotPileUpScrolls(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	greedy, other := g.Admin("root"), g.Admin("other")
	const search = "/users/_search?size=1&scroll=1m"
	scroll := greedy.Post(search, "{}").OK().Text("result.scrollId")
	// Each of these counts as 50.
	large := `{"query": {"term": {"profileIds": "` + strings.Repeat("x", 49<<14) + `"}}}`
	for range 39 {
		greedy.Post(search, large).OK()
	}
	greedy.Post(search, large).Fails(fault.TooManyRequests)
	greedy.Get("/users/_scroll/" + scroll).OK()
	greedy.Post("/users/_search", "{}").OK()
	other.Post(search, "{}").Is(http.StatusOK)
	g.Advance(time.Minute)
	greedy.Post(search, large).OK()
}

func TestOneAccountCannotPileUpHandOvers(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	server := g.Engine.Gate.Server
	offer := func(c enginetest.Client) error {
		caller, err := server.Sessions.Resolve(t.Context(), session.Place{}, c.Token)
		noError(t, err)
		_, err = server.OfferLogin(t.Context(), caller, accounts.Trip{Origin: enginetest.Origin, Next: "/"})
		return err
	}
	greedy, other := g.User("ada"), g.User("bob")
	for range 1000 {
		noError(t, offer(greedy))
	}
	if err := offer(greedy); !fault.TooManyRequests.Is(err) {
		t.Errorf("one more hand-over gives %v", err)
	}
	noError(t, offer(other))
	g.Advance(2 * time.Minute)
	noError(t, offer(greedy))
}

func TestOneAccountCannotPileUpSecretsForAuthenticatorApps(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	greedy, other := g.User("ada"), g.User("bob")
	const begin = "/_me/factors/totp/_begin"
	greedy.Post(begin, nil).OK()
	for range 99 { // each token is a session, with a secret of its own
		tokenFrom(greedy, "").Post(begin, nil).OK()
	}
	tokenFrom(greedy, "").Post(begin, nil).Fails(fault.TooManyRequests)
	greedy.Post(begin, nil).OK()
	other.Post(begin, nil).OK()
}
