package api

import (
	"net/url"
	"slices"
	"strings"
)

// GatedPrefix is where a gated site serves the routes that an app is likely to have too.
const GatedPrefix = "/_auth/api"

// bareLogin takes its strategy as an argument or in the body. A gated site leaves this path to its app.
const bareLogin = "/_login"

type route struct {
	verb, path string
	action     *action
}

func (a *action) routes() []route {
	var routes []route
	for line := range strings.SplitSeq(a.http, ", ") {
		verb, path, _ := strings.Cut(line, " ")
		routes = append(routes, route{verb, path, a})
	}
	return routes
}

// routes lists what a site serves. A gated one keeps for itself only paths that start with "/_".
func (t *table) routes(gated bool) []route {
	var routes []route
	for _, a := range t.all {
		if gated && !a.has(onEverySite) {
			continue
		}
		for _, r := range a.routes() {
			if gated && r.path == bareLogin {
				continue
			}
			if gated && !strings.HasPrefix(r.path, "/_") {
				r.path = GatedPrefix + r.path
			}
			routes = append(routes, r)
		}
	}
	return routes
}

func segmentsOf(path string) []string {
	return strings.FieldsFunc(path, func(r rune) bool { return r == '/' })
}

func (r route) placeholders() []string {
	names := slices.DeleteFunc(segmentsOf(r.path), func(s string) bool { return s[0] != ':' })
	for i := range names {
		names[i] = names[i][1:]
	}
	return names
}

// router holds a tree for each method. A literal segment beats a placeholder, without backtracking.
type router map[string]*node

type node struct {
	literal     map[string]*node
	placeholder *node
	route       *route
}

func newRouter(routes []route) router {
	rt := router{}
	child := func(children map[string]*node, key string) *node {
		if children[key] == nil {
			children[key] = &node{literal: map[string]*node{}}
		}
		return children[key]
	}
	for _, r := range routes {
		n := child(rt, r.verb)
		for _, segment := range segmentsOf(r.path) {
			if segment[0] != ':' {
				n = child(n.literal, segment)
				continue
			}
			if n.placeholder == nil {
				n.placeholder = &node{literal: map[string]*node{}}
			}
			n = n.placeholder
		}
		n.route = &r
	}
	return rt
}

// find returns a route and the values of its placeholders, or nil.
func (rt router) find(method string, u *url.URL) (*route, []string) {
	n := rt[method]
	var values []string
	for _, segment := range segmentsOf(u.EscapedPath()) {
		if n == nil {
			break
		}
		// Literals are matched as sent, so that an escaped "_me" can name a user.
		if next := n.literal[segment]; next != nil {
			n = next
			continue
		}
		value, _ := url.PathUnescape(segment) // EscapedPath is always well formed
		n, values = n.placeholder, append(values, value)
	}
	if n == nil {
		return nil, nil
	}
	return n.route, values
}

// knows reports whether a path has a route under any method.
func (rt router) knows(u *url.URL) bool {
	for method := range rt {
		if r, _ := rt.find(method, u); r != nil {
			return true
		}
	}
	return false
}
