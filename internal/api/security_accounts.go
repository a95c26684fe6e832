package api

import (
	"context"
	"strings"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
)

// The actions behind the account page, the console and the command line. Kuzzle has none of them.

const (
	listSize, maxListSize = 25, 1000
	maxListText           = 100
	maxNameText           = 2048
)

var myAccountActions = []action{
	{name: "getMyAccount", http: "GET /_me/account",
		traits: needsLogin, run: mine((*call).getAccount), summary: "Returns the caller's ways in, factors and password rules."},
	{name: "listMySessions", http: "GET /_me/sessions",
		traits: needsLogin, run: mine((*call).listSessions), summary: "Lists the caller's sessions, with device, address and last use."},
	{name: "revokeMySession", http: "DELETE /_me/sessions/:sessionId", args: "sessionId",
		traits: needsLogin, run: mine((*call).revokeSession), summary: "Ends one of the caller's sessions."},
}

var accountActions = []action{
	{name: "listAccounts", http: "GET /accounts", args: "q? profileId? after? size?",
		run: (*call).listAccounts, summary: "Lists users with their names; `q` is a kuid or the start of a username. `next` is the following page's `after`."},
	{name: "getKuid", http: "GET /accounts/_kuid", args: "name", right: "listAccounts",
		run: (*call).getKuid, summary: "Returns `{_id}` of the one user who has a kuid or a username, or lists those who share it."},
	{name: "getAccount", http: "GET /users/:_id/_account", args: "_id",
		run: (*call).getAccount, summary: "Returns a user's ways in, factors, and whether they are disabled or locked."},
	{name: "inviteUser", http: "POST /users/_invite", args: "_id?", body: "{username, content?}",
		run: (*call).inviteUser, summary: "Creates a user, and returns the `link` that sets their password. Mails it if it can."},
	{name: "createResetLink", http: "POST /users/:_id/_resetLink", args: "_id",
		run: (*call).createResetLink, summary: "Returns `{link}`, which sets a user's password once."},
	{name: "disableUser", http: "POST /users/:_id/_disable", args: "_id",
		traits: defensive, run: setDisabled(true), summary: "Ends a user's sessions, and refuses their logins and API keys."},
	{name: "enableUser", http: "POST /users/:_id/_enable", args: "_id",
		run: setDisabled(false), summary: "Lets a disabled user in again."},
	{name: "unlockLogin", http: "POST /users/:_id/_unlock", args: "_id",
		traits: defensive, run: (*call).unlockLogin, summary: "Forgets a user's failed logins."},
	{name: "resetSecondFactors", http: "DELETE /users/:_id/factors", args: "_id",
		run: (*call).resetSecondFactors, summary: "Removes a user's second factors and passkeys, and ends their sessions."},
	{name: "listSessions", http: "GET /users/:_id/sessions", args: "_id",
		run: (*call).listSessions, summary: "Lists a user's sessions."},
	{name: "revokeSession", http: "DELETE /users/:_id/sessions/:sessionId", args: "_id sessionId",
		run: (*call).revokeSession, summary: "Ends one of a user's sessions."},
	{name: "explain", http: "GET /users/:_id/_explain", args: "_id method url",
		run: (*call).explain, summary: "Returns `{allowed, reasons}`: what the gates would decide for a request of a user, and why."},
}

func (c *call) pageSize() (int, error) {
	if c.size == nil {
		return listSize, nil
	}
	if *c.size < 1 || *c.size > maxListSize {
		return 0, fault.InvalidArgument.New("Invalid argument %q: expected 1 to %d.", "size", maxListSize)
	}
	return *c.size, nil
}

func (c *call) listAccounts(ctx context.Context) (any, error) {
	size, err := c.pageSize()
	if err != nil {
		return nil, err
	}
	if len(c.q) > maxListText {
		return nil, fault.InvalidArgument.New("Invalid argument %q: at most %d bytes.", "q", maxListText)
	}
	return c.List(ctx, accounts.Listing{Text: strings.TrimSpace(c.q), Profile: c.profileID, After: c.after, Size: size})
}

func (c *call) getKuid(ctx context.Context) (any, error) {
	if len(c.name) > maxNameText {
		return nil, fault.InvalidArgument.New("Invalid argument %q: at most %d bytes.", "name", maxNameText)
	}
	kuid, err := c.Identify(ctx, c.name)
	return idResult{kuid}, err
}

func (c *call) getAccount(ctx context.Context) (any, error) { return c.Account(ctx, c.id) }

func (c *call) inviteUser(ctx context.Context) (any, error) {
	username, err := jsonx.Required[string](c.Body, "username")
	if err != nil {
		return nil, err
	}
	content, err := jsonx.Optional[jsonx.Object](c.Body, "content")
	if err != nil {
		return nil, err
	}
	content = jsonx.Merge(jsonx.Object{identity.ProfilesKey: jsonx.Raw([]string{identity.Default})}, content)
	return c.Invite(ctx, accounts.NewUser{Kuid: c.id, Content: content, Author: c.caller.Kuid}, username)
}

func (c *call) createResetLink(ctx context.Context) (any, error) {
	link, err := c.ResetLink(ctx, c.id)
	return accounts.Invitation{Kuid: c.id, Link: link}, err
}

func setDisabled(disabled bool) runFunc {
	return func(c *call, ctx context.Context) (any, error) {
		return idResult{c.id}, c.SetDisabled(ctx, c.id, disabled)
	}
}

func (c *call) unlockLogin(ctx context.Context) (any, error) {
	return idResult{c.id}, c.Unlock(ctx, c.id)
}

func (c *call) resetSecondFactors(ctx context.Context) (any, error) {
	return idResult{c.id}, c.ResetFactors(ctx, c.id)
}

func (c *call) listSessions(ctx context.Context) (any, error) {
	if _, err := c.Dir.User(ctx, c.id); err != nil {
		return nil, err
	}
	sessions, err := c.Sessions.List(ctx, c.id, c.caller.Token)
	return all(orEmpty(sessions)), err
}

func (c *call) revokeSession(ctx context.Context) (any, error) {
	return acknowledged{true}, c.Sessions.End(ctx, c.id, c.sessionID)
}

// Explanation is what the gates decide for a request, with a sentence for each step.
type Explanation struct {
	Allowed bool     `json:"allowed"`
	Reasons []string `json:"reasons"`
}

// Explainer finds the gates that a URL leads through, and asks them.
type Explainer func(ctx context.Context, caller session.Caller, method, url string) (Explanation, error)

func (c *call) explain(ctx context.Context) (any, error) {
	caller, err := c.Sessions.Suppose(ctx, c.id)
	if err != nil {
		return nil, err
	}
	return c.Explainer(ctx, caller, c.method, c.url)
}
