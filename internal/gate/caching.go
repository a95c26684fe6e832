package gate

import (
	"mime"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/session"
)

// caching is what caches are told about an app's answer. The app does not know that there is a login in front of it.
type caching int

// From the loosest to the strictest.
const (
	asItIs caching = iota
	// byVisitor is for an open route, where the app was told who is calling and may have answered for them alone.
	byVisitor
	// private is for a guarded route.
	private
)

func (s *Site) cachingAt(level level, caller session.Caller) caching {
	switch {
	case s.KeepCacheHeaders || !caller.LoggedIn():
		return asItIs
	case level == guarded:
		return private
	}
	return byVisitor
}

func (c caching) apply(h http.Header, r *http.Request) {
	switch c {
	case private:
		dropSharedCacheHeaders(h)
		page := isPage(h, r)
		h["Cache-Control"] = []string{privately(h["Cache-Control"], page)}
		if !page && isData(h) {
			varyByVisitor(h)
		}
	case byVisitor:
		if isData(h) || isPage(h, r) {
			varyByVisitor(h)
		}
	}
}

// varyByVisitor keeps a cache, the browser's too, from giving one person's answer to the next.
// The app cannot say so itself: it never sees the headers that tell visitors apart.
func varyByVisitor(h http.Header) {
	const credentials = "Cookie, Authorization"
	if !slices.Contains(h["Vary"], credentials) {
		h["Vary"] = append(slices.Clip(h["Vary"]), credentials)
	}
}

// assetTypes start the types of what pages are built from.
// A cache would fetch those again at each change of a cookie, if they varied by it.
var assetTypes = []string{
	"image/", "font/", "audio/", "video/", "text/css", "text/javascript",
	"application/javascript", "application/x-javascript", "application/wasm", "application/font-",
}

// isData reports whether an answer names a type that is no asset's.
func isData(h http.Header) bool {
	kind := strings.ToLower(h.Get("Content-Type"))
	return kind != "" && !slices.ContainsFunc(assetTypes, func(start string) bool { return strings.HasPrefix(kind, start) })
}

// forbidCaching is for the gate's own answers, which a site's header directive must not open to caches.
func forbidCaching(h http.Header) {
	dropSharedCacheHeaders(h)
	h["Cache-Control"] = []string{"no-store"}
}

// dropSharedCacheHeaders removes the headers that CDNs and proxies obey in place of Cache-Control.
func dropSharedCacheHeaders(h http.Header) {
	for name := range h {
		switch name {
		case "Surrogate-Control", "Edge-Control", "X-Accel-Expires":
			delete(h, name)
		default:
			// CDN-Cache-Control of RFC 9213, and each vendor's own.
			if strings.HasSuffix(name, "-Cache-Control") {
				delete(h, name)
			}
		}
	}
}

// privately rewrites Cache-Control so that only the browser may keep the answer. It must ask before
// it shows a page again, since the person may have signed out. The rest stays as the app wrote it.
func privately(lines []string, page bool) string {
	result := "private"
	if page {
		result = "private, no-cache"
	}
	for _, line := range lines {
		for line != "" {
			var directive string
			directive, line = cutDirective(line)
			name, _, _ := strings.Cut(directive, "=")
			switch strings.ToLower(strings.TrimSpace(name)) {
			case "", "private", "public", "s-maxage", "proxy-revalidate":
				continue
			case "no-cache", "max-age", "immutable", "stale-while-revalidate", "stale-if-error":
				if page {
					continue
				}
			}
			result += ", " + directive
		}
	}
	return result
}

// cutDirective cuts a line at the first comma outside quotes.
func cutDirective(line string) (directive, rest string) {
	quoted := false
	for i := range len(line) {
		if line[i] == '"' {
			quoted = !quoted
		} else if line[i] == ',' && !quoted {
			return strings.TrimSpace(line[:i]), line[i+1:]
		}
	}
	return strings.TrimSpace(line), ""
}

// isPage reports whether an answer is something that a person opens, and not a part of a page such as a script or an image.
func isPage(h http.Header, r *http.Request) bool {
	if edge.IsNavigation(r) {
		return true
	}
	kind := h.Get("Content-Type")
	if kind == "" {
		// A 304 names no type, and its Cache-Control replaces that of the stored answer.
		if destination := r.Header.Get("Sec-Fetch-Dest"); destination != "" && destination != "empty" {
			return false
		}
		kind = mime.TypeByExtension(path.Ext(r.URL.Path))
	}
	kind, _, _ = strings.Cut(kind, ";")
	kind = strings.TrimSpace(kind)
	return kind == "" || strings.EqualFold(kind, "text/html") || strings.EqualFold(kind, "application/xhtml+xml")
}
