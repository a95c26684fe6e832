package caddymodule

import (
	"net/http"
	"reflect"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
)

// insertWriter puts a writer of ours beneath those of Caddy's earlier handlers, and returns the one to write to.
//
// On top of them it would not have the last word: a deferred `header` changes the headers
// later, and handle_errors writes to the server's writer. Another module's writer gets one
// above it, since it may be a cache that must hear what we say, and one beneath, which handle_errors cannot miss.
func insertWriter(w http.ResponseWriter, wrap func(beneath http.ResponseWriter) http.ResponseWriter) http.ResponseWriter {
	lowest := &w
	insert := func() {
		if lowest != nil {
			*lowest = wrap(*lowest)
			lowest = nil
		}
	}
	for above := w; ; {
		if !isCaddys(above) {
			insert()
		} else if link := linkOf(above); link != nil { //nolint:bodyclose // a writer, which the linter takes for a response
			lowest = link
		}
		wrapper, wraps := above.(interface{ Unwrap() http.ResponseWriter })
		if !wraps {
			break
		}
		above = wrapper.Unwrap()
	}
	insert()
	return w
}

var caddyHTTPPackage = reflect.TypeFor[caddyhttp.ResponseWriterWrapper]().PkgPath()

func isCaddys(w http.ResponseWriter) bool {
	writer := reflect.Indirect(reflect.ValueOf(w))
	return writer.Kind() == reflect.Struct && strings.HasPrefix(writer.Type().PkgPath(), caddyHTTPPackage)
}

// linkOf returns the field of one of Caddy's writers that holds the next, or nil if
// there is none to change. Their types are private, but most start with that public part.
func linkOf(w http.ResponseWriter) *http.ResponseWriter {
	writer := reflect.Indirect(reflect.ValueOf(w))
	if writer.NumField() == 0 || !writer.Field(0).CanInterface() {
		return nil
	}
	first := reflect.Indirect(writer.Field(0))
	if !first.CanAddr() {
		return nil
	}
	switch link := first.Addr().Interface().(type) {
	case *caddyhttp.ResponseWriterWrapper:
		return &link.ResponseWriter
	case *http.ResponseWriter:
		return link
	}
	return nil
}
