package accounts

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/factor"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/strategies"
)

// enrolLife is how long a new TOTP secret waits for its first code.
const enrolLife = 30 * time.Minute

var (
	// ErrTooOld is the answer to a sensitive change long after the login.
	ErrTooOld    = fault.LoginTooOld.New("Sign in again to make this change.")
	errWrongCode = fault.SecondFactorWrong.New("That code is wrong, or was used already.")
)

// Proof is a second factor: a code from an app, a recovery code, or a passkey's answer.
type Proof struct {
	Code    string
	Passkey json.RawMessage
}

// factorAccount names the limit on wrong proofs. No strategy has that name, and no new login resets it.
func (s *Service) factorAccount() host { return host{s, "second factor"} }

// StepUp checks a caller's second factor, and gives them a token that says so.
func (s *Service) StepUp(ctx context.Context, caller session.Caller, proof Proof) (Entry, error) {
	if caller.Token.ProvedAt == 0 || caller.Temporary() {
		return Entry{}, fault.BadRequest.New("Only a login can show a second factor, not an API key or a single-use token.")
	}
	event := audit.Event{Type: audit.Login, Action: "auth:verifySecondFactor", Actor: caller.Kuid, Strategy: caller.Strategy()}
	var wrong error
	var left []string
	err := s.factorAccount().Limit(ctx, caller.Kuid, func() error {
		// The transaction makes a code work once, even when it comes twice at the same moment.
		err := s.editFactors(context.WithoutCancel(ctx), caller, func(ctx context.Context, user *identity.User) (err error) {
			event.Detail, err = s.spend(ctx, caller, user, proof)
			left = user.State.Factors.Recovery
			return err
		})
		if fault.SecondFactorWrong.Is(err) {
			wrong = err
			return strategies.Reject("A wrong proof.")
		}
		return err
	})
	if _, counted := errors.AsType[*strategies.Rejection](err); counted {
		event.Type, event.Actor, event.Target, event.Detail, err = audit.LoginFailed, "", caller.Kuid, wrong.Error(), wrong
		s.Record(ctx, event)
	}
	if err != nil {
		return Entry{}, err
	}
	issued, err := s.Sessions.Strengthen(ctx, caller)
	if err == nil {
		s.Record(ctx, event)
	} else if event.Detail == recoveryProof && fault.StoreUnavailable.Is(err) {
		s.returnRecoveryCode(ctx, caller, proof.Code, left)
	}
	return Entry{Issued: issued}, err
}

const recoveryProof = "recovery code"

// spend returns the kind of proof that it took.
func (s *Service) spend(ctx context.Context, caller session.Caller, user *identity.User, proof Proof) (string, error) {
	switch f := &user.State.Factors; {
	case proof.Passkey != nil:
		answer, err := factor.ParseAnswer(proof.Passkey)
		if err != nil {
			return "", wrongPasskey(err)
		}
		return "passkey", s.provePasskey(ctx, *user, caller.Token.Session, answer)
	case factor.SpendTOTP(f, proof.Code, s.Dir.Now()):
		return "authenticator app", nil
	case factor.SpendRecovery(f, proof.Code):
		return recoveryProof, nil
	}
	return "", errWrongCode
}

// editFactors changes the factors of the caller, as long as their token holds.
func (s *Service) editFactors(ctx context.Context, caller session.Caller, edit func(context.Context, *identity.User) error) error {
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		if err := s.Sessions.Confirm(ctx, caller.Token); err != nil {
			return err
		}
		user, err := s.Dir.User(ctx, caller.Kuid)
		if err == nil {
			err = edit(ctx, &user)
		}
		if err != nil {
			return err
		}
		return s.Dir.ChangeState(ctx, user.ID, func(state *identity.State) { state.Factors = user.State.Factors })
	})
}

// mayManage lets nobody change factors but by a recent login that has shown one, if there is one to show.
func (s *Service) mayManage(caller session.Caller, user identity.User) error {
	if user.State.Factors.Any() && !caller.Token.Strong {
		return session.ErrUnfinished
	}
	if !caller.Token.ProvedLately(s.Dir.Now()) || caller.Temporary() {
		return ErrTooOld
	}
	return nil
}

// manager returns the caller's user, if they may change their factors.
func (s *Service) manager(ctx context.Context, caller session.Caller) (identity.User, error) {
	user, err := s.Dir.User(ctx, caller.Kuid)
	if err == nil {
		err = s.mayManage(caller, user)
	}
	return user, err
}

func (s *Service) manageFactors(ctx context.Context, caller session.Caller, edit func(context.Context, *identity.User) error) error {
	return s.editFactors(ctx, caller, func(ctx context.Context, user *identity.User) error {
		if err := s.mayManage(caller, *user); err != nil {
			return err
		}
		return edit(ctx, user)
	})
}

// Enrolment is the outcome of adding a factor.
type Enrolment struct {
	// RecoveryCodes come with a user's first factor.
	RecoveryCodes []string
	// Entry replaces the caller's token, unless that had shown a factor already.
	Entry *Entry
}

func (s *Service) enrol(ctx context.Context, caller session.Caller, add func(context.Context, *identity.User) error) (e Enrolment, err error) {
	err = s.manageFactors(ctx, caller, func(ctx context.Context, user *identity.User) error {
		if e.RecoveryCodes = nil; !user.State.Factors.Any() {
			e.RecoveryCodes = factor.NewRecovery(&user.State.Factors)
		}
		return add(ctx, user)
	})
	if err != nil || caller.Token.Strong {
		return e, err
	}
	issued, err := s.Sessions.Strengthen(ctx, caller)
	if e.Entry = (&Entry{Issued: issued}); err == nil && caller.Token.Half {
		s.Record(ctx, audit.Event{Type: audit.Login, Action: loginAction, Actor: caller.Kuid, Strategy: caller.Strategy()})
	}
	return e, err
}

// NewTOTP is a secret for an authenticator app.
type NewTOTP struct {
	Secret string `json:"secret"`
	URI    string `json:"uri"`
}

func enrolKey(caller session.Caller) string { return "totp/" + caller.Token.Session }

// BeginTOTP returns the secret that ConfirmTOTP expects a code of. It stays the same until then.
func (s *Service) BeginTOTP(ctx context.Context, caller session.Caller) (fresh NewTOTP, err error) {
	user, err := s.manager(ctx, caller)
	if err != nil {
		return fresh, err
	}
	found, err := s.peek(ctx, enrolKey(caller), &fresh.Secret)
	if err == nil && !found {
		fresh.Secret, err = s.newTOTPSecret(ctx, caller)
	}
	fresh.URI = factor.URI(s.siteName(ctx), user.Name(), fresh.Secret)
	return fresh, err
}

func (s *Service) newTOTPSecret(ctx context.Context, caller session.Caller) (string, error) {
	if err := s.Charge(ctx, totpSecrets, caller.Kuid); err != nil {
		return "", err
	}
	secret := factor.NewSecret()
	return secret, s.keep(ctx, enrolKey(caller), secret, enrolLife)
}

// ConfirmTOTP makes the new secret the caller's, in the place of any earlier one.
func (s *Service) ConfirmTOTP(ctx context.Context, caller session.Caller, code string) (Enrolment, error) {
	var secret string
	if found, err := s.peek(ctx, enrolKey(caller), &secret); !found {
		return Enrolment{}, errors.Join(err, fault.Precondition.New("Setting up the app took too long. Start again."))
	}
	e, err := s.enrol(ctx, caller, func(_ context.Context, user *identity.User) error {
		f := &user.State.Factors
		if f.TOTP != secret {
			f.TOTP, f.TOTPStep = secret, 0
		}
		if !factor.SpendTOTP(f, code, s.Dir.Now()) {
			return errWrongCode
		}
		return nil
	})
	if err == nil {
		_, _ = s.take(ctx, enrolKey(caller), &secret) // failing that, it expires
	}
	return e, err
}

// DeleteTOTP removes the caller's authenticator app.
func (s *Service) DeleteTOTP(ctx context.Context, caller session.Caller) error {
	return s.manageFactors(ctx, caller, func(_ context.Context, user *identity.User) error {
		f := &user.State.Factors
		if f.TOTP == "" {
			return fault.DocumentNotFound.New("No authenticator app is set up.")
		}
		f.TOTP, f.TOTPStep = "", 0
		return afterRemoval(caller, f)
	})
}

func afterRemoval(caller session.Caller, f *identity.Factors) error {
	if f.Any() {
		return nil
	}
	if caller.DemandsFactor {
		return fault.Precondition.New("Your account needs a second factor. Add another before you remove this one.")
	}
	f.Recovery = nil
	return nil
}

// NewRecoveryCodes replaces the caller's recovery codes.
func (s *Service) NewRecoveryCodes(ctx context.Context, caller session.Caller) (codes []string, err error) {
	err = s.manageFactors(ctx, caller, func(_ context.Context, user *identity.User) error {
		if !user.State.Factors.Any() {
			return fault.Precondition.New("Recovery codes stand in for a second factor. Add one first.")
		}
		codes = factor.NewRecovery(&user.State.Factors)
		return nil
	})
	return codes, err
}

// ResetFactors removes all of a user's second factors and ends their sessions, for one who has lost them.
func (s *Service) ResetFactors(ctx context.Context, kuid string) error {
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		if err := s.Dir.ChangeState(ctx, kuid, func(state *identity.State) { state.Factors = identity.Factors{} }); err != nil {
			return err
		}
		user, err := s.Dir.User(ctx, kuid)
		if err == nil && slices.Contains(user.Profiles, identity.Admin) {
			err = s.Dir.RequireAdmin(ctx)
		}
		if err != nil {
			return err
		}
		return s.Sessions.EndSessions(ctx, kuid, "")
	})
}

// FactorInfo is what a client may see of a user's factors.
type FactorInfo struct {
	TOTP          bool          `json:"totp"`
	RecoveryCodes int           `json:"recoveryCodes"`
	Passkeys      []PasskeyInfo `json:"passkeys"`
}

// PasskeyInfo describes a passkey. Times are in Unix milliseconds.
type PasskeyInfo struct {
	ID        string `json:"_id"`
	Name      string `json:"name"`
	Domain    string `json:"domain"`
	CreatedAt int64  `json:"createdAt"`
	UsedAt    int64  `json:"usedAt,omitempty"`
}

// Any reports whether there is a factor.
func (f FactorInfo) Any() bool { return f.TOTP || len(f.Passkeys) > 0 }

// HasPasskeyFor reports whether one of the passkeys works for a domain.
func (f FactorInfo) HasPasskeyFor(domain string) bool {
	return slices.ContainsFunc(f.Passkeys, func(key PasskeyInfo) bool { return key.Domain == domain })
}

// DescribeFactors leaves out every secret.
func DescribeFactors(f identity.Factors) FactorInfo {
	info := FactorInfo{TOTP: f.TOTP != "", RecoveryCodes: len(f.Recovery), Passkeys: []PasskeyInfo{}}
	for _, key := range f.Passkeys {
		info.Passkeys = append(info.Passkeys, PasskeyInfo{key.ID, key.Name, key.Domain, key.CreatedAt, key.UsedAt})
	}
	return info
}
