package accounts

import (
	"context"
	"reflect"
	"slices"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
)

// A temporary credential (see session.Caller.Temporary) must not turn itself into a lasting way in, nor take one from its user.

const currentPasswordKey = "currentPassword"

var (
	// ErrTemporary is the answer to a temporary credential that would change its own account for good.
	ErrTemporary = fault.Forbidden.New("An expiring API key or a single-use token cannot make this lasting change to its own account. " +
		"Log in to make it.")
	errNeedsPassword = fault.Forbidden.New("An expiring API key or a single-use token needs the account's password, as currentPassword, " +
		"to change its own credentials. Send that, or log in.")
)

// passwordShownKey marks the context of a transaction that checks its caller's password.
type passwordShownKey struct{}

// GuardOwnAccount returns a context in which no transaction of a temporary caller can change how their own account is
// entered, recovered or trusted. It judges the writes, not the request, so that no action can go round it.
func (s *Service) GuardOwnAccount(ctx context.Context, caller session.Caller) context.Context {
	if !caller.Temporary() {
		return ctx
	}
	return s.Dir.DB.Observe(ctx, docstore.Observer{Check: func(ctx context.Context, changes []docstore.Change) error {
		if ctx.Value(passwordShownKey{}) != nil {
			return nil
		}
		changed, err := accountChanges(changes)
		if err != nil {
			return err
		}
		for _, a := range changed {
			if a.kuid == caller.Kuid && s.outlasts(caller, a) {
				return ErrTemporary
			}
		}
		return nil
	}})
}

// outlasts lets pass only ordinary content, the end of sessions, and keys that expire no later than the caller.
func (s *Service) outlasts(caller session.Caller, a *accountChange) bool {
	isGuarded := func(field string) bool {
		return field == identity.ProfilesKey || field == EmailKey || slices.Contains(s.TrustedFields, identity.TopField(field))
	}
	before, after := a.before.State, a.after.State
	return a.renewed() ||
		len(a.credentials) > 0 ||
		before.Disabled != after.Disabled ||
		!reflect.DeepEqual(before.Factors, after.Factors) ||
		slices.ContainsFunc(changedFields(a.before.Source, a.after.Source), isGuarded) ||
		slices.ContainsFunc(a.keys, func(key keyChange) bool { return caller.Outlasts(key.ExpiresAt) })
}

// passwordChecker is the built-in strategy local.
type passwordChecker interface {
	CheckPassword(ctx context.Context, kuid, password string) error
}

// isTemporaryOwner reports whether the visitor acts on their own account with a temporary credential.
func isTemporaryOwner(ctx context.Context, kuid string) bool {
	caller := visitorOf(ctx).Caller
	return caller.Temporary() && caller.Kuid == kuid
}

// changeWithPassword runs the change of a temporary owner, if it comes with the account's password.
// It asks before the strategy runs, since a strategy may keep credentials where no transaction sees them.
func (s *Service) changeWithPassword(ctx context.Context, c Change, do operation) (result any, err error) {
	local, hasPasswords := s.Strategies[LocalStrategy].(passwordChecker)
	password, _ := jsonx.Optional[string](c.Credentials, currentPasswordKey) // what is not text is no password
	if !hasPasswords {
		return nil, ErrTemporary
	}
	if password == "" {
		return nil, errNeedsPassword
	}
	if c.Strategy != LocalStrategy {
		// Another strategy might store it with the rest.
		c.Credentials = c.Credentials.Without(currentPasswordKey)
	}
	err = s.Dir.DB.Update(context.WithValue(ctx, passwordShownKey{}, true), func(ctx context.Context) error {
		if err := local.CheckPassword(ctx, c.Kuid, password); err != nil {
			return translate(err, fault.BadRequest)
		}
		result, err = s.transact(ctx, c, do)
		return err
	})
	return result, err
}
