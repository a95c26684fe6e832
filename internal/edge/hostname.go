package edge

import (
	"net"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// browserNames maps names as browsers do, which allow an underscore, and a hyphen anywhere.
var browserNames = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false), idna.Transitional(false))

// ASCIIHost returns a host, with or without a port, as browsers send it: bücher.example
// is xn--bcher-kva.example. It returns what is no name as it is.
func ASCIIHost(host string) string {
	if !strings.ContainsFunc(host, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return host
	}
	name, port, hasPort := strings.Cut(host, ":")
	name, err := browserNames.ToASCII(name)
	switch {
	case err != nil:
		return host
	case hasPort:
		return net.JoinHostPort(name, port)
	}
	return name
}
