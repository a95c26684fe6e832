package tests

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// withCacheSetting returns a proxy's snippet for an app that allows caching, with the docs' setting for caches after a line of it.
func withCacheSetting(t *testing.T, proxy, line string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs", "forward-auth.md"))
	harness.Must(t, err)
	setting := regexp.MustCompile(`\| ` + proxy + " \\| `([^`]+)`").FindSubmatch(page)
	if setting == nil {
		t.Fatalf("the docs have no setting for %s", proxy)
	}
	config := strings.Replace(snippet(t, "forward-auth.md", line), line, line+"\n    "+string(setting[1]), 1)
	return strings.ReplaceAll(config, "127.0.0.1:3000", startCachingApp(t))
}

func wantPrivate(t *testing.T, app harness.Client) {
	t.Helper()
	const file = "/report?Cache-Control=public,max-age=3600"
	r := app.As("ada").Get(file).Want(http.StatusOK).WantText(`for "ada"`)
	if got := strings.Join(r.Header["Cache-Control"], ", "); got != "private, no-cache" {
		t.Errorf("Cache-Control is %q", got)
	}
	app.Get(file).Want(http.StatusUnauthorized)
}

func TestNginxMakesAnswersPrivateAndAsksBeforeItsOwnCache(t *testing.T) {
	t.Parallel()
	s, local := startForwardAuth(t)
	port, server := s.Port("PROXY_PORT"), local.Replace(withCacheSetting(t, "nginx", "auth_request /_kuidgate;"))
	server = strings.Replace(server, "location / {", "location / { proxy_cache all;", 1)
	startNginx(t, port, fmt.Sprintf("proxy_cache_path cache keys_zone=all:1m; server { listen %s;\n%s}", harness.Loopback(port), server))
	wantPrivate(t, s.Client("PROXY_PORT"))
}

func TestCaddysForwardAuthMakesAnswersPrivate(t *testing.T) {
	t.Parallel()
	s, local := startForwardAuth(t)
	harness.Start(t, local.Replace(withCacheSetting(t, "Caddy", "header_up Cookie {header.X-App-Cookie}")))
	wantPrivate(t, s.Client("PROXY_PORT"))
}

func TestTraefikMakesAnswersPrivate(t *testing.T) {
	t.Parallel()
	s, local := startForwardAuth(t)
	startTraefik(t, s, local, strings.Replace(withCacheSetting(t, "Traefik", "  middlewares:"), "[kuidgate]", "[kuidgate, private]", 1))
	wantPrivate(t, s.Client("PROXY_PORT"))
}
