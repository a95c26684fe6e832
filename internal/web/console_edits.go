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

// shown returns what the form showed at first, or nil if it does not say.
func (v *visit) shown() (b base) {
	if json.Unmarshal([]byte(v.field(baseField)), &b) != nil {
		return nil
	}
	return b
}

// editor is what reconcile must know of one kind of form.
type editor struct {
	// needed, if set, is the prefix of a kind of part of which a document must keep one.
	needed string
	// show puts parts into the form's fields.
	show func(parts)
}

// reconcile lays what the person changed in the form over what is stored now. If someone else changed
// the same part it refuses, and the form then shows that outcome, which its next save stores.
func (v *visit) reconcile(typed, stored parts, form editor) (parts, *fault.Error) {
	if !v.form.Has(baseField) {
		return typed, nil
	}
	shown := v.shown()
	if shown == nil {
		return nil, errUnknownForm
	}
	mine, theirs := typed.base(), stored.base()
	merged := maps.Clone(stored)
	var clashes []string
	for _, key := range keysOf(shown, mine) {
		if mine[key] == shown[key] || mine[key] == theirs[key] {
			continue
		}
		if theirs[key] != shown[key] {
			clashes = append(clashes, key)
		}
		if merged[key] = typed[key]; mine[key] == "" {
			delete(merged, key)
		}
	}
	// Two people may each have removed what the other kept.
	if form.needed != "" && len(merged.under(form.needed)) == 0 {
		kept := parts{}.add(form.needed, typed.under(form.needed))
		maps.Copy(merged, kept)
		clashes = append(clashes, slices.Sorted(maps.Keys(kept))...)
	}
	if clashes == nil {
		return merged, nil
	}
	form.show(merged)
	v.setBase(theirs)
	for _, key := range clashes {
		v.remarks = append(v.remarks, theirChange(key, stored[key]))
	}
	return nil, fault.StaleVersion.New(
		"Nothing was saved, because someone else has changed the same thing. The form now shows their other changes too. Save again to put yours in its place.")
}

// showTicks ticks the checkboxes with a prefix that have a part, and no others.
func (v *visit) showTicks(prefix string, p parts) {
	maps.DeleteFunc(v.form, func(name string, _ json.RawMessage) bool { return strings.HasPrefix(name, prefix) })
	for id := range p.under(prefix) {
		v.showTick(prefix+id, true)
	}
}

func (v *visit) showTick(name string, ticked bool) {
	if delete(v.form, name); ticked {
		v.form[name] = jsonx.Raw("on")
	}
}

// showObject fills a textarea of JSON. One that says the same stays as it was typed.
func (v *visit) showObject(name string, o jsonx.Object) {
	if typed, _ := v.objectField(name); !jsonx.Same(jsonx.Raw(typed), jsonx.Raw(o)) {
		v.form[name] = jsonx.Raw(indented(o))
	}
}

func keysOf(a, b base) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b)))))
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
