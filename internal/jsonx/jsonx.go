// Package jsonx reads JSON that a client sent. Values stay raw until asked
// for, so numbers keep all their digits, and keys match exactly.
package jsonx

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"unicode/utf8"

	"github.com/kuidgate/kuidgate/internal/fault"
)

// MaxDepth is how deeply objects and arrays may nest.
const MaxDepth = 64

// Object is a JSON object whose values have not been decoded.
type Object map[string]json.RawMessage

// Check refuses text that is not JSON in UTF-8, or that nests too deeply.
// Its errors never quote the text, which may hold a password.
func Check(text []byte) error {
	if depth(text) > MaxDepth {
		return fmt.Errorf("it nests more than %d levels deep", MaxDepth)
	}
	if !utf8.Valid(text) {
		return errors.New("it is not UTF-8")
	}
	if json.Valid(text) {
		return nil
	}
	line := 1
	if e, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		line += bytes.Count(text[:max(e.Offset-1, 0)], []byte("\n"))
	}
	return fmt.Errorf("it has a JSON syntax error on line %d", line)
}

func depth(text []byte) (deepest int) {
	level, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			level++
			deepest = max(deepest, level)
		case c == '}' || c == ']':
			level--
		}
	}
	return deepest
}

// Raw encodes a value whose type always encodes.
func Raw(v any) json.RawMessage {
	raw, err := json.Marshal(v)
	if err != nil {
		panic(fmt.Sprintf("encoding %T: %v", v, err))
	}
	return raw
}

// Has reports whether key is present and not null.
func (o Object) Has(key string) bool {
	raw, ok := o[key]
	return ok && string(raw) != "null"
}

// Value lists the types that Optional and Required decode.
type Value interface {
	string | bool | int | []string | Object | []Object
}

// As decodes a value that must be of type T. Name is for the error.
func As[T Value](raw json.RawMessage, name string) (T, error) {
	var v T
	if string(raw) == "null" || json.Unmarshal(raw, &v) != nil {
		return v, fault.InvalidType.New("Wrong type for %q: expected %s.", name, describe(v))
	}
	return v, nil
}

// Optional decodes o[key]; an absent key or null gives the zero value.
func Optional[T Value](o Object, key string) (T, error) {
	if !o.Has(key) {
		var zero T
		return zero, nil
	}
	return As[T](o[key], key)
}

// Required decodes o[key], which must be present, and not an empty string.
func Required[T Value](o Object, key string) (T, error) {
	v, err := Optional[T](o, key)
	if !o.Has(key) || (err == nil && string(o[key]) == `""`) {
		return v, fault.MissingArgument.New("Missing argument %q.", key)
	}
	return v, err
}

func describe(v any) string {
	switch v.(type) {
	case string:
		return "a string"
	case bool:
		return "a boolean"
	case int:
		return "an integer"
	case []string:
		return "an array of strings"
	case []Object:
		return "an array of objects"
	}
	return "an object"
}

// Merge returns base with patch laid over it. Nested objects merge too;
// arrays and everything else are replaced.
func Merge(base, patch Object) Object {
	merged := Object{}
	maps.Copy(merged, base)
	for key, value := range patch {
		var under, over Object
		if json.Unmarshal(merged[key], &under) == nil && json.Unmarshal(value, &over) == nil && under != nil && over != nil {
			value = Raw(Merge(under, over))
		}
		merged[key] = value
	}
	return merged
}

// Without returns a copy of o that lacks the keys.
func (o Object) Without(keys ...string) Object {
	rest := Merge(o, nil)
	for _, key := range keys {
		delete(rest, key)
	}
	return rest
}

var markup = strings.NewReplacer(`\\`, `\\`, `\u003c`, "<", `\u003e`, ">", `\u0026`, "&")

// Readable returns JSON for people to read, without the escapes that encoding gives to <, > and &.
func Readable(text []byte) string { return markup.Replace(string(text)) }
