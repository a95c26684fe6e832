package docstore

import (
	"context"
	"slices"
)

// Change is what a transaction does to one document. A Doc without a Body does not exist.
type Change struct {
	Key
	// Before also has no Body if the transaction wrote the document without reading it.
	Before, After Doc
}

// Observer is told what the transactions under a context write, whichever code writes it.
type Observer struct {
	// Check, if set, runs in the transaction just before its commit, and can fail it.
	Check func(context.Context, []Change) error
	// Committed, if set, runs after the commit, before any other effect.
	Committed func(context.Context, []Change)
}

type observersKey struct{ db *DB }

// Observe returns a context whose transactions are shown to o, as well as to the observers that ctx has.
func (db *DB) Observe(ctx context.Context, o Observer) context.Context {
	return context.WithValue(ctx, observersKey{db}, append(slices.Clone(db.observers(ctx)), o))
}

func (db *DB) observers(ctx context.Context) []Observer {
	observers, _ := ctx.Value(observersKey{db}).([]Observer)
	return observers
}

// show tells the observers of the transaction in ctx, which is about to commit.
func (db *DB) show(ctx context.Context) error {
	observers := db.observers(ctx)
	if len(observers) == 0 {
		return nil
	}
	tx := db.transaction(ctx)
	changes := tx.changes()
	if len(changes) == 0 {
		return nil
	}
	for _, o := range observers {
		if o.Check != nil {
			if err := o.Check(ctx, changes); err != nil {
				return err
			}
		}
		if o.Committed != nil {
			// First, since an effect that fails keeps the later ones from running.
			tx.after = slices.Insert(tx.after, 0, func(ctx context.Context) error {
				o.Committed(ctx, changes)
				return nil
			})
		}
	}
	return nil
}

func (tx *transaction) changes() []Change {
	var changes []Change
	for _, s := range tx.steps {
		if s.Op == Check {
			continue
		}
		change := Change{Key: Key{s.Collection, s.Doc.ID}, Before: s.read}
		if s.Op == Put {
			change.After = s.Doc
		}
		changes = append(changes, change)
	}
	return changes
}
