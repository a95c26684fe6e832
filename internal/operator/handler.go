// Package operator is both ends of what the command line says to a running
// server. Whoever mounts Serve must let only the operator reach it.
package operator

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/backup"
	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/check"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/importer"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

const (
	// Prefix starts every path.
	Prefix = "/kuidgate/"
	// ContentType is one that no form, link or redirect can send.
	ContentType = "application/vnd.kuidgate.v1"

	// errorTrailer says why a backup broke off.
	errorTrailer = "Kuidgate-Error"
	// slowness is how long bulk work waits for a store that is slow.
	slowness = 10 * time.Minute
)

// event is one line of an answer. The last has a result or an error.
type event struct {
	Phase  string          `json:"phase,omitempty"`
	Done   int             `json:"done,omitempty"`
	Total  int             `json:"total,omitempty"`
	Result json.RawMessage `json:"result,omitempty"`
	Error  *fault.Error    `json:"error,omitempty"`
	End    bool            `json:"end,omitempty"`
}

// Target is the running configuration.
type Target struct {
	Server *api.Server
	Report check.Report
}

type exchange struct {
	server *api.Server
	w      http.ResponseWriter
	r      *http.Request
}

// Serve answers the command line. Find may wait for a load, and returns nil if the configuration has no kuidgate.
func Serve(find func(context.Context) *Target, w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodPost || r.Header.Get("Content-Type") != ContentType {
		http.Error(w, "This is for `caddy kuidgate`, of the same release as the server.", http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", ContentType)
	w.Header().Set("Trailer", errorTrailer)
	// A large file takes longer than the endpoint allows. Where that cannot be lifted, it fails as cut short.
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	x := &exchange{w: w, r: r}
	name := strings.TrimPrefix(r.URL.Path, Prefix)
	result, err := x.run(name, find)
	var failure *fault.Error
	if err != nil {
		// The operator may know the cause.
		shown := *fault.From(err)
		shown.Message, failure = shown.Error(), &shown
	}
	if name != "backup" {
		x.send(event{Result: jsonx.Raw(result), Error: failure, End: true})
	} else if failure != nil {
		w.WriteHeader(http.StatusOK)
		w.Header().Set(errorTrailer, string(jsonx.Raw(failure)))
	}
}

func (x *exchange) run(name string, find func(context.Context) *Target) (any, error) {
	limit := int64(bulk.MaxInput)
	if name == "query" {
		limit = api.MaxBody
	}
	var body bytes.Buffer
	_, err := body.ReadFrom(http.MaxBytesReader(x.w, x.r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, fault.RequestTooLarge.New("The input is larger than %d bytes.", limit)
	} else if err != nil {
		return nil, bulk.ErrCutShort
	}
	target := find(x.r.Context())
	if target == nil {
		return nil, fault.Precondition.New("Caddy is running, but its configuration has no kuidgate, or has not finished loading.")
	}
	x.server = target.Server
	if name == "query" {
		return x.query(body.Bytes())
	}
	ctx, options := budget.Allow(x.r.Context(), slowness), x.r.URL.Query()
	switch name {
	case "check":
		return target.Report, nil
	case "backup":
		return nil, x.backup(ctx)
	case "restore":
		return x.restore(ctx, body.Bytes(), backup.Options{DryRun: options.Has("dryRun"), Replace: options.Has("replace")})
	case "import":
		o := importer.Options{DryRun: options.Has("dryRun"), Migration: options.Has("migration"), Existing: accounts.OnExisting(options.Get("existing"))}
		return x.load(ctx, body.Bytes(), o)
	}
	return nil, fault.URLNotFound.New("The server has no command %q. Run the command with the server's binary.", name)
}

func (x *exchange) query(body []byte) (any, error) {
	var message jsonx.Object
	if jsonx.Check(body) != nil || json.Unmarshal(body, &message) != nil {
		return nil, fault.BodyParseFailed.New("The request is not a JSON object.")
	}
	result, refusal := x.server.Operate(x.r.Context(), message, x.address())
	if refusal != nil {
		return nil, refusal
	}
	return result, nil
}

func (x *exchange) backup(ctx context.Context) error {
	err := backup.Write(ctx, x.server.Dir.DB, x.w, x.server.Dir.Now())
	if err == nil {
		x.record(ctx, "backup", "")
	}
	return err
}

func (x *exchange) restore(ctx context.Context, file []byte, o backup.Options) (any, error) {
	restored, err := backup.Restore(ctx, x.server.Dir.DB, file, o, x.progress)
	if x.recordUndo(ctx, err) {
		// Keys may have been read while the restore had replaced them.
		return restored, errors.Join(err, x.server.Assertions.Reread(context.WithoutCancel(ctx)))
	}
	if err == nil && !o.DryRun {
		x.record(ctx, "restore", "as of "+restored.CreatedAt.Format(time.RFC3339))
		err = x.server.Assertions.Reread(ctx)
	}
	return restored, err
}

func (x *exchange) load(ctx context.Context, entries []byte, o importer.Options) (any, error) {
	o.Address = x.address()
	report, err := importer.Load(ctx, x.server.Service, api.Catalogue(), entries, o, x.progress)
	x.recordUndo(ctx, err)
	if n := report.Imported; report.Applied {
		x.record(ctx, "import", fmt.Sprintf("users: %d; profiles: %d; roles: %d; keys: %d", n.Users, n.Profiles, n.Roles, n.Keys))
	}
	return report, err
}

// recordUndo reports whether a job's error says that it was undone.
func (x *exchange) recordUndo(ctx context.Context, err error) bool {
	undone, ok := errors.AsType[*bulk.Undone](err)
	if ok {
		event := undone.Event()
		event.Address = x.address()
		x.server.Audit.Record(ctx, event)
	}
	return ok
}

func (x *exchange) address() string {
	address, _, _ := net.SplitHostPort(x.r.RemoteAddr) // a unix socket has none
	return address
}

func (x *exchange) record(ctx context.Context, action, detail string) {
	x.server.Audit.Record(ctx, audit.Event{Type: audit.Change, Action: "operator:" + action, Actor: audit.Operator, Address: x.address(), Detail: detail})
}

func (x *exchange) progress(phase string, done, total int) {
	x.send(event{Phase: phase, Done: done, Total: total})
}

// send ignores failures: a client that has left ends the request's context.
func (x *exchange) send(e event) {
	_ = json.NewEncoder(x.w).Encode(e)
	_ = http.NewResponseController(x.w).Flush()
}
