package accounts

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// The part of the host that serves strategies whose users come from elsewhere.

func profileList(profiles []string) jsonx.Object {
	return jsonx.Object{identity.ProfilesKey: jsonx.Raw(profiles)}
}

func (h host) CreateUser(ctx context.Context, profiles []string) (string, error) {
	user, err := h.Service.CreateUser(ctx, NewUser{Content: profileList(profiles)})
	if fault.ProfileNotFound.Is(err) {
		err = fault.StrategyFailed.New("New users get a profile that does not exist. An administrator must create it.").Because(err)
	}
	if err == nil {
		h.recordProfiles(ctx, "security:createUser", user.ID, nil, profiles)
	}
	return user.ID, err
}

func (h host) recordProfiles(ctx context.Context, action, kuid string, before, after []string) {
	e := audit.Event{Type: audit.Change, Action: action, Actor: audit.Provider, Target: kuid, Strategy: h.name}
	e.Detail = "profiles: " + strings.Join(after, ", ")
	if len(before) > 0 {
		e.Before = "profiles: " + strings.Join(before, ", ")
	}
	h.Record(ctx, e)
}

func (h host) SyncProfiles(ctx context.Context, kuid string, profiles []string) error {
	return h.Dir.DB.Update(ctx, func(ctx context.Context) error {
		user, err := h.Dir.User(ctx, kuid)
		if err != nil {
			return err
		}
		granted, err := h.grantable(ctx, user, profiles)
		if err != nil {
			return err
		}
		before := user.State.Granted[h.name]
		if slices.Contains(before, identity.Admin) && !slices.Contains(granted, identity.Admin) {
			other, err := h.Dir.FindAdmin(ctx, func(admin identity.User) (bool, error) {
				if admin.ID == kuid {
					return false, nil
				}
				return h.canSignIn(ctx, admin)
			})
			if err != nil {
				return err
			}
			if !other {
				h.Logger().Warn("the provider no longer grants the profile admin, but the last admin keeps it", "kuid", kuid)
				granted = append(granted, identity.Admin)
			}
		}
		if slices.Sort(granted); slices.Equal(granted, before) {
			return nil
		}
		return h.regrant(ctx, user, granted)
	})
}

// grantable drops the profiles that do not exist, and those that the user holds from an administrator.
func (h host) grantable(ctx context.Context, user identity.User, profiles []string) (granted []string, err error) {
	for _, id := range profiles {
		switch _, err := h.Dir.Get(ctx, docstore.Profiles, id); {
		case fault.ProfileNotFound.Is(err):
			h.Logger().Warn("a group is mapped to a profile that does not exist", "profile", id)
		case err != nil:
			return nil, err
		case !slices.Contains(granted, id) && (!slices.Contains(user.Profiles, id) || user.State.IsGranted(id)):
			granted = append(granted, id)
		}
	}
	return granted, nil
}

func (h host) regrant(ctx context.Context, user identity.User, granted []string) error {
	before := user.State.Granted[h.name]
	user.State.Grant(h.name, granted)
	isTakenBack := func(id string) bool { return slices.Contains(before, id) && !user.State.IsGranted(id) }
	held := slices.DeleteFunc(slices.Clone(user.Profiles), isTakenBack)
	for _, id := range granted {
		if !slices.Contains(held, id) {
			held = append(held, id)
		}
	}
	if len(held) == 0 {
		held = []string{identity.Anonymous}
	}
	if _, err := h.Dir.SaveUser(ctx, identity.Edit{Mode: identity.Merge, ID: user.ID, Body: profileList(held)}); err != nil {
		return err
	}
	h.recordProfiles(ctx, "security:updateUser", user.ID, user.Profiles, held)
	return h.Dir.ChangeState(ctx, user.ID, func(state *identity.State) { state.Grant(h.name, granted) })
}

func (h host) Once(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	count, err := h.Store.Increment(ctx, h.onceKey(key), ttl)
	return count.N == 1, fault.Outage(err)
}

func (h host) EndLogins(ctx context.Context, kuid, providerSession string) error {
	tag := h.tag(providerSession)
	if kuid == "" {
		if found, err := h.peek(ctx, providerSessionPrefix+tag, &kuid); !found {
			return err
		}
	}
	err := h.Sessions.EndLogins(ctx, kuid, h.name, tag)
	if err == nil {
		h.Record(ctx, audit.Event{Type: audit.Logout, Action: "auth:logout", Actor: audit.Provider, Target: kuid, Strategy: h.name})
	}
	return err
}
