package api

import (
	"slices"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/fault"
)

// What a credential may not do, although its user has the right.

// checkSession refuses a session that has the right, but is not to be trusted with it.
func (c *call) checkSession() error {
	switch t := c.caller.Token; {
	case t == nil:
	case t.Site != "" && !c.action.has(harmless):
		return fault.Forbidden.New("This login is for one site only. Call %s:%s at the portal.", c.Controller, c.Action)
	case t.ViaPage && c.action.has(sensitive) && !t.ProvedLately(c.Dir.Now()):
		return accounts.ErrTooOld
	}
	return nil
}

// checkTemporary refuses a temporary credential what accounts.GuardOwnAccount would not see, or would see
// too late: an effect outside the documents, or one at the end of many transactions.
func (c *call) checkTemporary() error {
	if !c.caller.Temporary() {
		return nil
	}
	var refused bool
	switch onOwnAccount := c.Controller == "auth" || c.id == c.caller.Kuid; c.Action {
	case "unlockLogin", "resetSecondFactors":
		// Lifting its own lock would let it guess the password without end.
		refused = onOwnAccount
	case "revokeMySession", "revokeSession", "revokeTokens":
		if onOwnAccount && !c.caller.MayEndOthers() {
			return fault.Forbidden.New("A single-use token cannot end its user's sessions. Log in to end them.")
		}
	case "deleteProfile":
		refused = c.onAssignedUsers == "remove" && slices.Contains(c.caller.Profiles, c.id)
	case "resetSecurity":
		refused = true
	}
	if refused {
		return accounts.ErrTemporary
	}
	return nil
}
