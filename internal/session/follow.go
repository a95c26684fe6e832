package session

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/kuidgate/kuidgate/internal/fault"
)

// Follow judges the session of a request that is still running, which a refresh does
// not end. It also returns when that answer runs out by itself, or zero for never.
func (m *Manager) Follow(ctx context.Context, t *Token) (caller Caller, until time.Time, err error) {
	caller, err = m.follow(ctx, t)
	if err != nil {
		return Caller{}, until, fault.Outage(err)
	}
	end := caller.Token.expiresAt
	if idles := caller.Token.idlesAt(); idles != 0 && (end == 0 || idles < end) {
		end = idles
	}
	return caller, fromMillis(end), nil
}

func (m *Manager) follow(ctx context.Context, t *Token) (Caller, error) {
	if t.IsKey() || t.SingleUse {
		return m.stillGood(ctx, t)
	}
	// What ends all of a user's sessions shows in the user, so no record need be read for it.
	p, err := m.principal(ctx, m.current(), t.Kuid)
	if err != nil {
		return Caller{}, err
	}
	if p == nil || !p.owns(t) {
		return Caller{}, ErrInvalid
	}
	caller, err := m.stillGood(ctx, t)
	if IsRefusal(err) {
		return m.successor(ctx, t)
	}
	return caller, err
}

func (m *Manager) stillGood(ctx context.Context, t *Token) (caller Caller, err error) {
	now := m.dir.Now()
	if t.SingleUse { // its record went with the use
		caller, err = m.judge(ctx, m.current(), t, now)
	} else {
		caller, err = m.Recheck(ctx, t)
	}
	if err != nil {
		return caller, err
	}
	if t = caller.Token; caller.Unfinished() {
		return caller, ErrUnfinished
	}
	if t.hasIdled(now) {
		record, err := m.store.Get(ctx, t.Digest) // another node may have seen it since
		if err != nil {
			return caller, invalidIfAbsent(err)
		}
		if record.LastSeen.UnixMilli()+t.Idle <= now.UnixMilli() {
			return caller, ErrInvalid
		}
		t.lastSeen.Store(record.LastSeen.UnixMilli())
	}
	return caller, nil
}

func (t *Token) hasIdled(now time.Time) bool {
	return t.idlesAt() != 0 && now.UnixMilli() >= t.idlesAt()
}

// Successors lets the requests of one user share the search for the tokens that have replaced theirs, so
// that a session is read once however many run on it. It must be newer than their tokens. The zero value is ready.
type Successors struct {
	mu sync.Mutex
	// found holds nil where no token is left.
	found map[lineage]*Token
}

// lineage is what a token has in common with those that can stand in for it.
type lineage struct{ session, site string }

type successorsKey struct{}

// Share returns a context under which Follow uses s.
func (s *Successors) Share(ctx context.Context) context.Context {
	return context.WithValue(ctx, successorsKey{}, s)
}

// maxSearches allows for a successor that is itself replaced just as it is found.
const maxSearches = 3

func (m *Manager) successor(ctx context.Context, old *Token) (Caller, error) {
	shared, ok := ctx.Value(successorsKey{}).(*Successors)
	if !ok {
		shared = new(Successors)
	}
	var refused *Token
	for range maxSearches {
		next, err := shared.find(ctx, m, old, refused)
		if err != nil {
			return Caller{}, err
		}
		if next == nil {
			break
		}
		if caller, err := m.stillGood(ctx, next); !IsRefusal(err) {
			return caller, err
		}
		refused = next
	}
	return Caller{}, ErrInvalid
}

// find searches again only if what it found before has since been refused.
func (s *Successors) find(ctx context.Context, m *Manager, old, refused *Token) (*Token, error) {
	key := lineage{old.Session, old.Site}
	s.mu.Lock()
	defer s.mu.Unlock()
	if next, known := s.found[key]; known && (next == nil || next != refused) {
		return next, nil
	}
	next, err := m.searchSession(ctx, old)
	if err != nil {
		return nil, err
	}
	if s.found == nil {
		s.found = map[lineage]*Token{}
	}
	s.found[key] = next
	return next, nil
}

// searchSession returns a token of old's session and site that is good by its record, or nil.
func (m *Manager) searchSession(ctx context.Context, old *Token) (*Token, error) {
	records, err := m.index.ListSession(ctx, old.Kuid, old.Session)
	if err != nil {
		return nil, err
	}
	now := m.dir.Now()
	var good []*Token
	for _, record := range records {
		caller, err := m.judgeRecord(ctx, record, now)
		if err != nil && !IsRefusal(err) {
			return nil, err
		}
		if t := caller.Token; err == nil && !caller.Unfinished() && t.Site == old.Site && !t.SingleUse {
			good = append(good, t)
		}
	}
	if len(good) == 0 {
		return nil, nil
	}
	// The one that lasts longest puts off the next search.
	return slices.MaxFunc(good, func(a, b *Token) int { return cmp.Compare(a.lastsUntil(), b.lastsUntil()) }), nil
}

func (t *Token) lastsUntil() int64 { return cmp.Or(t.expiresAt, math.MaxInt64) }
