package docstore

import (
	"context"
	"errors"
	"slices"

	"github.com/kuidgate/kuidgate/internal/fault"
)

// What bulk work needs of a transaction.

// overwritten is a step as it was before an attempt changed it.
type overwritten struct {
	at  *step
	was step
}

// Attempt is Update whose failure the enclosing transaction can survive:
// that one then forgets all that change has read and written.
func (db *DB) Attempt(ctx context.Context, change func(context.Context) error) error {
	return db.Update(ctx, func(ctx context.Context) error {
		tx := db.transaction(ctx)
		steps, effects, changed := len(tx.steps), len(tx.after), len(tx.overwritten)
		tx.attempts++
		err := change(ctx)
		if tx.attempts--; err == nil {
			if tx.attempts == 0 {
				tx.overwritten = tx.overwritten[:0]
			}
			return nil
		}
		for _, o := range slices.Backward(tx.overwritten[changed:]) {
			*o.at = o.was
		}
		for _, s := range tx.steps[steps:] {
			delete(tx.byKey, Key{s.Collection, s.Doc.ID})
		}
		tx.steps, tx.after, tx.overwritten = tx.steps[:steps], tx.after[:effects], tx.overwritten[:changed]
		return err
	})
}

var errRehearsed = errors.New("rehearsed")

// Rehearse is Attempt that keeps nothing, even if change succeeds.
func (db *DB) Rehearse(ctx context.Context, change func(context.Context) error) error {
	err := db.Attempt(ctx, func(ctx context.Context) error {
		if err := change(ctx); err != nil {
			return err
		}
		return errRehearsed
	})
	if errors.Is(err, errRehearsed) {
		return nil
	}
	return err
}

// Inverse returns the writes that would undo those of the transaction in ctx so far.
// They stay right: the transaction conflicts if one of their documents changes before it commits.
func (db *DB) Inverse(ctx context.Context) (inverse []Write, err error) {
	for _, s := range db.transaction(ctx).steps {
		if s.Op == Check {
			continue
		}
		w := Write{Op: Put, Collection: s.Collection}
		if err = ErrNotFound; s.Doc.Version != Absent {
			w.Doc, err = db.backend.Get(ctx, s.Collection, s.Doc.ID)
		}
		if errors.Is(err, ErrNotFound) {
			w.Op, w.Doc.Version = Delete, Absent
		} else if err != nil {
			return nil, fault.Outage(err)
		}
		// Guards are empty, so that no change of one can be lost.
		if s.Doc.Version == AnyVersion && s.Collection != Guards {
			s.Doc.Version = w.Doc.Version
		}
		w.Doc.ID, w.Doc.Version = s.Doc.ID, AnyVersion
		inverse = append(inverse, w)
	}
	return inverse, nil
}

// Reinstate is Put for a document that Inverse returned, which no mapping refuses.
func (db *DB) Reinstate(ctx context.Context, c Collection, doc Doc) error {
	return db.write(ctx, Write{Op: Put, Collection: c, Doc: doc, Reinstate: true})
}

// Snapshot is that of the Backend.
func (db *DB) Snapshot(ctx context.Context, each func(Collection, Doc) error) error {
	return fault.Outage(db.backend.Snapshot(ctx, each))
}
