package local

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/duration"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// Config configures the strategy. Its zero value is valid.
//
// In JSON, Config and Policy also accept Kuzzle's camelCase keys, and refuse
// keys that they do not know.
type Config struct {
	// RequirePassword makes users give currentPassword to change or delete
	// their own credentials.
	RequirePassword bool `json:"require_password,omitempty"`
	// ResetPasswordExpiresIn is the life of a reset token. The default is 2h.
	ResetPasswordExpiresIn Duration `json:"reset_password_expires_in,omitempty"`
	// PasswordPolicies all hold, each for the users that it applies to.
	PasswordPolicies []Policy `json:"password_policies,omitempty"`
	// ImportedHashes stand in for the settings that an imported hash of Kuzzle leaves out.
	ImportedHashes HashSettings `json:"imported_hashes,omitzero"`
}

// Policy is a set of rules for passwords.
type Policy struct {
	// AppliesTo is nil for everyone, which JSON may also write as "*".
	AppliesTo *AppliesTo `json:"applies_to,omitempty"`
	// PasswordRegex is a JavaScript regular expression that a new password must
	// contain a match of: a bare pattern, or /pattern/flags with at least one flag.
	PasswordRegex string `json:"password_regex,omitempty"`
	// ExpiresAfter is the age at which a password must be replaced.
	ExpiresAfter Duration `json:"expires_after,omitempty"`
	// ForbidLoginInPassword refuses a new password that contains the username.
	ForbidLoginInPassword bool `json:"forbid_login_in_password,omitempty"`
	// ForbidReusedPasswordCount refuses that many of the latest passwords,
	// counting the current one.
	ForbidReusedPasswordCount int `json:"forbid_reused_password_count,omitempty"`
	// MustChangePasswordIfSetByAdmin makes users replace a password that they
	// did not choose. Holders of the role admin are exempt.
	MustChangePasswordIfSetByAdmin bool `json:"must_change_password_if_set_by_admin,omitempty"`
}

// AppliesTo selects the users who match any one of its ids.
type AppliesTo struct {
	Users    []string `json:"users,omitempty"`
	Profiles []string `json:"profiles,omitempty"`
	Roles    []string `json:"roles,omitempty"`
}

// UnmarshalJSON implements json.Unmarshaler.
func (c *Config) UnmarshalJSON(text []byte) error {
	*c = Config{}
	return decodeOptions(text, "the local strategy", []option{
		{&c.RequirePassword, []string{"require_password", "requirePassword"}},
		{&c.ResetPasswordExpiresIn, []string{"reset_password_expires_in", "resetPasswordExpiresIn"}},
		{&c.PasswordPolicies, []string{"password_policies", "passwordPolicies"}},
		{&c.ImportedHashes, []string{"imported_hashes"}},
	})
}

// UnmarshalJSON implements json.Unmarshaler.
func (p *Policy) UnmarshalJSON(text []byte) error {
	*p = Policy{}
	return decodeOptions(text, "a password policy", []option{
		{&audience{&p.AppliesTo}, []string{"applies_to", "appliesTo"}},
		{&p.PasswordRegex, []string{"password_regex", "passwordRegex"}},
		{&p.ExpiresAfter, []string{"expires_after", "expiresAfter"}},
		{&p.ForbidLoginInPassword, []string{"forbid_login_in_password", "forbidLoginInPassword", "forbidLoginPassword"}},
		{&p.ForbidReusedPasswordCount, []string{"forbid_reused_password_count", "forbidReusedPasswordCount"}},
		{&p.MustChangePasswordIfSetByAdmin, []string{"must_change_password_if_set_by_admin", "mustChangePasswordIfSetByAdmin"}},
	})
}

// audience decodes applies_to, which is "*" or an object.
type audience struct{ into **AppliesTo }

func (a *audience) UnmarshalJSON(text []byte) error {
	if word, err := jsonx.As[string](text, ""); err == nil {
		if word != "*" {
			return errors.New(`write "*" for everyone, or an object with users, profiles or roles`)
		}
		return nil
	}
	to := new(AppliesTo)
	*a.into = to
	return decodeOptions(text, "applies_to", []option{
		{&to.Users, []string{"users"}},
		{&to.Profiles, []string{"profiles"}},
		{&to.Roles, []string{"roles"}},
	})
}

// option is a field and the keys that set it, ours first.
type option struct {
	into any
	keys []string
}

func decodeOptions(text []byte, what string, options []option) error {
	var given jsonx.Object
	if json.Unmarshal(text, &given) != nil {
		return fmt.Errorf("%s must be a JSON object", what)
	}
	var known []string
	for _, o := range options {
		known = append(known, o.keys[0])
		used := slices.DeleteFunc(slices.Clone(o.keys), func(key string) bool { return !given.Has(key) })
		if len(used) > 1 {
			return fmt.Errorf("%s and %s are the same option; keep one", used[0], used[1])
		}
		if len(used) == 1 {
			if err := json.Unmarshal(given[used[0]], o.into); err != nil {
				return fmt.Errorf("%s: %w", used[0], err)
			}
		}
		given = given.Without(o.keys...)
	}
	if len(given) == 0 {
		return nil
	}
	key := slices.Min(slices.Collect(maps.Keys(given)))
	if slices.Contains(hashKeys, key) {
		return fmt.Errorf("%s is not an option, since new hashes are always Argon2id; "+
			"give it with each imported hash, or under imported_hashes", key)
	}
	return fmt.Errorf("%s has no option %q; it has %s", what, key, strings.Join(known, ", "))
}

// Duration is a length of time. In JSON it is a number of milliseconds, or a
// string such as "2h", "30d" or "1h30m".
type Duration time.Duration

// UnmarshalJSON implements json.Unmarshaler.
func (d *Duration) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	length, ok := duration.FromJSON(text)
	if !ok {
		var err error
		if length, err = time.ParseDuration(strings.Trim(string(text), `"`)); err != nil {
			return errors.New(`not a duration; write it like "2h" or "30d", or as a number of milliseconds`)
		}
	}
	*d = Duration(length)
	return nil
}

// MarshalJSON writes a string, in the largest unit that is exact.
func (d Duration) MarshalJSON() ([]byte, error) {
	length := time.Duration(d)
	for _, unit := range []struct {
		name string
		size time.Duration
	}{{"d", 24 * time.Hour}, {"h", time.Hour}, {"m", time.Minute}, {"s", time.Second}} {
		if length != 0 && length%unit.size == 0 {
			return json.Marshal(strconv.FormatInt(int64(length/unit.size), 10) + unit.name)
		}
	}
	return json.Marshal(length.String())
}
