package web_test

import (
	"testing"

	"github.com/go-webauthn/webauthn/protocol"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

const synced = protocol.FlagBackupEligible | protocol.FlagBackupState

func signInAlone(g *enginetest.Gateway, d *device) *enginetest.Response {
	return g.Anonymous().Post("/_login/passkey", d.get(g.Anonymous().Post("/passkeys/_challenge?strategy=passkey", nil)))
}

func TestAPasskeyWorksAfterItStartsOrStopsBeingSynced(t *testing.T) {
	t.Parallel()
	for _, atFirst := range []protocol.AuthenticatorFlags{0, synced} {
		g, phone := enginetest.Start(t, withPasskeys), newDevice()
		phone.flags |= atFirst
		addPasskey(g.Account("ada"), phone).OK()
		for range 2 {
			phone.flags ^= synced
			signInAlone(g, phone).OK()
			half := halfLogin(g, "ada")
			half.Post(verifyRoute, phone.get(half.Post("/passkeys/_challenge", nil))).OK()
		}

		forged := *phone
		forged.flags ^= synced
		forged.key = newDevice().key
		signInAlone(g, &forged).Fails(fault.LoginRefused)

		phone.flags = phone.flags&^synced | protocol.FlagBackupState // backed up, yet not eligible for it
		signInAlone(g, phone).Fails(fault.LoginRefused)
	}
}

func TestOnlyASyncedPasskeyMayStopCounting(t *testing.T) {
	t.Parallel()
	g, phone := enginetest.Start(t, withPasskeys), newDevice()
	phone.counter = 10
	addPasskey(g.Account("ada"), phone).OK()
	signInAt := func(counter uint32) *enginetest.Response {
		phone.counter = counter - 1
		return signInAlone(g, phone)
	}
	signInAt(0).Fails(fault.LoginRefused)
	phone.flags |= synced
	signInAt(0).OK()
	signInAt(0).OK()
	signInAt(5).Fails(fault.LoginRefused)
}
