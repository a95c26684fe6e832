package web

import (
	"encoding/json"
	"net/url"
	"strings"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// How pages run the API's actions.

// texts makes arguments, or a body, of names and values in turn. It leaves out the empty ones.
func texts(pairs ...string) jsonx.Object {
	o := jsonx.Object{}
	for i := 0; i+1 < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			o[pairs[i]] = jsonx.Raw(pairs[i+1])
		}
	}
	return o
}

// do runs an action, named like "auth:login", as the browser, and sets or clears the cookie as it decides.
func (v *visit) do(name string, args, body jsonx.Object) api.Reply {
	return v.doWith(v.policy.Cookies(v.r, nil), name, args, body)
}

// doWith is do with tokens in the place of the browser's cookies.
func (v *visit) doWith(tokens []string, name string, args, body jsonx.Object) api.Reply {
	req := v.request()
	req.Controller, req.Action, _ = strings.Cut(name, ":")
	req.Args, req.Body, req.Cookies, req.Page = args, body, tokens, true
	reply := v.server.Do(v.r.Context(), req)
	reply.SetCookies(v.w, v.policy, v.peer)
	return reply
}

func (v *visit) request() api.Request { return api.NewRequest(v.r, v.policy, v.peer, v.gated) }

// ask is do for a result, which it reads as any client would.
func ask[T any](v *visit, name string, args, body jsonx.Object) (result T, problem *fault.Error) {
	reply := v.do(name, args, body)
	if reply.Err != nil {
		return result, reply.Err
	}
	if err := json.Unmarshal(jsonx.Raw(reply.Result), &result); err != nil {
		return result, v.server.Explain(v.r.Context(), err)
	}
	return result, nil
}

type list[T any] struct {
	Hits  []T `json:"hits"`
	Total int `json:"total"`
}

// section is a list on a page that also has others. It is left out for someone who lacks its right.
type section[T any] struct {
	Shown bool
	Items []T
}

func askSection[T any](v *visit, name string, args, body jsonx.Object) (section[T], *fault.Error) {
	found, problem := ask[list[T]](v, name, args, body)
	if problem != nil && problem.Kind == fault.Forbidden {
		return section[T]{}, nil
	}
	return section[T]{true, found.Hits}, problem
}

type document[T any] struct {
	ID     string `json:"_id"`
	Source T      `json:"_source"`
}

// everything is the most that a page lists of keys, profiles or roles.
var everything = jsonx.Object{"size": jsonx.Raw(1000)}

// conclude ends a form: back on its page with the problem, or else on to a GET that shows a notice.
func (v *visit) conclude(problem *fault.Error, again func(*fault.Error), path, notice string) {
	if problem != nil {
		again(problem)
		return
	}
	edge.Redirect(v.w, v.r, withNotice(path, notice))
}

func withNotice(path, notice string) string {
	if strings.Contains(path, "?") {
		return path + "&done=" + notice
	}
	return path + "?done=" + notice
}

func withID(path, id string) string { return path + "?id=" + url.QueryEscape(id) }

var errUnknownForm = fault.BadRequest.New("This form is not one of this page’s. Load the page again.")
