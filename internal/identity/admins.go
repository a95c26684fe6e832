package identity

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
)

// AdminExists reports whether some user holds the profile admin. In a
// transaction, a "no" holds until the commit.
func (d *Directory) AdminExists(ctx context.Context) (bool, error) {
	return d.referred(ctx, docstore.Profiles, Admin)
}

// FindAdmin reports whether some enabled admin, as the transaction leaves them, passes
// a test. Reading that admin makes a parallel demotion conflict. Users whom the
// transaction itself made admins must be named in fresh.
func (d *Directory) FindAdmin(ctx context.Context, test func(User) (bool, error), fresh ...string) (bool, error) {
	errFound := errors.New("found")
	try := func(kuid string) error {
		user, err := d.User(ctx, kuid)
		if fault.UserNotFound.Is(err) || err == nil && (user.State.Disabled || !slices.Contains(user.Profiles, Admin)) {
			return nil
		}
		if err != nil {
			return err
		}
		passes, err := test(user)
		if passes {
			return errFound
		}
		return err
	}
	err := d.Each(ctx, docstore.Users, holdersOf(Admin), try)
	for i := 0; err == nil && i < len(fresh); i++ {
		err = try(fresh[i])
	}
	if errors.Is(err, errFound) {
		return true, nil
	}
	return false, err
}

// AdminCanSignIn is FindAdmin for one who can.
func (d *Directory) AdminCanSignIn(ctx context.Context, fresh ...string) (bool, error) {
	return d.FindAdmin(ctx, func(admin User) (bool, error) { return d.CanSignIn(ctx, admin) }, fresh...)
}

var errLastAdmin = fault.Precondition.New("The last admin who can sign in cannot be deleted, disabled or demoted. " +
	"First give the profile admin to another user who can: an open invitation or an API key is not enough.")

// RequireAdmin fails a transaction that would leave no admin who can sign in. Where none could
// before it either, it keeps the last one who has credentials or a key. See FindAdmin for fresh.
func (d *Directory) RequireAdmin(ctx context.Context, fresh ...string) error {
	if found, err := d.AdminCanSignIn(ctx, fresh...); found || err != nil {
		return err
	}
	switch before, err := d.AdminCanSignIn(d.DB.Detach(ctx)); {
	case err != nil:
		return err
	case before:
		return errLastAdmin
	}
	found, err := d.FindAdmin(ctx, func(admin User) (bool, error) { return d.hasCredentialsOrKey(ctx, admin) }, fresh...)
	if err == nil && !found {
		return errLastAdmin
	}
	return err
}

// hasCredentialsOrKey reports whether a user has credentials, under any strategy, or an API key that has not expired.
func (d *Directory) hasCredentialsOrKey(ctx context.Context, user User) (bool, error) {
	if len(user.State.Names) > 0 {
		return true, nil
	}
	// What the search finds is read again, since the transaction may have deleted it.
	owned := map[docstore.Collection]search.Query{docstore.Credentials: search.Term("kuid", user.ID), docstore.APIKeys: KeysOf(user.ID)}
	for c, q := range owned {
		for doc, err := range d.DB.Each(ctx, c, q) {
			if err == nil {
				doc, err = d.DB.Get(ctx, c, doc.ID)
			}
			if err == nil && c == docstore.APIKeys && d.hasExpired(doc) {
				continue
			}
			if !errors.Is(err, docstore.ErrNotFound) {
				return err == nil, err
			}
		}
	}
	return false, nil
}

func (d *Directory) hasExpired(stored docstore.Doc) bool {
	var key Key
	return json.Unmarshal(stored.Body, &key) == nil && key.ExpiresAt > 0 && key.ExpiresAt <= d.Now().UnixMilli()
}
