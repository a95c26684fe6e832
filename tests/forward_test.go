package tests

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// snippet returns the fenced block of a page of the docs that holds a text.
func snippet(t *testing.T, page, holding string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(harness.Root(), "docs", page))
	harness.Must(t, err)
	for _, block := range regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		if strings.Contains(block[1], holding) {
			return block[1]
		}
	}
	t.Fatalf("%s has no block with %q", page, holding)
	return ""
}

// startForwardAuth runs the docs' configuration for a proxy at PROXY_PORT, and returns what fills in the proxy's.
func startForwardAuth(t *testing.T) (*harness.Server, *strings.Replacer) {
	t.Helper()
	s := harness.New(t)
	local := strings.NewReplacer(
		":9091", fmt.Sprint(":", s.Port("SITE_PORT")), "127.0.0.1:3000", s.Upstream.Address,
		"https://app.example.com", s.Client("PROXY_PORT").URL, "app.example.com", s.Client("PROXY_PORT").URL,
	)
	config := local.Replace(snippet(t, "forward-auth.md", "kuidgate_forward_auth"))
	s.Start(strings.Replace(config, "servers {", "kuidgate {\nfirst_admin admin {$PASSWORD}\n}\nservers {", 1) + "{$API} {\nkuidgate_api\n}")
	s.API.As("admin").CreateUser("ada")
	return s, local
}

// startNginx runs one worker with the inside of an http block.
func startNginx(t testing.TB, port int, http string) {
	t.Helper()
	program, dir := harness.Need(t, "nginx", "apt-get install nginx-light"), t.TempDir()
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		http += fmt.Sprintf("\n%s_temp_path %s;", kind, kind)
	}
	config := "daemon off; master_process off; pid nginx.pid; error_log stderr;\nevents { worker_connections 900; }\nhttp { access_log off;\n" + http + "\n}"
	harness.Must(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), []byte(config), 0o600))
	harness.StartProcess(t, exec.Command(program, "-e", "stderr", "-p", dir, "-c", "nginx.conf")).WaitPort(port)
}

func wantProtected(t *testing.T, app harness.Client) {
	t.Helper()
	const deep = "/a%20b?x=1&y=a%26b"
	if kuid := app.Get("/static/a.css").Seen().Header.Get("X-Kuid"); kuid != "" { // Traefik passes it on empty
		t.Errorf("the app took nobody for %q", kuid)
	}
	app.Get("/inbox").WantRefused(http.StatusUnauthorized)
	wantLoginRedirect(t, app.Navigating().Get(deep), app, deep)
	app.Navigating().With("X-Kuid", "admin").Get("/inbox").WantRefused(http.StatusForbidden)
	app.With("X-Kuid", "admin").Get("/static/a.css").WantRefused(http.StatusForbidden)
	for _, name := range []string{"X-Forwarded-Uri", "X-Original-Uri"} {
		app.With(name, "/static/a.css").Get("/inbox").WantRefused(http.StatusUnauthorized, http.StatusForbidden)
	}
	wantRawRefused(t, app, http.StatusUnauthorized, "/static/../inbox", "/static/%2e%2e/inbox", "/static/..%2finbox")

	ada := app.As("ada")
	if seen := ada.Get("/inbox").WantKuid("ada"); seen.Header.Get("Authorization") != "" {
		t.Error("the app got our token")
	}
	for name := range ada.With("X_Kuid", "admin").Get("/inbox").WantKuid("ada").Header {
		if strings.EqualFold(name, "X_Kuid") {
			t.Errorf("the app got the client's %s", name)
		}
	}
	ada.Get("/admin/users").WantRefused(http.StatusForbidden)
	app.As("admin").Post("/admin/users", "a body").WantKuid("admin")

	b := harness.NewBrowser(t)
	b.Open(app.URL + deep).Want(http.StatusOK)
	b.SignIn("ada", harness.Password).Want(http.StatusOK)
	if seen := b.Seen(); seen.URI != deep || seen.Header.Get("X-Kuid") != "ada" || seen.Header.Get("Cookie") != "" {
		t.Errorf("the app saw %+v", seen)
	}
	copied := app.Cookie(b.Cookie(harness.CookieName))
	copied.With("Origin", "http://other.test").Post("/inbox", "x").WantRefused(http.StatusForbidden)
	b.Open(app.URL + "/_auth/logout")
	b.Submit()
	copied.Get("/inbox").WantRefused(http.StatusUnauthorized)
}

func TestNginxProtectsAnAppWithTheSnippetOfTheDocs(t *testing.T) {
	t.Parallel()
	s, local := startForwardAuth(t)
	port := s.Port("PROXY_PORT")
	startNginx(t, port, fmt.Sprintf("server { listen %s;\n%s}", harness.Loopback(port), local.Replace(snippet(t, "forward-auth.md", "auth_request"))))
	wantProtected(t, s.Client("PROXY_PORT"))
}

func TestCaddysForwardAuthProtectsAnAppWithTheSnippetOfTheDocs(t *testing.T) {
	t.Parallel()
	s, local := startForwardAuth(t)
	harness.Start(t, local.Replace(snippet(t, "forward-auth.md", "copy_headers")))
	wantProtected(t, s.Client("PROXY_PORT"))
}

// startTraefik serves PROXY_PORT with a file of routes.
func startTraefik(t *testing.T, s *harness.Server, local *strings.Replacer, routes string) {
	t.Helper()
	program := harness.Need(t, "traefik", "micromamba install -c conda-forge traefik")
	app, port := s.Client("PROXY_PORT"), s.Port("PROXY_PORT")
	host, _, _ := strings.Cut(strings.TrimPrefix(app.URL, "http://"), ":")
	routes = local.Replace(strings.ReplaceAll(routes, "app.example.com", host))
	harness.StartProcess(t, exec.Command(program, "--global.checkNewVersion=false", "--global.sendAnonymousUsage=false",
		"--entryPoints.web.address="+harness.Loopback(port), "--providers.file.filename="+s.WriteFile("traefik.yaml", routes))).WaitPort(port)
	awaitStatus(t, app, "/static/a.css", http.StatusOK)
}

func TestTraefikProtectsAnAppWithTheSnippetOfTheDocs(t *testing.T) {
	t.Parallel()
	s, local := startForwardAuth(t)
	startTraefik(t, s, local, snippet(t, "forward-auth.md", "forwardAuth"))
	wantProtected(t, s.Client("PROXY_PORT"))
}

func TestForwardAuthSaysYesOnlyToAnAllowedRequest(t *testing.T) {
	t.Parallel()
	s, _ := startForwardAuth(t)
	proxy := s.Site.Bearer(s.API.Login("ada")).With("X-Forwarded-Host", strings.TrimPrefix(s.Client("PROXY_PORT").URL, "http://"))
	asking := proxy.With("X-Forwarded-Method", "GET").With("X-Forwarded-Uri", "/inbox")
	asking.Get("/").Want(http.StatusOK).WantHeader("X-Kuid", "ada")
	for _, unclear := range []harness.Client{
		proxy, proxy.With("User-Agent", "GoogleHC/1.0"), proxy.With("X-Forwarded-Uri", "/inbox"),
		asking.With("X-Forwarded-Uri", "/%zz"), asking.With("X-Forwarded-Uri", "http://other.test/"), asking.With("X-Forwarded-Uri", "/inbox", "/admin"),
		asking.With("X-Forwarded-Uri", "/_auth/login"), asking.With("X-Forwarded-Host", "other.test"), asking.With("x-kuid-roles", "admin"),
		asking.With("X-Forwarded-Method", "OPTIONS").With("Origin", "http://other.test").With("Access-Control-Request-Method", "PUT"),
	} {
		unclear.Get("/").Want(http.StatusForbidden)
	}

	harness.Must(t, s.Reload("http://:{$SITE_PORT} {\nkuidgate_forward_auth\n}"))
	asking.Get("/").Want(http.StatusForbidden).WantText("trusted proxy")
}
