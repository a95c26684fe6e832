package edge

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/session"
)

// maxCookies is how many cookies of our name are tried.
const maxCookies = 8

// Source is where a request carries our token.
type Source int

// The sources, in order of precedence after None.
const (
	None Source = iota
	Bearer
	Basic
	Cookie
)

// Ambient reports whether a browser sends it unasked, even for another site's page.
func (s Source) Ambient() bool { return s == Basic || s == Cookie }

// Credential appends to tokens what the request offers as our token. An
// Authorization header that is not ours is the app's, and is skipped.
func (p *Policy) Credential(r *http.Request, tokens []string) ([]string, Source) {
	for _, value := range r.Header["Authorization"] {
		if token, source := ownAuthorization(value); source != None {
			return append(tokens, token), source
		}
	}
	if tokens = p.Cookies(r, tokens); len(tokens) > 0 {
		return tokens, Cookie
	}
	return tokens, None
}

// BearerToken returns the token of an Authorization value, whoever issued it.
func BearerToken(value string) (string, bool) { return parameterOf(value, "Bearer") }

func parameterOf(value, scheme string) (string, bool) {
	if len(value) <= len(scheme) || !strings.EqualFold(value[:len(scheme)], scheme) || value[len(scheme)] != ' ' && value[len(scheme)] != '\t' {
		return "", false
	}
	return strings.TrimSpace(value[len(scheme):]), true
}

func ownAuthorization(value string) (string, Source) {
	if token, ok := BearerToken(value); ok && session.Ours(token) {
		return token, Bearer
	}
	if encoded, ok := parameterOf(value, "Basic"); ok {
		pair, _ := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "=")) // what does not decode is not ours
		// A token has no colon, while a kuid given as the name may.
		if token := string(pair[strings.LastIndexByte(string(pair), ':')+1:]); session.Ours(token) {
			return token, Basic
		}
	}
	return "", None
}

// Cookies appends to tokens the values of our cookie. One that is no token of ours
// may be the app's, so it hides none, and is appended only as the reason for a refusal.
// It reads the header itself, since net/http would allocate for every other cookie too.
func (p *Policy) Cookies(r *http.Request, tokens []string) []string {
	other := ""
	for _, line := range r.Header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			switch name, value := cutCookie(pair); {
			case name != p.CookieName || isBlank(value):
			case !session.Ours(value):
				other = value
			case len(tokens) < maxCookies:
				tokens = append(tokens, value)
			}
		}
	}
	if len(tokens) == 0 && other != "" {
		return append(tokens, other)
	}
	return tokens
}

// isBlank also holds for what Kuzzle leaves in the cookie at a logout.
func isBlank(value string) bool { return value == "" || value == "null" }

func cutCookie(pair string) (name, value string) {
	name, value, _ = strings.Cut(pair, "=")
	return strings.TrimSpace(name), strings.Trim(value, "\" \t")
}

// Strip removes our cookies and tokens from a request, or with keepToken all but
// the token. A cookie that SetAside renamed gets its name back, and everything else stays byte for
// byte. The old slices are not changed. It reports whether the browser holds the app's value under our name.
func (p *Policy) Strip(h http.Header, keepToken bool) (clash bool) {
	isOurs := func(value string) bool { _, source := ownAuthorization(value); return source != None }
	if values := h["Authorization"]; !keepToken && slices.ContainsFunc(values, isOurs) {
		if len(values) == 1 {
			delete(h, "Authorization")
		} else {
			replace(h, "Authorization", slices.DeleteFunc(slices.Clone(values), isOurs))
		}
	}
	lines := h["Cookie"]
	if !slices.ContainsFunc(lines, func(line string) bool { return strings.Contains(line, p.CookieName) }) {
		return false
	}
	isOurCookie := func(pair string) bool {
		name, value := cutCookie(pair)
		if name != p.CookieName {
			suffix, related := strings.CutPrefix(name, p.CookieName)
			return related && (suffix == marksSuffix || strings.HasPrefix(suffix, flowSuffix))
		}
		if session.Ours(value) {
			return !keepToken
		}
		clash = clash || !isBlank(value)
		return false
	}
	var kept []string
	for _, line := range lines {
		if line = withoutCookies(line, isOurCookie); line != "" {
			kept = append(kept, p.withAppsName(line))
		}
	}
	replace(h, "Cookie", kept)
	return clash
}

func replace(h http.Header, name string, values []string) {
	if len(values) == 0 {
		delete(h, name)
	} else {
		h[name] = values
	}
}

func withoutCookies(line string, unwanted func(pair string) bool) string {
	// What stays is most often one piece of the line, which needs no copy.
	var kept strings.Builder
	start, at := 0, 0
	for pair := range strings.SplitSeq(line, ";") {
		end := min(at+len(pair)+1, len(line))
		if unwanted(pair) {
			if end == len(line) && !strings.HasSuffix(line, ";") && kept.Len() == 0 {
				return strings.TrimLeft(strings.TrimSuffix(line[start:at], ";"), " ")
			}
			kept.WriteString(line[start:at])
			start = end
		}
		at = end
	}
	if start == 0 {
		return line
	}
	if kept.Len() == 0 {
		return strings.TrimLeft(line[start:], " ")
	}
	kept.WriteString(line[start:])
	return strings.TrimLeft(strings.TrimSuffix(kept.String(), ";"), " ")
}
