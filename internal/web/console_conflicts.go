package web

import (
	"encoding/json"
	"strings"
)

// Putting into words what another admin has saved.

// maxQuoted is how many characters of another's value a message shows.
const maxQuoted = 300

// remark is a sentence under an error. Its Text has the slot {0} for Name and {1} for Value.
type remark struct{ Text, Name, Value string }

// theirChange says what someone else has made of a part. The value is nil if they have removed it.
func theirChange(key string, value json.RawMessage) remark {
	kind, name, _ := strings.Cut(key, ":")
	r, removed := remark{Name: name, Value: oneLine(value)}, value == nil
	either := func(first bool, a, b string) string {
		if first {
			return a
		}
		return b
	}
	switch prefix := kind + ":"; {
	case prefix == profilePrefix:
		r.Text = either(removed, "They took the profile {0} from this user.", "They gave this user the profile {0}.")
	case prefix == fieldPrefix:
		r.Text = either(removed, "They removed the field {0}.", "They set the field {0} to {1}.")
	case prefix == controllerPrefix:
		r.Text = either(removed, "They removed the controller {0}.", "They set the controller {0} to {1}.")
	case prefix == rolePrefix && removed:
		r.Text = "They took the role {0} from this profile."
	case prefix == rolePrefix:
		r.Value = cutQuote(scopeIn(value))
		r.Text = either(r.Value == "", "They made the role {0} apply everywhere.", "They restricted the role {0} to {1}.")
	case name == rateKey:
		r.Text = either(r.Value == "0", "They lifted the limit on requests.", "They set the limit of requests a second to {1}.")
	default:
		r.Text = either(r.Value == "true", "They made a second factor required.", "They made a second factor optional.")
	}
	return r
}

func oneLine(value json.RawMessage) string {
	return cutQuote(strings.Join(strings.Fields(indented(value)), " "))
}

func cutQuote(text string) string {
	if runes := []rune(text); len(runes) > maxQuoted {
		return string(runes[:maxQuoted]) + "…"
	}
	return text
}
