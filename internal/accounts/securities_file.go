package accounts

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
)

// The securities of the configuration, which every start and reload applies.

var errUnchanged = errors.New("the store holds this already")

// LoadConfigured is Load that skips existing users. It writes only what differs from the store.
func (s *Service) LoadConfigured(ctx context.Context, securities Securities) error {
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		err := eachEntry("roles", securities.roles, func(id string, body jsonx.Object) error {
			return s.saveIfChanged(ctx, docstore.Roles, s.Dir.SaveRole, id, body)
		})
		if err != nil {
			return err
		}
		err = eachEntry("profiles", securities.profiles, func(id string, body jsonx.Object) error {
			return s.saveIfChanged(ctx, docstore.Profiles, s.Dir.SaveProfile, id, body)
		})
		if err != nil {
			return err
		}
		return s.loadUsers(ctx, securities.users, Skip, "")
	})
}

// WarnOfUnconfined logs each role that administers the gateway in spite of a profile's restriction, if the securities define either.
func (s *Service) WarnOfUnconfined(ctx context.Context, securities Securities) {
	concerned := search.Or(
		search.Terms(search.IDField, slices.Collect(maps.Keys(securities.profiles))...),
		docstore.ProfilesWithRole(slices.Collect(maps.Keys(securities.roles))...),
	)
	// A warning is not worth holding up the start.
	_ = s.Dir.Each(ctx, docstore.Profiles, concerned, func(id string) error {
		profile, err := s.Dir.Get(ctx, docstore.Profiles, id)
		if err != nil {
			return err
		}
		roles, err := s.Dir.Unconfined(ctx, profile.Source)
		for _, role := range roles {
			s.Log.Warn("a profile restricts a role that grants actions of security or admin, which no restriction confines, "+
				"so its users administer kuidgate; restrict a role that has none of those", "profile", id, "role", role)
		}
		return err
	})
}

type saver func(context.Context, identity.Edit) (identity.Document, error)

// saveIfChanged compares after saving, since that fills in defaults.
func (s *Service) saveIfChanged(ctx context.Context, c docstore.Collection, save saver, id string, body jsonx.Object) error {
	before, err := s.Dir.Get(ctx, c, id)
	if err != nil && !fault.RoleNotFound.Is(err) && !fault.ProfileNotFound.Is(err) {
		return err
	}
	err = s.Dir.DB.Attempt(ctx, func(ctx context.Context) error {
		after, err := save(ctx, identity.Edit{Mode: identity.CreateOrReplace, ID: id, Body: body})
		if err == nil && isSameJSON(definitionOf(before), definitionOf(after)) {
			return errUnchanged
		}
		return err
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}

// definitionOf is a role or profile without its dates and authors, or nil if there is none.
func definitionOf(doc identity.Document) json.RawMessage {
	if doc.Source == nil {
		return nil
	}
	return jsonx.Raw(doc.Source.Without("_kuzzle_info"))
}

func isSameJSON(a, b json.RawMessage) bool {
	var first, second any
	return json.Unmarshal(a, &first) == nil && json.Unmarshal(b, &second) == nil && reflect.DeepEqual(first, second)
}
