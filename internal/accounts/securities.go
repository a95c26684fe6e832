package accounts

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
)

// Securities is roles, profiles and users to load, each by id with its creation body.
type Securities struct {
	roles, profiles, users map[string]jsonx.Object
}

// OnExisting says what loading does with a user who exists already.
type OnExisting string

// The choices.
const (
	Fail      OnExisting = "fail"
	Skip      OnExisting = "skip"
	Overwrite OnExisting = "overwrite"
)

// ParseSecurities reads the body of admin:loadSecurities.
func ParseSecurities(body jsonx.Object) (Securities, error) {
	s := Securities{map[string]jsonx.Object{}, map[string]jsonx.Object{}, map[string]jsonx.Object{}}
	sections := map[string]map[string]jsonx.Object{"roles": s.roles, "profiles": s.profiles, "users": s.users}
	for _, name := range slices.Sorted(maps.Keys(body)) {
		section, known := sections[name]
		if !known {
			return s, fault.UnexpectedArgument.New("Unexpected key %q: securities have only roles, profiles and users.", name)
		}
		entries, err := jsonx.Optional[jsonx.Object](body, name)
		if err != nil {
			return s, fault.InvalidArgument.New("Invalid argument %q: expected an object.", name)
		}
		for id, raw := range entries {
			if section[id], err = jsonx.As[jsonx.Object](raw, id); err != nil || id == "" {
				return s, fault.InvalidArgument.New("Invalid argument %q: expected an id and an object.", name+"."+id)
			}
		}
	}
	return s, nil
}

// Check finds the mistakes that show without a store.
func (s Securities) Check(own rights.Catalogue) error {
	return cmp.Or(
		eachEntry("roles", s.roles, func(_ string, body jsonx.Object) error { _, err := rights.ParseRole(body, own); return err }),
		eachEntry("profiles", s.profiles, func(_ string, body jsonx.Object) error { _, err := rights.ParseProfile(body); return err }),
		eachEntry("users", s.users, func(_ string, body jsonx.Object) error { _, err := ParseNewUser(body); return err }),
	)
}

// RightsOnly leaves out the users.
func (s Securities) RightsOnly() Securities { return Securities{roles: s.roles, profiles: s.profiles} }

// Load applies securities: all of them, or none. Roles and profiles are overwritten.
func (s *Service) Load(ctx context.Context, securities Securities, existing OnExisting, author string) error {
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		overwrite := func(save func(context.Context, identity.Edit) (identity.Document, error)) func(string, jsonx.Object) error {
			return func(id string, body jsonx.Object) error {
				_, err := save(ctx, identity.Edit{Mode: identity.CreateOrReplace, ID: id, Body: body, Author: author})
				return err
			}
		}
		if err := eachEntry("roles", securities.roles, overwrite(s.Dir.SaveRole)); err != nil {
			return err
		}
		if err := eachEntry("profiles", securities.profiles, overwrite(s.Dir.SaveProfile)); err != nil {
			return err
		}
		return s.loadUsers(ctx, securities.users, existing, author)
	})
}

func (s *Service) loadUsers(ctx context.Context, users map[string]jsonx.Object, existing OnExisting, author string) error {
	fresh, removedAdmin := maps.Clone(users), false
	// All removals come first, so that two users can swap their names.
	err := eachEntry("users", users, func(kuid string, _ jsonx.Object) error {
		switch exists, err := s.Dir.UserExists(ctx, kuid); {
		case !exists:
			return err
		case existing == Skip:
			delete(fresh, kuid)
			return nil
		case existing == Fail:
			return fault.PreventOverwrite.New("The user exists already. Set onExistingUsers to skip or overwrite.")
		}
		wasAdmin, err := s.removeUser(ctx, kuid)
		removedAdmin = removedAdmin || wasAdmin
		return err
	})
	if err != nil {
		return err
	}
	err = eachEntry("users", fresh, func(kuid string, body jsonx.Object) error {
		u, err := ParseNewUser(body)
		if err == nil {
			u.Kuid, u.Author = kuid, author
			_, err = s.CreateUser(ctx, u)
		}
		return err
	})
	if err == nil && removedAdmin {
		err = s.Dir.RequireAdmin(ctx, slices.Sorted(maps.Keys(fresh))...)
	}
	return err
}

// eachEntry goes through a section in order, and says in an error which entry failed.
func eachEntry(section string, entries map[string]jsonx.Object, do func(id string, body jsonx.Object) error) error {
	for _, id := range slices.Sorted(maps.Keys(entries)) {
		if err := do(id, entries[id]); err != nil {
			placed := *fault.From(err)
			placed.Message = fmt.Sprintf("In %s, at %.256q: %s", section, id, placed.Message)
			return &placed
		}
	}
	return nil
}

// Removed counts what a reset deleted.
type Removed struct {
	Users    int `json:"deletedUsers"`
	Profiles int `json:"deletedProfiles"`
	Roles    int `json:"deletedRoles"`
}

// Reset returns to the state of a fresh installation, first admin included.
// Admins go last, so that an interrupted reset can be run again.
func (s *Service) Reset(ctx context.Context, author string) (n Removed, err error) {
	ctx = context.WithoutCancel(ctx)
	removeUsers := func(adminsToo bool) error {
		return s.Dir.Each(ctx, docstore.Users, nil, func(kuid string) error {
			removed := false
			err := s.Dir.DB.Update(ctx, func(ctx context.Context) error {
				user, err := s.Dir.User(ctx, kuid)
				if removed = err == nil && (adminsToo || !slices.Contains(user.Profiles, identity.Admin)); removed {
					_, err = s.removeUser(ctx, kuid)
				}
				return err
			})
			if removed {
				n.Users++
			}
			if fault.UserNotFound.Is(err) {
				return nil
			}
			return err
		})
	}
	steps := []func() error{
		func() error { return s.Dir.RestoreBuiltIns(ctx, author) },
		func() error { return removeUsers(false) },
		func() (err error) { n.Profiles, n.Roles, err = s.Dir.DeleteCustom(ctx); return err },
		func() error { return s.Dir.ForgetSecret(ctx, setupName) },
		func() error { return removeUsers(true) },
		func() error { return s.Bootstrap(ctx) },
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return n, err
		}
	}
	return n, nil
}
