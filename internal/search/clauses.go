package search

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// parser reads clauses, and counts them against the limits.
type parser struct {
	depth, clauses, terms int
}

func parseQuery(body jsonx.Object, koncorde bool) (Query, error) {
	var p parser
	read := p.clause
	if koncorde {
		read = p.koncorde
	}
	var parts []Query
	for _, key := range []string{"query", "post_filter"} {
		if !body.Has(key) {
			continue
		}
		o, err := object(body[key], key)
		if err != nil {
			return nil, err
		}
		if len(o) == 0 {
			continue
		}
		q, err := read(body[key])
		if err != nil {
			return nil, err
		}
		parts = append(parts, q)
	}
	switch len(parts) {
	case 0:
		return nil, nil
	case 1:
		return parts[0], nil
	}
	return And(parts...), nil
}

func (p *parser) count(clauses int) error {
	if p.clauses += clauses; p.clauses > maxClauses {
		return malformed("A query can have at most %d clauses, counting each word of a match as one.", maxClauses)
	}
	return nil
}

// descend reads {name: content} with read.
func (p *parser) descend(raw json.RawMessage, read func(string, json.RawMessage) (Query, error)) (Query, error) {
	p.depth++
	defer func() { p.depth-- }()
	if p.depth > maxDepth {
		return nil, malformed("Clauses can nest at most %d levels deep.", maxDepth)
	}
	if err := p.count(1); err != nil {
		return nil, err
	}
	o, err := object(raw, "clause")
	if err != nil {
		return nil, err
	}
	name, content, err := onlyKey(o, "clause")
	if err != nil {
		return nil, err
	}
	return read(name, content)
}

func (p *parser) clause(raw json.RawMessage) (Query, error) { return p.descend(raw, p.named) }

func (p *parser) named(name string, raw json.RawMessage) (Query, error) {
	switch name {
	case "match_all":
		_, err := options(raw, name)
		return nil, err
	case "match_none":
		_, err := options(raw, name)
		return Or(), err
	case "term":
		return parseTerm(raw, name)
	case "terms":
		return p.termsClause(raw, name)
	case "ids":
		o, err := options(raw, name, "values")
		if err != nil {
			return nil, err
		}
		return p.values(IDField, oneOrMany(o["values"]))
	case "match":
		return p.match(raw)
	case "match_phrase", "match_phrase_prefix":
		return p.phrase(raw, name)
	case "multi_match":
		return p.multiMatch(raw)
	case "regexp":
		return p.contains(raw)
	case "prefix", "wildcard":
		return parsePattern(raw, name)
	case "range":
		return parseRange(raw)
	case "exists":
		field, err := existsField(raw, name)
		if err != nil {
			return nil, err
		}
		return Exists(field), checkField(field)
	case "bool":
		return p.boolean(raw)
	case "nested":
		return p.nested(raw)
	case "script", "script_score":
		return nil, fault.InvalidQueryKeyword.New("The clause %q is not allowed: a search cannot run scripts.", name)
	}
	return nil, fault.UnknownQueryKeyword.New("The clause %q is not supported.", name)
}

func parseTerm(raw json.RawMessage, name string) (Query, error) {
	field, o, err := fieldOptions(raw, name, "value", "case_insensitive")
	if err != nil {
		return nil, err
	}
	v, err := scalar(o["value"], name+"."+field)
	if err != nil {
		return nil, err
	}
	fold, err := choice(o, "case_insensitive", "false", "true")
	if err != nil {
		return nil, err
	}
	if fold {
		return WildcardQuery{field, escapeWildcards(v.Text), true}, checkPattern(v.Text, name)
	}
	return TermsQuery{field, []Value{v}}, nil
}

func (p *parser) termsClause(raw json.RawMessage, name string) (Query, error) {
	o, err := object(raw, name)
	if err != nil {
		return nil, err
	}
	field, raw, err := onlyKey(withoutLabels(o), name)
	if err != nil {
		return nil, err
	}
	items, err := array(raw, name+"."+field)
	if err != nil {
		return nil, err
	}
	return p.values(field, items)
}

func (p *parser) values(field string, items []json.RawMessage) (Query, error) {
	if p.terms += len(items); p.terms > maxTerms {
		return nil, malformed(`A query can list at most %d values in its "terms" and "ids" clauses.`, maxTerms)
	}
	q := TermsQuery{Field: field}
	for _, item := range items {
		v, err := scalar(item, field)
		if err != nil {
			return nil, err
		}
		q.Values = append(q.Values, v)
	}
	return q, checkField(field)
}

func (p *parser) match(raw json.RawMessage) (Query, error) {
	field, o, err := fieldOptions(raw, "match", "query", "operator", "minimum_should_match")
	if err != nil {
		return nil, err
	}
	return p.matchOf(field, o)
}

func (p *parser) matchOf(field string, o jsonx.Object) (q MatchQuery, err error) {
	q.Field = field
	if q.Value, err = scalar(o["query"], "match."+field); err != nil {
		return q, err
	}
	if len(q.Value.Text) > maxKeyword {
		return q, malformed(`The text of a "match" can have at most %d bytes.`, maxKeyword)
	}
	if q.All, err = choice(o, "operator", "or", "and"); err != nil {
		return q, err
	}
	if q.MinWords, err = parseMinimum(o); err != nil {
		return q, err
	}
	if q.All && o.Has("minimum_should_match") {
		return q, malformed(`"minimum_should_match" cannot be combined with the operator "and".`)
	}
	return q, p.count(max(len(analyze(q.Value.Text))-1, 0))
}

func parseMinimum(o jsonx.Object) (Minimum, error) {
	const key = "minimum_should_match"
	if !o.Has(key) {
		return Minimum{}, nil
	}
	v, _ := scalar(o[key], key)
	digits, percent := strings.CutSuffix(strings.TrimSpace(v.Text), "%")
	n, err := strconv.ParseInt(digits, 10, 16)
	if err != nil {
		return Minimum{}, malformed("%q must be an integer or a percentage.", key)
	}
	return Minimum{int(n), percent}, nil
}

func parsePattern(raw json.RawMessage, name string) (Query, error) {
	allowed := []string{"value", "case_insensitive"}
	if name == "wildcard" {
		allowed = append(allowed, "wildcard")
	}
	field, o, err := fieldOptions(raw, name, allowed...)
	if err != nil {
		return nil, err
	}
	if o.Has("wildcard") {
		if o.Has("value") {
			return nil, malformed(`A "wildcard" clause takes "value" or "wildcard", not both.`)
		}
		o["value"] = o["wildcard"]
	}
	v, err := scalar(o["value"], name+"."+field)
	if err != nil {
		return nil, err
	}
	q := WildcardQuery{Field: field, Pattern: v.Text}
	if q.FoldCase, err = choice(o, "case_insensitive", "false", "true"); err != nil {
		return nil, err
	}
	if name == "prefix" {
		q.Pattern = escapeWildcards(v.Text) + "*"
	}
	return q, checkPattern(v.Text, name)
}

func checkPattern(pattern, name string) error {
	if len(pattern) > maxPattern {
		return malformed("A pattern in %q can have at most %d bytes.", name, maxPattern)
	}
	return nil
}

func parseRange(raw json.RawMessage) (Query, error) {
	const shortForm = "" // which a range does not have
	field, o, err := fieldOptions(raw, "range", shortForm, "gt", "gte", "lt", "lte")
	if err != nil {
		return nil, err
	}
	if _, short := o[shortForm]; short {
		return nil, malformed("%q must be an object of bounds.", "range."+field)
	}
	q := RangeQuery{Field: field}
	if q.Lower, err = parseBound(o, "gt", "gte"); err != nil {
		return nil, err
	}
	if q.Upper, err = parseBound(o, "lt", "lte"); err != nil {
		return nil, err
	}
	for _, bound := range []*Bound{q.Lower, q.Upper} {
		if bound != nil && len(bound.Value.Text) > maxPattern {
			return nil, malformed(`A bound in "range" can have at most %d bytes.`, maxPattern)
		}
	}
	return q, nil
}

func parseBound(o jsonx.Object, exclusive, inclusive string) (*Bound, error) {
	key := exclusive
	switch {
	case o.Has(exclusive) && o.Has(inclusive):
		return nil, malformed("A range takes %q or %q, not both.", exclusive, inclusive)
	case o.Has(inclusive):
		key = inclusive
	case !o.Has(exclusive):
		return nil, nil
	}
	v, err := scalar(o[key], key)
	return &Bound{v, key == inclusive}, err
}

func existsField(raw json.RawMessage, name string) (string, error) {
	o, err := options(raw, name, "field")
	if err != nil {
		return "", err
	}
	return text(o["field"], name+".field")
}

func (p *parser) boolean(raw json.RawMessage) (Query, error) {
	o, err := options(raw, "bool", "must", "filter", "should", "must_not", "minimum_should_match")
	if err != nil {
		return nil, err
	}
	var q BoolQuery
	if q.Must, err = each(append(oneOrMany(o["must"]), oneOrMany(o["filter"])...), p.clause); err != nil {
		return nil, err
	}
	if q.Should, err = each(oneOrMany(o["should"]), p.clause); err != nil {
		return nil, err
	}
	if q.MustNot, err = each(oneOrMany(o["must_not"]), p.clause); err != nil {
		return nil, err
	}
	minimum, err := parseMinimum(o)
	if err != nil || len(q.Must)+len(q.Should)+len(q.MustNot) == 0 {
		return nil, err
	}
	if len(q.Must)+len(q.Should) > 0 { // Elasticsearch ignores the minimum of a lone must_not
		q.MinShould = minimum.Of(len(q.Should))
	}
	if len(q.Must) == 0 && len(q.Should) > 0 { // even if the minimum is given as 0
		q.MinShould = max(q.MinShould, 1)
	}
	return q, nil
}

func (p *parser) nested(raw json.RawMessage) (Query, error) {
	o, err := options(raw, "nested", "path", "query", "ignore_unmapped", "score_mode")
	if err != nil {
		return nil, err
	}
	var q NestedQuery
	if q.Path, err = text(o["path"], "nested.path"); err != nil {
		return nil, err
	}
	if err := checkField(q.Path); err != nil {
		return nil, err
	}
	if q.IgnoreUnmapped, err = choice(o, "ignore_unmapped", "false", "true"); err != nil {
		return nil, err
	}
	if !o.Has("query") {
		return nil, malformed(`A "nested" clause needs a "query".`)
	}
	q.Query, err = p.clause(o["query"])
	return q, err
}

// each converts every item, up to the first error.
func each[From, To any](items []From, convert func(From) (To, error)) ([]To, error) {
	var results []To
	for _, item := range items {
		result, err := convert(item)
		if err != nil {
			return nil, err
		}
		results = append(results, result)
	}
	return results, nil
}
