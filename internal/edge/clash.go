package edge

import (
	"net/http"
	"slices"
	"strings"
)

// An app may have a cookie of the same name as ours. A browser keeps only one
// of the two, so the app's is stored under another name, and gets its own back on the way in.

const appSuffix = "_of_app"

// AppCookieName is what browsers know the app's cookie of our name by.
func (p *Policy) AppCookieName() string { return p.CookieName + appSuffix }

// SetAside renames the cookies of an answer that would replace or clear ours, except those whose
// value isOurs accepts. It reports whether the answer has any cookie of our name that is not ours.
func (p *Policy) SetAside(answer http.Header, isOurs func(value string) bool) (clash bool) {
	for i, line := range answer["Set-Cookie"] {
		pair, attributes, _ := strings.Cut(line, ";")
		if name, value := cutCookie(pair); name != p.CookieName || isOurs(value) {
			continue
		}
		clash = true
		if !hasOwnPath(attributes) {
			lines := slices.Clone(answer["Set-Cookie"]) // a handler may use its slice for every answer
			lines[i] = strings.Replace(line, p.CookieName, p.AppCookieName(), 1)
			answer["Set-Cookie"] = lines
		}
	}
	return clash
}

// hasOwnPath reports whether a cookie is for a path below "/", where a browser keeps it beside ours.
func hasOwnPath(attributes string) bool {
	path := ""
	for attribute := range strings.SplitSeq(attributes, ";") {
		if name, value, _ := strings.Cut(attribute, "="); strings.EqualFold(strings.TrimSpace(name), "Path") {
			path = strings.TrimSpace(value)
		}
	}
	return strings.HasPrefix(path, "/") && path != "/"
}

// withAppsName undoes SetAside in a line of a request's cookies.
func (p *Policy) withAppsName(line string) string {
	if !strings.Contains(line, appSuffix) {
		return line
	}
	pairs := strings.Split(line, ";")
	for i, pair := range pairs {
		if name, _ := cutCookie(pair); name == p.AppCookieName() {
			pairs[i] = strings.Replace(pair, name, p.CookieName, 1)
		}
	}
	return strings.Join(pairs, ";")
}
