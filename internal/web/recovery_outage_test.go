package web_test

import (
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

func TestARecoveryCodeOutlastsALoginThatFailedInTheStore(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	_, _, code := enrolApp(g, g.Account("ada"))
	half := halfLogin(g, "ada")
	half.Get("/_me/factors").OK()

	// With the token cached, its record is next read in order to replace it.
	read, release := g.Probe.Hold("tokens.Get")
	go func() {
		<-read
		g.Probe.TokensDown.Store(true)
		release()
	}()
	half.Post(verifyRoute, object{"code": code}).Fails(fault.StoreUnavailable)
	g.Probe.TokensDown.Store(false)

	half.Post(verifyRoute, object{"code": code}).OK()
	halfLogin(g, "ada").Post(verifyRoute, object{"code": code}).Fails(fault.SecondFactorWrong)
}
