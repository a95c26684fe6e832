package gate_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/kuidgate/kuidgate/internal/gate"
)

func TestTwoGatesAnswerThroughAWriterThatHidesWhatItWraps(t *testing.T) {
	t.Parallel()
	var visit gate.Visit
	client, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	plugin := struct{ http.ResponseWriter }{visit.Writer(nil, client, r)}
	visit.Writer(nil, plugin, r).WriteHeader(http.StatusForbidden)
	if client.Code != http.StatusForbidden || client.Header().Get("Cache-Control") != "no-store" {
		t.Errorf("the client got %d and %v", client.Code, client.Header())
	}
}
