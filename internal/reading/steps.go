package reading

import (
	"iter"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// decoders are the ways to undo percent-encoding. Each may run any number of times.
var decoders = [...]func(string) string{
	func(path string) string { return unescape(path, func(rune) bool { return true }) },
	// Routers split a path before they decode it, so that %2F is a letter of a name.
	func(path string) string { return unescape(path, func(c rune) bool { return c != '/' }) },
}

// steps are what else servers do to a path, before or after they decode it. Fold and belowMounts are two more.
var steps = [...]func(string) string{
	// The WHATWG URL parser takes %2e for a dot while it leaves all else encoded.
	func(path string) string { return unescape(path, func(c rune) bool { return c == '.' }) },
	// It also takes a backslash for a slash, as Windows does.
	func(path string) string { return strings.ReplaceAll(path, `\`, "/") },
	dropAuthority,
	mergeSlashes,
	resolveDots,
	// A filter against traversal removes this, and so makes ../ of ....//.
	func(path string) string { return strings.ReplaceAll(path, "../", "") },
	// Servlet containers drop each segment's parameters. Other servers drop all from the first.
	eachSegment(func(segment string) string { return cutAt(segment, ";") }),
	func(path string) string { return cutAt(path, ";") },
	// A decoded path that is parsed again ends at these, and a C string at the last.
	func(path string) string { return cutAt(path, "?") },
	func(path string) string { return cutAt(path, "#") },
	func(path string) string { return cutAt(path, "\x00") },
	// A regular expression that captures a path, as in a rewrite, stops at the end of a line.
	func(path string) string { return cutAt(path, "\n") },
	// URL parsers drop tabs and line breaks, and filters drop the other control characters too.
	dropping(func(c rune) bool { return c == '\t' || c == '\n' || c == '\r' }),
	dropping(unicode.IsControl),
	// Some routers trim blanks from a segment, and Windows trims the dots and spaces at its end.
	eachSegment(func(segment string) string { return strings.TrimFunc(segment, isBlank) }),
	eachSegment(trimAsWindows),
	repairUTF8,
	readAsLatin1,
}

func isBlank(c rune) bool { return c <= ' ' || unicode.IsSpace(c) || c == '\ufeff' }

func cutAt(text, mark string) string {
	before, _, _ := strings.Cut(text, mark)
	return before
}

// dropping returns a step that removes some characters.
func dropping(unwanted func(rune) bool) func(string) string {
	return func(path string) string {
		if !strings.ContainsFunc(path, unwanted) {
			return path
		}
		return strings.Join(strings.FieldsFunc(path, unwanted), "")
	}
}

// eachSegment returns a step that changes every segment.
func eachSegment(change func(string) string) func(string) string {
	return func(path string) string {
		changes := false
		for segment := range strings.SplitSeq(path, "/") {
			changes = changes || change(segment) != segment
		}
		if !changes {
			return path
		}
		segments := strings.Split(path, "/")
		for i, segment := range segments {
			segments[i] = change(segment)
		}
		return strings.Join(segments, "/")
	}
}

// IsDots reports whether a segment is a dot segment.
func IsDots(segment string) bool { return segment == "." || segment == ".." }

func trimAsWindows(segment string) string {
	if IsDots(segment) {
		return segment
	}
	return strings.TrimRight(segment, ". ")
}

// dropAuthority reads //host/path as an app does that resolves the path against its own address.
func dropAuthority(path string) string {
	if !strings.HasPrefix(path, "//") {
		return path
	}
	_, rest, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	return "/" + rest
}

func mergeSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
}

// resolveDots follows RFC 3986, where an empty segment counts as one.
func resolveDots(path string) string {
	if !strings.Contains(path, "/.") {
		return path
	}
	kept, _ := withoutDots(strings.Split(path[1:], "/"))
	return "/" + strings.Join(kept, "/")
}

// withoutDots also counts the levels by which the segments climb above their start.
func withoutDots(segments []string) (kept []string, climbs int) {
	for _, segment := range segments {
		switch {
		case !IsDots(segment):
			kept = append(kept, segment)
		case segment == ".." && len(kept) > 0:
			kept = kept[:len(kept)-1]
		case segment == "..":
			climbs++
		}
	}
	if IsDots(segments[len(segments)-1]) {
		kept = append(kept, "")
	}
	return kept, climbs
}

// belowMounts yields what dot segments make of a path at a server that is mounted somewhere along it, and
// whose own root is elsewhere. Dots that climb out of the mount stop there, or lead to folders that the path's next
// segments leave again: once a proxy has put /base before it, /../base/admin is the same as /admin.
func belowMounts(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		if !strings.Contains(path, "/..") {
			return
		}
		segments := strings.Split(path[1:], "/")
		first := slices.Index(segments, "..")
		if first < 0 {
			return
		}
		mount := slices.DeleteFunc(segments[:first], func(segment string) bool { return segment == "." })
		rest, climbs := withoutDots(segments[first:])
		for ; climbs > 0; climbs-- {
			for i := range min(climbs, len(rest)) + 1 {
				if !yield("/" + strings.Join(slices.Concat(mount, rest[i:]), "/")) {
					return
				}
			}
			if len(mount) == 0 {
				return
			}
			mount = mount[:len(mount)-1]
		}
	}
}

// escapeAt reads %XX, or the %uXXXX of IIS and JavaScript, at the start of a text. The length is 0 if there is neither.
func escapeAt(text string) (c rune, length int) {
	start, end := 1, 3
	if strings.HasPrefix(text, "%u") || strings.HasPrefix(text, "%U") {
		start, end = 2, 6
	}
	if len(text) < end || text[0] != '%' || strings.Trim(text[start:end], "0123456789abcdefABCDEF") != "" {
		return 0, 0
	}
	value, _ := strconv.ParseUint(text[start:end], 16, 16) // it has only digits, and four at most
	return rune(value), end
}

// unescape decodes the escapes of the wanted characters. As most servers do, it leaves a stray percent sign as it is.
func unescape(text string, wanted func(rune) bool) string {
	if !strings.Contains(text, "%") {
		return text
	}
	decoded := make([]byte, 0, len(text))
	for i := 0; i < len(text); {
		c, length := escapeAt(text[i:])
		switch {
		case length == 0 || !wanted(c):
			decoded, length = append(decoded, text[i]), 1
		case length == len("%XX"):
			decoded = append(decoded, byte(c&0xff))
		default:
			decoded = utf8.AppendRune(decoded, c)
		}
		i += length
	}
	return string(decoded)
}

// repairUTF8 does as lenient decoders do. It reads an overlong sequence such as C0 AF as its character, and drops other bad bytes.
func repairUTF8(path string) string {
	if utf8.ValidString(path) && !strings.ContainsRune(path, utf8.RuneError) {
		return path
	}
	var repaired []byte
	for i := 0; i < len(path); {
		c, length := utf8.DecodeRuneInString(path[i:])
		if c != utf8.RuneError {
			repaired = append(repaired, path[i:i+length]...)
		} else if ascii, overlong := overlongAt(path[i:]); overlong > 0 {
			repaired, length = append(repaired, ascii), overlong
		}
		i += length
	}
	return string(repaired)
}

// readAsLatin1 does as decoders do that fall back on ISO 8859-1 for bytes that are not UTF-8.
func readAsLatin1(path string) string {
	if utf8.ValidString(path) {
		return path
	}
	var text []byte
	for i, c := range path {
		if c == utf8.RuneError && !strings.HasPrefix(path[i:], string(utf8.RuneError)) {
			c = rune(path[i])
		}
		text = utf8.AppendRune(text, c)
	}
	return string(text)
}

// overlongAt reads an ASCII character that is written in more bytes than one. The length is 0 if the text starts with none.
func overlongAt(text string) (c byte, length int) {
	for _, start := range [...]string{"\xc0", "\xc1", "\xe0\x80", "\xe0\x81", "\xf0\x80\x80", "\xf0\x80\x81"} {
		if n := len(start); len(text) > n && strings.HasPrefix(text, start) {
			return text[n-1]&1<<6 | text[n]&0x3f, n + 1
		}
	}
	return 0, 0
}

// Fold replaces the characters that become ASCII where a server normalises Unicode or
// ignores case, such as a fullwidth slash, the Kelvin sign and the dotless i.
func Fold(text string) string {
	if !strings.ContainsFunc(text, func(c rune) bool { return folded(c) != "" }) {
		return text
	}
	var result strings.Builder
	for len(text) > 0 {
		c, length := utf8.DecodeRuneInString(text)
		if ascii := folded(c); ascii != "" {
			result.WriteString(ascii)
		} else {
			result.WriteString(text[:length])
		}
		text = text[length:]
	}
	return result.String()
}

// folded returns the ASCII that another character folds to, or "".
func folded(c rune) string {
	switch {
	case c < utf8.RuneSelf:
		return ""
	case c == 'ı':
		return "i"
	case c == 'İ':
		return "I"
	}
	var room [utf8.UTFMax]byte
	ascii := norm.NFKD.Properties(utf8.AppendRune(room[:0], c)).Decomposition()
	for _, b := range ascii {
		if b >= utf8.RuneSelf {
			return ""
		}
	}
	return string(ascii)
}
