package caddymodule

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/kuidgate/kuidgate/internal/gate"
)

// Which parts of a request a matcher or a placeholder looks at. One that is not known may look anywhere.

const (
	queryKeyPrefix = "http.request.uri.query."
	capturePrefix  = "http.regexp."
	matcherPrefix  = "http.matchers."
)

func partsOfMatcher(name string) gate.Parts {
	switch name {
	case "header", "header_regexp", "protocol", "remote_ip", "client_ip", "tls":
		return 0
	case "path", "path_regexp":
		return gate.Path
	case "host":
		return gate.Host
	case "query":
		return gate.Query
	case "method":
		return gate.Method
	}
	return gate.AllParts
}

func partsOfPlaceholder(name string) gate.Parts {
	under := func(prefixes ...string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
	}
	switch {
	case under("env.", "system.", "time.", "http.request.header.", "http.request.cookie.", "http.request.tls."),
		under("http.request.remote", "http.request.local", "http.request.scheme", "http.request.proto"),
		name == "http.vars."+caddyhttp.ClientIPVarKey:
		return 0
	case name == "http.request.uri":
		return gate.Path | gate.Query
	case under("http.request.uri.path"):
		return gate.Path
	case under("http.request.host"):
		return gate.Host
	case under(capturePrefix):
		return gate.PathCopy | gate.Host
	case under("http.request.uri.query"):
		return gate.Query
	case under("http.request.method"):
		return gate.Method
	}
	return gate.AllParts
}

var namedPlaceholder = regexp.MustCompile(`\{([a-zA-Z][\w.-]+)\}`)

func partsOfPlaceholders(config string) (parts gate.Parts) {
	for _, use := range namedPlaceholder.FindAllStringSubmatch(config, -1) {
		parts |= partsOfPlaceholder(use[1])
	}
	return parts
}

var (
	// celCall also finds what only looks like a call, such as a group in a regular expression.
	celCall = regexp.MustCompile(`(\w+)(?:\s|//.*\n)*\(`)
	// celRequest is the variable through which an expression can reach anything.
	celRequest = regexp.MustCompile(`\breq\b`)
)

// partsOfExpression counts the functions that are named after a matcher. All others see only their arguments.
func partsOfExpression(expression string) gate.Parts {
	if celRequest.MatchString(expression) {
		return gate.AllParts
	}
	parts := partsOfPlaceholders(expression)
	for _, call := range celCall.FindAllStringSubmatch(expression, -1) {
		if _, err := caddy.GetModule(matcherPrefix + call[1]); err == nil {
			parts |= partsOfMatcher(call[1])
		}
	}
	// It compares the path as it was escaped, which other readings do not show.
	if parts&gate.Path != 0 && escapes.MatchString(expression) {
		parts |= gate.PathCopy
	}
	return parts
}

// captures reports whether a placeholder is set by a path_regexp in each of a rule's matcher sets, and so anew for each reading.
func captures(sets caddyhttp.RawMatcherSets, placeholder string) bool {
	group, isCapture := strings.CutPrefix(placeholder, capturePrefix)
	if !isCapture || len(sets) == 0 {
		return false
	}
	for _, set := range sets {
		var re caddyhttp.MatchRegexp
		if json.Unmarshal(set["path_regexp"], &re) != nil {
			return false
		}
		compiled, err := regexp.Compile(re.Pattern)
		if err != nil || !hasGroup(compiled, strings.TrimPrefix(group, re.Name+".")) {
			return false
		}
	}
	return true
}

func hasGroup(re *regexp.Regexp, group string) bool {
	if number, err := strconv.Atoi(group); err == nil {
		return number <= re.NumSubexp()
	}
	return re.SubexpIndex(group) >= 0
}
