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
// later, and handle_errors writes to the server's writer. It stays above another module's
// writer, which may be a cache that must hear what we say.
func insertWriter(w http.ResponseWriter, wrap func(beneath http.ResponseWriter) http.ResponseWriter) http.ResponseWriter {
	lowest := &w
	for link := linkOf(w); link != nil; link = linkOf(link.ResponseWriter) {
		lowest = &link.ResponseWriter
	}
	*lowest = wrap(*lowest)
	return w
}

var caddyHTTPPackage = reflect.TypeFor[caddyhttp.ResponseWriterWrapper]().PkgPath()

// linkOf returns the part of one of Caddy's writers that points to the next, or nil for
// any other writer. Their types are private, but each starts with that public part.
func linkOf(w http.ResponseWriter) *caddyhttp.ResponseWriterWrapper {
	writer := reflect.Indirect(reflect.ValueOf(w))
	if writer.Kind() != reflect.Struct || !writer.CanAddr() || !strings.HasPrefix(writer.Type().PkgPath(), caddyHTTPPackage) {
		return nil
	}
	if writer.NumField() == 0 || !writer.Field(0).CanInterface() {
		return nil
	}
	first := reflect.Indirect(writer.Field(0))
	if !first.CanAddr() {
		return nil
	}
	link, _ := first.Addr().Interface().(*caddyhttp.ResponseWriterWrapper)
	return link
}
