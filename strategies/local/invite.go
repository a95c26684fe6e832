package local

import (
	"context"
	"crypto/rand"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/kuidgate/kuidgate/strategies"
)

// Invite gives a user who has no account one whose password nobody knows, and
// returns a reset token that lasts for life. Its context must carry a transaction.
func (s *Strategy) Invite(ctx context.Context, kuid, username string, life time.Duration) (string, error) {
	username, err := cleanUsername(username)
	if err != nil {
		return "", err
	}
	if err := s.checkFree(ctx, username, kuid); err != nil {
		return "", err
	}
	acct := account{Kuid: kuid}
	if err := s.setPassword(ctx, &acct, rand.Text(), ""); err != nil {
		return "", err
	}
	acct.Placeholder = digest(acct.Hash)
	token := s.addReset(&acct, life)
	_, err = s.commit(ctx, edit{acct: acct, username: username})
	return token, err
}

// IsInvited reports whether a user has yet to choose the password that they were invited to.
func (s *Strategy) IsInvited(ctx context.Context, kuid string) (bool, error) {
	acct, _, err := s.byKuid(ctx, kuid)
	return acct.Placeholder == digest(acct.Hash), err
}

// hasUnmarkedInvitation recognises an invitation that was stored without a
// Placeholder: a token of seven days that was made together with the password.
func (s *Strategy) hasUnmarkedInvitation(acct account) bool {
	const life = 7 * 24 * time.Hour
	if acct.Placeholder != "" || acct.SetBy != "" || s.resetLife == life {
		return false
	}
	return slices.ContainsFunc(acct.Resets, func(r reset) bool {
		madeAfter := time.UnixMilli(r.ExpiresAt).Sub(time.UnixMilli(acct.SetAt)) - life
		return madeAfter >= 0 && madeAfter < time.Second
	})
}

// NeedsCurrentPassword reports whether users must give their password to change it.
func (s *Strategy) NeedsCurrentPassword() bool { return s.requirePassword }

// Rules explains the policies that a user's next password is held to, a sentence each.
func (s *Strategy) Rules(user strategies.User) (rules []string) {
	add := func(format string, values ...any) {
		if rule := fmt.Sprintf(format, values...); !slices.Contains(rules, rule) {
			rules = append(rules, rule)
		}
	}
	policies := s.policiesOf(user)
	for _, p := range policies {
		if least := onlyLength.FindStringSubmatch(p.PasswordRegex); least != nil {
			add("It must have at least %s characters.", least[1])
		} else if p.PasswordRegex != "" {
			add("It must match the pattern %s", p.PasswordRegex)
		}
		if p.ForbidLoginInPassword {
			add("It must not contain your username.")
		}
		if p.ExpiresAfter > 0 {
			add("It expires after %.4g days.", time.Duration(p.ExpiresAfter).Hours()/24)
		}
	}
	if n := reuseCount(policies); n == 1 {
		add("It must differ from your current password.")
	} else if n > 1 {
		add("It must differ from your last %d passwords.", n)
	}
	return rules
}

// onlyLength finds the commonest pattern, which plain words can say.
var onlyLength = regexp.MustCompile(`^\^?\.\{(\d+),\}\$?$`)
