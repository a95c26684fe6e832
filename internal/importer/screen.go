package importer

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// screen stands between a reader and its Emit. It keeps secrets out of users' content, which they and
// all admins can read, and applies what the content says of an account's state. At the end it tells what it did.
type screen struct {
	next Emit
	// keep lists the fields that the operator has declared to be ordinary content, and remedy says how to do that.
	keep   []string
	remedy string

	names map[string]fieldName
	// hidden and restricting count by field.
	hidden, restricting map[string]int
}

// fieldName is what a name says, which is worked out once for all users.
type fieldName struct {
	secrecy secrecy
	meaning meaning
}

const keepRemedy = "--keep <field>"

func newScreen(next Emit, keep []string, remedy string) *screen {
	return &screen{
		next: next, keep: keep, remedy: remedy,
		names: map[string]fieldName{}, hidden: map[string]int{}, restricting: map[string]int{},
	}
}

func (s *screen) name(name string) fieldName {
	n, known := s.names[name]
	if !known {
		n = fieldName{secrecyOf(name), meaningOf(name)}
		s.names[name] = n
	}
	return n
}

// emit is an Emit.
func (s *screen) emit(e Entry) {
	if e.Kind == User {
		e.Body = s.content(&e)
	}
	s.next(e)
}

func (s *screen) content(e *Entry) jsonx.Object {
	password, _ := jsonx.Optional[string](e.Credentials[accounts.LocalStrategy], "password") // the server refuses any other type
	content := e.Body.Without()
	for name, value := range e.Body {
		if name == identity.ProfilesKey || name == kuzzleInfo {
			continue
		}
		n := s.name(name)
		if slices.Contains(s.keep, name) {
			n = fieldName{openName, meansContent}
		}
		if n.meaning.isState() {
			// Content is free in form, so a value that is not understood says nothing here.
			if r := n.meaning.restriction(textOf(value)); r == disabledAccount || r == temporaryPassword {
				e.restrict(r)
				s.restricting[name]++
			}
		}
		if kept := s.value(name, n.secrecy, value, password); kept != nil {
			content[name] = kept
		} else {
			delete(content, name)
		}
	}
	return content
}

// value returns a field's value without its secrets, or nil if nothing is left. What holds none stays as it is written.
func (s *screen) value(path string, under secrecy, raw json.RawMessage, password string) json.RawMessage {
	var members jsonx.Object
	var items []json.RawMessage
	changed := false
	switch trimmed := bytes.TrimSpace(raw); {
	case bytes.HasPrefix(trimmed, []byte("{")) && json.Unmarshal(raw, &members) == nil:
		for name, member := range members {
			inner := max(under, s.name(name).secrecy)
			if slices.Contains(s.keep, path+"."+name) {
				inner = openName
			}
			kept := s.value(path+"."+name, inner, member, password)
			changed = changed || !bytes.Equal(kept, member)
			if members[name] = kept; kept == nil {
				delete(members, name)
			}
		}
		return rewritten(raw, members, changed, len(members))
	case bytes.HasPrefix(trimmed, []byte("[")) && json.Unmarshal(raw, &items) == nil:
		var rest []json.RawMessage
		for _, item := range items {
			kept := s.value(path, under, item, password)
			changed = changed || !bytes.Equal(kept, item)
			if kept != nil {
				rest = append(rest, kept)
			}
		}
		return rewritten(raw, rest, changed, len(rest))
	}
	if text := textOf(raw); under.hides(text) || password != "" && text == password {
		s.hidden[path]++
		return nil
	}
	return raw
}

func rewritten(original json.RawMessage, rest any, changed bool, left int) json.RawMessage {
	switch {
	case !changed:
		return original
	case left == 0:
		return nil
	}
	return jsonx.Raw(rest)
}

// textOf returns a string's text, and any other value as it is written.
func textOf(raw json.RawMessage) string {
	text := string(raw)
	_ = json.Unmarshal(raw, &text) // which leaves it alone for other types
	return text
}

// finish emits the notes.
func (s *screen) finish() {
	for _, path := range slices.Sorted(maps.Keys(s.hidden)) {
		advice := ""
		if secondFactorWords.hasAny(wordsOf(path)) {
			advice = " These users must enrol their second factor again."
		}
		s.next(note(placeOf("field", path), "Values that are left out, since they look like secrets: %d.%s If its name misleads, add %s.",
			s.hidden[path], advice, s.remedy))
	}
	for _, name := range slices.Sorted(maps.Keys(s.restricting)) {
		s.next(note(placeOf("field", name), "Accounts that it disables, or asks for a new password: %d. If it means something else, add %s.",
			s.restricting[name], s.remedy))
	}
}
