package edge_test

import (
	"testing"

	"github.com/kuidgate/kuidgate/internal/edge"
)

func TestAnOriginInUnicodeIsWrittenAsBrowsersSendIt(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"https://Bücher.example":            "https://xn--bcher-kva.example",
		"http://anmelden.bücher.example:81": "http://anmelden.xn--bcher-kva.example:81",
		"https://straße.example:443/":       "https://xn--strae-oqa.example",
		"https://a_b-.bücher.example":       "https://a_b-.xn--bcher-kva.example",
		"http://[::1]:81":                   "http://[::1]:81",
	} {
		if got, err := edge.ParseOrigin(text); got != want || err != nil {
			t.Errorf("%s is read as %s: %v", text, got, err)
		}
	}
}
