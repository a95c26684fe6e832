package web_test

import (
	"net/http"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

func TestAPasskeyMakesAnHeirOnceItHasBeenAWholeLogin(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, withPasskeys)
	root, laptop := g.Account("root", "admin"), newDevice()
	addPasskey(g.Admin("heir"), laptop).OK()
	root.Delete("/users/root").Fails(fault.Precondition)

	heir := jwtOf(root, signInAlone(g, laptop).Is(http.StatusOK))
	root.Delete("/users/root").OK()
	heir.Post("/api-keys/_create", object{"description": "no way to sign in"}).OK()
	heir.Delete("/users/heir/factors").Fails(fault.Precondition)
	heir.Delete("/credentials/passkey/heir").Fails(fault.Precondition)
}

func TestAnOpenInvitationDoesNotStandInForTheLastPasskey(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, withPasskeys)
	root, laptop := g.Account("root", "admin"), newDevice()
	root.Post("/users/_invite?_id=heir", `{"username": "heir", "content": {"profileIds": ["admin"]}}`).OK()
	addPasskey(g.Session("heir"), laptop).OK()
	heir := jwtOf(root, signInAlone(g, laptop).Is(http.StatusOK))
	root.Delete("/users/root").OK()
	heir.Delete("/_me/factors/passkeys/" + heir.Get("/_me/factors").Text("result.passkeys.0._id")).Fails(fault.Precondition)
}
