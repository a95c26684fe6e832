package audit

import (
	"context"
	"encoding/json"
	"time"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/search"
)

// keepSweeping sweeps within a minute of the start, of a change of the limits or of a failure, and otherwise every hour.
func (s *Store) keepSweeping(ctx context.Context) {
	var last Config
	var due time.Time
	for sleep(ctx, time.Minute) {
		t := s.InForce()
		if t == nil {
			continue
		}
		sameLimits := t.config.Retention == last.Retention && t.config.MaxEvents == last.MaxEvents
		if sameLimits && time.Now().Before(due) {
			continue
		}
		if err := t.Sweep(ctx); err == nil {
			last, due = t.config, time.Now().Add(time.Hour)
		} else if ctx.Err() == nil {
			s.log.Warn("old audit events could not be deleted", "error", err)
		}
	}
}

// Sweep deletes the events that are past the retention or, oldest first, beyond the most that are kept.
func (t *Trail) Sweep(ctx context.Context) error {
	if t.config.Retention == 0 {
		return nil // what an earlier configuration stored is left as it is
	}
	db, cutoff := t.store.db, t.now().Add(-t.config.Retention).UnixMilli()
	for {
		page, err := db.Search(ctx, docstore.Audit, search.Request{Size: batch, Sort: []search.Sort{{Field: search.IDField, Descending: true}}})
		if err != nil {
			return err
		}
		var old []docstore.Doc
		for i, doc := range page.Docs {
			var e Event
			if err := json.Unmarshal(doc.Body, &e); err != nil {
				return err
			}
			if e.At < cutoff || page.Total-i > t.config.MaxEvents {
				old = append(old, doc)
			}
		}
		err = t.store.apply(ctx, old, func(ctx context.Context, doc docstore.Doc) error { return db.Delete(ctx, docstore.Audit, doc.ID) })
		if err != nil || len(old) < batch {
			return err
		}
	}
}
