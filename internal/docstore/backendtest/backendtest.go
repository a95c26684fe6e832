// Package backendtest defines, as tests, how a docstore.Backend behaves.
package backendtest

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
)

// Run runs the suite. Open returns an empty backend, and sees to it that it
// is closed when the test ends.
func Run(t *testing.T, open func(*testing.T) docstore.Backend) {
	for _, test := range []struct {
		name string
		run  func(store)
	}{
		{"RoundTrip", testRoundTrip},
		{"Versions", testVersions},
		{"Preconditions", testPreconditions},
		{"Atomicity", testAtomicity},
		{"OneCreatorWins", testOneCreatorWins},
		{"NoLostUpdates", testNoLostUpdates},
		{"NoWriteSkew", testNoWriteSkew},
		{"BigApply", testBigApply},
		{"Snapshot", testSnapshot},
		{"SnapshotAmidWrites", testSnapshotAmidWrites},
		{"LargestDocuments", testLargestDocuments},
		{"BaseMappings", testBaseMappings},
		{"ExtendMapping", testExtendMapping},
		{"RefusedMappings", testRefusedMappings},
		{"StrictMapping", testStrictMapping},
		{"Misfits", testMisfits},
		{"Searches", testSearches},
		{"ConsoleSearches", testConsoleSearches},
		{"CopiedFields", testCopiedFields},
		{"ReinstatedDocuments", testReinstatedDocuments},
		{"RefusedSearches", testRefusedSearches},
		{"LargestSearches", testLargestSearches},
		{"Paging", testPaging},
		{"SearchesFollowWrites", testSearchesFollowWrites},
		{"PrivateIsNotSearchable", testPrivateIsNotSearchable},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(store{t, open(t)}) })
	}
}

// store is a backend under test. Its methods work on the users.
type store struct {
	*testing.T
	backend docstore.Backend
}

func write(op docstore.Op, id, body string, version docstore.Version) docstore.Write {
	return docstore.Write{Op: op, Collection: docstore.Users, Doc: docstore.Doc{ID: id, Body: json.RawMessage(body), Version: version}}
}

func put(id, body string) docstore.Write { return write(docstore.Put, id, body, docstore.AnyVersion) }

func remove(id string) docstore.Write { return write(docstore.Delete, id, "", docstore.AnyVersion) }

func in(c docstore.Collection, w docstore.Write) docstore.Write {
	w.Collection = c
	return w
}

func (s store) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s store) try(writes ...docstore.Write) error { return s.backend.Apply(s.Context(), writes) }

func (s store) apply(writes ...docstore.Write) {
	s.Helper()
	s.must(s.try(writes...))
}

func (s store) get(id string) docstore.Doc {
	s.Helper()
	doc, err := s.backend.Get(s.Context(), docstore.Users, id)
	s.must(err)
	return doc
}

func (s store) wantAbsent(c docstore.Collection, id string) {
	s.Helper()
	if _, err := s.backend.Get(s.Context(), c, id); !errors.Is(err, docstore.ErrNotFound) {
		s.Errorf("Get(%s, %q): err = %v, want ErrNotFound", c, id, err)
	}
}

func (s store) wantFault(what string, err error, kind fault.Kind, mention string) {
	s.Helper()
	if !kind.Is(err) || !strings.Contains(err.Error(), mention) {
		s.Errorf("%s: err = %v, want %s about %s", what, err, kind.ID, mention)
	}
}

func (s store) wantJSON(got json.RawMessage, want string) {
	s.Helper()
	decode := func(text []byte) (v any) {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		s.must(decoder.Decode(&v))
		return v
	}
	if !reflect.DeepEqual(decode(got), decode([]byte(want))) {
		s.Errorf("got %s, want %s", got, want)
	}
}

func (s store) object(text string) (o jsonx.Object) {
	s.Helper()
	s.must(json.Unmarshal([]byte(text), &o))
	return o
}

func (s store) extend(c docstore.Collection, text string) (search.Mapping, error) {
	s.Helper()
	patch, err := search.ParseMapping(s.object(text))
	s.must(err)
	return s.backend.ExtendMapping(s.Context(), c, patch)
}

func (s store) mustExtend(text string) search.Mapping {
	s.Helper()
	m, err := s.extend(docstore.Users, text)
	s.must(err)
	return m
}

func (s store) request(body, lang string) search.Request {
	s.Helper()
	req, err := search.Parse(s.object(body), search.Options{Lang: lang, DefaultSize: 100})
	s.must(err)
	return req
}

// wantHits compares the ids of a page with a list that has spaces between them.
func (s store) wantHits(c docstore.Collection, req search.Request, want string) docstore.Page {
	s.Helper()
	page, err := s.backend.Search(s.Context(), c, req)
	s.must(err)
	var ids []string
	for _, doc := range page.Docs {
		ids = append(ids, doc.ID)
	}
	if got := strings.Join(ids, " "); got != want {
		s.Errorf("found [%s], want [%s]", got, want)
	}
	return page
}

func (s store) wantUsers(query, want string) docstore.Page {
	s.Helper()
	return s.wantHits(docstore.Users, s.request(`{"query":`+query+`}`, ""), want)
}
