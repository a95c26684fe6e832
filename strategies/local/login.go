package local

import (
	"context"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/passhash"
	"github.com/kuidgate/kuidgate/strategies"
)

func wrongLogin() error { return strategies.Reject("Wrong username or password.") }

// readLogin returns an empty string for a field that no account could have.
func readLogin(login strategies.Login) (username, password string) {
	body, _ := readBody(login.Credentials)
	typed, _ := body.text("username")
	username, _ = cleanUsername(typed)
	password, _ = body.text("password")
	if len(password) > maxPasswordBytes {
		password = ""
	}
	return username, password
}

// Account implements strategies.AccountNamer.
func (*Strategy) Account(login strategies.Login) string {
	username, _ := readLogin(login)
	return fold(username)
}

// Verify checks a username and a password. If the password is right but a
// policy has retired it, the rejection carries a reset token.
func (s *Strategy) Verify(ctx context.Context, login strategies.Login) (string, error) {
	username, password := readLogin(login)
	if username == "" || password == "" {
		return "", wrongLogin()
	}
	acct, found, err := s.byUsername(ctx, username)
	if err != nil {
		return "", err
	}
	var result passhash.Result
	if found {
		result, err = passhash.Verify(ctx, acct.Hash, password)
	} else {
		err = passhash.Dummy(ctx, password)
	}
	if err != nil {
		return "", err
	}
	if !result.OK {
		return "", wrongLogin()
	}
	// The gateway would refuse too, but in words that confirm the password.
	if user, err := s.host.User(ctx, acct.Kuid); err == nil && user.Disabled {
		passhash.Disown(acct.Hash, password)
		return "", wrongLogin()
	}
	return s.admit(ctx, acct, result.Upgrade)
}

// admit finishes a login whose password is right.
func (s *Strategy) admit(ctx context.Context, acct account, upgrade string) (string, error) {
	stale, err := s.staleness(ctx, acct)
	if err != nil {
		return "", err
	}
	if upgrade != "" {
		acct.Hash = upgrade
	}
	if stale != nil {
		stale.ResetToken = s.addReset(&acct, s.resetLife)
	} else {
		ctx = docstore.DispensableWrites(ctx) // the next login can upgrade the hash just as well
	}
	if upgrade != "" || stale != nil {
		if err := s.save(ctx, acct); err != nil {
			return "", err
		}
	}
	if stale != nil {
		return "", stale
	}
	return acct.Kuid, nil
}
