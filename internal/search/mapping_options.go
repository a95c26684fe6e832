package search

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// inertOption is an option of Elasticsearch's that concerns only storage, scores or speed, or that restates what is done anyway.
// It is accepted, so that mappings written for Kuzzle load, and is not kept.
type inertOption struct {
	fits func(Type) bool
	// values lists those that change no answer. Without any, none does.
	values []string
}

var (
	simpleType = func(t Type) bool { return !t.container() }
	textType   = func(t Type) bool { return t == TypeText }
	nestedType = func(t Type) bool { return t == TypeNested }

	either       = []string{"true", "false"}
	on, off      = []string{"true"}, []string{"false"}
	ourAnalyzers = []string{"standard", "default"}

	inertOptions = map[string]inertOption{
		"store":                       {simpleType, either},
		"boost":                       {simpleType, nil},
		"meta":                        {simpleType, nil},
		"index":                       {simpleType, on},
		"doc_values":                  {Type.sortable, on},
		"coerce":                      {Type.sortable, on},
		"ignore_malformed":            {Type.sortable, off},
		"norms":                       {Type.textual, either},
		"similarity":                  {Type.textual, nil},
		"eager_global_ordinals":       {Type.textual, either},
		"split_queries_on_whitespace": {Type.textual, off},
		"index_options":               {Type.textual, []string{"docs", "freqs", "positions", "offsets"}},
		"analyzer":                    {textType, ourAnalyzers},
		"search_analyzer":             {textType, ourAnalyzers},
		"search_quote_analyzer":       {textType, ourAnalyzers},
		"term_vector":                 {textType, nil},
		"fielddata":                   {textType, either},
		"index_phrases":               {textType, either},
		"index_prefixes":              {textType, nil},
		"position_increment_gap":      {textType, []string{"100"}},
		"enabled":                     {Type.container, on},
		"include_in_parent":           {nestedType, off},
		"include_in_root":             {nestedType, off},
		"format": {func(t Type) bool { return t == TypeDate }, []string{
			"strict_date_optional_time", "date_optional_time", "epoch_millis", "strict_date_time", "date_time",
			"strict_date_time_no_millis", "date_time_no_millis", "strict_date", "date", "yyyy-MM-dd",
		}},
	}
)

// withoutInert removes the inert options from a field's definition, and refuses a value of theirs that would change an answer.
func withoutInert(o jsonx.Object, t Type, path string) (jsonx.Object, error) {
	rest := o.Without()
	for _, key := range sortedKeys(o) {
		option, known := inertOptions[key]
		if !known || !option.fits(t) {
			continue
		}
		v, _ := scalar(o[key], key) // any other value is in no list
		// A format lists its alternatives.
		for value := range strings.SplitSeq(v.Text, "||") {
			if option.values != nil && !slices.Contains(option.values, value) {
				return nil, fault.UnexpectedProperties.New("The field %q has the option %q, which is supported only as %s.",
					path, key, strings.Join(option.values, ", "))
			}
		}
		delete(rest, key)
	}
	return rest, nil
}

func parseCopyTo(o jsonx.Object, path string) ([]string, error) {
	targets, err := each(oneOrMany(o["copy_to"]), func(raw json.RawMessage) (string, error) { return text(raw, "copy_to") })
	if err != nil || len(targets) > maxCopies {
		return nil, fault.WrongMappingProperty.New(`"copy_to" of %q must name up to %d fields.`, path, maxCopies)
	}
	return targets, nil
}

// checkCopies refuses a copy_to that the indexer could not follow. One to a field that is not mapped does nothing.
func (s *Schema) checkCopies() error {
	for _, path := range sortedKeys(s.fields) {
		source := s.fields[path]
		for _, name := range source.CopyTo {
			target, mapped := s.fields[name]
			if source.indexesAgain || mapped && (target.indexesAgain || target.Type.container() || target.scope != source.scope) {
				return fault.InvalidMapping.New(
					`"copy_to" of %q cannot lead to %q: both must be simple fields, outside "fields", in the same nested object.`,
					path, name)
			}
		}
	}
	return nil
}
