package edge_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/edge"
)

func TestNoReferrerIsChangedOnlyWhereItHidesTheOrigin(t *testing.T) {
	for _, c := range []struct {
		policy, fetchSite string
		secure            bool
		want              string
	}{
		{"no-referrer", "", false, "same-origin"},
		{"origin\nunsafe-url, No-Referrer", "", false, "origin,unsafe-url,same-origin"},
		{"no-referrer-when-downgrade", "", false, "no-referrer-when-downgrade"},
		{"no-referrer", "", true, "no-referrer"},
		{"no-referrer", "none", false, "no-referrer"},
	} {
		answer := http.Header{"Referrer-Policy": strings.Split(c.policy, "\n")}
		edge.KeepOriginVisible(answer, &http.Request{Header: http.Header{"Sec-Fetch-Site": {c.fetchSite}}}, edge.Peer{Secure: c.secure})
		if got := strings.Join(answer["Referrer-Policy"], "\n"); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
