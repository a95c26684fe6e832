package caddymodule

import (
	"encoding/json"
	"maps"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
)

// parseApp reads the global option. The block below is its grammar.
func parseApp(d *caddyfile.Dispenser, existing any) (any, error) {
	d.Next()
	if existing != nil {
		return nil, d.Err("there are two global kuidgate blocks; merge them")
	}
	if d.NextArg() {
		return nil, d.Err("the global kuidgate option takes no arguments; write `kuidgate { … }`")
	}
	c := appConfig{Sources: sources{}, Strategies: map[string]json.RawMessage{}}
	options := block{
		"first_admin": {usage: "<username> <password>", read: func(r *reader) (bool, error) {
			c.FirstAdmin = &firstAdmin{}
			return text("", &c.FirstAdmin.Username, &c.FirstAdmin.Password).read(r)
		}},
		"securities":     text("<file>", &c.Securities),
		"allow_origin":   list("<origin…>", &c.AllowOrigin),
		"trusted_fields": list("<field…>", &c.TrustedFields),
		"cache_size":     optionalNumber(&c.CacheSize),
		"token": nested(block{
			"expires_in":      span(&c.Token.ExpiresIn),
			"max_ttl":         spanOrOff(&c.Token.MaxTTL),
			"grace_period":    span(&c.Token.GracePeriod),
			"max_per_account": optionalNumber(&c.Token.MaxPerAccount),
			"secret":          text("<secret>", &c.Token.Secret),
			"accept_secret":   list("<secret…>", &c.Token.AcceptSecret),
		}),
		"session": nested(block{
			"lifetime": span(&c.Session.Lifetime),
			"idle":     spanOrOff(&c.Session.Idle),
		}),
		"cookie": nested(block{
			"name":      text("<name>", &c.Cookie.Name),
			"domain":    text("<domain>", &c.Cookie.Domain),
			"same_site": text("lax|strict|none", &c.Cookie.SameSite),
		}),
		"login_limit": {usage: "off | { … }", read: c.LoginLimit.read},
		"strategy":    {usage: "<type> [<name>] { … }", repeatable: true, read: c.readStrategy},
	}
	maps.Copy(options, c.options())
	maps.Copy(options, c.grammar())
	if err := options.parse(&reader{Dispenser: d, sources: c.Sources}); err != nil {
		return nil, err
	}
	// Spelt out, so that adding a strategy through the admin API keeps it.
	c.Strategies = c.strategiesOrDefault()
	value, err := json.Marshal(c)
	return httpcaddyfile.App{Name: appName, Value: value}, err
}

func (c *loginLimitConfig) read(r *reader) (bool, error) {
	if r.NextArg() {
		c.Off = r.Val() == "off"
		return c.Off, nil
	}
	limit := func(into **limitConfig) option {
		return option{usage: "<failures> " + durationUsage, read: func(r *reader) (fits bool, _ error) {
			*into = &limitConfig{}
			if r.number(&(*into).Failures) {
				(*into).Window, fits = r.duration()
			}
			return fits, nil
		}}
	}
	return true, block{"per_account": limit(&c.PerAccount), "per_address": limit(&c.PerAddress)}.parse(r)
}
