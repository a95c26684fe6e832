package docstore

import (
	"context"
	"errors"
	"time"

	"github.com/kuidgate/kuidgate/internal/fault"
)

const (
	// patience is how long Update goes on retrying conflicts, once it has made minAttempts.
	patience    = 5 * time.Second
	minAttempts = 10
)

// transaction remembers the version of all that was read, and holds writes
// back until the commit. It belongs to one goroutine.
type transaction struct {
	byKey map[Key]*step
	steps []*step
	after []func(context.Context) error

	// attempts counts the calls of Attempt under way, for which overwritten is kept.
	attempts    int
	overwritten []overwritten
}

type step struct {
	Write
	exists bool
	// read is the document as the transaction found it.
	read Doc
}

type transactionKey struct{ db *DB }

func (db *DB) transaction(ctx context.Context) *transaction {
	tx, _ := ctx.Value(transactionKey{db}).(*transaction)
	return tx
}

// Update runs change, then commits its writes as one, provided that nothing it
// read has changed. Otherwise it runs change again, so change must have no
// other effects (see AfterCommit). If change fails, nothing is written.
//
// Inside another Update it joins that one, which must then fail if this does.
func (db *DB) Update(ctx context.Context, change func(context.Context) error) error {
	if db.transaction(ctx) != nil {
		return change(ctx)
	}
	start := time.Now()
	for attempt := 1; ; attempt++ {
		tx := &transaction{byKey: map[Key]*step{}}
		inside := context.WithValue(ctx, transactionKey{db}, tx)
		if err := change(inside); err != nil {
			return err
		}
		if err := db.show(inside); err != nil {
			return err
		}
		err := db.commit(ctx, tx)
		if !errors.Is(err, ErrConflict) {
			return fault.Outage(err)
		}
		if attempt >= minAttempts && time.Since(start) > patience {
			return fault.TooManyChanges.New("Too many changes were made to the same object at once. Try again.")
		}
	}
}

// AfterCommit runs effect once the transaction in ctx has committed, or at
// once if there is none. The error of an effect is returned by Update.
func (db *DB) AfterCommit(ctx context.Context, effect func(context.Context) error) error {
	tx := db.transaction(ctx)
	if tx == nil {
		return effect(ctx)
	}
	tx.after = append(tx.after, effect)
	return nil
}

// Detach returns a context whose reads and writes are outside any transaction.
func (db *DB) Detach(ctx context.Context) context.Context {
	return context.WithValue(ctx, transactionKey{db}, nil)
}

func (db *DB) commit(ctx context.Context, tx *transaction) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// A client that hangs up must not part a write from its evictions.
	ctx = context.WithoutCancel(ctx)

	writes := make([]Write, len(tx.steps))
	var written []Key
	for i, s := range tx.steps {
		writes[i] = s.Write
		if s.Op != Check {
			written = append(written, Key{s.Collection, s.Doc.ID})
		}
	}
	var err error
	apply := func(ctx context.Context) error { return db.backend.Apply(ctx, writes) }
	if len(written) > 0 && db.announce != nil {
		err = db.announce(ctx, written, apply)
	} else if len(writes) > 0 {
		err = apply(ctx)
	}
	for _, effect := range tx.after {
		if err == nil {
			err = effect(ctx)
		}
	}
	return err
}

func (tx *transaction) find(key Key) *step {
	if tx == nil {
		return nil
	}
	return tx.byKey[key]
}

func (tx *transaction) add(s *step) {
	tx.byKey[Key{s.Collection, s.Doc.ID}] = s
	tx.steps = append(tx.steps, s)
}

func (tx *transaction) read(c Collection, doc Doc) {
	if tx != nil {
		tx.add(&step{Write: Write{Op: Check, Collection: c, Doc: doc}, exists: doc.Version != Absent, read: doc})
	}
}

func (tx *transaction) stage(w Write) {
	s := tx.find(Key{w.Collection, w.Doc.ID})
	if s == nil {
		s = &step{Write: Write{Collection: w.Collection, Doc: Doc{ID: w.Doc.ID, Version: AnyVersion}}}
		tx.add(s)
	}
	if tx.attempts > 0 {
		tx.overwritten = append(tx.overwritten, overwritten{s, *s})
	}
	w.Doc.Version = s.Doc.Version
	s.Write, s.exists = w, w.Op == Put
}
