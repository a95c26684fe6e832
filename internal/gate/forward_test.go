package gate_test

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/kuidgate/kuidgate/internal/gate"
)

func TestAProxyGetsNoYesFromAFault(t *testing.T) {
	t.Parallel()
	site := gate.Site{Rules: []gate.Rule{{Name: "faulty", Roles: []string{"admin"}, When: &gate.Matcher{Match: func(r *http.Request, _ bool) (bool, error) {
		if r.URL.Path == "/panic" {
			panic("a faulty matcher")
		}
		return false, nil
	}}}}}
	g := startSite(t, site)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		site.Answer(&g.Engine.Gate, w, r, &gate.Visit{}, &gate.Question{})
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Start()
	t.Cleanup(server.Close)
	want := func(path, token string, status int) {
		t.Helper()
		request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+path, nil)
		request.RequestURI = ""
		request.Header.Set("Authorization", "Bearer "+token)
		got := 0 // no answer
		if response, err := server.Client().Do(request); err == nil {
			defer response.Body.Close()
			got = response.StatusCode
		}
		if got != status {
			t.Errorf("%s: status %d, want %d", path, got, status)
		}
	}
	ada, uncached := g.User("ada").Token, g.Session("ada").Token
	want("/", ada, http.StatusOK)
	want("/panic", ada, 0)
	g.Probe.TokensDown.Store(true)
	want("/", uncached, http.StatusServiceUnavailable)
}
