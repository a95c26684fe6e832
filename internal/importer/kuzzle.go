package importer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// The aliases of Kuzzle's indexes.
const (
	coreAlias   = "@%kuzzle."
	pluginAlias = "@%plugin-"
	localPlugin = "kuzzle-plugin-auth-passport-local"

	kuzzleInfo = "_kuzzle_info"
)

var oauthPlugins = []string{"kuzzle-plugin-auth-passport-oauth", "passport-oauth"}

// belongings are a user's credentials by strategy, and their keys by id.
type belongings struct {
	credentials map[string]hit
	keys        map[string]identity.Key
}

type kuzzleReader struct {
	*cluster
	emit     Emit
	progress bulk.Progress
	byKuid   map[string]*belongings
	keys     int
}

// ReadKuzzle reads roles, profiles, users and all that users log in with.
func ReadKuzzle(ctx context.Context, k Kuzzle, emit Emit, progress bulk.Progress) error {
	c, err := k.connect()
	if err != nil {
		return err
	}
	defer c.client.CloseIdleConnections()
	screen := newScreen(emit, k.Keep, keepRemedy)
	defer screen.finish()
	r := &kuzzleReader{cluster: c, emit: screen.emit, progress: progress, byKuid: map[string]*belongings{}}
	for _, step := range []func(context.Context) error{r.readMapping, r.readDefinitions, r.readPlugins, r.readKeys, r.readSecret, r.readUsers} {
		if err := step(ctx); errors.Is(err, errNoIndex) {
			return fmt.Errorf("%s lacks one of the indexes %susers, roles and profiles; is it the Elasticsearch of a Kuzzle 2?", k.URL, coreAlias)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (r *kuzzleReader) read(ctx context.Context, what, alias string, each func(hit)) error {
	return r.scan(ctx, alias, func(done, total int) { r.progress("Reading "+what, done, total) }, each)
}

func optional(err error) error {
	if errors.Is(err, errNoIndex) {
		return nil
	}
	return err
}

func (h hit) object() (source jsonx.Object) {
	_ = json.Unmarshal(h.Source, &source) // Elasticsearch keeps only objects
	return source.Without()
}

func (r *kuzzleReader) of(kuid string) *belongings {
	if r.byKuid[kuid] == nil {
		r.byKuid[kuid] = &belongings{map[string]hit{}, map[string]identity.Key{}}
	}
	return r.byKuid[kuid]
}

func (r *kuzzleReader) readMapping(ctx context.Context) error {
	var indexes map[string]struct {
		Mappings struct{ Properties jsonx.Object }
	}
	err := r.call(ctx, http.MethodGet, "/"+url.PathEscape(coreAlias+"users")+"/_mapping", nil, &indexes)
	for _, index := range indexes {
		for _, e := range mappingEntries(index.Mappings.Properties) {
			r.emit(e)
		}
	}
	return err
}

func (r *kuzzleReader) readDefinitions(ctx context.Context) error {
	for _, kind := range []Kind{Role, Profile} {
		name := string(kind) + "s"
		err := r.read(ctx, name, coreAlias+name, func(h hit) {
			r.emit(Entry{Kind: kind, Place: placeOf(kind, h.ID), ID: h.ID, Body: h.object(), FromKuzzle: true})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *kuzzleReader) readPlugins(ctx context.Context) error {
	var indexes map[string]struct{ Aliases jsonx.Object }
	if err := r.call(ctx, http.MethodGet, "/"+url.PathEscape(pluginAlias)+"*/_alias", nil, &indexes); err != nil {
		return err
	}
	aliases := jsonx.Object{}
	for _, index := range indexes {
		maps.Copy(aliases, index.Aliases)
	}
	for _, alias := range slices.Sorted(maps.Keys(aliases)) {
		name, isPlugin := strings.CutPrefix(alias, pluginAlias)
		var err error
		switch plugin, collection, _ := strings.Cut(name, "."); {
		case plugin == localPlugin && collection == "users":
			err = r.readCredentials(ctx, accounts.LocalStrategy, alias)
		case !isPlugin, plugin == localPlugin:
		case slices.Contains(oauthPlugins, plugin):
			err = r.readCredentials(ctx, collection, alias)
		default:
			r.emit(note(placeOf("index", alias), "It belongs to another plugin, and is not taken."))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *kuzzleReader) readCredentials(ctx context.Context, strategy, alias string) error {
	return r.read(ctx, strategy, alias, func(h hit) {
		place := placeOf(Kind(strategy+" credentials"), h.ID)
		kuid, err := jsonx.Required[string](h.object(), "kuid")
		if err != nil {
			r.emit(problem(place, "They name no user."))
		} else if other, taken := r.of(kuid).credentials[strategy]; taken {
			r.emit(problem(place, "The user %q already has %q, and can have only one.", kuid, other.ID))
		} else {
			r.of(kuid).credentials[strategy] = h
		}
	})
}

func (r *kuzzleReader) readKeys(ctx context.Context) error {
	return optional(r.read(ctx, "API keys", coreAlias+"api-keys", func(h hit) {
		key := identity.Key{ExpiresAt: -1, TTL: -1}
		if json.Unmarshal(h.Source, &key) != nil || key.UserID == "" {
			r.emit(problem(placeOf("API key", h.ID), "It names no user, or has a field of the wrong type."))
			return
		}
		if key.ExpiresAt != -1 {
			key.ExpiresAt = max(key.ExpiresAt, 1) // here, 0 would be never
		}
		r.of(key.UserID).keys[h.ID] = key
		r.keys++
	}))
}

// readSecret lets the keys' signatures pass. It opens nothing, since a key still needs its record.
func (r *kuzzleReader) readSecret(ctx context.Context) error {
	const place = "API keys"
	if r.keys == 0 {
		return nil
	}
	if r.Secret != "" {
		r.emit(Entry{Kind: Secret, Place: place, Text: r.Secret})
		return nil
	}
	var seed string
	err := optional(r.read(ctx, "the secret", coreAlias+"config", func(h hit) {
		if h.ID == "security.jwt.secret" {
			seed, _ = jsonx.Optional[string](h.object(), "seed") // else there is none
		}
	}))
	if seed == "" {
		r.emit(problem(place, "They will be refused, since Elasticsearch does not hold Kuzzle's signing secret. Import again with --secret-file."))
		return err
	}
	r.emit(Entry{Kind: Secret, Place: place, Text: seed})
	r.emit(note(place, "They are checked with the secret that Kuzzle generated. If its configuration sets another, import again with --secret-file."))
	return err
}

func (r *kuzzleReader) readUsers(ctx context.Context) error {
	err := r.read(ctx, "users", coreAlias+"users", func(h hit) {
		own := r.of(h.ID)
		delete(r.byKuid, h.ID)
		e := Entry{Kind: User, Place: placeOf(User, h.ID), ID: h.ID, Body: h.object(), Keys: own.keys, FromKuzzle: true}
		e.Credentials = map[string]jsonx.Object{}
		for strategy, stored := range own.credentials {
			credentials := stored.object()
			if strategy == accounts.LocalStrategy {
				credentials["username"] = jsonx.Raw(stored.ID)
			} else {
				credentials = credentials.Without("kuid", kuzzleInfo)
			}
			e.Credentials[strategy] = credentials
		}
		r.emit(e)
	})
	for _, kuid := range slices.Sorted(maps.Keys(r.byKuid)) {
		r.emit(note(placeOf(User, kuid), "Kuzzle has credentials or keys for this user, but not the user. They are not taken."))
	}
	return err
}
