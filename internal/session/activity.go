package session

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/kuidgate/kuidgate/tokenstore"
)

const (
	// maxLag, in milliseconds, is how far the stored time of a token's last use
	// may trail the true one. It is a tenth of the idle limit if that is less.
	maxLag     = 15 * 60_000
	flushEvery = time.Second
)

// activity enforces the idle limit. Uses are noted in memory and reach the
// store in the background, so that a request never waits for a write.
type activity struct {
	store tokenstore.Tokens
	log   *slog.Logger
	stop  func()

	mu      sync.Mutex
	pending map[tokenstore.Digest]time.Time
	// handed are those of the pending tokens that the portal handed over.
	handed []*Token
}

func startActivity(store tokenstore.Tokens, log *slog.Logger) *activity {
	a := &activity{store: store, log: log, pending: map[tokenstore.Digest]time.Time{}}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	a.stop = sync.OnceFunc(func() { close(stopping); <-stopped })
	go func() {
		defer close(stopped)
		ticker := time.NewTicker(flushEvery)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				a.flush()
			case <-stopping:
				a.flush()
				return
			}
		}
	}()
	return a
}

// see notes a use, or returns ErrInvalid if the token has idled too long.
func (a *activity) see(ctx context.Context, t *Token, now int64) error {
	last := t.lastSeen.Load()
	if t.Idle != 0 && now-last >= t.Idle {
		// Another node, or the configuration before this one, may have seen it since.
		record, err := a.store.Get(ctx, t.Digest)
		if err != nil {
			return invalidIfAbsent(err)
		}
		if now-record.LastSeen.UnixMilli() >= t.Idle {
			return ErrInvalid
		}
	}
	if now > last {
		t.lastSeen.Store(now)
	}
	if recorded := t.recorded.Load(); now-recorded >= cmp.Or(min(t.Idle/10, maxLag), maxLag) && t.recorded.CompareAndSwap(recorded, now) {
		a.mu.Lock()
		if t.Site != "" {
			a.handed = append(a.handed, t)
		}
		a.pending[t.Digest] = time.UnixMilli(now)
		a.mu.Unlock()
	}
	return nil
}

func (a *activity) flush() {
	a.mu.Lock()
	seen, handed := a.pending, a.handed
	if len(seen) == 0 {
		a.mu.Unlock()
		return
	}
	a.pending, a.handed = map[tokenstore.Digest]time.Time{}, nil
	a.mu.Unlock()

	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if err := errors.Join(a.addSiblings(ctx, seen, handed), a.store.Touch(ctx, seen)); err != nil {
		a.log.Warn("could not record when sessions were last used", "error", err)
	}
}

// addSiblings counts the use of a site's token for its whole session. Were the portal's to
// idle out, the next login there would start a session whose logout misses this site.
func (a *activity) addSiblings(ctx context.Context, seen map[tokenstore.Digest]time.Time, handed []*Token) error {
	latest := map[string]*Token{}
	for _, t := range handed {
		if other := latest[t.Session]; other == nil || seen[t.Digest].After(seen[other.Digest]) {
			latest[t.Session] = t
		}
	}
	for _, t := range latest {
		records, err := indexOf(a.store).ListSession(ctx, t.Kuid, t.Session)
		if err != nil {
			return err
		}
		at := seen[t.Digest]
		for _, record := range records {
			// One that has idled out stays so.
			if at.After(seen[record.Digest]) && at.Sub(record.LastSeen).Milliseconds() < t.Idle {
				seen[record.Digest] = at
			}
		}
	}
	return nil
}
