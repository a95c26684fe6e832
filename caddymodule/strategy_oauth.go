package caddymodule

import (
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/kuidgate/kuidgate/internal/outbound"
	"github.com/kuidgate/kuidgate/strategies/oauth"
)

const oauthType = "oauth"

func init() { caddy.RegisterModule(new(oauthModule)) }

// oauthModule is the strategy of one OAuth2 or OpenID Connect provider.
type oauthModule struct {
	oauth.Config
	*oauth.Strategy `json:"-"`
}

func (*oauthModule) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: strategyNamespace + "." + oauthType, New: func() caddy.Module { return new(oauthModule) }}
}

// Named stands in for Provision, since the name may choose the preset.
func (m *oauthModule) Named(name string) (err error) {
	m.Strategy, err = oauth.New(name, m.Config)
	return err
}

func (m *oauthModule) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	c := &m.Config
	return withFederation(&c.Config, block{
		"provider":             text("<preset>", &c.Provider),
		"label":                text("<text>", &c.Label),
		"issuer":               oauthURL(&c.Issuer),
		"auth_url":             oauthURL(&c.AuthURL),
		"token_url":            oauthURL(&c.TokenURL),
		"profile_url":          oauthURL(&c.ProfileURL),
		"callback_url":         oauthURL(&c.CallbackURL),
		"post_logout_url":      oauthURL(&c.PostLogoutURL),
		"ca_file":              text("<file>", &c.CAFile),
		"client_id":            text("<id>", &c.ClientID),
		"client_secret":        text("<secret>", &c.ClientSecret),
		"tenant":               list("<id…>", &c.Tenant),
		"scope":                list("<scope…>", &c.Scope),
		"auth_param":           oauthPairs("<name> <value>", &c.AuthParams),
		"profile_fields":       list("<field…>", &c.ProfileFields),
		"identifier_attribute": text("<path>", &c.IdentifierAttribute),
		"persist":              list("<path…>", &c.Persist),
		"map":                  oauthPairs("<provider path> <stored name>", &c.Map),
		"trust_email":          flag(&c.TrustEmail),
		"allow_stateless_code": flag(&c.AllowStatelessCode),
		"disable_pkce":         flag(&c.DisablePKCE),
		"local_logout":         flag(&c.LocalLogout),
		"signing_key": {usage: "<team id> <key id> <file>", read: func(r *reader) (bool, error) {
			c.SigningKey = &oauth.SigningKey{}
			return text("", &c.SigningKey.TeamID, &c.SigningKey.KeyID, &c.SigningKey.File).read(r)
		}},
	}).parse(&reader{Dispenser: d, sources: sources{}})
}

// oauthURL leaves a URL that has a placeholder to be checked when it is loaded.
func oauthURL(into *string) option {
	return option{usage: "<url, like https://id.example.com/path>", read: func(r *reader) (bool, error) {
		return r.Args(into) && (strings.Contains(*into, "{") || outbound.CheckURL(*into) == nil), nil
	}}
}

func oauthPairs(usage string, into *map[string]string) option {
	return option{usage: usage, repeatable: true, read: func(r *reader) (bool, error) {
		var key, value string
		if fits, err := text(usage, &key, &value).read(r); !fits {
			return false, err
		}
		if _, repeated := (*into)[key]; repeated {
			return false, r.Errf("%s %s is given twice; keep one", r.path, key)
		}
		if *into == nil {
			*into = map[string]string{}
		}
		(*into)[key] = value
		return true, nil
	}}
}
