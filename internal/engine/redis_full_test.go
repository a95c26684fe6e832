package engine_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/redistest"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// fillUp sets maxmemory so low that nothing which the test frees makes room.
func fillUp(t *testing.T, r *redistest.Redis) {
	t.Helper()
	server := r.Servers[0]
	server.Do("CONFIG", "SET", "maxmemory-policy", "noeviction")
	server.Do("CONFIG", "SET", "maxmemory", 1)
	// By then, a lease from before has run out.
	time.Sleep(1100 * time.Millisecond)
}

func TestAFullRedisKeepsSessionsGoingAndShutsPeopleOut(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(testing.TB) *redistest.Redis{
		"one server": redistest.Single, "cluster": redistest.SecuredCluster,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, dir := start(t), t.TempDir()
			a, b := node(t, r, dir), node(t, r, dir)
			admin, cached, stored := a.Admin("root"), a.User("cached"), a.User("stored")
			ends := map[string]func(c enginetest.Client) *enginetest.Response{
				"logout":   func(c enginetest.Client) *enginetest.Response { return c.Post("/_logout", nil) },
				"global":   func(c enginetest.Client) *enginetest.Response { return c.Post("/_logout?global", nil) },
				"revoked":  func(enginetest.Client) *enginetest.Response { return admin.Delete("/users/revoked/tokens") },
				"disabled": func(enginetest.Client) *enginetest.Response { return admin.Post("/users/disabled/_disable", nil) },
				"deleted":  func(enginetest.Client) *enginetest.Response { return admin.Delete("/users/deleted") },
				"password": func(enginetest.Client) *enginetest.Response {
					return admin.Put("/credentials/local/password/_update", `{"password": "another long phrase"}`)
				},
			}
			clients := map[string]enginetest.Client{}
			for kuid := range ends {
				clients[kuid] = a.Account(kuid)
			}
			key := keyOf(cached, "ci")
			on(b, cached).Get("/").Reached()

			fillUp(t, r)
			cached.Post("/_createToken", nil).Fails(fault.StoreUnavailable)
			for _, c := range []enginetest.Client{cached, stored, key} {
				on(b, c).Get("/").Reached()
			}
			b.Anonymous().Get("/_ready").OK()
			on(b, stored.Bearer(stored.Post("/_refreshToken", nil).OK().Text("result.jwt"))).Get("/").Reached()
			for kuid, end := range ends {
				on(b, clients[kuid]).Get("/").Reached()
				end(clients[kuid]).OK()
				on(b, clients[kuid]).Get("/").Is(http.StatusUnauthorized)
			}
			cached.Delete("/api-keys/ci").OK()
			on(b, key).Get("/").Is(http.StatusUnauthorized)
			if left := r.Servers[0].Admin.Keys(t.Context(), "kuidgate:u:*").Val(); len(left) != 3 {
				t.Errorf("tokens are left in %q", left)
			}
		})
	}
}

func TestAFullRedisStillCountsWrongPasswordsAndUses(t *testing.T) {
	t.Parallel()
	r := redistest.Single(t)
	g := node(t, r, t.TempDir(), func(o *enginetest.Options) { o.PerAccount.Failures = 2 })
	g.Account("ada")
	fillUp(t, r)
	for _, status := range []int{http.StatusUnauthorized, http.StatusUnauthorized, http.StatusTooManyRequests} {
		g.Anonymous().Login("ada", "wrong").Is(status)
	}

	store, later := g.Stores.Tokens, time.Now().Add(time.Minute).Truncate(time.Millisecond)
	tokens, err := store.List(t.Context(), "ada")
	if err != nil || len(tokens) != 1 {
		t.Fatal(tokens, err)
	}
	if err := store.Touch(t.Context(), map[tokenstore.Digest]time.Time{tokens[0].Digest: later}); err != nil {
		t.Fatal(err)
	}
	if token, err := store.Get(t.Context(), tokens[0].Digest); err != nil || !token.LastSeen.Equal(later) {
		t.Errorf("the token was last seen at %v: %v", token.LastSeen, err)
	}
}

func TestTokensThatHaveEndedLeaveNothingInRedis(t *testing.T) {
	t.Parallel()
	r := redistest.SecuredCluster(t)
	g := node(t, r, t.TempDir(), func(o *enginetest.Options) { o.Sessions.GracePeriod = 0 })
	ada, server := g.User("ada"), r.Servers[0]
	for range 20 {
		ada = ada.Bearer(ada.Post("/_refreshToken", nil).OK().Text("result.jwt"))
		ada.Bearer(ada.Post("/_createToken?singleUse=true", nil).OK().Text("result.token")).Get("/_me").OK()
	}
	redistest.Eventually(t, "one token's keys and one notice to be left", func() bool {
		keys := strings.Join(server.Admin.Keys(t.Context(), "*").Val(), " ")
		notices := server.Admin.XLen(t.Context(), "kuidgate:{nodes}:log").Val()
		return strings.Count(keys, "kuidgate:s:") == 1 && strings.Count(keys, "kuidgate:t:") == 1 && notices == 1
	})
}
