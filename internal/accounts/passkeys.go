package accounts

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/kuidgate/kuidgate/internal/factor"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/strategies"
)

const (
	maxPasskeys    = 20
	maxPasskeyName = 64
	// maxPasskeyAnswer leaves room for an attestation with its certificates.
	maxPasskeyAnswer = 32 << 10
)

func wrongPasskey(cause error) error {
	return fault.SecondFactorWrong.New("That passkey was not accepted.").Because(cause)
}

// siteName is what an authenticator lists an account under.
func (s *Service) siteName(ctx context.Context) string {
	return cmp.Or(s.Title, visitorOf(ctx).Site.Domain, "kuidgate")
}

func (s *Service) party(ctx context.Context) (factor.Party, error) {
	site := visitorOf(ctx).Site
	p := factor.Party{Domain: site.Domain, Origin: site.Origin, Name: s.siteName(ctx), Secret: s.Logins.Key("passkeys"), Now: s.Dir.Now()}
	if !p.Usable() {
		return p, fault.Precondition.New("Passkeys need a site that has a name, not an IP address.")
	}
	return p, nil
}

func (s *Service) spendChallenge(ctx context.Context, challenge string) error {
	first, err := s.factorAccount().Once(ctx, challenge, 2*factor.ChallengeLife)
	if err == nil && !first {
		return wrongPasskey(errors.New("the challenge was used already"))
	}
	return err
}

// PasskeyRequest returns the options for navigator.credentials.get: as the
// caller's second factor, or as a whole login for one who is not logged in.
func (s *Service) PasskeyRequest(ctx context.Context, caller session.Caller) (any, error) {
	p, err := s.party(ctx)
	if err != nil {
		return nil, err
	}
	if !caller.LoggedIn() {
		return p.Request(identity.User{}, "")
	}
	user, err := s.Dir.User(ctx, caller.Kuid)
	if err != nil {
		return nil, err
	}
	return p.Request(user, caller.Token.Session)
}

// provePasskey notes the use in user, which the caller stores.
func (s *Service) provePasskey(ctx context.Context, user identity.User, inSession string, answer factor.Answer) error {
	p, err := s.party(ctx)
	if err != nil {
		return err
	}
	if err := p.Prove(user, inSession, answer); err != nil {
		return wrongPasskey(err)
	}
	// Not before the commit, since the transaction may run again.
	return s.Dir.DB.AfterCommit(ctx, func(ctx context.Context) error { return s.spendChallenge(ctx, answer.Challenge()) })
}

// BeginPasskey returns the options for navigator.credentials.create.
func (s *Service) BeginPasskey(ctx context.Context, caller session.Caller) (any, error) {
	user, err := s.manager(ctx, caller)
	if err != nil {
		return nil, err
	}
	p, err := s.party(ctx)
	if err != nil {
		return nil, err
	}
	return p.Creation(user, caller.Token.Session)
}

// ConfirmPasskey adds the passkey that a browser made.
func (s *Service) ConfirmPasskey(ctx context.Context, caller session.Caller, name string, answer json.RawMessage) (Enrolment, error) {
	if name = strings.TrimSpace(name); utf8.RuneCountInString(name) > maxPasskeyName || len(answer) > maxPasskeyAnswer {
		return Enrolment{}, fault.BadRequest.New("A passkey may have a name of %d characters, and %d bytes in all.", maxPasskeyName, maxPasskeyAnswer)
	}
	user, err := s.manager(ctx, caller)
	if err != nil {
		return Enrolment{}, err
	}
	p, err := s.party(ctx)
	if err != nil {
		return Enrolment{}, err
	}
	key, challenge, err := p.Register(user, caller.Token.Session, answer)
	if err != nil {
		return Enrolment{}, wrongPasskey(err)
	}
	if err := s.spendChallenge(ctx, challenge); err != nil {
		return Enrolment{}, err
	}
	key.Name = cmp.Or(name, "Passkey")
	return s.enrol(ctx, caller, func(ctx context.Context, user *identity.User) error {
		f := &user.State.Factors
		if slices.ContainsFunc(f.Passkeys, func(other identity.Passkey) bool { return other.ID == key.ID }) {
			return fault.Precondition.New("That passkey is set up already.")
		}
		if len(f.Passkeys) >= maxPasskeys {
			return fault.Precondition.New("An account may have %d passkeys. Remove one first.", maxPasskeys)
		}
		f.Passkeys = append(f.Passkeys, key)
		return s.Dir.KeepHandle(ctx, *user)
	})
}

// DeletePasskey removes one of the caller's passkeys.
func (s *Service) DeletePasskey(ctx context.Context, caller session.Caller, id string) error {
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		err := s.manageFactors(ctx, caller, func(_ context.Context, user *identity.User) error {
			f := &user.State.Factors
			i := slices.IndexFunc(f.Passkeys, func(key identity.Passkey) bool { return key.ID == id })
			if i < 0 {
				return fault.DocumentNotFound.New("There is no such passkey.")
			}
			f.Passkeys = slices.Delete(f.Passkeys, i, i+1)
			return afterRemoval(caller, f)
		})
		if err != nil {
			return err
		}
		return s.requireWayIn(ctx, caller.Kuid)
	})
}

// requireWayIn fails a transaction that would leave a user unable to log in.
func (s *Service) requireWayIn(ctx context.Context, kuid string) error {
	user, err := s.Dir.User(ctx, kuid)
	if err != nil {
		return err
	}
	if can, err := s.canSignIn(ctx, user); can || err != nil {
		return err
	}
	if len(user.State.Factors.Passkeys) > 0 && slices.ContainsFunc(s.StrategyNames(), s.IsPasskey) {
		return fault.Precondition.New("Sign in once with a passkey alone first, to be sure that it works.")
	}
	return fault.Precondition.New("This is your last way to sign in, so it cannot be removed.")
}

// Passkeys is the strategy in which a passkey is the whole login. It lives
// here since it shares its passkeys with the second factors.
type Passkeys struct{ service *Service }

// Init implements strategies.Strategy.
func (p *Passkeys) Init(h strategies.Host) error {
	own, ok := h.(host)
	if !ok {
		return errors.New("passkeys work only in the gateway itself")
	}
	p.service = own.Service
	return nil
}

// Describe implements strategies.Describer.
func (*Passkeys) Describe() strategies.Description { return strategies.Description{Label: "a passkey"} }

// Fields implements strategies.Strategy.
func (*Passkeys) Fields() []string { return []string{"passkey"} }

var errOwnCeremony = strategies.Reject("Users add and remove their passkeys themselves, on the account page or with auth:beginPasskey and auth:deletePasskey.")

// Validate refuses: only its owner's browser can make a passkey.
func (*Passkeys) Validate(context.Context, strategies.Change) error { return errOwnCeremony }

// Create refuses, as Validate does.
func (*Passkeys) Create(context.Context, strategies.Change) (any, error) { return nil, errOwnCeremony }

// Update refuses, as Validate does.
func (*Passkeys) Update(context.Context, strategies.Change) (any, error) { return nil, errOwnCeremony }

// Delete lets an administrator remove all of a user's passkeys.
func (p *Passkeys) Delete(ctx context.Context, change strategies.Change) error {
	if change.Self {
		return errOwnCeremony
	}
	if has, err := p.Exists(ctx, change.User.Kuid); !has {
		return cmp.Or(err, strategies.Reject("This user has no passkey."))
	}
	return p.service.Dir.ChangeState(ctx, change.User.Kuid, func(state *identity.State) {
		if state.Factors.Passkeys = nil; !state.Factors.Any() {
			state.Factors.Recovery = nil
		}
	})
}

// Exists implements strategies.Strategy.
func (p *Passkeys) Exists(ctx context.Context, kuid string) (bool, error) {
	user, err := p.service.Dir.User(ctx, kuid)
	if fault.UserNotFound.Is(err) {
		return false, nil
	}
	return len(user.State.Factors.Passkeys) > 0, err
}

// Verify takes {"passkey": …}, a browser's answer to auth:getPasskeyChallenge.
func (p *Passkeys) Verify(ctx context.Context, login strategies.Login) (string, error) {
	refuse := func(cause error) (string, error) {
		return "", &strategies.Rejection{Message: "That passkey was not accepted.", Cause: cause}
	}
	var body struct{ Passkey json.RawMessage }
	_ = json.Unmarshal(login.Credentials, &body) // it is an object
	answer, err := factor.ParseAnswer(body.Passkey)
	if err != nil {
		return refuse(err)
	}
	user, found, err := p.service.Dir.UserByHandle(ctx, answer.Handle())
	if err != nil {
		return "", err
	}
	if !found {
		return refuse(errors.New("the passkey names no user"))
	}
	if err := p.service.provePasskey(ctx, user, "", answer); fault.SecondFactorWrong.Is(err) {
		return refuse(errors.Unwrap(err))
	} else if err != nil {
		return "", err
	}
	return user.ID, p.service.Dir.ChangeState(ctx, user.ID, func(state *identity.State) { state.Factors = user.State.Factors })
}

// standsAlone marks a strategy whose login is two factors in one: a device, and its PIN or fingerprint.
func (*Passkeys) standsAlone() {}

// IsPasskey reports whether a strategy is that of passkeys.
func (s *Service) IsPasskey(name string) bool {
	_, is := s.Strategies[name].(interface{ standsAlone() })
	return is
}
