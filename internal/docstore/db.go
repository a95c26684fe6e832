package docstore

import (
	"context"
	"errors"
	"iter"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
)

// Key names a document.
type Key struct {
	Collection Collection
	ID         string
}

// DB reads and writes documents, inside the transaction that ctx carries if it
// carries one (see Update). Its errors are ErrNotFound, or of package fault.
type DB struct {
	backend  Backend
	announce Announcer
}

// Announcer runs apply, which commits a change to some documents, and tells the caches of them.
// It does so after a failure too: the outcome may be unknown, or may have been briefly visible.
type Announcer func(ctx context.Context, written []Key, apply func(context.Context) error) error

// New returns a DB whose writes go through announce, unless that is nil.
func New(backend Backend, announce Announcer) *DB {
	return &DB{backend: backend, announce: announce}
}

// Get returns a document, or ErrNotFound.
func (db *DB) Get(ctx context.Context, c Collection, id string) (Doc, error) {
	tx := db.transaction(ctx)
	if seen := tx.find(Key{c, id}); seen != nil {
		if !seen.exists {
			return Doc{}, ErrNotFound
		}
		return seen.Doc, nil
	}
	doc, err := db.backend.Get(ctx, c, id)
	switch {
	case errors.Is(err, ErrNotFound):
		tx.read(c, Doc{ID: id, Version: Absent})
		return Doc{}, ErrNotFound
	case err != nil:
		return Doc{}, fault.Outage(err)
	}
	tx.read(c, doc)
	return doc, nil
}

// Put creates or replaces a document. It ignores doc.Version.
func (db *DB) Put(ctx context.Context, c Collection, doc Doc) error {
	return db.write(ctx, Write{Op: Put, Collection: c, Doc: doc})
}

// Delete removes a document if it exists.
func (db *DB) Delete(ctx context.Context, c Collection, id string) error {
	return db.write(ctx, Write{Op: Delete, Collection: c, Doc: Doc{ID: id}})
}

type dispensableKey struct{}

// DispensableWrites returns a context for writes that only improve what is stored, as a stronger hash does.
// A transaction that has no others succeeds without them while an import or a restore holds their documents.
func DispensableWrites(ctx context.Context) context.Context {
	return context.WithValue(ctx, dispensableKey{}, true)
}

func (db *DB) write(ctx context.Context, w Write) error {
	return db.Update(ctx, func(ctx context.Context) error {
		tx := db.transaction(ctx)
		if ctx.Value(dispensableKey{}) != nil {
			earlier := tx.find(Key{w.Collection, w.Doc.ID})
			w.Dispensable = earlier == nil || earlier.Op == Check || earlier.Dispensable
		}
		tx.stage(w)
		return nil
	})
}

// Search sees only what is committed, and a transaction does not notice if the
// result changes; one that depends on it must write a guard document.
func (db *DB) Search(ctx context.Context, c Collection, req search.Request) (Page, error) {
	page, err := db.backend.Search(ctx, c, req)
	return page, fault.Outage(err)
}

// Each yields every committed document that matches, a page in memory at a time.
func (db *DB) Each(ctx context.Context, c Collection, q search.Query) iter.Seq2[Doc, error] {
	return func(yield func(Doc, error) bool) {
		req := search.Request{Query: q, Size: 500}
		for {
			page, err := db.Search(ctx, c, req)
			if err != nil {
				yield(Doc{}, err)
				return
			}
			for _, doc := range page.Docs {
				if !yield(doc, nil) {
					return
				}
			}
			if len(page.Docs) < req.Size {
				return
			}
			req.Resume = page.Next
		}
	}
}

// Mapping says which fields of a collection can be searched.
func (db *DB) Mapping(ctx context.Context, c Collection) (search.Mapping, error) {
	m, err := db.backend.Mapping(ctx, c)
	return m, fault.Outage(err)
}

// ExtendMapping makes more fields searchable.
func (db *DB) ExtendMapping(ctx context.Context, c Collection, patch search.Mapping) (search.Mapping, error) {
	m, err := db.backend.ExtendMapping(ctx, c, patch)
	return m, fault.Outage(err)
}
