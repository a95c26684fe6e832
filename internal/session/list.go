package session

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Summary describes a session. Times are in Unix milliseconds.
type Summary struct {
	ID string `json:"sessionId"`
	Where
	Strategy     string `json:"strategy"`
	SecondFactor bool   `json:"secondFactor"`
	LoginAt      int64  `json:"loginAt"`
	LastSeen     int64  `json:"lastSeen"`
	// ExpiresAt is -1 for never.
	ExpiresAt int64 `json:"expiresAt"`
	// Current marks the session that asks.
	Current bool `json:"current"`
}

// List returns a user's sessions, the latest to be used first. Asking may be nil.
func (m *Manager) List(ctx context.Context, kuid string, asking *Token) ([]Summary, error) {
	records, err := m.store.List(ctx, kuid)
	if err != nil {
		return nil, fault.Outage(err)
	}
	now, sessions := m.dir.Now(), map[string]Summary{}
	for _, record := range records {
		caller, err := m.judgeRecord(ctx, record, now)
		if errors.Is(err, ErrInvalid) {
			continue
		}
		if err != nil {
			return nil, fault.Outage(err)
		}
		t := caller.Token
		s := Summary{
			ID: t.Session, Where: whereOf(record), Strategy: t.Strategy, SecondFactor: t.Strong, LoginAt: t.ProvedAt,
			LastSeen: t.lastSeen.Load(), ExpiresAt: cmp.Or(t.expiresAt, -1), Current: asking != nil && asking.Session == t.Session,
		}
		if s.Current {
			s.LastSeen = now.UnixMilli()
		}
		if other := sessions[s.ID]; cmp.Or(cmp.Compare(s.LastSeen, other.LastSeen), cmp.Compare(s.ExpiresAt, other.ExpiresAt)) > 0 {
			sessions[s.ID] = s
		}
	}
	return slices.SortedFunc(maps.Values(sessions), func(a, b Summary) int {
		return cmp.Or(cmp.Compare(b.LastSeen, a.LastSeen), cmp.Compare(a.ID, b.ID))
	}), nil
}

// judgeRecord judges a token by a record that was just read, and its idle limit too.
func (m *Manager) judgeRecord(ctx context.Context, record tokenstore.Token, now time.Time) (Caller, error) {
	t, err := tokenOf(record)
	if err != nil {
		return Caller{}, err
	}
	// The store hears of a use only now and then.
	if cached, _ := m.current().tokens.GetIfPresent(t.Digest); cached != nil {
		t.lastSeen.Store(max(t.lastSeen.Load(), cached.lastSeen.Load()))
	}
	if t.hasIdled(now) {
		return Caller{}, ErrInvalid
	}
	return m.judge(ctx, m.current(), t, now)
}

// End ends one of a user's sessions, by its id.
func (m *Manager) End(ctx context.Context, kuid, id string) error {
	records, err := m.index.ListSession(ctx, kuid, id)
	if err != nil {
		return fault.Outage(err)
	}
	if len(records) == 0 {
		return fault.DocumentNotFound.New("That session has ended already.")
	}
	return m.Logout(ctx, &Token{Digest: records[0].Digest, Kuid: kuid, Session: id})
}

// IsRefusal reports whether an error is about the token, and not an outage.
func IsRefusal(err error) bool { return errors.Is(err, ErrInvalid) || errors.Is(err, ErrUnfinished) }
