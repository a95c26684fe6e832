package gate

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/headertext"
	"github.com/kuidgate/kuidgate/internal/session"
)

const (
	kuidHeader      = "X-Kuid"
	profilesHeader  = "X-Kuid-Profiles"
	rolesHeader     = "X-Kuid-Roles"
	assertionHeader = "X-Kuid-Assertion"
	// maxHeader is what common servers accept for one header.
	maxHeader = 8000
)

var standardHeaders = [...]string{kuidHeader, profilesHeader, rolesHeader, assertionHeader}

// Header is one more header that tells the app about the caller.
type Header struct {
	// Name is in canonical form.
	Name  string
	Value func(*http.Request) string
}

// CheckHeaderName refuses a name that a site cannot use for a Header.
func CheckHeaderName(name string) error {
	same := func(other string) bool { return sameHeader(name, other) }
	switch {
	case !httpguts.ValidHeaderFieldName(name):
		return errors.New("that is not a header name; write it without a colon, like Remote-User")
	case slices.ContainsFunc(standardHeaders[:], same):
		return errors.New("the gate sets that header itself; choose another name")
	case strings.HasPrefix(strings.ToLower(name), "sec-"), slices.ContainsFunc(strings.Fields(
		"Accept Authorization Connection Content-Length Content-Type Cookie Host Origin TE Trailer Transfer-Encoding Upgrade"), same):
		return errors.New("the gate or the proxy reads that header; choose another name, or set it with header_up in reverse_proxy")
	}
	return nil
}

// admit takes our credentials out of the request, and puts the caller in.
func (s *Site) admit(svc *Services, r *http.Request, v *Visit, caller session.Caller) error {
	if s.ForwardToken {
		v.Restore(r)
	}
	if clash := svc.Policy.Strip(r.Header, s.ForwardToken && caller.LoggedIn()); clash {
		svc.reportClash(r)
	}
	if v.Caller = caller; !caller.LoggedIn() {
		return nil
	}
	// Later handlers change header values in place, so the cached ones are copied.
	v.values = [...]string{caller.KuidHeader, caller.ProfilesHeader, caller.RolesHeader, ""}
	names := standardHeaders[:3]
	if s.Assertion != nil {
		var err error
		if v.values[3], err = s.assert(svc, r, v.Peer, caller); err != nil {
			return err
		}
		names = standardHeaders[:]
	}
	for i, name := range names {
		if err := setHeader(r, name, v.values[i:i+1:i+1]); err != nil {
			return err
		}
	}
	for _, h := range s.Headers {
		if err := setHeader(r, h.Name, []string{headertext.Printable(h.Value(r))}); err != nil {
			return err
		}
	}
	return nil
}

// Restore gives a request back the credentials that an earlier gate took from it.
func (v *Visit) Restore(r *http.Request) {
	v.restored = true
	if v.authorization != nil {
		r.Header["Authorization"] = v.authorization
	}
	if v.cookies != nil {
		r.Header["Cookie"] = v.cookies
	}
}

// setHeader refuses a value that is too long: cutting a list of roles would change its meaning.
func setHeader(r *http.Request, name string, value []string) error {
	if len(value[0]) > maxHeader {
		return fault.Unexpected.New("The header %s would be longer than %d bytes for this user. An administrator must shorten what it lists.", name, maxHeader)
	}
	r.Header[name] = value
	return nil
}

// scrub removes whatever a client sent that could pass for, or delete, a header of the gate.
func (s *Site) scrub(r *http.Request) {
	s.scrubHeader(r.Header)
	// A proxy drops the headers that Connection names.
	for i, line := range r.Header["Connection"] {
		if !strings.EqualFold(line, "keep-alive") {
			names := slices.DeleteFunc(strings.Split(line, ","), func(name string) bool { return s.isIdentity(strings.TrimSpace(name)) })
			r.Header["Connection"][i] = strings.Join(names, ",")
		}
	}
	if r.Trailer != nil {
		s.scrubHeader(r.Trailer)
		r.Body = &scrubbedBody{r.Body, s, r.Trailer}
	}
}

func (s *Site) scrubHeader(h http.Header) {
	maps.DeleteFunc(h, func(name string, _ []string) bool { return s.isIdentity(name) })
}

// scrubbedBody scrubs the trailers again when they arrive, at the end of the body.
type scrubbedBody struct {
	io.ReadCloser
	site    *Site
	trailer http.Header
}

func (b *scrubbedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil {
		b.site.scrubHeader(b.trailer)
	}
	return n, err
}

func (s *Site) isIdentity(name string) bool {
	reserved := len(name) >= len(kuidHeader) && sameHeader(name[:len(kuidHeader)], kuidHeader)
	return reserved || slices.ContainsFunc(s.Headers, func(h Header) bool { return sameHeader(name, h.Name) })
}

// sameHeader compares names as CGI does: without case, and with all punctuation alike.
func sameHeader(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if foldHeader(a[i]) != foldHeader(b[i]) {
			return false
		}
	}
	return true
}

func foldHeader(c byte) byte {
	switch {
	case 'A' <= c && c <= 'Z':
		return c + 'a' - 'A'
	case 'a' <= c && c <= 'z', '0' <= c && c <= '9':
		return c
	}
	return '-'
}
