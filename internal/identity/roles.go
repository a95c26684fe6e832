package identity

import (
	"context"
	"slices"

	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
)

// SaveRole writes a role. An update replaces it whole.
func (d *Directory) SaveRole(ctx context.Context, e Edit) (Document, error) {
	return d.save(ctx, docstore.Roles, e, func(_ context.Context, source jsonx.Object) error {
		role, err := rights.ParseRole(source, d.own)
		switch {
		case err != nil:
			return err
		case e.ID == Anonymous && !role.Grants("auth", "login"):
			return fault.RoleLoginRequired.New("The role anonymous must keep auth:login, or nobody could log in.")
		case e.ID == Admin && (!role.Grants("security", "createOrReplaceRole") || !role.Grants("security", "createOrReplaceProfile")):
			return fault.BadRequest.New("The role admin must keep security:createOrReplaceRole and security:createOrReplaceProfile, or nobody could undo the change.")
		}
		return nil
	})
}

// SaveProfile writes a profile. An update merges, but replaces the policies whole.
func (d *Directory) SaveProfile(ctx context.Context, e Edit) (Document, error) {
	return d.save(ctx, docstore.Profiles, e, func(ctx context.Context, source jsonx.Object) error {
		profile, err := rights.ParseProfile(source)
		if err != nil {
			return err
		}
		if len(profile.Policies) == 0 {
			profile.Policies = []rights.Policy{{RoleID: Default}}
			source["policies"] = jsonx.Raw(profile.Policies)
		}
		source["rateLimit"] = jsonx.Raw(profile.RateLimit)
		keepsNamesake := slices.ContainsFunc(profile.Policies, func(p rights.Policy) bool { return p.RoleID == e.ID })
		switch {
		case e.ID == Anonymous && !keepsNamesake:
			return fault.MissingAnonymousRole.New("The profile anonymous must keep the role anonymous.")
		case e.ID == Admin && !keepsNamesake:
			return fault.BadRequest.New("The profile admin must keep the role admin, or nobody could undo the change.")
		}
		for _, policy := range profile.Policies {
			if err := d.refer(ctx, docstore.Roles, policy.RoleID); err != nil {
				return err
			}
		}
		return nil
	})
}

// save writes a role or profile whose new source passes check, which may complete it.
func (d *Directory) save(ctx context.Context, c docstore.Collection, e Edit, check func(context.Context, jsonx.Object) error) (doc Document, err error) {
	err = d.DB.Update(ctx, func(ctx context.Context) error {
		var found bool
		switch doc, found, err = d.find(ctx, c, e.ID); {
		case err != nil:
			return err
		case found && e.Mode == Create:
			return fault.DocumentExists.New("%q already exists.", e.ID)
		case !found && e.Mode == Replace:
			return fault.DocumentNotFound.New("%q not found.", e.ID)
		case !found && e.Mode == Merge:
			return notFound(c, e.ID)
		}
		if doc.Source, err = d.compose(doc.Source, e); err != nil {
			return err
		}
		if err := check(ctx, doc.Source); err != nil {
			return err
		}
		return d.put(ctx, c, doc)
	})
	return doc, err
}

// DeleteRole deletes a role that no profile uses.
func (d *Directory) DeleteRole(ctx context.Context, id string) error {
	if isBuiltIn(id) {
		return fault.RoleCannotDelete.New("The role %q is built in and cannot be deleted.", id)
	}
	return d.deleteUnused(ctx, docstore.Roles, id, fault.RoleInUse.New("The role %q is used by a profile.", id))
}

// DeleteProfile deletes a profile that no user holds. With unassign it first
// takes the profile off its users; one who is left with none gets anonymous.
func (d *Directory) DeleteProfile(ctx context.Context, id string, unassign bool, author string) error {
	if isBuiltIn(id) {
		return fault.ProfileCannotDelete.New("The profile %q is built in and cannot be deleted.", id)
	}
	if unassign {
		if err := bulk.RequireIdle(ctx, d.DB); err != nil {
			return err
		}
		err := d.Each(ctx, docstore.Users, holdersOf(id), func(kuid string) error { return d.unassign(ctx, kuid, id, author) })
		if err != nil {
			return err
		}
	}
	return d.deleteUnused(ctx, docstore.Profiles, id, fault.ProfileInUse.New("The profile %q is held by a user.", id))
}

func (d *Directory) unassign(ctx context.Context, kuid, profile, author string) error {
	return d.DB.Update(ctx, func(ctx context.Context) error {
		user, err := d.User(ctx, kuid)
		if fault.UserNotFound.Is(err) {
			return nil
		}
		if err != nil {
			return err
		}
		rest := slices.DeleteFunc(user.Profiles, func(id string) bool { return id == profile })
		if len(rest) == 0 {
			rest = []string{Anonymous}
		}
		_, err = d.SaveUser(ctx, Edit{Mode: Merge, ID: kuid, Body: jsonx.Object{ProfilesKey: jsonx.Raw(rest)}, Author: author})
		return err
	})
}

func (d *Directory) deleteUnused(ctx context.Context, c docstore.Collection, id string, inUse error) error {
	return d.DB.Update(ctx, func(ctx context.Context) error {
		if _, err := d.Get(ctx, c, id); err != nil {
			return err
		}
		switch used, err := d.referred(ctx, c, id); {
		case err != nil:
			return err
		case used:
			return inUse
		}
		if err := d.DB.Delete(ctx, docstore.Guards, guardOf(c, id)); err != nil {
			return err
		}
		return d.DB.Delete(ctx, c, id)
	})
}

// Unconfined lists the roles that a profile restricts, and that administer the gateway all the same.
func (d *Directory) Unconfined(ctx context.Context, source jsonx.Object) (roles []string, err error) {
	profile, err := rights.ParseProfile(source)
	if err != nil {
		return nil, err
	}
	for _, policy := range profile.Policies {
		if !profile.Restricts(policy.RoleID) || slices.Contains(roles, policy.RoleID) {
			continue
		}
		doc, err := d.Get(ctx, docstore.Roles, policy.RoleID)
		if err != nil {
			return nil, err
		}
		role, err := rights.ParseRole(doc.Source, nil)
		if err != nil {
			return nil, err
		}
		if len(role.Administration(d.own)) > 0 {
			roles = append(roles, policy.RoleID)
		}
	}
	return roles, nil
}
