package search

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/kuidgate/kuidgate/internal/fault"
)

// The limits of one document.
const (
	maxNestedObjects = 10000
	maxValues        = 100000 // values and words in mapped fields
)

// Entry says that a field of a document holds a key. A nested object, and a
// text without words, have an entry whose Key is Lowest.
type Entry struct {
	Field string
	Key   Key
	// Node tells the document's nested objects apart. It is empty outside them;
	// otherwise it is the Node of the object around, and four more hex digits.
	Node string
}

// Parent returns the Node of the object around a nested one.
func Parent(node string) string { return node[:len(node)-4] }

// Entries returns what to index for a document, in no order and without
// repeats. It refuses a document that does not fit the mapping, with an error
// of package fault that quotes no value.
func (s *Schema) Entries(body json.RawMessage) ([]Entry, error) {
	return s.entries(body, &indexer{enforceStrict: true})
}

// Reindex is Entries for a document that is stored already, which may have
// unmapped fields from before the mapping was strict. Its error refuses the
// mapping, under which that document could never be written again.
func (s *Schema) Reindex(id string, body json.RawMessage) ([]Entry, error) {
	entries, err := s.entries(body, &indexer{})
	if err != nil {
		return nil, fault.CannotChangeMapping.New("The mapping was not changed, because %q does not fit it. %s", id, fault.From(err).Message)
	}
	return entries, nil
}

// FittingEntries is Entries that passes over the fields that do not fit, in place of refusing the document.
func (s *Schema) FittingEntries(body json.RawMessage) ([]Entry, error) {
	return s.entries(body, &indexer{skipMisfits: true})
}

// ChangedSince returns the fields whose entries may differ from those under old.
func (s *Schema) ChangedSince(old *Schema) map[string]bool {
	changed := map[string]bool{}
	for path, f := range s.fields {
		was, existed := old.fields[path]
		if !existed || was.IgnoreAbove != f.IgnoreAbove {
			changed[path] = true
		}
		if slices.Equal(was.CopyTo, f.CopyTo) {
			continue
		}
		for _, target := range slices.Concat(was.CopyTo, f.CopyTo) {
			changed[target] = true
			for name := range s.fields[target].Fields {
				changed[target+"."+name] = true
			}
		}
	}
	return changed
}

func (s *Schema) entries(body json.RawMessage, x *indexer) ([]Entry, error) {
	var doc map[string]any
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	if decoder.Decode(&doc) != nil || doc == nil || len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0 {
		return nil, malformed("A document must be a JSON object.")
	}
	x.schema, x.seen, x.ordinals = s, map[Entry]bool{}, map[string]int{}
	err := x.members(s.root, doc, place{dynamic: s.root.Dynamic})
	return x.entries, err
}

type indexer struct {
	schema *Schema
	// onText, if set, is told the words of each value of a text field, in their order.
	onText         func(field string, words []string)
	enforceStrict  bool
	skipMisfits    bool
	entries        []Entry
	seen           map[Entry]bool
	values, nested int
	// ordinals number the nested objects of each path apart, so that a newly
	// mapped field leaves the nodes of the others as they were.
	ordinals map[string]int
}

// place is where in a document a value stands.
type place struct {
	path, node string
	dynamic    Dynamic
}

func (p place) child(name string) place {
	if p.path != "" {
		name = p.path + "." + name
	}
	p.path = name
	return p
}

func (x *indexer) add(at place, key Key) {
	x.values++
	if e := (Entry{at.path, key, at.node}); !x.seen[e] {
		x.seen[e] = true
		x.entries = append(x.entries, e)
	}
}

func (x *indexer) members(parent Field, o map[string]any, at place) error {
	for _, key := range sortedKeys(o) {
		value := o[key]
		name, inner, dotted := strings.Cut(key, ".")
		if dotted { // {"a.b": 1} is {"a": {"b": 1}}
			value = map[string]any{inner: value}
		}
		if f, mapped := parent.Properties[name]; mapped {
			if err := x.value(f, value, at.child(name)); err != nil && !x.skipMisfits {
				return err
			}
		} else if x.enforceStrict && at.dynamic == Strict {
			return fault.StrictMappingRejection.New("The field %q is not in the mapping, which is strict.", at.child(name).path)
		}
	}
	return nil
}

func (x *indexer) value(f Field, value any, at place) error {
	switch v := value.(type) {
	case []any:
		for _, item := range v {
			if err := x.value(f, item, at); err != nil {
				return err
			}
		}
	case map[string]any:
		return x.object(f, v, at)
	case string:
		return x.scalar(f, v, at)
	case json.Number:
		return x.scalar(f, v.String(), at)
	case bool:
		return x.scalar(f, strconv.FormatBool(v), at)
	}
	return nil
}

func (x *indexer) object(f Field, o map[string]any, at place) error {
	if !f.Type.container() {
		return misfit(f, at)
	}
	at.dynamic = cmp.Or(f.Dynamic, at.dynamic)
	if f.Type == TypeNested {
		if x.nested++; x.nested > maxNestedObjects {
			return malformed("A document can have at most %d nested objects.", maxNestedObjects)
		}
		at.node += fmt.Sprintf("%04x", x.ordinals[at.path])
		x.ordinals[at.path]++
		x.add(at, Lowest)
	}
	return x.members(f, o, at)
}

func (x *indexer) scalar(f Field, s string, at place) error {
	switch {
	case f.Type.container():
		return misfit(f, at)
	case f.Type == TypeText:
		words := analyze(s)
		if x.onText != nil {
			x.onText(at.path, words)
		}
		if len(words) == 0 {
			x.add(at, Lowest)
		}
		for _, word := range words {
			x.add(at, textKey(word))
		}
	case f.IgnoreAbove > 0 && len(utf16.Encode([]rune(s))) > f.IgnoreAbove:
		x.values++
	case len(s) > maxKeyword:
		return malformed("A value of the field %q is longer than %d bytes.", at.path, maxKeyword)
	case s == "" && f.Type == TypeBoolean:
		x.add(at, textKey("false"))
	case s == "" && f.Type != TypeKeyword && f.Type != TypeDate: // as a number, it is null
		x.values++
	default:
		r, ok := f.Type.read(s)
		if !ok {
			return misfit(f, at)
		}
		x.add(at, r.stored)
	}
	if x.values > maxValues {
		return malformed("A document can have at most %d values and words in its mapped fields.", maxValues)
	}
	for name, again := range f.Fields {
		if err := x.scalar(again, s, at.child(name)); err != nil {
			return err
		}
	}
	for _, path := range f.CopyTo {
		target, mapped := x.schema.fields[path]
		if !mapped {
			continue
		}
		target.CopyTo, at.path = nil, path // a copy is not copied on
		if err := x.scalar(target.Field, s, at); err != nil {
			return err
		}
	}
	return nil
}

func misfit(f Field, at place) error {
	return malformed("The field %q is mapped as %s, and its value does not fit that type.", at.path, f.Type)
}
