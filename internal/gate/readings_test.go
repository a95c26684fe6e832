package gate_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/gate"
)

// escapedOver is a path that has about as many readings as times.
func escapedOver(folder string, times int) string {
	return folder + "%" + strings.Repeat("25", times) + "41"
}

func TestALargeRequestMayHaveFewerReadings(t *testing.T) {
	t.Parallel()
	g := startSite(t, gate.Site{Public: []gate.Matcher{*under("/dav/")}})
	anyone, filler := g.Anonymous().App(), strings.Repeat("x", 8<<10)
	anyone.Get(escapedOver("/dav/", 100)).Reached()
	anyone.With("Cookie", "a="+filler).Get(escapedOver("/dav/", 20)).Reached()
	anyone.With("Cookie", "a="+filler).Get(escapedOver("/dav/", 100)).Is(http.StatusUnauthorized)
	anyone.Get(escapedOver("/dav/", 100) + "?" + filler).Is(http.StatusUnauthorized)
}

func TestClosuresRunForOnlySoManyReadingsThoughEachHasItsOwnID(t *testing.T) {
	t.Parallel()
	g := startSite(t, documents(32))
	grant(g.Admin("root"), "author", object{"update": object{"test": "return $requestObject.data.body.by === $currentUserId"}})
	ada := g.User("ada", "author").App().With("X-Action", "update").With("Content-Type", "application/json")
	ada.Put(escapedOver("/wiki/pages/", 50), `{"by": "ada"}`).Reached()
	ada.Put(escapedOver("/wiki/pages/", 100), `{"by": "ada"}`).Fails(fault.Forbidden)
}
