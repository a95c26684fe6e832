package accounts

import (
	"context"
	"errors"
	"slices"

	"github.com/kuidgate/kuidgate/internal/identity"
)

// inviter is a strategy whose credentials may be an invitation that nobody has accepted.
type inviter interface {
	IsInvited(ctx context.Context, kuid string) (bool, error)
}

// canSignIn reports whether a user has credentials that work today, under a strategy that is configured.
func (s *Service) canSignIn(ctx context.Context, user identity.User) (bool, error) {
	var failures error
	for _, name := range s.StrategyNames() {
		works, err := s.worksFor(ctx, name, user)
		if works && err == nil {
			return true, nil
		}
		failures = errors.Join(failures, err)
	}
	return false, failures
}

func (s *Service) worksFor(ctx context.Context, name string, user identity.User) (bool, error) {
	// Not every device can be a whole login, so only a passkey that has been one counts.
	if s.IsPasskey(name) {
		return slices.ContainsFunc(user.State.Factors.Passkeys, func(key identity.Passkey) bool { return key.Alone }), nil
	}
	has, err := s.HasCredentials(ctx, name, user.ID)
	if strategy, invites := s.Strategies[name].(inviter); invites && has && err == nil {
		invited, err := strategy.IsInvited(ctx, user.ID)
		return !invited, err
	}
	return has, err
}

// warnOfLockout says so if there are admins and none can sign in, as when their strategy has left the configuration.
func (s *Service) warnOfLockout(ctx context.Context) {
	if exists, err := s.Dir.AdminExists(ctx); err != nil || !exists {
		return
	}
	if found, err := s.Dir.AdminCanSignIn(ctx); err == nil && !found {
		s.Log.Warn("no admin can sign in with the configured strategies; "+
			"configure theirs, or run `caddy kuidgate users set-password <user>`",
			"strategies", s.StrategyNames())
	}
}
