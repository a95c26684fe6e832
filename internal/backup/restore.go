package backup

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
)

const documentsPerStep = 500

// Options steer a restore.
type Options struct {
	DryRun bool
	// Replace allows it in a store that has users.
	Replace bool
}

// Restored describes a restore, or what it would do.
type Restored struct {
	Summary
	DryRun bool `json:"dryRun"`
	// Removed counts the documents that the store had and the backup has not.
	Removed map[docstore.Collection]int `json:"removed"`
}

type restore struct {
	db       *docstore.DB
	file     []byte
	progress bulk.Progress
	kept     map[docstore.Key]struct{}
	mappings map[docstore.Collection]search.Mapping
}

// Restore makes the store hold what a backup holds and nothing else, or leaves it
// as it was. Only the audit trail keeps what has happened since.
func Restore(ctx context.Context, db *docstore.DB, file []byte, o Options, progress bulk.Progress) (Restored, error) {
	r := &restore{db, file, progress, map[docstore.Key]struct{}{}, map[docstore.Collection]search.Mapping{}}
	summary, err := r.check(ctx)
	result := Restored{Summary: summary, DryRun: o.DryRun}
	if err != nil {
		return result, err
	}
	if o.DryRun {
		_, result.Removed, err = r.surplus(ctx)
		return result, err
	}
	err = bulk.Run(ctx, db, bulk.Restore, func(job *bulk.Job) error {
		if users, err := db.Search(ctx, docstore.Users, search.Request{Size: 1}); err != nil {
			return err
		} else if users.Total > 0 && !o.Replace {
			return fault.Precondition.New("This installation has users (%d). Add --replace to put the backup in the place of all that it holds.", users.Total)
		}
		var surplus []docstore.Key
		if surplus, result.Removed, err = r.surplus(ctx); err != nil {
			return err
		}
		return r.apply(ctx, job, surplus, summary.total())
	})
	return result, err
}

// check finds all that the store would refuse.
func (r *restore) check(ctx context.Context) (Summary, error) {
	current, schemas := map[docstore.Collection]search.Mapping{}, map[docstore.Collection]*search.Schema{}
	for _, c := range docstore.Collections() {
		mapping, err := r.db.Mapping(ctx, c)
		if err != nil {
			return Summary{}, err
		}
		current[c], schemas[c] = mapping, mapping.Schema()
	}
	return read(bytes.NewReader(r.file), func(lines []line) (err error) {
		for _, l := range lines {
			switch {
			case schemas[l.Collection] == nil:
				return fault.BadRequest.New("The backup has the collection %q, which this build does not know. Upgrade kuidgate.", l.Collection)
			case l.Mapping != nil:
				r.mappings[l.Collection] = *l.Mapping
				_, err = current[l.Collection].Merge(*l.Mapping)
			default:
				r.kept[l.key()] = struct{}{}
				_, err = schemas[l.Collection].Entries(l.Body)
			}
			if err != nil {
				return fault.BadRequest.New("The backup does not fit this installation's mapping of %s. %s Restore it into a new installation.", l.Collection, fault.From(err).Message)
			}
		}
		r.progress("Checking", len(r.kept), 0)
		return ctx.Err()
	})
}

func (r *restore) surplus(ctx context.Context) (keys []docstore.Key, counts map[docstore.Collection]int, err error) {
	counts = map[docstore.Collection]int{}
	err = r.db.Snapshot(ctx, func(c docstore.Collection, doc docstore.Doc) error {
		key := docstore.Key{Collection: c, ID: doc.ID}
		if _, kept := r.kept[key]; !kept && c != docstore.Audit && !bulk.InJournal(c, doc.ID) {
			keys = append(keys, key)
			counts[c]++
		}
		return nil
	})
	return keys, counts, err
}

func (r *restore) apply(ctx context.Context, job *bulk.Job, surplus []docstore.Key, documents int) error {
	done, total := 0, len(surplus)+documents+len(r.mappings)
	step := func(n int, change func(context.Context, int) error) error {
		err := job.Step(ctx, func(ctx context.Context) (err error) {
			for i := 0; i < n && err == nil; i++ {
				err = change(ctx, i)
			}
			return err
		})
		done += n
		r.progress("Restoring", done, total)
		return err
	}
	// Deletions come first, so that what is about to go never leads to a user who has just come.
	for keys := range slices.Chunk(surplus, documentsPerStep) {
		if err := step(len(keys), func(ctx context.Context, i int) error { return r.db.Delete(ctx, keys[i].Collection, keys[i].ID) }); err != nil {
			return err
		}
	}
	_, err := read(bytes.NewReader(r.file), func(lines []line) error {
		return step(len(lines), func(ctx context.Context, i int) error { return r.put(ctx, lines[i]) })
	})
	// Mappings come last: they cannot be undone, and a strict one may refuse documents that are older than it.
	for c, mapping := range r.mappings {
		if err == nil {
			_, err = r.db.ExtendMapping(ctx, c, mapping)
		}
	}
	return err
}

func (r *restore) put(ctx context.Context, l line) error {
	if l.Mapping != nil {
		return nil
	}
	switch old, err := r.db.Get(ctx, l.Collection, l.ID); {
	case err != nil && !errors.Is(err, docstore.ErrNotFound):
		return err
	case err == nil && bytes.Equal(old.Body, l.Body) && bytes.Equal(old.Private, l.Private):
		return nil
	}
	return r.db.Put(ctx, l.Collection, docstore.Doc{ID: l.ID, Body: l.Body, Private: l.Private})
}
