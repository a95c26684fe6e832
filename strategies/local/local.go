// Package local is the strategy of usernames and passwords.
//
// Passwords are stored as Argon2id hashes. Hashes imported from Kuzzle are
// verified too, and replaced at their next login. Policies restrict new
// passwords and retire old ones; reset tokens let a user choose another.
package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kuidgate/kuidgate/strategies"
)

const (
	maxPasswordBytes = 4096
	defaultResetLife = 2 * time.Hour
)

// Strategy logs users in with a username and a password. Make one with New.
type Strategy struct {
	host            strategies.Host
	requirePassword bool
	resetLife       time.Duration
	policies        []policy
	importedHashes  HashSettings
	// historyLen is how many earlier passwords the strictest policy looks at.
	historyLen int
}

var (
	_ strategies.Strategy         = (*Strategy)(nil)
	_ strategies.InfoGetter       = (*Strategy)(nil)
	_ strategies.IDGetter         = (*Strategy)(nil)
	_ strategies.Searcher         = (*Strategy)(nil)
	_ strategies.AccountNamer     = (*Strategy)(nil)
	_ strategies.PasswordResetter = (*Strategy)(nil)
)

// New returns the strategy, or the first mistake in config with its remedy.
func New(config Config) (*Strategy, error) {
	if config.ResetPasswordExpiresIn < 0 {
		return nil, errors.New("reset_password_expires_in is negative, but reset tokens must expire; write it like 2h")
	}
	if err := config.ImportedHashes.check(); err != nil {
		return nil, fmt.Errorf("the settings of imported hashes: %w", err)
	}
	s := &Strategy{
		importedHashes:  config.ImportedHashes,
		requirePassword: config.RequirePassword,
		resetLife:       cmp.Or(time.Duration(config.ResetPasswordExpiresIn), defaultResetLife),
	}
	for i, p := range config.PasswordPolicies {
		compiled, err := p.compile()
		if err != nil {
			return nil, fmt.Errorf("password policy %d: %w", i+1, err)
		}
		s.policies = append(s.policies, compiled)
	}
	s.historyLen = max(reuseCount(s.policies)-1, 0)
	return s, nil
}

// Init implements strategies.Strategy.
func (s *Strategy) Init(host strategies.Host) error {
	s.host = host
	return nil
}

// Fields implements strategies.Strategy.
func (*Strategy) Fields() []string { return []string{"username", "password"} }

// Exists implements strategies.Strategy.
func (s *Strategy) Exists(ctx context.Context, kuid string) (bool, error) {
	_, found, err := s.byKuid(ctx, kuid)
	return found, err
}

// GetInfo returns a user's username and kuid.
func (s *Strategy) GetInfo(ctx context.Context, kuid string) (any, error) {
	acct, err := s.existing(ctx, kuid)
	if err != nil {
		return nil, err
	}
	return acct.info(), nil
}

// GetByID is GetInfo by any spelling of a username.
func (s *Strategy) GetByID(ctx context.Context, id string) (any, error) {
	if username, invalid := cleanUsername(id); invalid == nil {
		acct, found, err := s.byUsername(ctx, username)
		if err != nil {
			return nil, err
		}
		if found {
			return acct.info(), nil
		}
	}
	return nil, precondition("No user has this username.")
}
