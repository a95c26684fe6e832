package accounts

import (
	"context"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// NewUser is a user to be created.
type NewUser struct {
	// Kuid is generated if it is empty.
	Kuid    string
	Content jsonx.Object
	// Credentials holds an object for each strategy.
	Credentials jsonx.Object
	// Author is the kuid of whoever asks, or empty for the configuration.
	Author string
	// by is who answers for the content, as in identity.Edit.
	by identity.Writer
}

// ParseNewUser reads the body of createUser.
func ParseNewUser(body jsonx.Object) (u NewUser, err error) {
	if u.Content, err = jsonx.Optional[jsonx.Object](body, "content"); err != nil {
		return u, err
	}
	u.Credentials, err = jsonx.Optional[jsonx.Object](body, "credentials")
	return u, err
}

// CreateUser creates a user with their credentials: all of it, or nothing.
func (s *Service) CreateUser(ctx context.Context, u NewUser) (identity.User, error) {
	return s.createUser(ctx, u, func(ctx context.Context, c Change) (any, error) {
		c.Actor = u.Author
		return s.CreateCredentials(ctx, c)
	})
}

// SignUp creates a user who chooses their own content and credentials, with the profile default.
func (s *Service) SignUp(ctx context.Context, u NewUser) (identity.User, error) {
	if err := s.checkOwnContent(u.Content); err != nil {
		return identity.User{}, err
	}
	if slices.Contains(s.Named.Users, u.Kuid) {
		return identity.User{}, fault.UserExists.New("The kuid %q is not free.", u.Kuid)
	}
	u.Content = withProfile(u.Content, identity.Default)
	u.by = identity.BySignUp
	return s.createUser(ctx, u, func(ctx context.Context, c Change) (any, error) {
		if _, err := s.CreateCredentials(ctx, c.bySelf()); err != nil {
			return nil, err
		}
		return nil, s.Dir.ChangeState(ctx, c.Kuid, func(state *identity.State) {
			if state.Names[c.Strategy] != "" {
				state.SetNameWriter(c.Strategy, identity.BySignUp)
			}
		})
	})
}

func (c Change) bySelf() Change {
	c.Self, c.Actor = true, c.Kuid
	return c
}

func withProfile(content jsonx.Object, profile string) jsonx.Object {
	return jsonx.Merge(content, profileList([]string{profile}))
}

func (s *Service) createUser(ctx context.Context, u NewUser, give func(context.Context, Change) (any, error)) (user identity.User, err error) {
	err = s.Dir.DB.Update(ctx, func(ctx context.Context) (err error) {
		kuid := u.Kuid
		if kuid == "" {
			if kuid, err = s.Dir.FreeKuid(ctx); err != nil {
				return err
			}
		}
		edit := identity.Edit{Mode: identity.Create, ID: kuid, Body: u.Content, Author: u.Author, By: u.by}
		if _, err := s.Dir.SaveUser(ctx, edit); err != nil {
			return err
		}
		for _, name := range slices.Sorted(maps.Keys(u.Credentials)) {
			credentials, err := jsonx.As[jsonx.Object](u.Credentials[name], "credentials."+name)
			if err != nil {
				return err
			}
			if _, err := give(ctx, Change{Strategy: name, Kuid: kuid, Credentials: credentials}); err != nil {
				return err
			}
		}
		user, err = s.Dir.User(ctx, kuid)
		return err
	})
	return user, err
}

// UpsertUser merges content into a user, or creates one with content laid over defaults.
func (s *Service) UpsertUser(ctx context.Context, u NewUser, defaults jsonx.Object) (user identity.User, err error) {
	err = s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		user, err = s.SaveUser(ctx, identity.Edit{Mode: identity.Merge, ID: u.Kuid, Body: u.Content, Author: u.Author})
		if fault.UserNotFound.Is(err) {
			fresh := u
			fresh.Content = jsonx.Merge(defaults, u.Content)
			user, err = s.CreateUser(ctx, fresh)
		}
		return err
	})
	return user, err
}

// UpdateSelf merges content that users wrote themselves.
func (s *Service) UpdateSelf(ctx context.Context, kuid string, content jsonx.Object) (user identity.User, err error) {
	if err := s.checkOwnContent(content); err != nil {
		return user, err
	}
	// Else whoever has a session for a moment could have the password's reset link sent to them.
	if _, set := content[EmailKey]; set && s.Mailer != nil {
		return user, fault.ForbiddenArgument.New("Reset links go to the field %q, so only an administrator can set it.", EmailKey)
	}
	err = s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		if err := s.Sessions.Confirm(ctx, visitorOf(ctx).Caller.Token); err != nil {
			return err
		}
		user, err = s.Dir.SaveUser(ctx, identity.Edit{Mode: identity.Merge, ID: kuid, Body: content, Author: kuid, By: identity.ByUser})
		return err
	})
	return user, err
}

func (s *Service) checkOwnContent(content jsonx.Object) error {
	for _, key := range slices.Sorted(maps.Keys(content)) {
		if field := identity.TopField(key); slices.Contains(s.TrustedFields, field) {
			return errTrusted(field)
		}
	}
	return forbid(content, "_id", identity.ProfilesKey)
}

func forbid(content jsonx.Object, keys ...string) error {
	for _, key := range keys {
		if _, set := content[key]; set {
			return fault.ForbiddenArgument.New("The argument %q is not allowed here.", key)
		}
	}
	return nil
}

func errTrusted(field string) error {
	return fault.ForbiddenArgument.New("Apps trust the field %q, so only an administrator can set it.", field)
}

// DeleteUser deletes a user with their credentials, keys and sessions, unless they are the last admin.
func (s *Service) DeleteUser(ctx context.Context, kuid string) error {
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		wasAdmin, err := s.removeUser(ctx, kuid)
		if err == nil && wasAdmin {
			err = s.Dir.RequireAdmin(ctx)
		}
		return err
	})
}

// removeUser must run in a transaction.
func (s *Service) removeUser(ctx context.Context, kuid string) (wasAdmin bool, err error) {
	if _, err := s.Dir.User(ctx, kuid); err != nil {
		return false, err
	}
	// A strategy may keep something outside its storage, so each is told.
	names, err := s.StrategiesOf(ctx, kuid)
	if err != nil {
		return false, err
	}
	for _, name := range names {
		if _, err := s.run(ctx, Change{Strategy: name, Kuid: kuid}, remove); err != nil {
			return false, err
		}
	}
	user, err := s.Dir.RemoveUser(ctx, kuid)
	if err != nil {
		return false, err
	}
	return slices.Contains(user.Profiles, identity.Admin), s.Sessions.DropRecords(ctx, kuid, "")
}
