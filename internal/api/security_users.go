package api

import (
	"context"

	"github.com/google/uuid"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
)

const rightsBody = "{controller, action, index?, collection?, _id?, body?}"

var userActions = []action{
	{name: "createUser", http: "POST /users/_create, POST /users/:_id/_create", args: "_id? kuid?", body: "{content, credentials?}",
		run: (*call).createUser, summary: "Creates a user with their credentials. `content` has `profileIds`."},
	{name: "createRestrictedUser", http: "POST /users/_createRestricted, POST /users/:_id/_createRestricted", args: "_id? kuid?", body: "{content?, credentials?}",
		run: (*call).createRestrictedUser, summary: "Creates a user with the profile `default`. Grant it to `anonymous` for open sign-up."},
	{name: "createFirstAdmin", http: "POST /_createFirstAdmin/:_id, POST /_createFirstAdmin", args: "_id? kuid? reset?", body: "{content?, credentials?}",
		traits: unrecorded | opensSetup, run: (*call).createFirstAdmin, summary: "Creates the first admin. The Bearer token is the set-up link's secret."},
	{name: "getUser", http: "GET /users/:_id", args: "_id",
		run: get(docstore.Users), summary: "Returns a user."},
	{name: "mGetUsers", http: "GET /users/_mGet, POST /users/_mGet", args: "ids?", body: "{ids}?",
		run: getMany(docstore.Users), summary: "Returns several users, skipping unknown ids."},
	{name: "updateUser", http: "PUT /users/:_id/_update", args: "_id version? confirm?", body: "content",
		run: atVersion(docstore.Users, saveUser(identity.Merge)), summary: "Merges content into a user."},
	{name: "replaceUser", http: "PUT /users/:_id/_replace", args: "_id version? confirm?", body: "content",
		run: atVersion(docstore.Users, saveUser(identity.Replace)), summary: "Replaces a user's content, which has `profileIds`."},
	{name: "upsertUser", http: "POST /users/:_id/_upsert", args: "_id version?", body: "{content, default?, credentials?}",
		run: atVersion(docstore.Users, (*call).upsertUser), summary: "Updates a user, or creates one."},
	{name: "deleteUser", http: "DELETE /users/:_id", args: "_id version?",
		run:     atVersion(docstore.Users, deleteOne((*call).deleteUser)),
		summary: "Deletes a user with their credentials, keys and sessions."},
	{name: "mDeleteUsers", http: "POST /users/_mDelete", body: "{ids}",
		run: deleteMany((*call).deleteUser), summary: "Deletes several users."},
	{name: "getUserRights", http: "GET /users/:_id/_rights", args: "_id effective?",
		run: (*call).getUserRights, summary: "Lists a user's rights."},
	{name: "checkRights", http: "POST /_checkRights/:userId", args: "userId", body: rightsBody,
		run: (*call).checkRights, summary: "Returns `{allowed}` for a user."},
	{name: "getUserStrategies", http: "GET /users/:_id/_strategies", args: "_id",
		run: (*call).getUserStrategies, summary: "Lists the strategies that a user has credentials for."},
	{name: "revokeTokens", http: "DELETE /users/:_id/tokens", args: "_id",
		run: (*call).revokeTokens, summary: "Ends all of a user's sessions. API keys stay valid."},
}

func shown(user identity.User, err error) (any, error) { return withVersion(user.Document, err) }

func (c *call) newUser(needsProfiles bool) (accounts.NewUser, error) {
	u, err := accounts.ParseNewUser(c.Body)
	if err == nil && needsProfiles && !u.Content.Has(identity.ProfilesKey) {
		err = fault.MissingArgument.New("Missing argument %q.", "body.content.profileIds")
	}
	u.Kuid, u.Author = c.id, c.caller.Kuid
	if u.Kuid == "" && c.kuidStyle == "uuid" {
		u.Kuid = "kuid-" + uuid.NewString()
	}
	return u, err
}

func (c *call) createUser(ctx context.Context) (any, error) {
	u, err := c.newUser(true)
	if err != nil {
		return nil, err
	}
	return shown(c.CreateUser(ctx, u))
}

func (c *call) createRestrictedUser(ctx context.Context) (any, error) {
	u, err := c.newUser(false)
	if err != nil {
		return nil, err
	}
	return shown(c.SignUp(ctx, u))
}

func (c *call) createFirstAdmin(ctx context.Context) (any, error) {
	u, err := c.newUser(false)
	if err != nil {
		return nil, err
	}
	// No role stands in for the secret. The check also says so if an admin exists.
	if err := c.CheckSetupSecret(ctx, c.Token); err != nil {
		return nil, err
	}
	return shown(c.CreateFirstAdmin(ctx, u, c.reset))
}

func saveUser(mode identity.Mode) runFunc {
	return func(c *call, ctx context.Context) (any, error) { return shown(c.SaveUser(ctx, c.edit(mode))) }
}

func (c *call) upsertUser(ctx context.Context) (any, error) {
	u, err := c.newUser(false)
	if err != nil {
		return nil, err
	}
	if u.Content == nil {
		return nil, fault.MissingArgument.New("Missing argument %q.", "body.content")
	}
	defaults, err := jsonx.Optional[jsonx.Object](c.Body, "default")
	if err != nil {
		return nil, err
	}
	return shown(c.UpsertUser(ctx, u, defaults))
}

func (c *call) deleteUser(ctx context.Context, kuid string) error { return c.DeleteUser(ctx, kuid) }

func (c *call) rightsOf(ctx context.Context, kuid string) (rights.Set, error) {
	user, err := c.Dir.UserOrAnonymous(ctx, kuid)
	if err != nil {
		return rights.Set{}, err
	}
	access, err := c.Dir.Access(ctx, user.Profiles)
	if err != nil {
		return rights.Set{}, err
	}
	return access.Rights, nil
}

func (c *call) getUserRights(ctx context.Context) (any, error) {
	set, err := c.rightsOf(ctx, c.id)
	return c.listRights(set), err
}

// listRights lists the entries of the roles as Kuzzle does, or with the argument effective, what they come to.
func (c *call) listRights(set rights.Set) hits[rights.Right] {
	if c.effective {
		return all(set.Effective(c.Dir.Catalogue()))
	}
	return all(set.List())
}

func (c *call) checkRights(ctx context.Context) (any, error) {
	user, err := c.Sessions.Suppose(ctx, c.userID)
	if err != nil {
		return nil, err
	}
	return c.decide(ctx, user)
}

func (c *call) getUserStrategies(ctx context.Context) (any, error) {
	user, err := c.Dir.UserOrAnonymous(ctx, c.id)
	if err != nil {
		return nil, err
	}
	names, err := c.StrategiesOf(ctx, user.ID)
	return struct {
		Strategies []string `json:"strategies"`
		Total      int      `json:"total"`
	}{names, len(names)}, err
}

func (c *call) revokeTokens(ctx context.Context) (any, error) {
	if err := c.Sessions.EndSessions(ctx, c.id, ""); !fault.UserNotFound.Is(err) {
		return nil, err
	}
	// A restore leaves the records of a user whom it removes, and its undo would make them good again.
	return nil, c.Sessions.DropRecords(ctx, c.id, "")
}
