package closure

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"

	"golang.org/x/time/rate"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
)

// Fetcher reads the application's documents. It must refuse an index or a
// collection that is not a plain name. An error that is not of package fault is an outage.
type Fetcher interface {
	// Fetch returns the documents that exist, in the order of ids.
	Fetch(ctx context.Context, index, collection string, ids []string) ([]docstore.Doc, error)
	// FetchSearch takes an Elasticsearch search body, and refuses a reply of more than maxBytes.
	FetchSearch(ctx context.Context, index, collection string, body json.RawMessage, maxBytes int) ([]docstore.Doc, error)
}

// Runner runs closures, any number at a time.
type Runner struct {
	// Withheld, if set, names the fields of a user that no closure may see. Set it before the first run.
	Withheld func(user docstore.Doc) ([]string, error)

	own     *docstore.DB
	fetcher Fetcher
	log     *slog.Logger
	// reports keeps a broken closure from flooding the log.
	reports *rate.Limiter
}

// NewRunner returns a runner that reads the gateway's documents from own. The fetcher is nil without Elasticsearch.
func NewRunner(own *docstore.DB, fetcher Fetcher, log *slog.Logger) *Runner {
	return &Runner{own: own, fetcher: fetcher, log: log, reports: rate.NewLimiter(1, 20)}
}

// Outcome is what a closure decided.
type Outcome struct {
	Granted bool
	// Reason says why not. It is for the operator: it may quote documents.
	Reason string
}

// Run runs a closure of a role, and logs its failure. The only error is an
// outage, of package fault; all else that goes wrong is a refusal.
func (r *Runner) Run(ctx context.Context, c *Closure, role string, in *Input) (Outcome, error) {
	args, err := r.fetchAll(ctx, c.fetches, in)
	if outage, ok := asOutage(err); ok {
		return Outcome{Reason: "a store did not answer"}, outage
	}
	var granted bool
	if err == nil {
		granted, err = c.evaluate(in, args)
	}
	switch {
	case granted:
		return Outcome{Granted: true}, nil
	case err == nil:
		return Outcome{Reason: "it returned false"}, nil
	}
	if r.reports.Allow() {
		r.log.LogAttrs(ctx, slog.LevelWarn, "a closure failed, and so refuses", slog.String("role", role),
			slog.String("controller", in.Request.Controller), slog.String("action", in.Request.Action),
			slog.String("kuid", in.Caller.Kuid), slog.String("reason", err.Error()))
	}
	return Outcome{Reason: err.Error()}, nil
}

func asOutage(err error) (*fault.Error, bool) {
	e, ok := errors.AsType[*fault.Error](err)
	return e, ok && e.Status >= http.StatusInternalServerError
}
