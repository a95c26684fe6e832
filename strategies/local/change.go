package local

import (
	"context"
	"encoding/json"

	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/passhash"
	"github.com/kuidgate/kuidgate/strategies"
)

// body is the credentials of a request. Keys that mean nothing are ignored.
type body struct{ jsonx.Object }

func readBody(raw json.RawMessage) (b body, err error) {
	if len(raw) > 0 && json.Unmarshal(raw, &b.Object) != nil {
		return b, badRequest("Credentials must be a JSON object.")
	}
	return b, nil
}

// text returns "" for an absent field, and rejects one that is not a string with something in it.
func (b body) text(key string) (string, error) {
	value, err := jsonx.Optional[string](b.Object, key)
	if b.Has(key) && (err != nil || value == "") {
		return "", badRequest("%q must be a string that is not empty.", key)
	}
	return value, nil
}

// edit is a Change that has passed every check that needs no hashing.
type edit struct {
	// acct is the account as it is, or as a creation starts it.
	acct account
	// username is the name after the change.
	username string
	// password is empty if it stays, or if acct was imported with its hash.
	password string
}

func (s *Strategy) prepare(ctx context.Context, change strategies.Change) (edit, error) {
	e, err := s.readEdit(change)
	if err != nil {
		return e, err
	}
	if change.Partial {
		if e.acct, err = s.existing(ctx, change.User.Kuid); err != nil {
			return e, err
		}
	}
	if e.username == "" {
		e.username = e.acct.Username
	} else if err := s.checkFree(ctx, e.username, change.User.Kuid); err != nil {
		return e, err
	}
	if e.password != "" {
		err = s.checkStrength(change.User, e.username, e.password)
	}
	return e, err
}

func (s *Strategy) readEdit(change strategies.Change) (e edit, err error) {
	b, err := readBody(change.Credentials)
	if err != nil {
		return e, err
	}
	// A form sends a password that was left blank, and means that it stays.
	keepsPassword := change.Partial && string(b.Object["password"]) == `""`
	if keepsPassword {
		delete(b.Object, "password")
	}
	if e.username, err = b.text("username"); err != nil {
		return e, err
	}
	if e.username != "" {
		if e.username, err = cleanUsername(e.username); err != nil {
			return e, err
		}
	}
	if e.password, err = b.text("password"); err != nil {
		return e, err
	}
	switch {
	case !change.Partial && e.username == "":
		return e, badRequest("A username is required.")
	case b.Has("userPassword"), b.Has("passwordHash"):
		e.acct, err = s.importAccount(change, b)
		return e, err
	case b.Has("kuid"):
		return e, badRequest(`Credentials must not contain "kuid".`)
	case !change.Partial && e.password == "":
		return e, badRequest("A password is required.")
	case e.username == "" && e.password == "" && !keepsPassword:
		return e, badRequest("Give a new username, a new password or both.")
	}
	e.acct = account{Kuid: change.User.Kuid}
	return e, nil
}

// Validate applies every rule that needs no hashing. It leaves currentPassword
// and reuse to Update: a check that changes nothing must not confirm a guess.
func (s *Strategy) Validate(ctx context.Context, change strategies.Change) error {
	_, err := s.prepare(ctx, change)
	return err
}

// Create takes a username and a password. Unless change.Self is set, a
// passwordHash or the fields that Kuzzle stores may stand in for the password.
func (s *Strategy) Create(ctx context.Context, change strategies.Change) (any, error) {
	change.Partial = false
	e, err := s.prepare(ctx, change)
	if err != nil {
		return nil, err
	}
	if exists, err := s.Exists(ctx, change.User.Kuid); err != nil {
		return nil, err
	} else if exists {
		return nil, precondition("This user already has a password.")
	}
	if e.password != "" {
		if err := s.setPassword(ctx, &e.acct, e.password, change.Actor); err != nil {
			return nil, err
		}
	}
	return s.commit(ctx, e)
}

// Update changes the username, the password or both. A new password ends the
// user's other sessions, and an empty one leaves the password as it is.
func (s *Strategy) Update(ctx context.Context, change strategies.Change) (any, error) {
	change.Partial = true
	e, err := s.prepare(ctx, change)
	if err != nil {
		return nil, err
	}
	if err := s.confirm(ctx, change, e.acct); err != nil {
		return nil, err
	}
	if e.password != "" && change.Self && !s.requirePassword {
		if err := s.chargeGuess(ctx, change.User); err != nil {
			return nil, err
		}
	}
	if e.password != "" {
		if err := s.replacePassword(ctx, change.User, &e.acct, e.password, change.Actor); err != nil {
			return nil, err
		}
	}
	return s.commit(ctx, e)
}

func (s *Strategy) commit(ctx context.Context, e edit) (any, error) {
	if err := s.rename(ctx, &e.acct, e.username); err != nil {
		return nil, err
	}
	if err := s.save(ctx, e.acct); err != nil {
		return nil, err
	}
	return e.acct.info(), nil
}

// Delete removes a user's password and frees the username.
func (s *Strategy) Delete(ctx context.Context, change strategies.Change) error {
	acct, err := s.existing(ctx, change.User.Kuid)
	if err != nil {
		return err
	}
	if err := s.confirm(ctx, change, acct); err != nil {
		return err
	}
	if err := s.host.Storage().Delete(ctx, nameKey(acct.Username)); err != nil {
		return err
	}
	return s.host.Storage().Delete(ctx, accountKey(acct.Kuid))
}

// confirm checks currentPassword where the configuration asks for it.
func (s *Strategy) confirm(ctx context.Context, change strategies.Change, acct account) error {
	if !s.requirePassword || !change.Self {
		return nil
	}
	b, err := readBody(change.Credentials)
	if err != nil {
		return err
	}
	password, err := b.text("currentPassword")
	if err != nil || password == "" || len(password) > maxPasswordBytes {
		return badRequest(`Give your current password, as "currentPassword", to make this change.`)
	}
	return s.checkCurrent(ctx, acct, password)
}

// CheckPassword rejects anything but a user's current password. A wrong one counts as a failed login.
func (s *Strategy) CheckPassword(ctx context.Context, kuid, password string) error {
	acct, found, err := s.byKuid(ctx, kuid)
	if err != nil {
		return err
	}
	if !found {
		return forbidden("This account has no password to confirm the change with. Log in to make it.")
	}
	if len(password) > maxPasswordBytes {
		return errWrongCurrent
	}
	return s.checkCurrent(ctx, acct, password)
}

var errWrongCurrent = forbidden("The current password is wrong.")

func (s *Strategy) checkCurrent(ctx context.Context, acct account, password string) error {
	return s.host.Limit(ctx, fold(acct.Username), func() error {
		right, err := passhash.Matches(ctx, acct.Hash, password)
		if err == nil && !right {
			return errWrongCurrent
		}
		return err
	})
}

// replacePassword is setPassword for an account that has one. The caller saves acct.
func (s *Strategy) replacePassword(ctx context.Context, user strategies.User, acct *account, password, actor string) error {
	if err := s.checkReuse(ctx, user, *acct, password); err != nil {
		return err
	}
	acct.History, acct.Resets = acct.latestHashes(s.historyLen), nil
	if err := s.setPassword(ctx, acct, password, actor); err != nil {
		return err
	}
	return s.host.EndSessions(ctx, acct.Kuid)
}

func (s *Strategy) setPassword(ctx context.Context, acct *account, password, actor string) (err error) {
	acct.Hash, err = passhash.Hash(ctx, password)
	acct.SetAt, acct.SetBy = s.host.Now().UnixMilli(), actor
	return err
}
