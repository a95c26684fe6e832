package web

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// How a form is saved over a document that someone else may have changed since the page was shown.

const (
	// baseField is the hidden field that says what the form showed at first.
	baseField = "base"
	// maxSaves bounds the attempts to save a document that changes between reading and writing it.
	maxSaves = 3
	// maxQuoted is how many characters of another's value a message shows.
	maxQuoted = 300
)

// parts is a document as the values that two people can change independently, each under "<kind>:<name>".
type parts map[string]json.RawMessage

func (p parts) add(prefix string, values jsonx.Object) parts {
	for name, value := range values {
		p[prefix+name] = value
	}
	return p
}

// under returns the parts of one kind, by name.
func (p parts) under(prefix string) jsonx.Object {
	values := jsonx.Object{}
	for key, value := range p {
		if name, is := strings.CutPrefix(key, prefix); is {
			values[name] = value
		}
	}
	return values
}

// base holds the digest of each part.
type base map[string]string

func (p parts) base() base {
	b := base{}
	for key, value := range p {
		b[key] = jsonx.Digest(value)
	}
	return b
}

// String is the value of baseField.
func (b base) String() string { return string(jsonx.Raw(b)) }

// setBase changes what the form carries when it is shown again.
func (v *visit) setBase(b base) { v.form[baseField] = jsonx.Raw(b.String()) }

// reconcile lays what the person changed in the form over what is stored now. If someone else
// changed the same part it refuses, and makes the form's next save replace that change.
func (v *visit) reconcile(typed, stored parts) (parts, *fault.Error) {
	if !v.form.Has(baseField) {
		return typed, nil
	}
	var shown base
	if json.Unmarshal([]byte(v.field(baseField)), &shown) != nil || shown == nil {
		return nil, errUnknownForm
	}
	mine, theirs := typed.base(), stored.base()
	merged := maps.Clone(stored)
	var clashes []string
	for _, key := range keysOf(shown, mine) {
		switch {
		case mine[key] == shown[key], mine[key] == theirs[key]:
		case theirs[key] != shown[key]:
			clashes = append(clashes, key)
			shown[key] = theirs[key]
		case mine[key] == "":
			delete(merged, key)
		default:
			merged[key] = typed[key]
		}
	}
	if clashes != nil {
		v.setBase(shown)
		return nil, clash(stored, clashes)
	}
	return merged, nil
}

// requireSome refuses a merge in which two people have each removed what the other kept of a kind of part.
func (v *visit) requireSome(prefix string, merged, stored parts) *fault.Error {
	if len(merged.under(prefix)) > 0 {
		return nil
	}
	var shown base
	_ = json.Unmarshal([]byte(v.field(baseField)), &shown) // reconcile has read it
	keys := slices.DeleteFunc(keysOf(shown, stored.base()), func(key string) bool { return !strings.HasPrefix(key, prefix) })
	for _, key := range keys {
		shown[key] = jsonx.Digest(stored[key])
	}
	v.setBase(shown)
	return clash(stored, keys)
}

func keysOf(a, b base) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b)))))
}

func clash(stored parts, keys []string) *fault.Error {
	values := make([]string, len(keys))
	for i, key := range keys {
		_, name, _ := strings.Cut(key, ":")
		text := []rune("—")
		if value, is := stored[key]; is {
			text = []rune(strings.Join(strings.Fields(indented(value)), " "))
		}
		if len(text) > maxQuoted {
			text = append(text[:maxQuoted], '…')
		}
		values[i] = name + ": " + string(text)
	}
	return fault.StaleVersion.New(
		"Nothing was saved, because someone else has changed the same thing. Save again to put yours in its place. Theirs is %s",
		strings.Join(values, "; "))
}

// saveFresh runs an attempt that reads, reconciles and writes, again if the version that it read was overtaken.
func saveFresh(attempt func() (overtaken bool, problem *fault.Error)) *fault.Error {
	for range maxSaves {
		if overtaken, problem := attempt(); !overtaken {
			return problem
		}
	}
	return fault.StaleVersion.New("Nothing was saved, because this keeps changing. Save again.")
}

// write runs an action that names a version, for saveFresh.
func (v *visit) write(action string, args, body jsonx.Object) (overtaken bool, problem *fault.Error) {
	problem = v.do(action, args, body).Err
	return problem != nil && problem.Kind == fault.StaleVersion, problem
}

// unread returns the problem of the read that a write needs. If that is a refusal, the trail gets it as one of the write.
func (v *visit) unread(action, id string, problem *fault.Error) *fault.Error {
	if problem.Kind != fault.Forbidden {
		return problem
	}
	if caller, err := v.holder(); err == nil {
		req := v.request()
		req.Controller, req.Action, _ = strings.Cut(action, ":")
		req.Args = texts("_id", id)
		v.server.RecordRefusal(v.as(caller), caller, req, problem)
	}
	return problem
}

// editable is a user, profile or role as it was read.
type editable struct {
	Source  jsonx.Object `json:"_source"`
	Version string       `json:"_version"`
}

func isMissing(problem *fault.Error) bool {
	return problem != nil && slices.Contains([]fault.Kind{fault.UserNotFound, fault.ProfileNotFound, fault.RoleNotFound}, problem.Kind)
}

// lostItsDocument reports whether a form was saved for a document that has since been deleted.
func (v *visit) lostItsDocument(failure *fault.Error) bool {
	return isMissing(failure) && v.form.Has(baseField)
}
