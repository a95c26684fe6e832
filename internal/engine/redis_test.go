package engine_test

import (
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/engine"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/redisdb"
	"github.com/kuidgate/kuidgate/internal/redistest"
)

// openingFails returns why the stores do not open, or "".
func openingFails(t *testing.T, options redisdb.Options) string {
	t.Helper()
	stores, err := engine.StoreOptions{Dir: t.TempDir(), Redis: &options}.Open(t.Context(), slog.New(slog.DiscardHandler), time.Now)
	if err == nil {
		err = stores.Close()
	}
	if err != nil {
		return err.Error()
	}
	return ""
}

func TestLoginsWorkAfterRedisHasClosedIdleTLSConnections(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(testing.TB) *redistest.Redis{
		"one server": redistest.Secured, "cluster": redistest.SecuredCluster, "sentinel": redistest.SecuredSentinel,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := start(t)
			g := node(t, r, t.TempDir())
			g.Account("ada").Post("/_logout", nil).OK()

			// Only two connections are never idle: one renews the lease, and one follows the log.
			server := r.Servers[0]
			server.Do("CONFIG", "SET", "timeout", 1)
			redistest.Eventually(t, "Redis to close the idle connections", func() bool {
				return strings.Count(server.Admin.ClientList(t.Context()).Val(), "user=kuidgate") <= 2
			})
			token := g.Anonymous().Login("ada", enginetest.Password).OK().Text("result.jwt")
			g.Anonymous().Bearer(token).Post("/_logout", nil).OK()
		})
	}
}

func TestAnAnnouncedAddressMayShowTheCertificateOfTheConfiguredName(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(testing.TB) *redistest.Redis{
		"cluster": redistest.SecuredCluster, "sentinel": redistest.SecuredSentinel,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := start(t)
			node(t, r, t.TempDir()).User("ada").App().Get("/").Reached()

			unnamed, untrusted := r.Options, r.Options
			unnamed.URL = strings.Replace(unnamed.URL, "localhost", "127.0.0.1", 1)
			untrusted.CACert = nil
			for _, options := range []redisdb.Options{unnamed, untrusted} {
				if why := openingFails(t, options); !strings.Contains(why, "failed to verify certificate") {
					t.Errorf("%s: the load says %q", options.URL, why)
				}
			}
		})
	}
}

func TestARedisThatIsTooOldFailsTheLoadAndOneThatIsAwayDoesNot(t *testing.T) {
	t.Parallel()
	// Redis 6.0 lacks the first two, and the form of the third that is used.
	r := redistest.Configured(t, `rename-command GETDEL ""`, `rename-command ZRANDMEMBER ""`, `rename-command XTRIM ""`)
	if why := openingFails(t, r.Options); !strings.Contains(why, "needs Redis 6.2 or later") {
		t.Errorf("the load says %q", why)
	}

	r.Master().Kill()
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Now, o.Stores.Redis = time.Now, &r.Options })
	r.Master().Restart()
	redistest.Eventually(t, "the log to name the version", func() bool {
		g.Anonymous().Login("ada", enginetest.Password).Is(http.StatusServiceUnavailable)
		return strings.Contains(g.Log(), "needs Redis 6.2 or later")
	})
}
