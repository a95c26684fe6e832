package identity

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
)

const (
	// AnonymousKuid is the kuid of whoever has no token.
	AnonymousKuid = "-1"
	// ProfilesKey is where a user's source lists its profiles.
	ProfilesKey = "profileIds"
)

// User is a stored user.
type User struct {
	Document
	Profiles []string
	State    State
}

// Name is what people know the user by: a username, the local one first, or else the kuid.
func (u User) Name() string {
	names := []string{u.State.Names["local"]}
	for _, strategy := range slices.Sorted(maps.Keys(u.State.Names)) {
		names = append(names, u.State.Names[strategy])
	}
	return cmp.Or(append(names, u.ID)...)
}

// State is the part of a user that no client reads or writes.
type State struct {
	// Incarnation tells this user from an earlier one with the same kuid.
	Incarnation string `json:"incarnation"`
	// Epoch is copied into each login token. Changing it ends them all in the
	// same commit as the change that calls for it, except those of the session Keep.
	Epoch string `json:"epoch"`
	Keep  string `json:"keep,omitempty"`
	// Names holds the user's name under each strategy that has one.
	Names map[string]string `json:"names,omitempty"`
	// FieldWriters and NameWriters say who wrote each field of the content, and each of Names.
	FieldWriters map[string]Writer `json:"fieldWriters,omitempty"`
	NameWriters  map[string]Writer `json:"nameWriters,omitempty"`
	// Granted holds the profiles that each strategy gave, and may take back.
	Granted map[string][]string `json:"granted,omitempty"`
	// Disabled refuses every login, token and key of the user.
	Disabled bool    `json:"disabled,omitempty"`
	Factors  Factors `json:"factors,omitzero"`
}

// Grant records what a strategy gives.
func (s *State) Grant(strategy string, profiles []string) {
	if s.Granted == nil {
		s.Granted = map[string][]string{}
	}
	if s.Granted[strategy] = profiles; len(profiles) == 0 {
		delete(s.Granted, strategy)
	}
}

// IsGranted reports whether a profile comes from a strategy, not from an administrator.
func (s *State) IsGranted(profile string) bool {
	for _, profiles := range s.Granted {
		if slices.Contains(profiles, profile) {
			return true
		}
	}
	return false
}

func holdersOf(profile string) search.Query { return search.Term(ProfilesKey, profile) }

func isAnonymous(kuid string) bool { return kuid == AnonymousKuid || kuid == Anonymous }

// UserOrAnonymous is User that also knows the anonymous one, who is not stored.
func (d *Directory) UserOrAnonymous(ctx context.Context, kuid string) (User, error) {
	if !isAnonymous(kuid) {
		return d.User(ctx, kuid)
	}
	profiles := []string{Anonymous}
	source := jsonx.Object{"name": jsonx.Raw("Anonymous"), ProfilesKey: jsonx.Raw(profiles)}
	return User{Document: Document{ID: AnonymousKuid, Source: source}, Profiles: profiles}, nil
}

// User returns a stored user, or fault.UserNotFound.
func (d *Directory) User(ctx context.Context, kuid string) (User, error) {
	stored, err := d.DB.Get(ctx, docstore.Users, kuid)
	if errors.Is(err, docstore.ErrNotFound) {
		err = notFound(docstore.Users, kuid)
	}
	if err != nil {
		return User{}, err
	}
	return DecodeUser(stored)
}

// DecodeUser reads a user as the store has them.
func DecodeUser(stored docstore.Doc) (User, error) {
	user := User{Document: Document{ID: stored.ID}}
	if err := errors.Join(json.Unmarshal(stored.Body, &user.Source), json.Unmarshal(stored.Private, &user.State)); err != nil {
		return User{}, err
	}
	return user, json.Unmarshal(user.Source[ProfilesKey], &user.Profiles)
}

// UserExists reports whether a kuid is taken.
func (d *Directory) UserExists(ctx context.Context, kuid string) (bool, error) {
	_, err := d.UserOrAnonymous(ctx, kuid)
	if fault.UserNotFound.Is(err) {
		return false, nil
	}
	return err == nil, err
}

// SaveUser creates, replaces or merges into a user.
func (d *Directory) SaveUser(ctx context.Context, e Edit) (user User, err error) {
	err = d.DB.Update(ctx, func(ctx context.Context) error {
		if user, err = d.userToEdit(ctx, e); err != nil {
			return err
		}
		held := user.Profiles
		source, err := d.compose(user.Source, e)
		if err != nil {
			return err
		}
		user.State.FieldWriters = writersAfter(user, source, e)
		user.Source = source
		if user.Profiles, err = jsonx.Required[[]string](user.Source, ProfilesKey); err != nil {
			return err
		}
		if len(user.Profiles) == 0 {
			return fault.UserNoProfile.New("User %q needs at least one profile.", e.ID)
		}
		for _, profile := range user.Profiles {
			if !slices.Contains(held, profile) {
				if err := d.refer(ctx, docstore.Profiles, profile); err != nil {
					return err
				}
			}
		}
		// A profile that is taken away and given again is the administrator's.
		for strategy, granted := range user.State.Granted {
			user.State.Grant(strategy, slices.DeleteFunc(granted, func(id string) bool { return !slices.Contains(user.Profiles, id) }))
		}
		if err := d.putUser(ctx, user); err != nil {
			return err
		}
		if slices.Contains(held, Admin) && !slices.Contains(user.Profiles, Admin) {
			return d.RequireAdmin(ctx)
		}
		return nil
	})
	return user, err
}

func (d *Directory) userToEdit(ctx context.Context, e Edit) (User, error) {
	if e.Mode != Create {
		return d.User(ctx, e.ID)
	}
	taken, err := d.UserExists(ctx, e.ID)
	if taken {
		err = fault.UserExists.New("User %q already exists.", e.ID)
	}
	return User{Document: Document{ID: e.ID}, State: State{Incarnation: rand.Text(), Epoch: rand.Text()}}, err
}

func (d *Directory) putUser(ctx context.Context, u User) error {
	return d.DB.Put(ctx, docstore.Users, docstore.Doc{ID: u.ID, Body: jsonx.Raw(u.Source), Private: jsonx.Raw(u.State)})
}

// ChangeState rewrites a user's State. Whoever stores something new that the
// user owns calls it too, so that a parallel deletion starts over and finds it.
func (d *Directory) ChangeState(ctx context.Context, kuid string, change func(*State)) error {
	return d.DB.Update(ctx, func(ctx context.Context) error {
		user, err := d.User(ctx, kuid)
		if err != nil {
			return err
		}
		change(&user.State)
		return d.putUser(ctx, user)
	})
}

// RemoveUser deletes a user with their credentials and keys, and returns what
// they were. It does not protect the last admin: see RequireAdmin.
func (d *Directory) RemoveUser(ctx context.Context, kuid string) (user User, err error) {
	err = d.DB.Update(ctx, func(ctx context.Context) error {
		if user, err = d.User(ctx, kuid); err != nil {
			return err
		}
		err := d.Each(ctx, docstore.Credentials, search.Term("kuid", kuid), func(id string) error {
			return d.DB.Delete(ctx, docstore.Credentials, id)
		})
		if err != nil {
			return err
		}
		if err := d.Each(ctx, docstore.APIKeys, KeysOf(kuid), func(id string) error { return d.DeleteKey(ctx, kuid, id) }); err != nil {
			return err
		}
		if err := d.forgetHandle(ctx, user); err != nil {
			return err
		}
		return d.DB.Delete(ctx, docstore.Users, kuid)
	})
	return user, err
}

// Each calls do with the id of every committed document that matches.
func (d *Directory) Each(ctx context.Context, c docstore.Collection, q search.Query, do func(id string) error) error {
	for doc, err := range d.DB.Each(ctx, c, q) {
		if err == nil {
			err = do(doc.ID)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
