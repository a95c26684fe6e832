package federation

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"

	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/strategies"
)

// The credential actions, with the answers of Kuzzle's OAuth plugin.

const idName, kuidName = "_id", "kuid"

// document is the answer to a creation or an update.
type document struct {
	ID      string       `json:"_id"`
	Source  jsonx.Object `json:"_source"`
	Version int          `json:"_version"`
}

func (l link) attributes() jsonx.Object {
	var stored jsonx.Object
	_ = json.Unmarshal(l.Stored, &stored) // an object or null, as this package wrote it
	return stored.Without(idName, kuidName)
}

func (l link) document() document {
	return document{l.ID, jsonx.Merge(l.attributes(), jsonx.Object{kuidName: jsonx.Raw(l.Kuid)}), l.Version}
}

// Fields implements strategies.Strategy.
func (a *Accounts) Fields() []string {
	if slices.Contains(a.schema.Fields, a.schema.IDField) {
		return slices.Clone(a.schema.Fields)
	}
	return append([]string{a.schema.IDField}, a.schema.Fields...)
}

// identifier returns the one that a change sets, or "" for an update that sets none.
func (a *Accounts) identifier(change strategies.Change) (string, error) {
	if change.Self {
		return "", &strategies.Rejection{Status: http.StatusForbidden,
			Message: "You can link this provider only by signing in with it, at /_auth/link/" + a.host.Name() + "."}
	}
	given, err := ParseClaims(change.Credentials)
	if err != nil || len(change.Credentials) > maxStored {
		return "", strategies.Reject("The credentials must be a JSON object of at most %d bytes.", maxStored)
	}
	if _, found := given.Lookup(a.schema.IDField); !found && change.Partial {
		return "", nil
	}
	id := a.schema.CanonicalID(given.Text(a.schema.IDField))
	if !isName(id) {
		return "", strategies.Reject("The credentials need %q: the provider's identifier of the user, as text or a number.", a.schema.IDField)
	}
	return id, nil
}

// Validate implements strategies.Strategy.
func (a *Accounts) Validate(ctx context.Context, change strategies.Change) error {
	id, err := a.identifier(change)
	if err != nil || id == "" {
		return err
	}
	return a.checkFree(ctx, id, change.User.Kuid)
}

// Create lets an administrator link a user by identifier.
func (a *Accounts) Create(ctx context.Context, change strategies.Change) (any, error) {
	id, err := a.identifier(change)
	if err != nil {
		return nil, err
	}
	l := link{ID: id, Kuid: change.User.Kuid, Stored: change.Credentials, Version: 1}
	return l.document(), a.add(ctx, l)
}

// Update lets an administrator change the attributes, or move the link to another identifier.
func (a *Accounts) Update(ctx context.Context, change strategies.Change) (any, error) {
	id, err := a.identifier(change)
	if err != nil {
		return nil, err
	}
	l, err := a.existing(ctx, change.User.Kuid)
	if err != nil {
		return nil, err
	}
	if id != "" && id != l.ID {
		if err := a.checkFree(ctx, id, l.Kuid); err != nil {
			return nil, err
		}
		if err := a.remove(ctx, l); err != nil {
			return nil, err
		}
		if err := a.host.SyncProfiles(ctx, l.Kuid, nil); err != nil {
			return nil, err
		}
		l.ID, l.Username, l.Nickname = id, "", ""
	}
	l.Stored = jsonx.Raw(jsonx.Merge(l.attributes(), link{Stored: change.Credentials}.attributes()))
	if len(l.Stored) > maxStored {
		return nil, strategies.Reject("The credentials would exceed %d bytes.", maxStored)
	}
	l.Version++
	return l.document(), a.save(ctx, l)
}

// Delete implements strategies.Strategy.
func (a *Accounts) Delete(ctx context.Context, change strategies.Change) error {
	l, err := a.existing(ctx, change.User.Kuid)
	if err != nil {
		return err
	}
	return a.remove(ctx, l)
}

// remove also ends the user's sessions, since the identity may have opened some.
func (a *Accounts) remove(ctx context.Context, l link) error {
	for _, key := range []string{idKey(l.ID), kuidKey(l.Kuid)} {
		if err := a.host.Storage().Delete(ctx, key); err != nil {
			return err
		}
	}
	if err := a.moveNickname(ctx, l.ID, l.Nickname, ""); err != nil {
		return err
	}
	return a.host.EndSessions(ctx, l.Kuid)
}

func (a *Accounts) existing(ctx context.Context, kuid string) (link, error) {
	l, err := a.byKuid(ctx, kuid)
	if errors.Is(err, strategies.ErrNotFound) {
		err = &strategies.Rejection{Status: http.StatusNotFound, Message: "This user is not linked to a " + a.host.Name() + " account."}
	}
	return l, err
}

// Exists implements strategies.Strategy.
func (a *Accounts) Exists(ctx context.Context, kuid string) (bool, error) {
	_, err := a.byKuid(ctx, kuid)
	if errors.Is(err, strategies.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// GetInfo implements strategies.InfoGetter.
func (a *Accounts) GetInfo(ctx context.Context, kuid string) (any, error) {
	l, err := a.existing(ctx, kuid)
	return l.attributes(), err
}

// GetByID implements strategies.IDGetter.
func (a *Accounts) GetByID(ctx context.Context, id string) (any, error) {
	l, err := a.byID(ctx, a.schema.CanonicalID(id))
	if errors.Is(err, strategies.ErrNotFound) {
		err = strategies.Reject("No user is linked to this identifier.")
	}
	return jsonx.Merge(l.document().Source, jsonx.Object{idName: jsonx.Raw(l.ID)}), err
}
