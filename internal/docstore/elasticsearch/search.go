package elasticsearch

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
)

var withoutKeys = object{"excludes": []string{"keys"}}

// Search implements docstore.Backend.
func (b *Backend) Search(ctx context.Context, c docstore.Collection, req search.Request) (docstore.Page, error) {
	if err := b.upgrade(ctx); err != nil {
		return docstore.Page{}, err
	}
	query, err := docstore.ResolvePhrases(ctx, b, c, req.Query)
	if err != nil {
		return docstore.Page{}, err
	}
	req.Query = query
	h, err := b.settle(ctx)
	if err != nil {
		return docstore.Page{}, err
	}
	schema, err := b.schema(h, c)
	if err != nil {
		return docstore.Page{}, err
	}
	body, err := compiler{schema, c}.request(req)
	if err != nil {
		return docstore.Page{}, err
	}
	reply, err := b.search(ctx, body)
	if badRequest(err) {
		err = fault.MalformedQuery.New("Elasticsearch refused the search. Use fewer or simpler clauses.").Because(err)
	}
	if err != nil {
		return docstore.Page{}, err
	}
	page := docstore.Page{Total: reply.Hits.Total.Value, Next: req.Resume}
	for _, hit := range reply.Hits.Hits {
		r, err := hit.record()
		if err != nil {
			return docstore.Page{}, err
		}
		page.Docs = append(page.Docs, r.doc())
		page.Next = search.Cursor(base64.RawURLEncoding.EncodeToString(hit.Sort))
	}
	return page, nil
}

// compiler turns a search into one on the records' keys.
type compiler struct {
	schema     *search.Schema
	collection docstore.Collection
}

func (c compiler) request(req search.Request) (object, error) {
	plan, err := c.schema.Plan(req)
	if err != nil {
		return nil, err
	}
	sort, after := c.order(plan)
	if req.Resume != "" {
		data, err := base64.RawURLEncoding.DecodeString(string(req.Resume))
		if err != nil || json.Unmarshal(data, &after) != nil || len(after) != len(sort) {
			return nil, fault.UnknownScrollID.New("The scroll does not belong to this search.")
		}
	}
	body := object{
		"query":            object{"bool": object{"filter": []object{inCollection(c.collection), c.query(plan.Where)}}},
		"sort":             sort,
		"size":             max(req.Size, 0),
		"track_total_hits": true,
		"_source":          withoutKeys,
	}
	if after != nil {
		body["search_after"] = after
	} else {
		body["from"] = req.From
	}
	return body, nil
}

func inCollection(c docstore.Collection) object { return object{"term": object{"collection": c}} }

// order ends with the id. In a position, nil is a missing value.
func (c compiler) order(plan search.Plan) (sort []object, after []*string) {
	pick := func(which bool, yes, no string) string {
		if which {
			return yes
		}
		return no
	}
	for i, o := range plan.Order {
		direction := pick(o.Descending, "desc", "asc")
		if o.Field == search.IDField {
			if plan.After != nil {
				after = append(after, new(string(plan.After[i])))
			}
			sort = append(sort, object{"id": direction})
			continue
		}
		sort = append(sort, object{fieldPath(c.schema, o.Field): object{
			"order": direction, "mode": pick(o.Max, "max", "min"), "missing": pick(o.MissingFirst, "_first", "_last"), "unmapped_type": "keyword",
		}})
		if plan.After != nil && plan.After[i] == o.Missing {
			after = append(after, nil)
		} else if plan.After != nil {
			after = append(after, new(term(c.schema, o.Field, plan.After[i])))
		}
	}
	if after != nil {
		after = append(after, nil) // past every id
	}
	return append(sort, object{"id": "asc"}), after
}

func (c compiler) query(where search.Condition) object {
	switch w := where.(type) {
	case search.Group:
		return c.group(w)
	case search.Within:
		return object{"nested": object{"path": objectPath(c.schema, w.Path), "query": c.query(w.Where), "ignore_unmapped": true, "score_mode": "none"}}
	case search.HasID:
		return object{"ids": object{"values": convert(w.IDs, func(id string) string { return addressOf(c.collection, id) })}}
	case search.HasKey:
		terms := convert(w.Keys, func(k search.Key) string { return term(c.schema, w.Field, k) })
		return object{"terms": object{fieldPath(c.schema, w.Field): terms}}
	case search.HasField:
		if len(w.Fields) == 0 {
			return matchNone
		}
		return object{"terms": object{objectPath(c.schema, c.schema.Scope(w.Fields[0])) + "." + presentField: convert(w.Fields, fieldName)}}
	case search.HasSpan:
		return c.span(w)
	}
	panic(fmt.Sprintf("unknown condition %T", where))
}

var matchNone = object{"match_none": object{}}

func (c compiler) group(g search.Group) object {
	if g.MinShould > len(g.Should) {
		return matchNone
	}
	clauses := object{"filter": convert(g.Must, c.query), "must_not": convert(g.MustNot, c.query)}
	if g.MinShould > 0 {
		clauses["should"], clauses["minimum_should_match"] = convert(g.Should, c.query), g.MinShould
	}
	return object{"bool": clauses}
}

func (c compiler) span(s search.HasSpan) object {
	path, first, end := fieldPath(c.schema, s.Field), term(c.schema, s.Field, s.First), term(c.schema, s.Field, s.End)
	switch {
	case s.Pattern != "":
		return object{"wildcard": object{path: object{"value": s.Pattern, "case_insensitive": s.FoldCase}}}
	case s.First >= s.End:
		return matchNone
	case s.End == search.Highest:
		return object{"range": object{path: object{"gte": first}}}
	case strings.HasSuffix(end, "\xff"): // which no text holds
		return object{"prefix": object{path: first}}
	}
	return object{"range": object{path: object{"gte": first, "lt": end}}}
}

// convert never returns nil, which JSON would spell null.
func convert[From, To any](items []From, f func(From) To) []To {
	results := make([]To, len(items))
	for i, item := range items {
		results[i] = f(item)
	}
	return results
}
