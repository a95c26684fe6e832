package gate

import (
	"net/http"
	"strings"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/headertext"
)

// isGRPC also holds for gRPC-Web.
func isGRPC(r *http.Request) bool {
	return r.Method == http.MethodPost && strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), "application/grpc")
}

var grpcCodes = map[outcome]string{
	unauthorized: "16", // UNAUTHENTICATED
	forbidden:    "7",  // PERMISSION_DENIED
	limited:      "8",  // RESOURCE_EXHAUSTED
	failed:       "14", // UNAVAILABLE
}

// refuseGRPC sends what gRPC calls a trailers-only response. Its HTTP status is 200,
// except for a proxy that is asking about the call, and would read that as a yes.
func refuseGRPC(w http.ResponseWriter, r *http.Request, problem *fault.Error, byProxy bool) {
	h := w.Header()
	h.Set("Content-Type", "application/grpc")
	for _, web := range []string{"application/grpc-web", "application/grpc-web-text"} {
		if strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), web) {
			h.Set("Content-Type", web)
			h.Set("Access-Control-Expose-Headers", "Grpc-Status, Grpc-Message")
		}
	}
	h.Set("Grpc-Status", grpcCodes[refusedWith(problem.Status)])
	h.Set("Grpc-Message", headertext.Encode(problem.Message))
	h.Set("Cache-Control", "no-store")
	api.SetRetryAfter(w, problem)
	// A proxy may also be pointed at a plain gate.
	if byProxy || r.Header["X-Forwarded-Method"] != nil || r.Header["X-Original-Method"] != nil {
		w.WriteHeader(problem.Status)
	} else {
		w.WriteHeader(http.StatusOK)
	}
}
