package search

import (
	"encoding/json"
	"slices"
	"strings"
)

// maxPhraseReads bounds the documents that one search reads in order to see whether their words are in a row.
const maxPhraseReads = 10000

// PhraseQuery looks for the words of Value in a row, within one value of a text field.
type PhraseQuery struct {
	Field string
	Value Value
	// Prefix lets the last word be the start of one. Without it, a field that is not text must hold the whole of Value.
	Prefix bool
}

// MultiQuery matches if Match or Phrase, whichever is set, does for one of Fields. These may hold *.
type MultiQuery struct {
	Fields []string
	Match  *MatchQuery
	Phrase *PhraseQuery
	// Lenient passes over the fields whose type does not fit, in place of failing.
	Lenient bool
}

func (q PhraseQuery) fields(names []string) []string { return append(names, q.Field) }
func (q MultiQuery) fields(names []string) []string  { return append(names, q.Fields...) }

// HasPhrase reports whether a query needs ResolvePhrases.
func HasPhrase(q Query) bool {
	switch q := q.(type) {
	case BoolQuery:
		return slices.ContainsFunc(slices.Concat(q.Must, q.Should, q.MustNot), HasPhrase)
	case MultiQuery:
		return q.Phrase != nil && HasPhrase(*q.Phrase)
	case PhraseQuery:
		return len(analyze(q.Value.Text)) > 1
	}
	return false
}

// Finder calls each for every document that matches a query, and stops at its first error.
type Finder func(q Query, each func(id string, body json.RawMessage) error) error

// ResolvePhrases replaces each phrase of several words by the ids that it matches. Entries do not say where
// a word stands, so the documents that have all of the words are read.
func (s *Schema) ResolvePhrases(q Query, find Finder) (Query, error) {
	r := phraseResolver{planner: planner{Schema: s, periods: new(int), expanded: new(int)}, find: find}
	return r.resolve(q)
}

type phraseResolver struct {
	planner
	find  Finder
	reads int
}

func (r *phraseResolver) resolve(q Query) (resolved Query, err error) {
	if !HasPhrase(q) {
		return q, nil
	}
	switch q := q.(type) {
	case BoolQuery:
		for _, list := range []*[]Query{&q.Must, &q.Should, &q.MustNot} {
			if *list, err = each(*list, r.resolve); err != nil {
				return nil, err
			}
		}
		return q, nil
	case MultiQuery:
		alternatives, err := r.alternatives(q)
		if err != nil {
			return nil, err
		}
		return r.resolve(alternatives)
	case PhraseQuery:
		if t, ok := r.leaf(q.Field); ok && t == TypeText {
			return r.holders(q)
		}
	}
	return q, nil
}

func (r *phraseResolver) holders(q PhraseQuery) (Query, error) {
	words := analyze(q.Value.Text)
	var ids []string
	err := r.find(q.allWords(words), func(id string, body json.RawMessage) error {
		if r.reads++; r.reads > maxPhraseReads {
			return malformed("More than %d documents have all the words of a phrase. Add a word to it.", maxPhraseReads)
		}
		found := false
		_, err := r.entries(body, &indexer{skipMisfits: true, onText: func(field string, text []string) {
			found = found || field == q.Field && hasRun(text, words, q.Prefix)
		}})
		if found {
			ids = append(ids, id)
		}
		return err
	})
	return Terms(IDField, ids...), err
}

// allWords matches the documents that have the words in any order.
func (q PhraseQuery) allWords(words []string) Query {
	var all []Query
	for i, word := range words {
		if q.Prefix && i == len(words)-1 {
			all = append(all, WildcardQuery{Field: q.Field, Pattern: escapeWildcards(word) + "*"})
		} else {
			all = append(all, Term(q.Field, word))
		}
	}
	return And(all...)
}

func hasRun(text, words []string, prefix bool) bool {
	last := len(words) - 1
	for ; len(text) > last; text = text[1:] {
		endsWell := text[last] == words[last] || prefix && strings.HasPrefix(text[last], words[last])
		if endsWell && slices.Equal(text[:last], words[:last]) {
			return true
		}
	}
	return false
}

func (p planner) phrase(q PhraseQuery) (Condition, error) {
	words := analyze(q.Value.Text)
	switch t, ok := p.leaf(q.Field); {
	case q.Prefix && (q.Field == IDField || ok && t != TypeText):
		return nil, malformed(`A phrase prefix needs a text field, which %q is not. Use "prefix".`, q.Field)
	case !ok || t != TypeText:
		return p.terms(TermsQuery{q.Field, []Value{q.Value}})
	case len(words) == 0:
		return never, nil
	case len(words) > 1:
		return nil, malformed(`A phrase of several words is not supported inside a "nested" clause.`)
	}
	return p.query(q.allWords(words))
}

func (p planner) multi(q MultiQuery) (Condition, error) {
	alternatives, err := p.alternatives(q)
	if err != nil {
		return nil, err
	}
	return p.query(alternatives)
}

// alternatives spells out a MultiQuery, field by field.
func (p planner) alternatives(q MultiQuery) (Query, error) {
	var all []Query
	for _, field := range p.fieldsMatching(q.Fields) {
		var one Query
		var value Value
		if q.Phrase != nil {
			one, value = PhraseQuery{field, q.Phrase.Value, q.Phrase.Prefix}, q.Phrase.Value
		} else {
			one, value = MatchQuery{field, q.Match.Value, q.Match.All, q.Match.MinWords}, q.Match.Value
		}
		cost := 1
		if t, _ := p.leaf(field); t == TypeText {
			cost = len(analyze(value.Text))
		} else if _, err := p.query(one); err != nil && q.Lenient {
			continue
		}
		if *p.expanded += cost; *p.expanded > maxClauses {
			return nil, malformed(`In "multi_match", the fields times the words can come to at most %d. Name fewer fields.`, maxClauses)
		}
		all = append(all, one)
	}
	return Or(all...), nil
}

func (p planner) fieldsMatching(patterns []string) (fields []string) {
	if slices.Contains(patterns, IDField) {
		fields = append(fields, IDField)
	}
	for _, field := range sortedKeys(p.fields) {
		matches := func(pattern string) bool {
			return matchWildcard(strings.ReplaceAll(escapeWildcards(pattern), `\*`, "*"), field, false)
		}
		if _, ok := p.leaf(field); ok && slices.ContainsFunc(patterns, matches) {
			fields = append(fields, field)
		}
	}
	return fields
}
