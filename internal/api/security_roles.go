package api

import (
	"context"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
)

var roleActions = []action{
	{name: "createRole", http: "POST /roles/:_id/_create", args: "_id", body: "{controllers}",
		run: saveRole(identity.Create), summary: "Creates a role."},
	{name: "createOrReplaceRole", http: "PUT /roles/:_id", args: "_id version?", body: "{controllers}",
		run: atVersion(docstore.Roles, saveRole(identity.CreateOrReplace)), summary: "Creates or replaces a role."},
	{name: "updateRole", http: "PUT /roles/:_id/_update", args: "_id version?", body: "{controllers}",
		run: atVersion(docstore.Roles, saveRole(identity.Replace)), summary: "Replaces an existing role, whole."},
	{name: "getRole", http: "GET /roles/:_id", args: "_id",
		run: get(docstore.Roles), summary: "Returns a role."},
	{name: "mGetRoles", http: "POST /roles/_mGet", body: "{ids}",
		run: getMany(docstore.Roles), summary: "Returns several roles, which must all exist."},
	{name: "deleteRole", http: "DELETE /roles/:_id", args: "_id version?",
		run: atVersion(docstore.Roles, deleteOne((*call).deleteRole)), summary: "Deletes a role that no profile uses."},
	{name: "mDeleteRoles", http: "POST /roles/_mDelete", body: "{ids}",
		run: deleteMany((*call).deleteRole), summary: "Deletes several roles."},
	{name: "restrictDefaultRights", http: "POST /_restrictDefaultRights",
		run: (*call).restrictDefaultRights, summary: "Restores the three built-in roles and profiles."},
}

var profileActions = []action{
	{name: "createProfile", http: "POST /profiles/:_id/_create", args: "_id strict?", body: "{policies, rateLimit?}",
		run: saveProfile(identity.Create), summary: "Creates a profile."},
	{name: "createOrReplaceProfile", http: "PUT /profiles/:_id", args: "_id strict? version?", body: "{policies, rateLimit?}",
		run: atVersion(docstore.Profiles, saveProfile(identity.CreateOrReplace)), summary: "Creates or replaces a profile."},
	{name: "updateProfile", http: "PUT /profiles/:_id/_update", args: "_id strict? version?", body: "{policies?, rateLimit?}",
		run: atVersion(docstore.Profiles, saveProfile(identity.Merge)), summary: "Merges into a profile; `policies` is replaced whole."},
	{name: "getProfile", http: "GET /profiles/:_id", args: "_id",
		run: get(docstore.Profiles), summary: "Returns a profile."},
	{name: "mGetProfiles", http: "POST /profiles/_mGet", body: "{ids}",
		run: getMany(docstore.Profiles), summary: "Returns several profiles, which must all exist."},
	{name: "getProfileRights", http: "GET /profiles/:_id/_rights", args: "_id effective?",
		run: (*call).getProfileRights, summary: "Lists a profile's rights."},
	{name: "deleteProfile", http: "DELETE /profiles/:_id", args: "_id onAssignedUsers? version?",
		run:     atVersion(docstore.Profiles, deleteOne((*call).deleteProfile)),
		summary: "Deletes a profile; `onAssignedUsers=remove` first takes it off its users."},
	{name: "mDeleteProfiles", http: "POST /profiles/_mDelete", body: "{ids}",
		run: deleteMany((*call).deleteProfile), summary: "Deletes several profiles."},
}

func saveRole(mode identity.Mode) runFunc {
	return func(c *call, ctx context.Context) (any, error) { return withVersion(c.Dir.SaveRole(ctx, c.edit(mode))) }
}

func (c *call) deleteRole(ctx context.Context, id string) error { return c.Dir.DeleteRole(ctx, id) }

func (c *call) restrictDefaultRights(ctx context.Context) (any, error) {
	return noResult{}, c.Dir.RestoreBuiltIns(ctx, c.caller.Kuid)
}

func saveProfile(mode identity.Mode) runFunc {
	return func(c *call, ctx context.Context) (any, error) {
		if c.strict && c.Body.Has("policies") {
			if err := requireNoIndex(c.Body); err != nil {
				return nil, err
			}
		}
		return withVersion(c.Dir.SaveProfile(ctx, c.edit(mode)))
	}
}

// requireNoIndex is what strict comes to: it demands that indexes exist, and the gateway has none.
func requireNoIndex(body jsonx.Object) error {
	profile, err := rights.ParseProfile(body)
	for _, policy := range profile.Policies {
		if len(policy.RestrictedTo) > 0 {
			return fault.UnknownIndex.New("The gateway holds no data, so it cannot confirm the index %q. Leave out strict.", policy.RestrictedTo[0].Index)
		}
	}
	return err
}

func (c *call) deleteProfile(ctx context.Context, id string) error {
	return c.Dir.DeleteProfile(ctx, id, c.onAssignedUsers == "remove", c.caller.Kuid)
}

func (c *call) getProfileRights(ctx context.Context) (any, error) {
	if _, err := c.Dir.Get(ctx, docstore.Profiles, c.id); err != nil {
		return nil, err
	}
	access, err := c.Dir.Access(ctx, []string{c.id})
	if err != nil {
		return nil, err
	}
	return c.listRights(access.Rights), nil
}
