package jsonx

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
)

// Digest names a JSON value, whatever its spacing, escapes and order of keys. It is empty for an absent one.
func Digest(raw json.RawMessage) string {
	if len(raw) == 0 {
		return ""
	}
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	var value any
	if decoder.Decode(&value) == nil {
		raw = Raw(value)
	}
	sum := sha256.Sum256(raw)
	return base64.RawURLEncoding.EncodeToString(sum[:18])
}

// Same reports whether two texts are the same JSON value, or both absent.
func Same(a, b json.RawMessage) bool { return bytes.Equal(a, b) || Digest(a) == Digest(b) }
