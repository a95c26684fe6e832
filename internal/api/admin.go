package api

import (
	"cmp"
	"context"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/fault"
)

var adminActions = []action{
	{name: "loadSecurities", http: "POST /admin/_loadSecurities", args: "onExistingUsers?", body: "{roles?, profiles?, users?}",
		run: (*call).loadSecurities, summary: "Loads roles, profiles and users: all of them, or none."},
	{name: "resetSecurity", http: "POST /admin/_resetSecurity",
		run: (*call).resetSecurity, summary: "Deletes every user, and every profile and role that is not built in. The first admin is then set up anew."},
}

func (c *call) loadSecurities(ctx context.Context) (any, error) {
	securities, err := accounts.ParseSecurities(c.Body)
	if err != nil {
		return nil, err
	}
	return struct {
		Acknowledge bool `json:"acknowledge"` // Kuzzle's spelling
	}{true}, c.Load(ctx, securities, cmp.Or(accounts.OnExisting(c.onExistingUsers), accounts.Fail), c.caller.Kuid)
}

func (c *call) resetSecurity(ctx context.Context) (any, error) {
	if !c.resetting.CompareAndSwap(false, true) {
		return nil, fault.ActionLocked.New("A reset is running already.")
	}
	defer c.resetting.Store(false)
	if err := bulk.RequireIdle(ctx, c.Dir.DB); err != nil {
		return nil, err
	}
	return c.Reset(ctx, c.caller.Kuid)
}
