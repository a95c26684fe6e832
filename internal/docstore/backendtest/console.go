package backendtest

import (
	"fmt"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
)

// quickSearch is what Kuzzle's admin console sends for the text in its search box.
func quickSearch(text string) string {
	const query = `{"bool":{"should":[{"multi_match":{"query":%q,"type":"phrase_prefix","fields":["*"]}},{"match":{"_id":%[1]q}}]}}`
	return fmt.Sprintf(query, text)
}

func testConsoleSearches(s store) {
	s.addPeople()
	s.apply(put("fay", `{"name":["King","Ada"]}`), put("gus", `{"name":"King, Ada"}`))
	for _, c := range [][2]string{
		{quickSearch("ki"), "ada bob fay gus"},
		{quickSearch("Ada K"), "ada"},
		{quickSearch("king sm"), "bob"},
		{quickSearch("eve"), "eve"},
		{quickSearch("?!"), ""},
		{`{"match_phrase_prefix":{"name":"king a"}}`, "gus"},
		{`{"match_phrase_prefix":{"_all":{"query":"ada"}}}`, ""},
		{`{"bool":{"must_not":[{"match_phrase_prefix":{"name":"ada ki"}}]}}`, "bob cy dan eve fay gus"},
		{`{"match_phrase":{"name":"ada ki"}}`, ""},
		{`{"match_phrase":{"name.raw":"Ada King"}}`, "ada"},
		{`{"multi_match":{"query":"36"}}`, "ada bob"},
		{`{"multi_match":{"query":"Oslo","fields":["name^2","home.*"]}}`, "bob dan"},
		{`{"multi_match":{"query":"smith king","fields":["name"],"operator":"and"}}`, "bob"},
		{pet(`{"multi_match":{"query":"dog"}}`), "ada bob"},
		{`{"regexp":{"home.city":".*[oO][sS].*"}}`, "bob dan"},
		{`{"regexp":{"name.raw":".*[éÉ][lL].*"}}`, "cy"},
		{`{"regexp":{"name.raw":".*[gG]\\-[sS].*"}}`, "bob"},
	} {
		s.wantUsers(c[0], c[1])
	}
	for query, mention := range map[string]string{
		`{"match_phrase_prefix":{"home.city":"Os"}}`:       "home.city",
		`{"multi_match":{"query":"ada","fields":["age"]}}`: "age",
	} {
		_, err := s.backend.Search(s.Context(), docstore.Users, s.request(`{"query":`+query+`}`, ""))
		s.wantFault(query, err, fault.MalformedQuery, mention)
	}
}

func testCopiedFields(s store) {
	s.mustExtend(`{"properties":{"first":{"type":"keyword"},"last":{"type":"keyword","copy_to":["all","unmapped"]},"all":{"type":"text"}}}`)
	s.apply(put("ada", `{"first":"Ada","last":"King Noel"}`))
	s.wantUsers(`{"match_phrase_prefix":{"all":"king n"}}`, "ada")
	s.wantUsers(`{"match":{"all":"ada"}}`, "")
	s.mustExtend(`{"properties":{"first":{"type":"keyword","copy_to":"all"},"last":{"type":"keyword"}}}`)
	s.wantUsers(`{"match":{"all":"ada"}}`, "ada")
	s.wantUsers(`{"match":{"all":"king"}}`, "")
	_, err := s.extend(docstore.Users, `{"properties":{"pets":{"type":"nested","properties":{"name":{"type":"text","copy_to":"all"}}}}}`)
	s.wantFault("a copy out of a nested object", err, fault.InvalidMapping, "copy_to")
}

func testReinstatedDocuments(s store) {
	s.mustExtend(`{"dynamic":"strict","properties":{"age":{"type":"long"},"town":{"type":"keyword"}}}`)
	old := put("ada", `{"age":"old","free":1,"town":"Lyon"}`)
	if s.try(old) == nil {
		s.Error("a document that does not fit was stored")
	}
	old.Reinstate = true
	s.apply(old)
	s.wantHits(docstore.Users, search.Request{Query: search.Term("town", "Lyon"), Size: 1}, "ada")
}
