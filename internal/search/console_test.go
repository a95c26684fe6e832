package search

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

func mappingOfField(t *testing.T, definition string) (Mapping, error) {
	t.Helper()
	return ParseMapping(jsonx.Object{"properties": json.RawMessage(`{"a":` + definition + `}`)})
}

func TestMappingOptionsThatChangeNoAnswerAreAccepted(t *testing.T) {
	for _, definition := range []string{
		`{"type":"keyword","store":true,"index":true,"doc_values":"true","norms":false,"eager_global_ordinals":true,"copy_to":"all"}`,
		`{"type":"text","analyzer":"standard","search_analyzer":"standard","term_vector":"yes",` +
			`"fields":{"raw":{"type":"keyword","store":false}}}`,
		`{"type":"date","format":"strict_date_optional_time||epoch_millis"}`,
		`{"type":"long","coerce":true,"ignore_malformed":false,"meta":{"unit":"ms"}}`,
		`{"type":"object","enabled":true}`,
	} {
		if _, err := mappingOfField(t, definition); err != nil {
			t.Errorf("%s: %v", definition, err)
		}
	}
}

func TestMappingOptionsThatWouldChangeAnAnswerAreRefusedByName(t *testing.T) {
	for definition, option := range map[string]string{
		`{"type":"keyword","index":false}`:                                         "index",
		`{"type":"keyword","normalizer":"lowercase"}`:                              "normalizer",
		`{"type":"keyword","null_value":"none"}`:                                   "null_value",
		`{"type":"keyword","analyzer":"standard"}`:                                 "analyzer",
		`{"type":"text","search_analyzer":"english"}`:                              "search_analyzer",
		`{"type":"text","store":"maybe"}`:                                          "store",
		`{"type":"date","format":"dd/MM/yyyy"}`:                                    "format",
		`{"type":"date","format":"strict_date||epoch_second"}`:                     "format",
		`{"type":"long","ignore_malformed":true}`:                                  "ignore_malformed",
		`{"enabled":false}`:                                                        "enabled",
		`{"type":"nested","include_in_parent":true}`:                               "include_in_parent",
		`{"type":"text","copy_to":[` + strings.Repeat(`"b",`, maxCopies) + `"c"]}`: "copy_to",
	} {
		if _, err := mappingOfField(t, definition); err == nil || !strings.Contains(err.Error(), `"`+option+`"`) {
			t.Errorf("%s: %v", definition, err)
		}
	}
}

func TestTextClausesBeyondTheSubsetAreRefusedByName(t *testing.T) {
	for clause, mention := range map[string]string{
		`{"multi_match":{"query":"a","type":"cross_fields"}}`:      "cross_fields",
		`{"multi_match":{"query":"a","fuzziness":2}}`:              "fuzziness",
		`{"multi_match":{"fields":["a"]}}`:                         "query",
		`{"match_phrase_prefix":{"a":{"query":"b","slop":1}}}`:     "slop",
		`{"regexp":{"a":".*[ab].*"}}`:                              "regexp",
		`{"regexp":{"a":".*` + strings.Repeat("[éÉ]", 9) + `.*"}}`: "clauses",
	} {
		if _, err := Parse(jsonx.Object{"query": json.RawMessage(clause)}, Options{}); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("%s: %v", clause, err)
		}
	}
}

func TestTheLimitOfDocumentsThatAPhraseReads(t *testing.T) {
	schema := Mapping{Properties: Properties{"a": {Type: TypeText}}}.Schema()
	for _, documents := range []int{10_000, 10_001} {
		phrase := PhraseQuery{Field: "a", Value: Value{Text: "b c"}}
		_, err := schema.ResolvePhrases(phrase, func(_ Query, each func(string, json.RawMessage) error) (err error) {
			for i := 0; i < documents && err == nil; i++ {
				err = each(fmt.Sprint(i), json.RawMessage(`{"a":"c b"}`))
			}
			return err
		})
		if fault.MalformedQuery.Is(err) != (documents > 10_000) {
			t.Errorf("%d documents: %v", documents, err)
		}
	}
}

func TestTheLimitOfFieldsTimesWords(t *testing.T) {
	schema := Mapping{Properties: Properties{"a": {Type: TypeText}, "b": {Type: TypeText}}}.Schema()
	for _, words := range []int{128, 129} {
		query := MultiQuery{Fields: []string{"*"}, Match: &MatchQuery{Value: Value{Text: strings.Repeat("w ", words)}}}
		if _, err := schema.Plan(Request{Query: query}); fault.MalformedQuery.Is(err) != (words > 128) {
			t.Errorf("%d words: %v", words, err)
		}
	}
}
