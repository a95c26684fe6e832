package caddymodule

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"golang.org/x/net/publicsuffix"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/engine"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/textfile"
	"github.com/kuidgate/kuidgate/internal/throttle"
)

const (
	// off is a limit that is switched off.
	off = caddy.Duration(-1)
	// minSecret is the size of the hash that signs tokens.
	minSecret     = 32
	maxSecurities = 64 << 20
)

// appConfig is the JSON of the app. The Caddyfile only fills it in, so both get the same checks.
type appConfig struct {
	storesConfig
	peopleConfig
	FirstAdmin    *firstAdmin      `json:"first_admin,omitempty"`
	Securities    string           `json:"securities,omitempty"`
	AllowOrigin   []string         `json:"allow_origin,omitempty"`
	TrustedFields []string         `json:"trusted_fields,omitempty"`
	CacheSize     *int             `json:"cache_size,omitempty"`
	Token         tokenConfig      `json:"token,omitzero"`
	Session       sessionConfig    `json:"session,omitzero"`
	Cookie        cookieConfig     `json:"cookie,omitzero"`
	LoginLimit    loginLimitConfig `json:"login_limit,omitzero"`
	// Strategies holds modules of the namespace kuidgate.strategies by name, each with its "type".
	Strategies map[string]json.RawMessage `json:"strategies,omitempty"`
	Plugins    kuzzlePlugins              `json:"plugins,omitzero"`
	Sources    sources                    `json:"sources,omitempty"`
}

type firstAdmin struct {
	Username string `json:"username"`
	Password string `json:"password"`
}

type tokenConfig struct {
	ExpiresIn     *caddy.Duration `json:"expires_in,omitempty"`
	MaxTTL        *caddy.Duration `json:"max_ttl,omitempty"`
	GracePeriod   *caddy.Duration `json:"grace_period,omitempty"`
	MaxPerAccount *int            `json:"max_per_account,omitempty"`
	Secret        string          `json:"secret,omitempty"`
	AcceptSecret  []string        `json:"accept_secret,omitempty"`
}

type sessionConfig struct {
	Lifetime *caddy.Duration `json:"lifetime,omitempty"`
	Idle     *caddy.Duration `json:"idle,omitempty"`
}

type cookieConfig struct {
	Name     string `json:"name,omitempty"`
	Domain   string `json:"domain,omitempty"`
	SameSite string `json:"same_site,omitempty"`
}

type loginLimitConfig struct {
	Off        bool         `json:"off,omitempty"`
	PerAccount *limitConfig `json:"per_account,omitempty"`
	PerAddress *limitConfig `json:"per_address,omitempty"`
}

type limitConfig struct {
	Failures int            `json:"failures"`
	Window   caddy.Duration `json:"window"`
}

// apply checks each option and lays it over the defaults. It returns the first mistake.
func (c *appConfig) apply(to *engine.Config) error {
	s, place := &to.Sessions, c.Sources.place
	return cmp.Or(
		place("first_admin", c.applyFirstAdmin(to)),
		place("securities", c.applySecurities(to)),
		place("allow_origin", c.applyOrigins(&to.Policy)),
		place("trusted_fields", c.applyTrustedFields(to)),
		place("cache_size", c.applyCacheSize(to)),
		place("token expires_in", applyDuration(&s.ExpiresIn, c.Token.ExpiresIn, time.Second)),
		place("token max_ttl", applyLimit(&s.MaxTTL, c.Token.MaxTTL)),
		place("token grace_period", applyDuration(&s.GracePeriod, c.Token.GracePeriod, 0)),
		place("token", c.fitLifetimes(to)),
		place("token max_per_account", c.applyMaxPerAccount(to)),
		place("token secret", c.applySecret(to)),
		place("token accept_secret", c.applyAcceptedSecrets(to)),
		place("session lifetime", applyDuration(&s.Lifetime, c.Session.Lifetime, time.Second)),
		place("session idle", applyLimit(&s.Idle, c.Session.Idle)),
		place("cookie name", c.Cookie.applyName(&to.Policy)),
		place("cookie domain", c.Cookie.applyDomain(&to.Policy)),
		place("cookie same_site", c.Cookie.applySameSite(&to.Policy)),
		place("login_limit per_account", c.LoginLimit.apply(&to.PerAccount, c.LoginLimit.PerAccount)),
		place("login_limit per_address", c.LoginLimit.apply(&to.PerAddress, c.LoginLimit.PerAddress)),
	)
}

func applyDuration(to *time.Duration, from *caddy.Duration, least time.Duration) error {
	const most = 100 * 365 * 24 * time.Hour
	if from == nil {
		return nil
	}
	if *to = time.Duration(*from); *to < least || *to > most {
		return fmt.Errorf("it must be between %s and 100 years; write it like 30m, 12h or 7d", least)
	}
	return nil
}

func applyLimit(to *time.Duration, from *caddy.Duration) error {
	if from != nil && *from == off {
		*to = 0
		return nil
	}
	return applyDuration(to, from, time.Second)
}

func (c *appConfig) applyCacheSize(to *engine.Config) error {
	if c.CacheSize == nil {
		return nil
	}
	if to.Sessions.CacheSize = *c.CacheSize; *c.CacheSize < 100 {
		return errors.New("it counts sessions, and must be 100 or more; write it like 100000")
	}
	return nil
}

func (c *appConfig) applyMaxPerAccount(to *engine.Config) error {
	if c.Token.MaxPerAccount == nil {
		return nil
	}
	if *c.Token.MaxPerAccount < 1 {
		return errors.New("it counts one user's tokens, and must be 1 or more; write it like 1000")
	}
	to.Sessions.MaxPerAccount = *c.Token.MaxPerAccount
	return nil
}

// fitLifetimes shortens the default lifetime to a lower max_ttl, but never one that was written down.
func (c *appConfig) fitLifetimes(to *engine.Config) error {
	s := &to.Sessions
	if s.MaxTTL != 0 && s.ExpiresIn > s.MaxTTL {
		if c.Token.ExpiresIn != nil {
			return fmt.Errorf("expires_in is above max_ttl, which is %s; lower the one or raise the other", s.MaxTTL)
		}
		s.ExpiresIn = s.MaxTTL
	}
	return nil
}

func (c *appConfig) applySecret(to *engine.Config) (err error) {
	to.Sessions.Secret, err = textfile.Secret(c.Token.Secret)
	if err == nil && c.Token.Secret != "" && len(to.Sessions.Secret) < minSecret {
		err = fmt.Errorf("it is shorter than %d bytes; make one with `openssl rand -hex 32`, or leave it out to have one generated", minSecret)
	}
	return err
}

// applyAcceptedSecrets takes short ones too: they were chosen in the past.
func (c *appConfig) applyAcceptedSecrets(to *engine.Config) error {
	var r resolver
	to.Sessions.AcceptedSecrets = r.texts(c.Token.AcceptSecret)
	return r.err
}

func (c *appConfig) applyFirstAdmin(to *engine.Config) error {
	if c.FirstAdmin == nil {
		return nil
	}
	username, errName := textfile.Secret(c.FirstAdmin.Username)
	password, errPassword := textfile.Secret(c.FirstAdmin.Password)
	switch err := cmp.Or(errName, errPassword); {
	case err != nil:
		return err
	case strings.TrimSpace(username) == "" || strings.TrimSpace(password) == "":
		return errors.New("it needs a username and a password; leave it out to get a set-up link in the log")
	case to.Strategies[accounts.LocalStrategy] == nil:
		return errors.New("it makes an account with a password; add `strategy local`")
	}
	to.FirstAdmin = &accounts.FirstAdmin{Username: username, Password: password}
	return nil
}

func (c *appConfig) applySecurities(to *engine.Config) error {
	if c.Securities == "" {
		return nil
	}
	path, err := textfile.Secret(c.Securities)
	if err != nil {
		return err
	}
	text, err := textfile.Read(path, maxSecurities)
	if err != nil {
		return err
	}
	if err := jsonx.Check(text); err != nil {
		return fmt.Errorf("%s cannot be read: %w; it must be plain JSON, with straight quotes and no comments or trailing commas", path, err)
	}
	body, err := jsonx.As[jsonx.Object](text, path)
	if err != nil {
		return err
	}
	securities, err := accounts.ParseSecurities(body)
	if err != nil {
		return err
	}
	to.Securities = &securities
	return securities.Check(api.Catalogue())
}

func (c *appConfig) applyOrigins(to *edge.Policy) error {
	for i, text := range c.AllowOrigin {
		origin, err := edge.ParseOrigin(text)
		if err != nil {
			return fmt.Errorf("origin number %d: %w", i+1, err) // a URL may hold a password
		}
		to.Origins = append(to.Origins, origin)
	}
	return nil
}

var fieldName = regexp.MustCompile(`^[\p{L}\p{N}_-]+$`)

func (c *appConfig) applyTrustedFields(to *engine.Config) error {
	if i := slices.IndexFunc(c.TrustedFields, func(name string) bool { return !fieldName.MatchString(name) }); i >= 0 {
		return fmt.Errorf("%q is not a top-level field of a user; write names of letters, digits, - and _, separated by spaces", c.TrustedFields[i])
	}
	to.Sessions.TrustedFields = c.TrustedFields
	return nil
}

func (c cookieConfig) applyName(to *edge.Policy) error {
	to.CookieName = cmp.Or(c.Name, to.CookieName)
	if (&http.Cookie{Name: to.CookieName}).Valid() != nil { //nolint:gosec // it is never sent
		return fmt.Errorf("%q is not a cookie name; use letters, digits, - and _", c.Name)
	}
	if strings.HasPrefix(strings.ToLower(c.Name), "__host-") && c.Domain != "" {
		return errors.New("browsers refuse a __Host- cookie that has a domain; change the name or remove the domain")
	}
	return nil
}

func (c cookieConfig) applyDomain(to *edge.Policy) error {
	if c.Domain == "" {
		return nil
	}
	to.CookieDomain = edge.ASCIIHost(strings.ToLower(strings.TrimPrefix(c.Domain, ".")))
	if _, err := netip.ParseAddr(to.CookieDomain); err == nil || (&http.Cookie{Name: "n", Domain: to.CookieDomain}).Valid() != nil { //nolint:gosec // it is never sent
		return fmt.Errorf("%q is not a domain name; write it like example.com, with no scheme, port or wildcard", c.Domain)
	}
	if suffix, _ := publicsuffix.PublicSuffix(to.CookieDomain); suffix == to.CookieDomain {
		return fmt.Errorf("browsers refuse a cookie for all of %q; name a domain of your own under it, or remove the option", c.Domain)
	}
	return nil
}

func (c cookieConfig) applySameSite(to *edge.Policy) error {
	modes := map[string]http.SameSite{"": to.SameSite, "lax": http.SameSiteLaxMode, "strict": http.SameSiteStrictMode, "none": http.SameSiteNoneMode}
	mode, known := modes[strings.ToLower(c.SameSite)]
	if !known {
		return fmt.Errorf("%q is unknown; write lax, strict or none", c.SameSite)
	}
	to.SameSite = mode
	return nil
}

func (c loginLimitConfig) apply(to *throttle.Limit, from *limitConfig) error {
	switch {
	case c.Off && from != nil:
		return errors.New("the limits are off, so it would do nothing; remove one of the two")
	case c.Off:
		*to = throttle.Limit{}
	case from != nil && from.Failures < 1:
		return errors.New("it must allow at least one failure; write it like 10 15m")
	case from != nil:
		to.Failures = from.Failures
		return applyDuration(&to.Window, &from.Window, time.Second)
	}
	return nil
}
