package search

import (
	"fmt"
	"strings"
)

// Plan is a Request in terms of entries: all that depends on types is settled.
type Plan struct {
	Where Condition
	Order []Order
	// After, if set, has one key for each of Order.
	After []Key
}

// Condition is a Group, HasID, HasKey, HasSpan, HasField or Within. It is true
// or false of a document or, inside a Within, of one nested object.
type Condition interface{ condition() }

// Group combines conditions as BoolQuery combines queries. The zero Group is always true.
type Group struct {
	Must, Should, MustNot []Condition
	MinShould             int
}

// HasID is true if the document's id is one of IDs.
type HasID struct{ IDs []string }

// HasKey is true if Field has one of Keys.
type HasKey struct {
	Field string
	Keys  []Key
	// Nested says that one document can have the same key in several nodes.
	Nested bool
}

// HasSpan is true if Field has a key from First up to, but without, End, that
// also Matches Pattern if there is one.
type HasSpan struct {
	Field      string
	First, End Key
	Pattern    string
	FoldCase   bool
}

// HasField is true if any of Fields has an entry.
type HasField struct{ Fields []string }

// Within is true if Where is true of one of the nested objects at Path.
type Within struct {
	Path  string
	Where Condition
}

func (Group) condition()    {}
func (HasID) condition()    {}
func (HasKey) condition()   {}
func (HasSpan) condition()  {}
func (HasField) condition() {}
func (Within) condition()   {}

var never = Group{MinShould: 1}

// Order is a Sort on a document's smallest or largest key or, for IDField, on
// its id. An unmapped field has no keys.
type Order struct {
	Sort
	// Missing stands in for the key of a document that has none.
	Missing Key
}

// Plan checks a request against the mapping. It must have been through ResolvePhrases. Its errors are of package fault.
func (s *Schema) Plan(r Request) (Plan, error) {
	var plan Plan
	var err error
	if plan.Where, err = (planner{Schema: s, periods: new(int), expanded: new(int)}).query(r.Query); err != nil {
		return Plan{}, err
	}
	for i, sort := range r.Sort {
		t, err := s.sortType(sort)
		if err != nil {
			return Plan{}, err
		}
		order := Order{sort, Highest}
		if sort.Descending != sort.MissingFirst {
			order.Missing = Lowest
		}
		plan.Order = append(plan.Order, order)
		if len(r.After) == len(r.Sort) {
			key, err := order.keyOf(r.After[i], t)
			if err != nil {
				return Plan{}, err
			}
			plan.After = append(plan.After, key)
		}
	}
	return plan, nil
}

func (s *Schema) sortType(sort Sort) (Type, error) {
	switch f, mapped := s.fields[sort.Field]; {
	case sort.Field == IDField:
		return TypeKeyword, nil
	case !mapped && sort.UnmappedType.sortable():
		return sort.UnmappedType, nil
	case !mapped:
		return "", malformed("Cannot sort on %q: it is not in the mapping.", sort.Field)
	case f.scope != "":
		return "", malformed("Cannot sort on %q: it is inside the nested field %q.", sort.Field, f.scope)
	case !f.Type.sortable():
		return "", malformed("Cannot sort on %q: it is mapped as %s.", sort.Field, f.Type)
	default:
		return f.Type, nil
	}
}

func (o Order) keyOf(v *Value, t Type) (Key, error) {
	switch {
	case v == nil && o.Field == IDField:
		return "", malformed(`In "search_after", an id cannot be null.`)
	case v == nil:
		return o.Missing, nil
	case o.Field == IDField:
		return Key(v.Text), nil
	case t == TypeBoolean && (v.Text == "0" || v.Text == "1"): // as Elasticsearch reports them
		v = &Value{Text: fmt.Sprint(v.Text == "1")}
	}
	r, err := readValue(o.Field, t, *v)
	return r.stored, err
}

func readValue(field string, t Type, v Value) (reading, error) {
	read := t.read
	if t == TypeDate && v.Bare { // 2024 is not a year, unlike "2024"
		read = readMillis
	}
	r, ok := read(v.Text)
	if !ok {
		return r, malformed("The field %q is mapped as %s, and %q is not a supported value of that type.", field, t, v.Text)
	}
	return r, nil
}

type planner struct {
	*Schema
	scope string
	// periods counts the dates that stand for a span of time, each of which costs a clause.
	periods *int
	// expanded counts the clauses that multi_match stands for.
	expanded *int
}

func (p planner) query(q Query) (Condition, error) {
	switch q := q.(type) {
	case nil:
		return Group{}, nil
	case BoolQuery:
		return p.group(q)
	case TermsQuery:
		return p.terms(q)
	case MatchQuery:
		return p.match(q)
	case PhraseQuery:
		return p.phrase(q)
	case MultiQuery:
		return p.multi(q)
	case WildcardQuery:
		return p.wildcard(q)
	case RangeQuery:
		return p.span(q)
	case ExistsQuery:
		return p.exists(q), nil
	case NestedQuery:
		return p.nested(q)
	}
	return nil, fmt.Errorf("unknown query type %T", q)
}

// leaf finds a field that holds values. As in Elasticsearch, a field inside a
// nested object is out of sight except in a nested clause for that object.
func (p planner) leaf(name string) (Type, bool) {
	f, mapped := p.fields[name]
	return f.Type, mapped && f.scope == p.scope && !f.Type.container()
}

func (p planner) group(q BoolQuery) (Condition, error) {
	g := Group{MinShould: q.MinShould}
	var err error
	if g.Must, err = each(q.Must, p.query); err != nil {
		return nil, err
	}
	if g.Should, err = each(q.Should, p.query); err != nil {
		return nil, err
	}
	g.MustNot, err = each(q.MustNot, p.query)
	return g, err
}

func (p planner) terms(q TermsQuery) (Condition, error) {
	if q.Field == IDField {
		ids, err := each(q.Values, func(v Value) (string, error) { return v.Text, nil })
		return HasID{ids}, err
	}
	t, ok := p.leaf(q.Field)
	if !ok {
		return never, nil
	}
	exact := HasKey{Field: q.Field, Nested: p.scope != ""}
	var periods []Condition
	for _, v := range q.Values {
		switch r, err := readValue(q.Field, t, v); {
		case err != nil:
			return nil, err
		case len(r.first.Bytes()) > maxKeyword: // which no document holds
		case r.end == r.first.next():
			exact.Keys = append(exact.Keys, r.first)
		case r.end > r.first:
			periods = append(periods, HasSpan{Field: q.Field, First: r.first, End: r.end})
		}
	}
	if *p.periods += len(periods); *p.periods > maxClauses {
		return nil, malformed("A query can list at most %d dates that lack milliseconds.", maxClauses)
	}
	if len(periods) > 0 {
		return Group{Should: append(periods, exact), MinShould: 1}, nil
	}
	return exact, nil
}

func (p planner) match(q MatchQuery) (Condition, error) {
	if t, ok := p.leaf(q.Field); !ok || t != TypeText {
		return p.terms(TermsQuery{q.Field, []Value{q.Value}})
	}
	var words []Query
	for _, word := range analyze(q.Value.Text) {
		words = append(words, Term(q.Field, word))
	}
	switch {
	case len(words) == 0:
		return never, nil
	case len(words) == 1 || q.All:
		return p.query(And(words...))
	}
	return p.group(BoolQuery{Should: words, MinShould: max(1, q.MinWords.Of(len(words)))})
}

func (p planner) wildcard(q WildcardQuery) (Condition, error) {
	t, ok := p.leaf(q.Field)
	if q.Field == IDField || ok && !t.textual() {
		return nil, malformed(`"prefix", "wildcard" and "case_insensitive" need a keyword or text field, which %q is not.`, q.Field)
	}
	if !ok {
		return never, nil
	}
	prefix, rest := "", q.Pattern
	if !q.FoldCase {
		prefix, rest = literalPrefix(q.Pattern)
	}
	span := HasSpan{Field: q.Field, First: textKey(prefix), End: textKey(prefix + "\xff"), FoldCase: q.FoldCase} // UTF-8 has no byte 0xff
	switch rest {
	case "":
		span.End = span.First.next()
	case "*":
	default:
		span.Pattern = q.Pattern
	}
	return span, nil
}

func (p planner) span(q RangeQuery) (Condition, error) {
	if q.Lower == nil && q.Upper == nil {
		return p.exists(ExistsQuery{q.Field}), nil
	}
	if q.Field == IDField {
		return nil, malformed(`"range" is not supported on %q.`, q.Field)
	}
	t, ok := p.leaf(q.Field)
	if !ok {
		return never, nil
	}
	span := HasSpan{Field: q.Field, First: textKey(""), End: Highest}
	if q.Lower != nil {
		r, err := readValue(q.Field, t, q.Lower.Value)
		if err != nil {
			return nil, err
		}
		if span.First = r.end; q.Lower.Inclusive {
			span.First = r.first
		}
	}
	if q.Upper != nil {
		r, err := readValue(q.Field, t, q.Upper.Value)
		if err != nil {
			return nil, err
		}
		if span.End = r.first; q.Upper.Inclusive {
			span.End = r.end
		}
	}
	return span, nil
}

func (p planner) exists(q ExistsQuery) Condition {
	if q.Field == IDField {
		return Group{}
	}
	if _, ok := p.leaf(q.Field); ok {
		return HasField{[]string{q.Field}}
	}
	var below HasField
	for path := range p.fields {
		if _, ok := p.leaf(path); ok && strings.HasPrefix(path, q.Field+".") {
			below.Fields = append(below.Fields, path)
		}
	}
	return below
}

func (p planner) nested(q NestedQuery) (Condition, error) {
	switch {
	case p.fields[q.Path].Type != TypeNested && q.IgnoreUnmapped:
		return never, nil
	case p.fields[q.Path].Type != TypeNested:
		return nil, malformed(`The path %q of a "nested" clause is not mapped as nested.`, q.Path)
	case p.scope != "" && !strings.HasPrefix(q.Path, p.scope+"."):
		return nil, malformed(`A "nested" clause for %q cannot stand inside one for %q.`, q.Path, p.scope)
	}
	p.scope = q.Path
	where, err := p.query(q.Query)
	return Within{q.Path, where}, err
}
