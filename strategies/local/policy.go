package local

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/passhash"
	"github.com/kuidgate/kuidgate/strategies"
)

// maxReuseCount bounds the hashes that one change of password computes.
const maxReuseCount = 50

// policy is a Policy that has been checked.
type policy struct {
	Policy
	regex *jsRegex
}

// Check returns the first mistake in the policy, with its remedy.
func (p Policy) Check() error {
	_, err := p.compile()
	return err
}

func (p Policy) compile() (policy, error) {
	compiled := policy{Policy: p}
	if p.AppliesTo != nil {
		to := AppliesTo{slices.Clone(p.AppliesTo.Users), slices.Clone(p.AppliesTo.Profiles), slices.Clone(p.AppliesTo.Roles)}
		compiled.AppliesTo = &to
		ids := slices.Concat(to.Users, to.Profiles, to.Roles)
		if len(ids) == 0 {
			return compiled, errors.New("applies_to names nobody; list users, profiles or roles, or leave it out for everyone")
		}
		if slices.Contains(ids, "") || slices.Contains(ids, "*") {
			return compiled, errors.New(`applies_to lists an empty id or "*"; list exact ids, or leave it out for everyone`)
		}
	}
	if p.ExpiresAfter < 0 {
		return compiled, errors.New("expires_after is negative; write it like 90d, or leave it out for passwords that never expire")
	}
	if n := p.ForbidReusedPasswordCount; n < 0 || n > maxReuseCount {
		return compiled, fmt.Errorf("forbid_reused_password_count is %d; use a number from 1 to %d, or leave it out", n, maxReuseCount)
	}
	if p.PasswordRegex != "" {
		var err error
		if compiled.regex, err = compileJS(p.PasswordRegex); err != nil {
			return compiled, fmt.Errorf("password_regex is not a JavaScript regular expression (%w); write it like .{12,} or /^[a-z ]{12,}$/i", err)
		}
	}
	return compiled, nil
}

func (p policy) covers(user strategies.User) bool {
	to := p.AppliesTo
	return to == nil || slices.Contains(to.Users, user.Kuid) || overlap(to.Profiles, user.Profiles) || overlap(to.Roles, user.Roles)
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(id string) bool { return slices.Contains(b, id) })
}

func (s *Strategy) policiesOf(user strategies.User) []policy {
	return slices.DeleteFunc(slices.Clone(s.policies), func(p policy) bool { return !p.covers(user) })
}

func reuseCount(policies []policy) (n int) {
	for _, p := range policies {
		n = max(n, p.ForbidReusedPasswordCount)
	}
	return n
}

// checkStrength applies the rules that read nothing but the new password.
func (s *Strategy) checkStrength(user strategies.User, username, password string) error {
	if len(password) > maxPasswordBytes {
		return badRequest("The password is longer than %d bytes.", maxPasswordBytes)
	}
	for _, p := range s.policiesOf(user) {
		if p.ForbidLoginInPassword && strings.Contains(fold(password), fold(username)) {
			return loginInPassword.reject("The password must not contain the username.")
		}
		if p.regex == nil {
			continue
		}
		matched, err := p.regex.test(password)
		if err != nil {
			s.host.Logger().Warn("password_regex ran out of time or memory, so a password was refused; simplify it", "regex", p.PasswordRegex)
			return weakPassword.reject("The password could not be checked against the rules in time. Choose another.")
		}
		if !matched {
			return weakPassword.reject("The password is too weak. It must match " + p.PasswordRegex)
		}
	}
	return nil
}

// chargeGuess limits how often checkReuse answers someone who has not proved
// the current password. A wrong guess would replace that password, but the
// guesser may get the transaction undone, so every try counts.
func (s *Strategy) chargeGuess(ctx context.Context, user strategies.User) error {
	if reuseCount(s.policiesOf(user)) == 0 {
		return nil
	}
	// No username has a line break, so these tries never lock the user's login.
	counted := strategies.Reject("A guess.")
	if err := s.host.Limit(ctx, "reuse\n"+user.Kuid, func() error { return counted }); !errors.Is(err, counted) {
		return err
	}
	return nil
}

// checkReuse tells its caller whether a guess is one of the user's passwords,
// so self-service must pass confirm or chargeGuess first.
func (s *Strategy) checkReuse(ctx context.Context, user strategies.User, acct account, password string) error {
	for _, hash := range acct.latestHashes(reuseCount(s.policiesOf(user))) {
		reused, err := passhash.Matches(ctx, hash, password)
		if err != nil {
			return err
		}
		if reused {
			return reusedPassword.reject("This password was used recently. Choose another.")
		}
	}
	return nil
}

func imposedPassword() *strategies.Rejection {
	return mustChangePassword.reject("The password was set by an administrator. Choose a new one.")
}

// staleness returns why a right password does not log in, or nil if it does.
func (s *Strategy) staleness(ctx context.Context, acct account) (*strategies.Rejection, error) {
	if acct.SetBy == setAsTemporary {
		return imposedPassword(), nil
	}
	age := s.host.Now().Sub(time.UnixMilli(acct.SetAt))
	expired := func(p policy) bool { return p.ExpiresAfter > 0 && age > time.Duration(p.ExpiresAfter) }
	imposed := func(p policy) bool { return p.MustChangePasswordIfSetByAdmin && acct.SetBy != acct.Kuid }
	if !slices.ContainsFunc(s.policies, expired) && !slices.ContainsFunc(s.policies, imposed) {
		return nil, nil
	}
	user, err := s.host.User(ctx, acct.Kuid)
	if err != nil {
		return nil, err
	}
	switch policies := s.policiesOf(user); {
	case slices.ContainsFunc(policies, expired):
		return expiredPassword.reject("The password has expired. Choose a new one."), nil
	case slices.ContainsFunc(policies, imposed) && !slices.Contains(user.Roles, "admin"):
		return imposedPassword(), nil
	}
	return nil, nil
}
