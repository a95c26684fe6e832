package ldap

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/kuidgate/kuidgate/internal/federation"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/strategies"
)

// Users link themselves with their directory password. An administrator links
// them by identifier, or by a username that the directory turns into one.

// Validate implements strategies.Strategy. It checks no password, which would give guesses away.
func (s *Strategy) Validate(ctx context.Context, change strategies.Change) error {
	if change.Self {
		return s.checkOwn(change)
	}
	change, err := s.resolve(ctx, change)
	if err != nil {
		return err
	}
	return s.Accounts.Validate(ctx, change)
}

func (s *Strategy) checkOwn(change strategies.Change) error {
	if change.Partial {
		return &strategies.Rejection{Status: http.StatusForbidden, Message: "This account and its password can be changed only in the directory."}
	}
	if username, password := s.read(change.Credentials); username == "" || password == "" {
		return strategies.Reject("Give your username and password in the directory.")
	}
	return nil
}

// Create implements strategies.Strategy.
func (s *Strategy) Create(ctx context.Context, change strategies.Change) (any, error) {
	if !change.Self {
		change, err := s.resolve(ctx, change)
		if err != nil {
			return nil, err
		}
		return s.Accounts.Create(ctx, change)
	}
	var proof json.RawMessage
	err := s.Host().Limit(ctx, s.Account(strategies.Login{Credentials: change.Credentials}), func() (err error) {
		// A client that hangs up must not get its guess checked for free.
		proof, err = s.authenticate(context.WithoutCancel(ctx), change.Credentials)
		return err
	})
	if err == nil {
		err = s.Link(ctx, proof, change.User)
	}
	if err != nil {
		return nil, err
	}
	return s.GetInfo(ctx, change.User.Kuid)
}

// Update implements strategies.Strategy.
func (s *Strategy) Update(ctx context.Context, change strategies.Change) (any, error) {
	if change.Partial = true; change.Self {
		return nil, s.checkOwn(change)
	}
	change, err := s.resolve(ctx, change)
	if err != nil {
		return nil, err
	}
	return s.Accounts.Update(ctx, change)
}

// resolve completes an administrator's credentials that have a username and no identifier.
func (s *Strategy) resolve(ctx context.Context, change strategies.Change) (strategies.Change, error) {
	given, _ := federation.ParseClaims(change.Credentials) // federation rejects what does not parse
	if password, has := given[passwordField]; has {
		if password != "" {
			return change, strategies.Reject("The directory keeps the password. Give only the username or the id.")
		}
		// Kuzzle's console sends every field of its form.
		delete(given, passwordField)
		change.Credentials = jsonx.Raw(given)
	}
	username, _ := s.read(change.Credentials)
	if given[idField] != nil || username == "" {
		return change, nil
	}
	err := s.directory.visit(ctx, func(conn *goldap.Conn) error {
		entry, err := s.config.find(conn, username)
		if namesNoOne(err) {
			return strategies.Reject("This username cannot be linked: %v.", err)
		}
		if err != nil {
			return err
		}
		claims, err := s.config.describe(entry)
		if err != nil {
			return err
		}
		who, err := s.config.identity(entry.DN, claims)
		maps.Copy(given, who.Stored)
		return err
	})
	if err == nil {
		change.Credentials, err = json.Marshal(given)
	}
	return change, err
}
