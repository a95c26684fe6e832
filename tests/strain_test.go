package tests

import (
	"net/http"
	"testing"

	"github.com/kuidgate/kuidgate/internal/redistest"
	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

func createToken(c harness.Client) string {
	return harness.Result[newToken](c.Call(http.MethodPost, "/_createToken", nil)).Token
}

func TestTheOptionMaxPerAccountEndsTheOldestTokenAndItsSocket(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("token {\nmax_per_account 2\n}", gated("kuidgate")))
	oldest, newer := s.Site.As("ada"), s.Site.Login("ada")
	socket := openSocket(t, oldest)
	newest := createToken(s.API.Bearer(newer))

	oldest.Get("/").WantRefused(http.StatusUnauthorized)
	if message, err := receive(t, socket); err == nil {
		t.Errorf("the socket delivered %q", message)
	}
	s.Site.Bearer(newer).Get("/").WantKuid("ada")
	s.Site.Bearer(newest).Get("/").WantKuid("ada")
}

func TestAUserWhoHasFilledRedisCanBeDeleted(t *testing.T) {
	t.Parallel()
	r := redistest.Single(t)
	s := start(t, nodeConfig(sharedStores(t, r)))
	admin, ada := s.Site.As("admin"), s.API.Login("ada")
	onPage := s.Site.Cookie(s.Site.SignIn("admin"))
	r.Master().Do("CONFIG", "SET", "maxmemory", r.Master().Info("used_memory"))
	harness.Eventually(t, "Redis to be full", func() bool {
		return s.API.Bearer(ada).Post("/_createToken", nil).Status == http.StatusServiceUnavailable
	})
	// Redis's buffers come and go, and must make no room.
	r.Master().Do("CONFIG", "SET", "maxmemory", 1)

	admin.Get("/").WantKuid("admin")
	onPage.SubmitForm("/_auth/logout", nil).Want(http.StatusSeeOther)
	onPage.Get("/").WantRefused(http.StatusUnauthorized)
	commandLine{t: t, s: s}.ok("users", "delete", "ada")
	s.Site.Bearer(ada).Get("/").WantRefused(http.StatusUnauthorized)
	if left := r.Master().Do("EXISTS", "kuidgate:u:ada"); left != int64(0) {
		t.Error("her tokens are left")
	}
}
