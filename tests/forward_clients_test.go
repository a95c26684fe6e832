package tests

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

func TestForwardAuthServesEveryKindOfClient(t *testing.T) {
	t.Parallel()
	s := start(t, strings.Replace(caddyfile("", `:{$SITE_PORT} {
		kuidgate_forward_auth {
			site https://app.example.com
			public /hook
			basic_challenge
		}
	}`), "{\n", "{\nservers {\ntrusted_proxies static 127.0.0.1\n}\n", 1))
	token := s.API.Login("ada")
	ask := func(t *testing.T, method, uri string) harness.Client {
		return s.Site.In(t).With("X-Forwarded-Host", "app.example.com").With("X-Forwarded-Proto", "https").
			With("X-Forwarded-Method", method).With("X-Forwarded-Uri", uri)
	}

	t.Run("a secure WebSocket", func(t *testing.T) {
		socket := ask(t, "GET", "/live").Cookie(token).With("Sec-Websocket-Version", "13").With("Origin", "https://app.example.com")
		socket.With("X-Forwarded-Proto", "wss").Get("/").Want(http.StatusOK).WantHeader("X-Kuid", "ada")
		socket.With("X-Forwarded-Proto", "ws").Get("/").Want(http.StatusForbidden)
		socket.With("X-Forwarded-Proto", "wss").With("Origin", "http://app.example.com").Get("/").Want(http.StatusForbidden)
	})
	t.Run("gRPC gets its status and no yes", func(t *testing.T) {
		ask(t, "POST", "/a.B/C").With("Content-Type", "application/grpc").Get("/").Want(http.StatusUnauthorized).WantHeader("Grpc-Status", "16")
	})
	t.Run("a registry client", func(t *testing.T) {
		if got := ask(t, "GET", "/v2/").Get("/").Header.Values("WWW-Authenticate"); len(got) != 1 || !strings.HasPrefix(got[0], "Basic ") {
			t.Errorf("the challenges are %q", got)
		}
	})
	t.Run("a form", func(t *testing.T) {
		ask(t, "POST", "/save").Navigating().With("Referer", "https://app.example.com/edit").Get("/").
			WantHeader("Location", "https://app.example.com/_auth/login?next=%2Fedit")
	})
	t.Run("a sibling on a public route", func(t *testing.T) {
		ask(t, "POST", "/hook").Cookie(token).With("Origin", "https://blog.example.com").Get("/").
			Want(http.StatusOK).WantHeader("X-Kuid", "").WantHeader("Cookie", "")
	})
	t.Run("the app's cookie of our name", func(t *testing.T) {
		ask(t, "GET", "/").With("Cookie", "authToken=mine; authToken="+token).Get("/").Want(http.StatusOK).WantHeader("Cookie", "authToken=mine")
		s.WaitLog("cookie of the same name")
	})
	t.Run("no host", func(t *testing.T) {
		ask(t, "GET", "/").With("X-Forwarded-Host").Get("/").Want(http.StatusForbidden).WantText("no X-Forwarded-Host")
	})
}

// As on HTTP/3, nginx then has a $host and no $http_host.
func TestTheNginxSnippetTakesARequestWithoutAHostHeader(t *testing.T) {
	t.Parallel()
	s, local := startForwardAuth(t)
	port, app := s.Port("PROXY_PORT"), s.Client("PROXY_PORT")
	startNginx(t, port, fmt.Sprintf("server { listen %s;\n%s}", harness.Loopback(port), local.Replace(snippet(t, "forward-auth.md", "auth_request"))))
	get := func(path, token string) harness.Response {
		// The harness always sends a Host, so the request is the second on its connection.
		raw := app.Raw(http.MethodGet, "/static/a.css")
		raw.Response().Want(http.StatusOK)
		return raw.Send("GET " + app.URL + path + " HTTP/1.0\r\nAuthorization: Bearer " + token + "\r\n\r\n").Response()
	}
	get("/inbox", s.API.Login("ada")).WantKuid("ada")
	get("/inbox", "").WantRefused(http.StatusUnauthorized)
	get("/_auth/login", "").Want(http.StatusOK)
}
