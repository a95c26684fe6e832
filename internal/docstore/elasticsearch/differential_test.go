package elasticsearch

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/docstore/sqlite"
	"github.com/kuidgate/kuidgate/internal/estest"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
)

const mixedMapping = `{"dynamic":"false","properties":{
	"tag":{"type":"keyword","store":true,"copy_to":"words"},
	"name":{"type":"text","analyzer":"standard","copy_to":"words"},"words":{"type":"text"},
	"n":{"type":"long"},"f":{"type":"double"},"on":{"type":"boolean"},"at":{"type":"date"},
	"kids":{"type":"nested","properties":{"tag":{"type":"keyword"},"n":{"type":"long"},
		"kids":{"type":"nested","properties":{"tag":{"type":"keyword"}}}}}}}`

var (
	fields = []string{"tag", "tag", "name", "n", "f", "on", "at"}
	values = map[string][]any{
		"tag":  {"", "a", "A", "ab", "aB", "a*", `a\`, "a b", "b", "é", "É", "\uffee", "😀", "a\x00"},
		"name": {"", "ab", "Ada King", "king-AB", "O'Neil b", "élodie É", "東京", "?!"},
		"n":    {-9007199254740993, -1, 0, 1, 2, "2", 256, 9007199254740992, 9007199254740993},
		"f":    {-1e300, -0.5, 0, 0.1, 1, "1.5", 1e300},
		"on":   {true, false, "true"},
		"at":   {"1969-12-31", "2020-03-01", "2020-03-01T12:00:00Z", "2020-03-02T01:00:00+02:00", 1583020800000, 1583020800001},
	}
	patternPieces = []string{"a", "A", "b", "é", "*", "*", "?", `\*`, `\\`, `\a`, `\B`}
)

type generator struct{ *rand.Rand }

func pick[T any](g generator, items ...T) T { return items[g.IntN(len(items))] }

func several[T any](g generator, most int, one func() T) []T {
	return convert(make([]int, g.IntN(most+1)), func(int) T { return one() })
}

func (g generator) value(field string) any { return pick(g, values[field]...) }

func (g generator) doc(depth int) object {
	doc := object{}
	for _, field := range fields {
		doc[field] = pick[any](g, nil, g.value(field), several(g, 3, func() any { return g.value(field) }))
	}
	if depth > 0 {
		doc["kids"] = several(g, 2, func() object { return g.doc(depth - 1) })
	}
	return doc
}

func (g generator) query(prefix string, depth int) object {
	field, textual := pick(g, fields...), prefix+pick(g, "tag", "tag", "name")
	clause := func(kind, field string, options any) object { return object{kind: object{field: options}} }
	if prefix == "" && g.IntN(5) == 0 {
		return g.consoleQuery()
	}
	switch kind := g.IntN(8 + 4*depth); {
	case kind == 0:
		return clause(pick(g, "term", "match"), prefix+field, g.value(field))
	case kind == 1:
		return clause("terms", prefix+field, several(g, 3, func() any { return g.value(field) }))
	case kind == 2:
		return clause("exists", "field", prefix+field)
	case kind == 3:
		return clause("match", prefix+"name", object{"query": g.value("name"), "operator": pick(g, "and", "or")})
	case kind == 4:
		return clause(pick(g, "term", "prefix"), textual, object{"value": g.value("tag"), "case_insensitive": pick(g, true, false)})
	case kind == 5:
		pattern := pick(g, patternPieces...) + pick(g, "", "*", pick(g, patternPieces...)) + pick(g, "", pick(g, patternPieces...))
		return clause("wildcard", textual, object{"value": pattern, "case_insensitive": pick(g, true, false)})
	case kind < 8:
		bounds := object{}
		for range 2 {
			side := pick(g, "gt", "lt")
			delete(bounds, side)
			delete(bounds, side+"e")
			// As text, since Elasticsearch refuses a date beside a number.
			bounds[side+pick(g, "", "e")] = fmt.Sprint(g.value(field))
		}
		return clause("range", prefix+field, bounds)
	case kind < 10 && prefix != "kids.kids.":
		return object{"nested": object{"path": prefix + "kids", "query": g.query(prefix+"kids.", depth-1)}}
	}
	inner := func() object { return g.query(prefix, depth-1) }
	group := object{pick(g, "must", "filter"): several(g, 1, inner), "should": several(g, 3, inner), "must_not": several(g, 1, inner)}
	if g.IntN(3) == 0 {
		group["minimum_should_match"] = pick[any](g, 1, 2, -1, "50%")
	}
	return object{"bool": group}
}

// consoleQuery is one of the clauses that Kuzzle's admin console sends, or one of their near relatives.
func (g generator) consoleQuery() object {
	text := pick(g, "a", "Ada k", "ada king", "king a", "ab king", "élodie é", "a b", "東京", "o'neil", "2", "true", "?!")
	fields := pick(g, []string{"*"}, []string{"name^2", "wor*"})
	switch g.IntN(4) {
	case 0:
		return object{pick(g, "match_phrase", "match_phrase_prefix"): object{pick(g, "name", "words"): text}}
	case 1:
		return object{"regexp": object{"tag": ".*" + pick(g, "[aA]", "[aA][bB]", "[éÉ]", "[aA][  ]", "[aA]@[bB]", "[**]", "[aA]#", `\.`) + ".*"}}
	case 2:
		return object{"multi_match": object{"query": text, "fields": fields, "operator": pick(g, "and", "or")}}
	}
	return object{"multi_match": object{"query": text, "fields": fields, "type": pick(g, "phrase", "phrase_prefix", "phrase_prefix")}}
}

func (g generator) search() object {
	var after []any
	body := object{"query": g.query("", g.IntN(3)), "size": 1 + g.IntN(30)}
	body["sort"] = several(g, 3, func() object {
		field := pick(g, "tag", "n", "f", "on", "at", "_id")
		if field == "_id" {
			after = append(after, fmt.Sprint(g.IntN(80)))
			return object{field: pick(g, "asc", "desc")}
		}
		after = append(after, pick(g, nil, g.value(field), g.value(field)))
		return object{field: object{"order": pick(g, "asc", "desc"), "mode": pick(g, "min", "max"), "missing": pick(g, "_first", "_last")}}
	})
	if after != nil && g.IntN(3) == 0 {
		body["search_after"] = after
	} else {
		body["from"] = g.IntN(3)
	}
	return body
}

func decode[T any](t *testing.T, data []byte) (v T) {
	t.Helper()
	must(t, json.Unmarshal(data, &v))
	return v
}

// Both stores must give the same pages. Since they share the code that reads a
// query, the matches are also compared with those in an ordinary index, to
// which Elasticsearch applies the mapping and the query as they are.
func TestSameResultsAsTheEmbeddedStoreAndAPlainIndex(t *testing.T) {
	t.Parallel()
	g, server, o := generator{rand.New(rand.NewPCG(5, 6))}, estest.Shared(t), fresh(t)
	embedded, err := sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "docs.db"))
	must(t, err)
	defer embedded.Close()
	remote, plain, lines := open(t, o), "/"+o.Prefix+"-plain", ""
	var writes []docstore.Write
	for i := range 80 {
		w := put(fmt.Sprint(i), string(jsonx.Raw(g.doc(2))))
		writes, lines = append(writes, w), lines+fmt.Sprintf("{\"index\":{\"_id\":%q}}\n%s\n", w.Doc.ID, w.Doc.Body)
	}
	server.Do(t, http.MethodPut, plain, `{"mappings":`+mixedMapping+`}`)
	server.Do(t, http.MethodPost, plain+"/_bulk?refresh", lines)
	mapping, err := search.ParseMapping(decode[jsonx.Object](t, []byte(mixedMapping)))
	must(t, err)
	for _, b := range []docstore.Backend{embedded, remote} {
		apply(t, b, writes[:40]...)
		_, err := b.ExtendMapping(t.Context(), docstore.Users, mapping)
		must(t, err)
		apply(t, b, writes[40:]...)
	}

	pages := func(b docstore.Backend, body object) (first []docstore.Doc, both string) {
		req, err := search.Parse(decode[jsonx.Object](t, jsonx.Raw(body)), search.Options{})
		must(t, err)
		page, err := b.Search(t.Context(), docstore.Users, req)
		must(t, err)
		req.Resume = page.Next
		next, err := b.Search(t.Context(), docstore.Users, req)
		must(t, err)
		return page.Docs, fmt.Sprintf("[%s] [%s] of %d", ids(page.Docs), ids(next.Docs), page.Total)
	}
	const searches = 400
	telling := 0
	for range searches {
		body := g.search()
		_, want := pages(embedded, body)
		if _, got := pages(remote, body); got != want {
			t.Errorf("%s\nElasticsearch: %s\nembedded:      %s", jsonx.Raw(body), got, want)
		}
		body = object{"query": body["query"], "size": len(writes), "_source": false}
		hits := decode[searched](t, server.Do(t, http.MethodPost, plain+"/_search", string(jsonx.Raw(body)))).Hits.Hits
		native := slices.Sorted(slices.Values(convert(hits, func(h hit) string { return h.Address })))
		if docs, _ := pages(embedded, body); "["+ids(docs)+"]" != fmt.Sprint(native) {
			t.Errorf("%s\nplain index: %v\nembedded:    [%s]", jsonx.Raw(body["query"]), native, ids(docs))
		}
		if len(hits) > 0 && len(hits) < len(writes) {
			telling++
		}
	}
	if telling < searches/2 {
		t.Errorf("only %d searches matched some documents and not others", telling)
	}
}
