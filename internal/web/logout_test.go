package web_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

func TestAnIdleSessionDoesNotClaimToSignOutOtherDevices(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	g.Account("ada")
	laptop := signIn(g, "ada")
	g.Advance(25 * time.Hour)
	phone := signIn(g, "ada")

	to := laptop.Post("/_auth/logout?next=/bye", form("everywhere", "on")).Is(http.StatusSeeOther).Header.Get("Location")
	g.Anonymous().Get(to).OK().Contains("Your other devices were not signed out").Lacks("You are signed out")
	phone.Get("/_me").OK()

	laptop = signIn(g, "ada")
	laptop.Get("/_auth/logout?everywhere").OK().Contains(`name="everywhere" checked`)
	laptop.Post("/_auth/logout", form("everywhere", "on", "kuid", "ada")).HasHeader("Location", "/_auth/login?signed_out")
	phone.Get("/_me").Fails(fault.TokenInvalid)
}

func TestAnUnfinishedLoginIsNotOfferedTheOtherDevices(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	_, phone, _ := enrolApp(g, g.Account("ada"))
	half := signIn(g, "ada")
	half.Get("/_auth/logout").OK().Lacks("other devices")
	half.Post("/_auth/logout", form("everywhere", "on")).HasHeader("Location", "/_auth/logout?others_remain")
	phone.Get("/_me").OK()
}

func TestWhatStemsFromASingleUseTokenDoesNotClaimToSignOutOtherDevices(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	phone := g.User("ada")
	once := g.Anonymous().Bearer(phone.Post("/_createToken?singleUse", nil).OK().Text("result.token"))
	lent := g.Anonymous().Cookie(once.Post("/_createToken", nil).OK().Text("result.token"))
	lent.Get("/_auth/logout").OK().Lacks("other devices")
	lent.Post("/_auth/logout", form("everywhere", "on")).HasHeader("Location", "/_auth/logout?others_remain")
	phone.Get("/_me").OK()
}

func TestADeadKeyDoesNotHideTheSessionFromTheSignOutPage(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	script := g.Account("ada")
	script.Post("/_logout", nil).OK()
	signIn(g, "ada").With("Authorization", "Bearer "+script.Token).Get("/_auth/logout").OK().Contains("Sign out?").Lacks("You are signed out")
}

func TestAnOutageIsNotCalledASignOut(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	uncached := g.Anonymous().Cookie(g.User("ada").Token)
	g.Probe.TokensDown.Store(true)
	uncached.Get("/_auth/login?signed_out").OK().Lacks("You are signed out")
	uncached.Post("/_auth/logout", form()).Is(http.StatusServiceUnavailable).HasHeader("Set-Cookie", "")
}
