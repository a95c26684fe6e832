// Package reading works out what a URL may mean to the server behind a gate.
//
// Servers take a path through different steps before they route it, in different
// orders, and a request may pass several servers. So the readings of a path are
// all that any sequence of the known steps makes of it.
package reading

import (
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The bounds on the work for one path: how many texts, and how many bytes in all, go through the steps.
const (
	MaxTexts = 256
	MaxBytes = 128 << 10
)

// Path is what some server takes the path of a URL for.
type Path struct {
	// Text is decoded, as url.URL.Path is. It may have dot segments and empty ones, which some servers take for names.
	Text string
	// Folded is set if it has been through Fold. A server that folds a path folds the names of its routes too.
	Folded bool
}

// draft is a path on its way through the steps.
type draft struct {
	Path
	// decoded is set once its escapes are decoded. Only then is it a reading.
	decoded bool
}

// OtherPaths returns the readings of a URL's path other than u.Path itself. For
// an ordinary path there are none, and it allocates nothing. If it cannot list
// them all, complete is false and the path may mean anything.
func OtherPaths(u *url.URL) (others []Path, complete bool) {
	if !strings.HasPrefix(u.Path, "/") {
		return nil, false
	}
	if isPlain(u) {
		return nil, true
	}
	return explore(u)
}

// isPlain is a quick way to tell that no step would change a path.
func isPlain(u *url.URL) bool {
	if strings.Contains(u.RawPath, "%2f") || strings.Contains(u.RawPath, "%2F") {
		return false
	}
	path := u.Path
	for i, c := range path {
		if isUsual(c) {
			continue
		}
		if c == utf8.RuneError {
			return false
		}
		after := path[i+utf8.RuneLen(c):]
		endsSegment := after == "" || after[0] == '/'
		switch {
		case c == '/':
			if endsSegment && after != "" {
				return false
			}
		case c == '.':
			if endsSegment {
				return false
			}
		case c == '%':
			if _, length := escapeAt(path[i:]); length > 0 {
				return false
			}
		case c == '\\', c == ';', c == '?', c == '#', unicode.IsControl(c), folded(c) != "":
			return false
		case isBlank(c) && (endsSegment || path[i-1] == '/'):
			return false
		}
	}
	return true
}

func isUsual(c rune) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_'
}

// explore takes a path through every sequence of steps.
func explore(u *url.URL) (others []Path, complete bool) {
	var queue []draft
	seen, size := map[draft]bool{}, 0
	add := func(d draft) {
		if !strings.HasPrefix(d.Text, "/") {
			d.Text = "/" + d.Text
		}
		if !seen[d] {
			seen[d] = true
			queue = append(queue, d)
			size += len(d.Text)
		}
	}
	// Caddy sends the app the first. Another proxy sends the second, which Go may find badly escaped.
	add(draft{Path: Path{Text: u.EscapedPath()}})
	if raw, err := url.PathUnescape(u.RawPath); err == nil && raw == u.Path {
		add(draft{Path: Path{Text: u.RawPath}})
	}
	for i := 0; i < len(queue); i++ {
		if len(queue) > MaxTexts || size > MaxBytes {
			return nil, false
		}
		d := queue[i]
		for _, step := range steps {
			if text := step(d.Text); text != d.Text {
				add(draft{Path{text, d.Folded}, d.decoded})
			}
		}
		for _, decode := range decoders {
			add(draft{Path{decode(d.Text), d.Folded}, true})
		}
		if text := Fold(d.Text); text != d.Text {
			add(draft{Path{text, true}, d.decoded})
		}
		for text := range belowMounts(d.Text) {
			// There can be very many, so those that are not new count too.
			if size += len(text); size > MaxBytes {
				return nil, false
			}
			add(draft{Path{text, d.Folded}, d.decoded})
		}
	}
	queue = slices.DeleteFunc(queue, func(d draft) bool { return !d.decoded || d.Text == u.Path })
	for _, d := range queue {
		others = append(others, d.Path)
	}
	return others, true
}
