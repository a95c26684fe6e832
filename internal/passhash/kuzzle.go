package passhash

import (
	"cmp"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha1" //nolint:gosec // Only to check imported hashes, which are then replaced.
	"crypto/sha256"
	"crypto/sha512"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"strings"

	"golang.org/x/text/encoding/charmap"
)

const (
	kuzzleRounds  = 10000
	maxKuzzleSalt = 1024

	modePBKDF2 = "pbkdf2"
	modeHMAC   = "hmac"
	modeHash   = "hash"
)

type algorithm struct {
	new func() hash.Hash
	// stretchedLen is how many bytes of PBKDF2 Kuzzle stores.
	stretchedLen int
}

var algorithms = map[string]algorithm{
	"sha1":   {sha1.New, 40},
	"sha224": {sha256.New224, 224},
	"sha256": {sha256.New, 256},
	"sha384": {sha512.New384, 384},
	"sha512": {sha512.New, 512},
}

// Kuzzle is a password as Kuzzle's local strategy stores it. Settings that
// are left out take Kuzzle's defaults.
type Kuzzle struct {
	Password   string `json:"userPassword"`
	Salt       string `json:"userSalt"`
	Algorithm  string `json:"algorithm"`
	Stretching *bool  `json:"stretching"`
	Encryption string `json:"encryption"`
	// Digest is the encoding of Password. Kuzzle does not store it; if it is
	// empty, the length of Password tells.
	Digest string `json:"digest"`
}

// CheckSettings returns the error that Import would for the settings alone.
func (k Kuzzle) CheckSettings() error {
	if _, known := algorithms[k.algorithmName()]; !known {
		return errors.New(`"algorithm" must be sha1, sha224, sha256, sha384 or sha512`)
	}
	if k.Digest != "" && digests[k.Digest] == nil {
		return errors.New(`"digest" must be hex, base64, base64url or latin1`)
	}
	_, err := k.mode()
	return err
}

func (k Kuzzle) algorithmName() string {
	name := strings.ToLower(cmp.Or(k.Algorithm, "sha512"))
	return strings.TrimSuffix(strings.TrimPrefix(name, "rsa-"), "withrsaencryption")
}

// Import returns the hash to store. Its errors quote no value.
func (k Kuzzle) Import() (string, error) {
	if err := k.CheckSettings(); err != nil {
		return "", err
	}
	name := k.algorithmName()
	algo := algorithms[name]
	mode, err := k.mode()
	if err != nil {
		return "", err
	}
	if len(k.Salt) > maxKuzzleSalt {
		return "", fmt.Errorf(`"userSalt" is longer than %d bytes`, maxKuzzleSalt)
	}
	block := algo.new().Size()
	size := block
	if mode == modePBKDF2 {
		size = algo.stretchedLen
	}
	sum, err := k.decode(size)
	if err != nil {
		return "", err
	}
	// The blocks of PBKDF2 are independent and the first proves the password,
	// so the others would only multiply the cost of a check.
	parts := []string{"", "kuzzle", mode, name, b64.EncodeToString([]byte(k.Salt)), b64.EncodeToString(sum[:block])}
	return strings.Join(parts, "$"), nil
}

func (k Kuzzle) mode() (string, error) {
	switch k.Encryption {
	case "", modeHMAC:
		if k.Stretching == nil || *k.Stretching {
			return modePBKDF2, nil
		}
		return modeHMAC, nil
	case modeHash:
		if k.Stretching != nil && *k.Stretching {
			return "", errors.New(`"stretching" must be false when "encryption" is hash`)
		}
		return modeHash, nil
	}
	return "", errors.New(`"encryption" must be hmac or hash`)
}

// digests are Node's buffer encodings that lose nothing. No text decodes to
// the same number of bytes under two of them with different results.
var digests = map[string]func(string) ([]byte, error){
	"hex":       hex.DecodeString,
	"base64":    base64.StdEncoding.DecodeString,
	"base64url": base64.RawURLEncoding.DecodeString,
	"latin1":    decodeLatin1,
	"binary":    decodeLatin1,
}

func decodeLatin1(text string) ([]byte, error) {
	return charmap.ISO8859_1.NewEncoder().Bytes([]byte(text))
}

func (k Kuzzle) decode(size int) ([]byte, error) {
	for name, decode := range digests {
		if k.Digest != "" && k.Digest != name {
			continue
		}
		if sum, err := decode(k.Password); err == nil && len(sum) == size {
			return sum, nil
		}
	}
	return nil, fmt.Errorf(`"userPassword" does not encode the %d bytes that its "algorithm" and "stretching" give`, size)
}

type kuzzleHash struct {
	mode      string
	new       func() hash.Hash
	salt, sum []byte
}

// decoyKuzzle costs what a hash with Kuzzle's default settings does.
func decoyKuzzle() kuzzleHash {
	return kuzzleHash{modePBKDF2, sha512.New, make([]byte, 256), make([]byte, sha512.Size)}
}

func parseKuzzle(parts []string) (verifier, error) {
	if len(parts) != 4 || (parts[0] != modePBKDF2 && parts[0] != modeHMAC && parts[0] != modeHash) {
		return nil, ErrMalformed
	}
	algo, known := algorithms[parts[1]]
	salt, saltErr := b64.DecodeString(parts[2])
	sum, sumErr := b64.DecodeString(parts[3])
	if !known || saltErr != nil || sumErr != nil || len(salt) > maxKuzzleSalt || len(sum) != algo.new().Size() {
		return nil, ErrMalformed
	}
	return kuzzleHash{parts[0], algo.new, salt, sum}, nil
}

func (h kuzzleHash) matches(password string) bool {
	sum, err := h.derive(password)
	return err == nil && subtle.ConstantTimeCompare(sum, h.sum) == 1
}

func (h kuzzleHash) derive(password string) ([]byte, error) {
	var state hash.Hash
	switch h.mode {
	case modePBKDF2:
		pbkdf2Runs.Add(1)
		return pbkdf2.Key(h.new, password, h.salt, kuzzleRounds, len(h.sum))
	case modeHMAC:
		state = hmac.New(h.new, h.salt)
	default:
		state = h.new()
		if len(h.salt) > 0 {
			password = string(h.salt) + ":" + password
		}
	}
	state.Write([]byte(password))
	return state.Sum(nil), nil
}

func (kuzzleHash) current() bool { return false }

func (h kuzzleHash) stretched() bool { return h.mode == modePBKDF2 }
