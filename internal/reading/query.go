package reading

import (
	"net/url"
	"slices"
	"strings"
)

// MaxValues is how often a key may be repeated before its readings are too many to list.
const MaxValues = 16

// IsPlainQuery reports whether all servers read a query alike. They differ on what Go
// refuses to parse, on which value of a repeated key counts, and on whether it ends at a #.
func IsPlainQuery(query string) bool {
	if !strings.ContainsAny(query, "&;%#") {
		return true
	}
	values, err := url.ParseQuery(query)
	for _, repeats := range values {
		if len(repeats) > 1 {
			return false
		}
	}
	return err == nil && !strings.Contains(query, "#")
}

// Queries returns the readings of what a query says under some keys. If it cannot list them all, complete is false.
func Queries(query string, keys []string) (readings []url.Values, complete bool) {
	// Go takes a # for a letter, and most others for the start of a fragment.
	if before, _, found := strings.Cut(query, "#"); found {
		if readings, complete = Queries(before, keys); !complete {
			return nil, false
		}
	}
	for _, separators := range []string{"&", "&;"} {
		all, most := valuesOf(query, separators, keys), 0
		for _, values := range all {
			most = max(most, len(values))
		}
		if most > MaxValues {
			return nil, false
		}
		// An app may take all the values of a key, or any one.
		readings = append(readings, all)
		for i := 0; most > 1 && i < most; i++ {
			one := url.Values{}
			for key, values := range all {
				one.Set(key, values[min(i, len(values)-1)])
			}
			readings = append(readings, one)
		}
	}
	// Go drops a pair that it cannot parse.
	parsed, _ := url.ParseQuery(query)
	strict := url.Values{}
	for _, key := range keys {
		if parsed.Has(key) {
			strict[key] = parsed[key]
		}
	}
	return append(readings, strict), true
}

// IsPlainKey reports whether all servers find the same value under a key of a query, or all find none.
func IsPlainKey(query, key string) bool {
	readings, complete := Queries(query, []string{key})
	return complete && !slices.ContainsFunc(readings, func(other url.Values) bool { return !slices.Equal(other[key], readings[0][key]) })
}

func valuesOf(query, separators string, keys []string) url.Values {
	decode := func(text string) string {
		return unescape(strings.ReplaceAll(text, "+", " "), func(rune) bool { return true })
	}
	values := url.Values{}
	for pair := range strings.FieldsFuncSeq(query, func(c rune) bool { return strings.ContainsRune(separators, c) }) {
		key, value, _ := strings.Cut(pair, "=")
		if key = decode(key); slices.Contains(keys, key) {
			values.Add(key, decode(value))
		}
	}
	return values
}
