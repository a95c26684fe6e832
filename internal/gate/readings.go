package gate

import (
	"net/http"
	"strings"

	"github.com/kuidgate/kuidgate/internal/reading"
)

// Parts is a set of the parts of a request that servers are known to read differently.
type Parts int

const (
	// Path is the request's URL.Path, where the gate puts each of its readings in turn.
	Path Parts = 1 << iota
	// PathCopy is the path as it is found anywhere else, such as in a variable. That shows one reading only.
	PathCopy
	Host
	Query
	Method
	AllParts = Path | PathCopy | Host | Query | Method
)

// asProxied returns a WebSocket handshake of HTTP/2 or HTTP/3 as the app will get it, and any other request as it is.
func asProxied(r *http.Request) *http.Request {
	if r.Method != http.MethodConnect || r.Proto != "websocket" && r.Header.Get(":protocol") != "websocket" {
		return r
	}
	proxied := r.Clone(r.Context())
	proxied.URL = r.URL // placeholders must see the readings that are put there
	proxied.Method, proxied.Body, proxied.ContentLength = http.MethodGet, http.NoBody, 0
	proxied.Header.Set("Upgrade", "websocket")
	proxied.Header.Set("Connection", "Upgrade")
	return proxied
}

// view is a request in one of its readings.
type view struct {
	r *http.Request
	// doubtful are the parts whose readings cannot be shown. Whatever looks there gets the strict answer.
	doubtful Parts
	// other is set for any reading but the one that was sent, and folded as in reading.Path.
	other, folded bool
}

// maxRereadBytes bounds the bytes of query and headers that matchers may go through for all the readings of a path.
const maxRereadBytes = 256 << 10

func sizeBesidesPath(r *http.Request) int {
	size := len(r.URL.RawQuery)
	for _, values := range r.Header {
		for _, value := range values {
			size += len(value)
		}
	}
	return size
}

// readingsOf returns a request as it was sent, and the other readings of its path.
func readingsOf(r *http.Request) (sent view, others []reading.Path) {
	sent.r = r
	others, complete := reading.OtherPaths(r.URL)
	if !complete || len(others) > 0 && len(others)*sizeBesidesPath(r) > maxRereadBytes {
		others = nil
		sent.doubtful |= Path | PathCopy
	}
	if len(others) > 0 {
		sent.doubtful |= PathCopy
	}
	if strings.HasSuffix(r.Host, ".") || strings.Contains(r.Host, ".:") {
		sent.doubtful |= Host
	}
	if !reading.IsPlainQuery(r.URL.RawQuery) {
		sent.doubtful |= Query
	}
	// Frameworks take "post" for POST, and these headers for the method.
	if h := r.Header; strings.ToUpper(r.Method) != r.Method || r.Method == http.MethodConnect ||
		h["X-Http-Method-Override"] != nil || h["X-Http-Method"] != nil || h["X-Method-Override"] != nil {
		sent.doubtful |= Method
	}
	return sent, others
}

// as runs look while the request has another path. The URL is changed in
// place, since Caddy's placeholders read the one that they began with.
func (v view) as(path reading.Path, look func(view)) {
	u := v.r.URL
	defer func(path, raw string) { u.Path, u.RawPath = path, raw }(u.Path, u.RawPath)
	u.Path, u.RawPath = path.Text, ""
	v.other, v.folded = true, path.Folded
	look(v)
}
