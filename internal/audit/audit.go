// Package audit is the trail of logins, failures, logouts, revocations and changes.
//
// An event is logged before the request is answered, and stored a moment later
// with others, so that the trail neither slows a login nor fails it.
package audit

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/kuidgate/kuidgate/internal/fault"
)

// Type is the kind of an event. There are few, so it may label a metric.
type Type string

// The types.
const (
	Login       Type = "login"
	LoginFailed Type = "login_failed"
	Logout      Type = "logout"
	Revocation  Type = "revocation"
	Change      Type = "change"
	// Refused is a change or a revocation that a signed-in user asked for and did not get.
	Refused Type = "refused"
)

// Types lists them all.
func Types() []Type { return []Type{Login, LoginFailed, Logout, Revocation, Change, Refused} }

// The actors that are not users.
const (
	Operator = "(operator)"
	Provider = "(provider)"
)

// Event says who did what, when and from where. It holds no secret.
type Event struct {
	// At is in Unix milliseconds.
	At   int64 `json:"at"`
	Type Type  `json:"type"`
	// Action is the API's name for what was done.
	Action string `json:"action"`
	// Actor is a kuid, Operator, Provider, or empty for someone unknown.
	Actor string `json:"actor,omitempty"`
	// Target is the id of the user, profile or role concerned.
	Target   string `json:"target,omitempty"`
	Address  string `json:"address,omitempty"`
	Strategy string `json:"strategy,omitempty"`
	Detail   string `json:"detail,omitempty"`
	// Before holds the values that those in Detail replaced.
	Before string `json:"before,omitempty"`
}

// Config says how much is kept, and who else hears of events.
type Config struct {
	// Retention is 0 for a trail that is only logged.
	Retention time.Duration
	MaxEvents int
	// Observe, if set, is called for each event.
	Observe func(Event)
}

const (
	// maxText bounds an event's Target, Detail and Before, in bytes.
	maxText = 512
	// maxQueue bounds what waits while the store is slow or away.
	maxQueue = 10_000
)

// Trail records the events of one configuration.
type Trail struct {
	config Config
	log    *slog.Logger
	now    func() time.Time
	store  *Store
	closed atomic.Bool
}

// Close stores what is waiting, since the process may be about to end. Requests that are still in flight then store their own events.
func (t *Trail) Close() {
	t.closed.Store(true)
	t.store.flushOrWarn()
}

// Record adds an event, at the present time.
func (t *Trail) Record(ctx context.Context, e Event) {
	e.At = t.now().UnixMilli()
	e.Target, e.Detail, e.Before = fault.Cut(e.Target, maxText), fault.Cut(e.Detail, maxText), fault.Cut(e.Before, maxText)
	attrs := []slog.Attr{slog.String("type", string(e.Type)), slog.String("action", e.Action)}
	for _, pair := range [...][2]string{
		{"actor", e.Actor}, {"target", e.Target}, {"client_ip", e.Address}, {"strategy", e.Strategy},
		{"detail", e.Detail}, {"before", e.Before},
	} {
		if pair[1] != "" {
			attrs = append(attrs, slog.String(pair[0], pair[1]))
		}
	}
	t.log.LogAttrs(ctx, slog.LevelInfo, "audit", attrs...)
	if t.config.Observe != nil {
		t.config.Observe(e)
	}
	if t.config.Retention != 0 && t.store.shares.admit(e) {
		t.store.enqueue(e)
		if t.closed.Load() {
			t.store.flushOrWarn()
		}
	}
}
