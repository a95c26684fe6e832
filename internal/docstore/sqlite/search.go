package sqlite

import (
	"context"
	"database/sql"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
)

var errTooSlow = errors.New("search timed out")

// Search implements docstore.Backend. The page and its total come from one snapshot.
func (b *Backend) Search(ctx context.Context, c docstore.Collection, req search.Request) (docstore.Page, error) {
	query, err := docstore.ResolvePhrases(ctx, b, c, req.Query)
	if err != nil {
		return docstore.Page{}, err
	}
	req.Query = query
	select {
	case b.searches <- struct{}{}:
		defer func() { <-b.searches }()
	case <-ctx.Done():
		return docstore.Page{}, ctx.Err()
	}
	ctx, cancel := context.WithTimeoutCause(ctx, b.searchTimeout, errTooSlow)
	defer cancel()

	var page docstore.Page
	err = b.read(ctx, func(tx *sql.Tx) (err error) {
		page, err = b.search(ctx, tx, c, req)
		return err
	})
	if err != nil && errors.Is(context.Cause(ctx), errTooSlow) {
		err = fault.MalformedQuery.New("The search was stopped after %s. Use fewer or narrower clauses.", b.searchTimeout).Because(err)
	}
	return page, err
}

func (b *Backend) search(ctx context.Context, tx *sql.Tx, collection docstore.Collection, req search.Request) (docstore.Page, error) {
	m, err := b.mapping(ctx, tx, collection)
	if err != nil {
		return docstore.Page{}, err
	}
	plan, err := m.schema.Plan(req)
	if err != nil {
		return docstore.Page{}, err
	}
	// The id ends every order, so that a position is never shared.
	order := append(plan.Order, search.Order{Sort: search.Sort{Field: search.IDField}})
	after := position(plan.After)
	if req.Resume != "" {
		if after, err = parseCursor(req.Resume, len(order)); err != nil {
			return docstore.Page{}, err
		}
		req.From = 0
	}
	c := compiler{tx, string(collection)}
	matches, err := c.matches(ctx, plan.Where)
	if err != nil {
		return docstore.Page{}, err
	}
	ids, last, err := c.page(ctx, c.positions(matches, order, after), order, req.From, max(req.Size, 0))
	if err != nil {
		return docstore.Page{}, err
	}

	page := docstore.Page{Total: len(ids), Next: req.Resume}
	if len(ids) > 0 {
		page.Next = last.cursor()
	}
	if isAll := len(ids) < req.Size && req.From == 0 && after == nil; !isAll {
		if page.Total, err = c.count(ctx, matches); err != nil {
			return docstore.Page{}, err
		}
	}
	stmt := tx.StmtContext(ctx, b.get)
	for _, id := range ids {
		doc, err := get(context.WithoutCancel(ctx), stmt, collection, id) // the transaction ends with ctx
		if err != nil {
			return docstore.Page{}, err
		}
		page.Docs = append(page.Docs, doc)
	}
	return page, nil
}

// positions selects, in order, the position of each match that comes after a
// position, which may lack its last keys.
func (c compiler) positions(matches fragment, order []search.Order, after position) fragment {
	var columns []fragment
	for i, o := range order {
		key := sqlf("m.id")
		if o.Field != search.IDField {
			pick := "min"
			if o.Max {
				pick = "max"
			}
			key = sqlf("coalesce((SELECT "+pick+"(key) FROM entries INDEXED BY entries_by_doc WHERE collection = %s AND id = m.id AND field = %s AND node = ''), %s)",
				c.collection, o.Field, o.Missing)
		}
		columns = append(columns, sqlf("%s AS %s", key, name("k", i)))
	}
	beyond := sqlf("1")
	for i := len(after) - 1; i >= 0; i-- {
		var value any = after[i]
		if order[i].Field == search.IDField {
			value = string(after[i])
		}
		passed := sqlf("%s > %s", name("k", i), value)
		if order[i].Descending {
			passed = sqlf("%s < %s", name("k", i), value)
		}
		if i < len(after)-1 {
			passed = sqlf("(%s OR %s = %s AND %s)", passed, name("k", i), value, beyond)
		}
		beyond = passed
	}
	return sqlf("SELECT * FROM (SELECT %s FROM (%s) m) WHERE %s ORDER BY %s", join(columns, ", "), matches, beyond, orderBy(order))
}

func orderBy(order []search.Order) fragment {
	terms := make([]fragment, len(order))
	for i, o := range order {
		if terms[i] = name("k", i); o.Descending {
			terms[i] = sqlf("%s DESC", terms[i])
		}
	}
	return join(terms, ", ")
}

// page returns the ids at some of the positions, and the last of those positions.
func (c compiler) page(ctx context.Context, positions fragment, order []search.Order, from, size int) (ids []string, last position, err error) {
	// The driver can interrupt a query only until its first row. To materialize
	// the page puts all of the work before that.
	query := sqlf("WITH page AS MATERIALIZED (%s LIMIT %s OFFSET %s) SELECT * FROM page ORDER BY %s", positions, size, from, orderBy(order))
	rows, err := c.tx.QueryContext(ctx, query.text, query.args...)
	if err != nil {
		return nil, nil, err
	}
	defer rows.Close()
	last = make(position, len(order))
	var columns []any
	for i := range last {
		columns = append(columns, (*string)(&last[i]))
	}
	for rows.Next() {
		if err := rows.Scan(columns...); err != nil {
			return nil, nil, err
		}
		ids = append(ids, string(last[len(last)-1]))
	}
	return ids, last, rows.Err()
}

// position is a document's sort keys, and then its id.
type position []search.Key

func (p position) cursor() search.Cursor {
	var cursor strings.Builder
	for _, key := range p {
		cursor.WriteString("." + base64.RawURLEncoding.EncodeToString([]byte(key)))
	}
	return search.Cursor(cursor.String())
}

func parseCursor(cursor search.Cursor, width int) (position, error) {
	parts := strings.Split(string(cursor), ".")[1:]
	var p position
	for _, part := range parts {
		if key, err := base64.RawURLEncoding.DecodeString(part); err == nil {
			p = append(p, search.Key(key))
		}
	}
	if len(parts) != width || len(p) != width {
		return nil, fault.UnknownScrollID.New("The scroll does not belong to this search.")
	}
	return p, nil
}
