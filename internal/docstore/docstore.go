// Package docstore keeps the lasting state (users, profiles, roles, API keys,
// credentials, secrets) as JSON documents in collections.
//
// A Backend stores them; package backendtest defines how. DB adds optimistic
// transactions on top, and is what the rest of the program uses.
package docstore

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/kuidgate/kuidgate/internal/search"
)

var (
	// ErrNotFound says that a document does not exist.
	ErrNotFound = errors.New("document not found")
	// ErrConflict says that a document is not at the version that a Write expects.
	ErrConflict = errors.New("document changed meanwhile")
)

// Collection names a set of documents.
type Collection string

// The collections.
const (
	Users    Collection = "users"
	Profiles Collection = "profiles"
	Roles    Collection = "roles"
	APIKeys  Collection = "api-keys"
	// Fingerprints finds an API key by its digest.
	Fingerprints Collection = "fingerprints"
	// Credentials holds the private storage of every strategy.
	Credentials Collection = "credentials"
	// Config holds secrets and the state of the first set-up.
	Config Collection = "config"
	// Guards holds empty documents that transactions write in order to conflict.
	Guards Collection = "guards"
	// Audit holds the audit trail.
	Audit Collection = "audit"
)

// Version names one state of a document. A backend never gives the same
// version to two states of one document, even across a deletion.
type Version string

const (
	// AnyVersion makes a Write unconditional.
	AnyVersion Version = ""
	// Absent makes a Write expect no document.
	Absent Version = "absent"
)

// Doc is one document. A backend returns the same JSON values that it was
// given, with all the digits of their numbers.
type Doc struct {
	ID string
	// Body is a JSON object. Its mapped fields can be searched.
	Body json.RawMessage
	// Private is JSON that no search can match or sort on. It may be nil.
	Private json.RawMessage
	Version Version
}

// Op is what a Write does.
type Op int

// The operations. Deleting an absent document is no error.
const (
	Check Op = iota // only test the version
	Put
	Delete
)

// Write is one step of an atomic change. It applies if the document is at Doc.Version.
type Write struct {
	Op         Op
	Collection Collection
	Doc        Doc
	// Reinstate marks a Put of what was stored before. The mapping, which may have changed since, cannot refuse it.
	Reinstate bool
	// Dispensable marks a write that its transaction can do without: see DispensableWrites.
	Dispensable bool
}

// Entries returns what a backend indexes for a Put, or the mapping's refusal.
func (w Write) Entries(schema *search.Schema) ([]search.Entry, error) {
	if w.Reinstate {
		return schema.FittingEntries(w.Doc.Body)
	}
	return schema.Entries(w.Doc.Body)
}

// Page is the answer to a search.
type Page struct {
	Docs []Doc
	// Total counts all matches, not only this page.
	Total int
	// Next, as a Request's Resume, continues after the last of Docs.
	Next search.Cursor
}

// Backend stores documents. Errors other than this package's and those of
// package fault are outages.
type Backend interface {
	// Get returns the latest acknowledged state of a document.
	Get(ctx context.Context, c Collection, id string) (Doc, error)
	// Apply makes all of the writes or none, even across a crash. No two of
	// them name one document. Once it returns nil, searches see the result.
	Apply(ctx context.Context, writes []Write) error
	// Search returns one page of matches, in the request's order and then by id.
	Search(ctx context.Context, c Collection, req search.Request) (Page, error)
	// Mapping says which fields of a collection can be searched.
	Mapping(ctx context.Context, c Collection) (search.Mapping, error)
	// ExtendMapping merges patch into the mapping, makes the new fields
	// searchable in existing documents too, and returns the result.
	ExtendMapping(ctx context.Context, c Collection, patch search.Mapping) (search.Mapping, error)
	// Snapshot calls each for every document of every collection, as they all
	// stood at one moment, and stops at its first error. Writes go on meanwhile,
	// and few documents are in memory at a time.
	Snapshot(ctx context.Context, each func(Collection, Doc) error) error
	Close() error
}
