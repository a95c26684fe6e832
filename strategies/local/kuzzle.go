package local

import (
	"cmp"
	"encoding/json"
	"errors"
	"time"

	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/passhash"
)

// HashSettings are those of Kuzzle's local plugin. They describe the imported hashes that name none of their own.
type HashSettings struct {
	Algorithm  string `json:"algorithm,omitempty"`
	Stretching *bool  `json:"stretching,omitempty"`
	Encryption string `json:"encryption,omitempty"`
	Digest     string `json:"digest,omitempty"`
}

var hashKeys = []string{"algorithm", "digest", "encryption", "stretching"}

func (h *HashSettings) options() []option {
	return []option{
		{&h.Algorithm, []string{"algorithm"}},
		{&h.Stretching, []string{"stretching"}},
		{&h.Encryption, []string{"encryption"}},
		{&h.Digest, []string{"digest"}},
	}
}

// UnmarshalJSON implements json.Unmarshaler.
func (h *HashSettings) UnmarshalJSON(text []byte) error {
	*h = HashSettings{}
	return decodeOptions(text, "imported_hashes", h.options())
}

// complete fills in what a hash leaves out. Stretching goes only with hmac, so a hash that names either keeps to that.
func (h HashSettings) complete(k passhash.Kuzzle) passhash.Kuzzle {
	k.Algorithm, k.Digest = cmp.Or(k.Algorithm, h.Algorithm), cmp.Or(k.Digest, h.Digest)
	if k.Encryption == "" && (k.Stretching == nil || !*k.Stretching) {
		k.Encryption = h.Encryption
	}
	if k.Encryption != "hash" {
		k.Stretching = cmp.Or(k.Stretching, h.Stretching)
	}
	return k
}

func (h HashSettings) check() error {
	return passhash.Kuzzle{Algorithm: h.Algorithm, Stretching: h.Stretching, Encryption: h.Encryption, Digest: h.Digest}.CheckSettings()
}

// FromKuzzle reads the configuration of Kuzzle's local plugin. A reset token
// that would never expire there, as by default, gets the default life.
func FromKuzzle(text json.RawMessage) (config Config, err error) {
	var given jsonx.Object
	if json.Unmarshal(text, &given) != nil {
		return config, errors.New("it must be a JSON object")
	}
	settings := jsonx.Object{}
	for _, key := range hashKeys {
		if given.Has(key) {
			settings[key] = given[key]
		}
	}
	if err := json.Unmarshal(jsonx.Raw(given.Without(hashKeys...)), &config); err != nil {
		return config, err
	}
	if config.ResetPasswordExpiresIn == Duration(-time.Millisecond) {
		config.ResetPasswordExpiresIn = 0
	}
	if len(settings) > 0 {
		err = json.Unmarshal(jsonx.Raw(settings), &config.ImportedHashes)
	}
	if err == nil {
		_, err = New(config)
	}
	return config, err
}
