package sqlite

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/search"
)

// Apply implements docstore.Backend.
func (b *Backend) Apply(ctx context.Context, writes []docstore.Write) error {
	if !slices.ContainsFunc(writes, func(w docstore.Write) bool { return w.Op != docstore.Check }) {
		return b.read(ctx, func(tx *sql.Tx) error { return newBatch(tx).check(ctx, writes) })
	}
	// In the order of the tables' keys, a large change comes to each of their pages once.
	writes = slices.SortedFunc(slices.Values(writes), func(a, b docstore.Write) int {
		return cmp.Or(cmp.Compare(a.Collection, b.Collection), cmp.Compare(a.Doc.ID, b.Doc.ID))
	})
	return b.db.Write(ctx, func(tx *sql.Tx) error {
		batch := newBatch(tx)
		if err := batch.check(ctx, writes); err != nil {
			return err
		}
		// One counter for the whole file, so that a deleted document's versions never come back.
		var version int64
		if err := tx.QueryRowContext(ctx, `UPDATE clock SET version = version + 1 RETURNING version`).Scan(&version); err != nil {
			return err
		}
		mappings := map[docstore.Collection]*mapping{}
		for _, w := range writes {
			var err error
			if w.Op == docstore.Put && mappings[w.Collection] == nil {
				if mappings[w.Collection], err = b.mapping(ctx, tx, w.Collection); err != nil {
					return err
				}
			}
			switch w.Op {
			case docstore.Put:
				err = batch.put(ctx, w, mappings[w.Collection].schema, version)
			case docstore.Delete:
				err = batch.delete(ctx, w)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// batch compiles each statement once in a transaction, whose end closes them.
type batch struct {
	tx         *sql.Tx
	statements map[string]*sql.Stmt
}

func newBatch(tx *sql.Tx) batch { return batch{tx, map[string]*sql.Stmt{}} }

func (b batch) statement(ctx context.Context, query string) (stmt *sql.Stmt, err error) {
	if b.statements[query] == nil {
		b.statements[query], err = b.tx.PrepareContext(ctx, query)
	}
	return b.statements[query], err
}

func (b batch) exec(ctx context.Context, query string, args ...any) error {
	stmt, err := b.statement(ctx, query)
	if err == nil {
		// The transaction ends with ctx. To watch it here too would cost a goroutine a row.
		_, err = stmt.ExecContext(context.WithoutCancel(ctx), args...)
	}
	return err
}

func (b batch) check(ctx context.Context, writes []docstore.Write) error {
	for _, w := range writes {
		if w.Doc.Version == docstore.AnyVersion {
			continue
		}
		stmt, err := b.statement(ctx, `SELECT version FROM docs WHERE collection = ? AND id = ?`)
		if err != nil {
			return err
		}
		version := string(docstore.Absent)
		err = stmt.QueryRowContext(ctx, string(w.Collection), w.Doc.ID).Scan(&version)
		if err != nil && !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		if docstore.Version(version) != w.Doc.Version {
			return docstore.ErrConflict
		}
	}
	return nil
}

func (b batch) put(ctx context.Context, w docstore.Write, schema *search.Schema, version int64) error {
	entries, err := w.Entries(schema)
	if err != nil {
		return err
	}
	var private any
	if len(w.Doc.Private) > 0 {
		private = []byte(w.Doc.Private)
	}
	err = b.exec(ctx, `INSERT INTO docs (collection, id, version, body, private) VALUES (?, ?, ?, ?, ?)
		ON CONFLICT DO UPDATE SET version = excluded.version, body = excluded.body, private = excluded.private`,
		string(w.Collection), w.Doc.ID, version, []byte(w.Doc.Body), private)
	if err != nil {
		return err
	}
	if err := b.unindex(ctx, w); err != nil {
		return err
	}
	return b.index(ctx, w.Collection, w.Doc.ID, entries)
}

func (b batch) delete(ctx context.Context, w docstore.Write) error {
	if err := b.unindex(ctx, w); err != nil {
		return err
	}
	return b.exec(ctx, `DELETE FROM docs WHERE collection = ? AND id = ?`, string(w.Collection), w.Doc.ID)
}

func (b batch) unindex(ctx context.Context, w docstore.Write) error {
	if w.Doc.Version == docstore.Absent {
		return nil
	}
	return b.exec(ctx, `DELETE FROM entries INDEXED BY entries_by_doc WHERE collection = ? AND id = ?`, string(w.Collection), w.Doc.ID)
}

func (b batch) index(ctx context.Context, c docstore.Collection, id string, entries []search.Entry) error {
	for _, e := range entries {
		err := b.exec(ctx, `INSERT INTO entries (collection, field, key, id, node) VALUES (?, ?, ?, ?, ?)`,
			string(c), e.Field, []byte(e.Key), id, e.Node)
		if err != nil {
			return err
		}
	}
	return nil
}
