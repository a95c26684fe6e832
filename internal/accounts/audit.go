package accounts

import (
	"cmp"
	"context"
	"strings"
	"sync/atomic"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/session"
)

// Record adds an event to the audit trail, with the visitor's address, once the
// transaction in ctx has committed.
func (s *Service) Record(ctx context.Context, e audit.Event) {
	e.Address = cmp.Or(visitorOf(ctx).Client.Address, e.Address)
	_ = s.Dir.DB.AfterCommit(ctx, func(ctx context.Context) error { // it returns only the effect's error
		s.Audit.Record(ctx, e)
		return nil
	})
}

// Audited returns a context whose transactions are recorded as they commit: an event like e for each user, profile
// and role that they really change, with what is stored and what was. The function reports whether there was any.
func (s *Service) Audited(ctx context.Context, e audit.Event) (context.Context, func() bool) {
	var recorded atomic.Bool
	committed := func(ctx context.Context, changes []docstore.Change) {
		for _, d := range s.describeChanges(e, changes, func(subject) bool { return true }) {
			recorded.Store(true)
			s.recordDifference(ctx, e, d)
		}
	}
	return s.Dir.DB.Observe(ctx, docstore.Observer{Committed: committed}), recorded.Load
}

func (s *Service) describeChanges(e audit.Event, changes []docstore.Change, wanted func(subject) bool) []difference {
	changed, err := differences(changes, s.TrustedFields, wanted)
	if err != nil {
		s.Log.Error("a change could not be described in full for the audit trail", "action", e.Action, "error", err)
	}
	return changed
}

// A long description goes on in further events, so that padding does not push a grant out of sight.
// The last one takes the rest, which the trail cuts.
const maxPiece, maxPieces = 500, 100

func (s *Service) recordDifference(ctx context.Context, e audit.Event, d difference) (events int) {
	e.Target = d.target
	after, before := strings.Join(d.after, "; "), strings.Join(d.before, "; ")
	for after != "" || before != "" {
		if events++; events == maxPieces {
			e.Detail, e.Before = after, before
			s.Record(ctx, e)
			return events
		}
		e.Detail, after = cutPiece(after)
		e.Before, before = cutPiece(before)
		s.Record(ctx, e)
	}
	return events
}

// cutPiece splits off what fits one event, at a space if there is one.
func cutPiece(text string) (piece, rest string) {
	if len(text) <= maxPiece {
		return text, ""
	}
	piece = strings.ToValidUTF8(text[:maxPiece], "")
	if i := strings.LastIndexByte(piece, ' '); i > 0 {
		return piece[:i], text[i+1:]
	}
	return piece, text[len(piece):]
}

// start is where every login ends. One that waits for a second factor is recorded when that comes.
func (s *Service) start(ctx context.Context, user identity.User, strategy string, wish session.Wish) (session.Issued, error) {
	wish.Where = visitorOf(ctx).Client.Where()
	issued, err := s.Sessions.Login(ctx, user, strategy, wish)
	if user.State.Disabled {
		s.Record(ctx, audit.Event{Type: audit.LoginFailed, Action: loginAction, Target: user.ID, Strategy: strategy, Detail: "the account is disabled"})
	} else if err == nil && !issued.Record.Half {
		s.Record(ctx, audit.Event{Type: audit.Login, Action: loginAction, Actor: user.ID, Strategy: strategy})
	}
	return issued, err
}

const loginAction = "auth:login"
