package web

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// What the pages of the admin console share. They have no rights of their own: each action checks the browser's.

const (
	invitePath   = consolePath + "/invite"
	userPath     = consolePath + "/user"
	profilesPath = consolePath + "/profiles"
	profilePath  = consolePath + "/profile"
	rolesPath    = consolePath + "/roles"
	rolePath     = consolePath + "/role"
	auditPath    = consolePath + "/audit"
)

// consolePage shows a page, with a form's problem if there is one, or returns why it cannot.
type consolePage func(v *visit, problem *fault.Error) *fault.Error

// inConsole makes a page of the console. Its post, if any, is given the way to show the page again.
func inConsole(section string, show consolePage, post func(v *visit, again func(*fault.Error))) page {
	serve := func(v *visit, run func(again func(*fault.Error))) {
		if v.gated {
			v.fail(fault.URLNotFound.New("The console is only on a site that has kuidgate_api."))
			return
		}
		caller, ok := v.requireCaller()
		if !ok {
			return
		}
		v.section, v.console = section, consolePath
		run(func(problem *fault.Error) {
			if failure := show(v, problem); failure != nil && failure.Kind == fault.Forbidden {
				v.Forbidden(v.w, v.r, v.peer, caller, v.r.URL.RequestURI())
			} else if failure != nil {
				v.fail(failure)
			}
		})
	}
	p := page{get: func(v *visit) { serve(v, func(again func(*fault.Error)) { again(nil) }) }}
	if post != nil {
		p.post = func(v *visit) { serve(v, func(again func(*fault.Error)) { post(v, again) }) }
	}
	return p
}

// choice is a checkbox.
type choice struct {
	ID   string
	Held bool
}

// choices lists the ids that a search finds, and any that are held besides.
func (v *visit) choices(search string, held []string) ([]choice, *fault.Error) {
	found, failure := askSection[document[struct{}]](v, search, everything, nil)
	ids := slices.Clone(held)
	for _, hit := range found.Items {
		ids = append(ids, hit.ID)
	}
	var choices []choice
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		choices = append(choices, choice{id, slices.Contains(held, id)})
	}
	return choices, failure
}

// ticked returns the ids whose checkboxes, named by a prefix and the id, were sent.
func (v *visit) ticked(prefix string) []string {
	ids := []string{}
	for _, name := range slices.Sorted(maps.Keys(v.form)) {
		if id, is := strings.CutPrefix(name, prefix); is {
			ids = append(ids, id)
		}
	}
	return ids
}

// objectField reads a textarea of JSON.
func (v *visit) objectField(name string) (jsonx.Object, *fault.Error) {
	text := []byte(strings.TrimSpace(v.field(name)))
	if len(text) == 0 {
		return jsonx.Object{}, nil
	}
	if err := jsonx.Check(text); err != nil {
		return nil, fault.BadRequest.New("The JSON cannot be read: %s.", err.Error())
	}
	var o jsonx.Object
	if json.Unmarshal(text, &o) != nil || o == nil {
		return nil, fault.BadRequest.New("The JSON must be an object, in braces.")
	}
	return o, nil
}

func indented(value any) string {
	text, _ := json.MarshalIndent(value, "", "  ") // it came from JSON
	return jsonx.Readable(text)                    // the template escapes
}

// pager links to the next and the first page of a list.
type pager struct{ First, Next string }

func (v *visit) pager(next string) (p pager) {
	query := v.r.URL.Query()
	query.Del("done")
	if query.Has("after") {
		query.Del("after")
		p.First = edge.Target(v.r.URL.Path+"?"+query.Encode(), "")
	}
	if query.Set("after", next); next != "" {
		p.Next = edge.Target(v.r.URL.Path+"?"+query.Encode(), "")
	}
	return p
}
