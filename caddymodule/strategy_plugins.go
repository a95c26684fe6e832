package caddymodule

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/strategies/local"
	"github.com/kuidgate/kuidgate/strategies/oauth"
)

// kuzzlePlugins is the key "plugins" of a Kuzzle configuration.
type kuzzlePlugins struct {
	Local json.RawMessage `json:"kuzzle-plugin-auth-passport-local,omitempty"`
	OAuth json.RawMessage `json:"kuzzle-plugin-auth-passport-oauth,omitempty"`
}

// addTo returns our own strategies together with those of the plugins.
func (p kuzzlePlugins) addTo(own map[string]json.RawMessage) (map[string]json.RawMessage, error) {
	all := maps.Clone(own)
	if err := p.addLocal(all); err != nil {
		return nil, fmt.Errorf("plugins.kuzzle-plugin-auth-passport-local: %w", err)
	}
	if err := p.addOAuth(all); err != nil {
		return nil, fmt.Errorf("plugins.kuzzle-plugin-auth-passport-oauth: %w", err)
	}
	return all, nil
}

// addLocal may replace a strategy local that has no options, such as the default one.
func (p kuzzlePlugins) addLocal(all map[string]json.RawMessage) error {
	if p.Local == nil {
		return nil
	}
	var own jsonx.Object
	if json.Unmarshal(all[accounts.LocalStrategy], &own) == nil && len(own.Without(typeKey)) > 0 {
		return errors.New(`the strategy "local" has options under both strategies and plugins; keep them in one place`)
	}
	config, err := local.FromKuzzle(p.Local)
	all[accounts.LocalStrategy] = jsonx.Raw(config)
	return err
}

func (p kuzzlePlugins) addOAuth(all map[string]json.RawMessage) error {
	if p.OAuth == nil {
		return nil
	}
	configs, err := oauth.FromKuzzle(p.OAuth)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(configs)) {
		if all[name] != nil {
			return fmt.Errorf("the strategy %q is under both strategies and plugins; keep one", name)
		}
		all[name] = jsonx.Raw(struct {
			oauth.Config
			Type string `json:"type"`
		}{configs[name], oauthType})
	}
	return nil
}
