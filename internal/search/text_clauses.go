package search

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// The clauses that Kuzzle's admin console searches with.

func (p *parser) phrase(raw json.RawMessage, name string) (Query, error) {
	field, o, err := fieldOptions(raw, name, "query", "slop", "max_expansions")
	if err != nil {
		return nil, err
	}
	return p.phraseOf(field, o, name == "match_phrase_prefix")
}

// phraseOf takes no notice of max_expansions, which only makes Elasticsearch miss matches.
func (p *parser) phraseOf(field string, o jsonx.Object, prefix bool) (PhraseQuery, error) {
	if slop, _ := scalar(o["slop"], "slop"); o.Has("slop") && slop.Text != "0" {
		return PhraseQuery{}, malformed(`The option "slop" is supported only as 0.`)
	}
	match, err := p.matchOf(field, jsonx.Object{"query": o["query"]})
	return PhraseQuery{field, match.Value, prefix}, err
}

func (p *parser) multiMatch(raw json.RawMessage) (Query, error) {
	o, err := options(raw, "multi_match",
		"query", "fields", "type", "operator", "minimum_should_match", "lenient", "tie_breaker", "slop", "max_expansions")
	if err != nil {
		return nil, err
	}
	var q MultiQuery
	if q.Fields, err = each(oneOrMany(o["fields"]), multiField); err != nil {
		return nil, err
	}
	if len(q.Fields) > maxSource {
		return nil, malformed(`A "multi_match" can list at most %d fields.`, maxSource)
	}
	if len(q.Fields) == 0 {
		q.Fields = []string{"*"}
	}
	if q.Lenient = slices.Contains(q.Fields, "*"); o.Has("lenient") {
		if q.Lenient, err = choice(o, "lenient", "false", "true"); err != nil {
			return nil, err
		}
	}
	switch kind, _ := scalar(o["type"], "type"); {
	case !o.Has("type"), kind.Text == "best_fields", kind.Text == "most_fields": // which differ only in their scores
		match, err := p.matchOf("query", o)
		q.Match = &match
		return q, err
	case kind.Text == "phrase", kind.Text == "phrase_prefix":
		phrase, err := p.phraseOf("query", o, kind.Text == "phrase_prefix")
		q.Phrase = &phrase
		return q, err
	default:
		return nil, malformed(`The type %q of "multi_match" is not supported. Use best_fields, most_fields, phrase or phrase_prefix.`, kind.Text)
	}
}

// multiField reads a name or a pattern, and drops its boost.
func multiField(raw json.RawMessage) (string, error) {
	name, err := text(raw, "multi_match.fields")
	if err != nil {
		return "", err
	}
	if name, _, _ = strings.Cut(name, "^"); strings.Contains(name, "*") {
		return name, checkPattern(name, "multi_match")
	}
	return name, checkField(name)
}

// containsPiece is one character of the console's "contains": both of its cases, an escaped one, or one of two operators.
var containsPiece = regexp.MustCompile(`^(?:\[([^\\\]])([^\\\]])\]|\\([.-])|([@#]))`)

// contains reads the only regexp that is supported: the console's, which is .* and .* around pieces such as [aA].
func (p *parser) contains(raw json.RawMessage) (Query, error) {
	unsupported := fault.UnknownQueryKeyword.New(
		`The clause %q is supported only in the form .*[aA][bB].* for "contains". Use "wildcard".`, "regexp")
	field, o, err := fieldOptions(raw, "regexp", "value")
	if err != nil {
		return nil, unsupported
	}
	expression, _ := text(o["value"], "regexp") // anything else lacks the .*
	rest, opened := strings.CutPrefix(expression, ".*")
	rest, closed := strings.CutSuffix(rest, ".*")
	if !opened || !closed {
		return nil, unsupported
	}
	patterns := []string{"*"}
	for rest != "" {
		piece := containsPiece.FindStringSubmatch(rest)
		if piece == nil {
			return nil, unsupported
		}
		rest = rest[len(piece[0]):]
		spellings, ok := spellingsOf(piece)
		if !ok {
			return nil, unsupported
		}
		var longer []string
		for _, pattern := range patterns {
			for _, spelling := range spellings {
				longer = append(longer, pattern+spelling)
				if err := checkPattern(pattern+spelling+"*", "regexp"); err != nil {
					return nil, err
				}
			}
		}
		if err := p.count(max(len(longer)-len(patterns), 0)); err != nil {
			return nil, err
		}
		patterns = longer
	}
	alternatives, err := each(patterns, func(pattern string) (Query, error) { return WildcardQuery{field, pattern + "*", true}, nil })
	return Or(alternatives...), err
}

// spellingsOf turns a match of containsPiece into what may stand for it in a wildcard that folds ASCII letters.
func spellingsOf(piece []string) (spellings []string, ok bool) {
	switch lower, upper := piece[1], piece[2]; {
	case piece[4] == "@": // any text, in Lucene's expressions
		return []string{"*"}, true
	case piece[4] == "#": // no text at all
		return nil, true
	case piece[3] != "":
		return []string{piece[3]}, true
	case lower == "^" || lower != strings.ToLower(upper) || upper != strings.ToUpper(lower):
		return nil, false
	case lower == upper || lower[0] <= unicode.MaxASCII:
		return []string{escapeWildcards(lower)}, true
	default:
		return []string{lower, upper}, true
	}
}
