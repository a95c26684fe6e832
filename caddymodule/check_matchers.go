package caddymodule

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/fileserver"
)

// assumption is the answer of a matcher that looks at more than the site and the path.
type assumption struct {
	// key is the same for matchers that are configured alike. Unlike the label, it may hold a secret.
	key, label string
	holds      bool
}

const fileExists = "the file exists"

// assume answers no, unless the trip was told to try yes.
func (t *trip) assume(key, label string) bool {
	if i := slices.IndexFunc(t.assumptions, func(a assumption) bool { return a.key == key }); i >= 0 {
		return t.assumptions[i].holds
	}
	t.assumptions = append(t.assumptions, assumption{key: key, label: label})
	return false
}

// conditions lists what the trip took to be true.
func (t *trip) conditions() (labels []string) {
	for _, a := range t.assumptions {
		if a.holds {
			labels = append(labels, a.label)
		}
	}
	return labels
}

// fitsAny is Caddy's rule for matcher sets. Those that make a gate stricter take a path's twin with a slash too.
func (t *trip) fitsAny(sets caddyhttp.MatcherSets, twins bool) bool {
	return len(sets) == 0 || slices.ContainsFunc(sets, func(set caddyhttp.MatcherSet) bool {
		// The matchers that need no assumption go first, so that one is made only where it counts.
		for _, certain := range []bool{true, false} {
			for _, matcher := range set {
				if t.isCertain(matcher) == certain && !t.fits(matcher, twins) {
					return false
				}
			}
		}
		return true
	})
}

var (
	pathInExpression  = regexp.MustCompile(`\{http\.request\.(orig_)?uri(\.path[^}]*)?\}|\bpath(_regexp)?\(`)
	hostInExpression  = regexp.MustCompile(`\{http\.request\.host[^}]*\}|\bhost\(`)
	otherInExpression = regexp.MustCompile(`\{[a-z]|\b(req\.|(header|vars)(_regexp)?\(|(remote_ip|client_ip|method|query|protocol|file)\()`)
)

// isCertain reports whether the made-up request holds all that a matcher looks at. That for the login page is a whole one.
func (t *trip) isCertain(matcher any) bool {
	switch m := matcher.(type) {
	case *caddyhttp.MatchPath, *caddyhttp.MatchPathRE, *caddyhttp.MatchHost:
		return true
	case *caddyhttp.MatchProtocol:
		return *m == "http" || *m == "https"
	case *caddyhttp.MatchMethod, *caddyhttp.MatchQuery:
		return t.isLogin
	case *caddyhttp.MatchNot:
		return !slices.ContainsFunc(slices.Concat(m.MatcherSets...), func(inner any) bool { return !t.isCertain(inner) })
	case *caddyhttp.MatchExpression:
		rest := hostInExpression.ReplaceAllString(pathInExpression.ReplaceAllString(m.Expr, ""), "")
		return !otherInExpression.MatchString(rest) || t.isLogin && pathInExpression.MatchString(m.Expr)
	}
	return false
}

func (t *trip) fits(matcher any, twins bool) bool {
	switch m := matcher.(type) {
	case *caddyhttp.MatchNot:
		return len(m.MatcherSets) == 0 || !t.fitsAny(m.MatcherSets, false)
	case *fileserver.MatchFile:
		return t.findsFile(m)
	case *caddyhttp.MatchMethod:
		return slices.ContainsFunc(*m, t.hasMethod)
	case *caddyhttp.MatchPath, *caddyhttp.MatchPathRE:
		if twins && fitsPath(m, slashTwin(t.r.URL.Path)) {
			return true
		}
	}
	if t.isCertain(matcher) {
		fits, err := caddyhttp.MatcherSet{matcher}.MatchWithError(t.r)
		return fits && err == nil
	}
	name := caddy.GetModuleName(matcher)
	config, _ := json.Marshal(matcher) // without it, the matchers of one name count as alike
	return t.assume(name+string(config), name+" matches")
}

// hasMethod assumes at most one method.
func (t *trip) hasMethod(method string) bool {
	if label := "method " + method; t.method == "" && t.assume(label, label) {
		t.method = method
	}
	return t.method == method
}

func (t *trip) findsFile(m *fileserver.MatchFile) bool {
	found := t.firstFile(m.TryFiles)
	replacerOf(t.r).Set("http.matchers.file.relative", found)
	return found != ""
}

var pathInFileName = regexp.MustCompile(`\{http\.(request\.(orig_)?uri|regexp\.)`)

// firstFile looks at no disk. The request may name a file, unless it is for the login page.
// Any other name is taken to exist if it is there to fall back on.
func (t *trip) firstFile(names []string) string {
	if len(names) == 0 {
		names = []string{"{http.request.uri.path}"}
	}
	for i, name := range names {
		switch {
		case strings.HasPrefix(name, "="):
			t.noFile = true
			return ""
		case pathInFileName.MatchString(name):
			if !t.isLogin && t.assume(fileExists, fileExists) {
				return t.r.URL.Path
			}
		case i > 0 || t.assume(name+" exists", name+" exists"):
			return "/" + strings.TrimPrefix(name, "/")
		}
	}
	return ""
}

// fitsPath asks a matcher that looks only at the path, and so cannot fail.
func fitsPath(matcher any, path string) bool {
	fits, _ := caddyhttp.MatcherSet{matcher}.MatchWithError(bareRequest("", path))
	return fits
}

func bareRequest(host, path string) *http.Request {
	ctx := context.WithValue(context.Background(), caddy.ReplacerCtxKey, caddy.NewReplacer())
	target := &url.URL{Path: path}
	r := &http.Request{Method: http.MethodGet, Host: host, URL: target, RequestURI: target.RequestURI(), Header: http.Header{}}
	return r.WithContext(ctx)
}
