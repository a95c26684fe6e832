// Package watch ends running requests whose session no longer holds.
//
// Nearly every request is over within moments, and costs one entry in a list. The
// few that last are checked once, and from then on only when a notice concerns
// them or their time runs out. Nothing runs while nothing changes.
package watch

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/session"
)

const (
	// sweepEvery is half the longest that a request runs unwatched.
	sweepEvery = 150 * time.Millisecond
	// maxChecks bounds the checks at one time, each of which may read a store.
	maxChecks = 64
	// maxChecksOfUser leaves most of them to others, however slow the checks of one user are.
	maxChecksOfUser = 4
	shards          = 16
)

// Subject is a running request. Its methods are called one at a time, and End not after Release.
type Subject interface {
	// Token is the one that the request runs under at present.
	Token() *session.Token
	// Check returns when to check again, or zero for never; or why the request must end.
	Check(ctx context.Context) (until time.Time, err error)
	// End must not block.
	End(why error)
}

// Entry is a subject's place in a registry. The zero value is ready for one use.
type Entry struct {
	subject Subject
	shard   *shard
	// These are guarded by the shard. An entry is in its list until it is watched.
	previous, next *Entry
	seen           bool
	watched        *watched
}

type shard struct {
	mu    sync.Mutex
	young *Entry
	_     [48]byte // a cache line each
}

// watched is the state of an entry that has lasted. It is guarded by the registry.
type watched struct {
	subject Subject
	token   *session.Token
	timer   *time.Timer
	// due is set from when a check is asked for until it starts, and checking while it runs.
	due, checking bool
}

// Registry holds the running requests of one configuration. It needs no closing:
// it listens for as long as it has any, also after a reload.
type Registry struct {
	hub    *evict.Hub
	now    func() time.Time
	shards [shards]shard
	// sweeping is set while a sweep is scheduled.
	sweeping atomic.Bool

	// listening guards unsubscribe. It is never taken under mu, which the hub's notices need.
	listening   sync.Mutex
	unsubscribe func()

	mu       sync.Mutex
	watched  map[*watched]struct{}
	changes  *changes
	queue    queue
	checkers int
}

// New returns a registry that hears of changes through hub.
func New(hub *evict.Hub, now func() time.Time) *Registry {
	return &Registry{hub: hub, now: now, watched: map[*watched]struct{}{}}
}

// Hold adds a subject until Release. Spread is any byte that differs among them.
func (r *Registry) Hold(e *Entry, subject Subject, spread byte) {
	s := &r.shards[spread%shards]
	e.subject, e.shard = subject, s
	s.mu.Lock()
	if e.next = s.young; e.next != nil {
		e.next.previous = e
	}
	s.young = e
	s.mu.Unlock()
	r.scheduleSweep()
}

func (r *Registry) scheduleSweep() {
	if !r.sweeping.Load() && r.sweeping.CompareAndSwap(false, true) {
		time.AfterFunc(sweepEvery, r.sweep)
	}
}

func (s *shard) unlink(e *Entry) {
	if e.previous != nil {
		e.previous.next = e.next
	} else {
		s.young = e.next
	}
	if e.next != nil {
		e.next.previous = e.previous
	}
	e.previous, e.next = nil, nil
}

// Release removes an entry. Once it returns, the subject is not ended.
func (r *Registry) Release(e *Entry) {
	e.shard.mu.Lock()
	w := e.watched
	if w == nil {
		e.shard.unlink(e)
	}
	e.shard.mu.Unlock()
	if w == nil {
		return
	}
	r.mu.Lock()
	r.forget(w)
	r.mu.Unlock()
	r.listening.Lock()
	defer r.listening.Unlock()
	r.stopListeningIfIdle()
}

func (r *Registry) forget(w *watched) {
	delete(r.watched, w)
	if w.timer != nil {
		w.timer.Stop()
	}
}

// Watched counts the requests that have lasted.
func (r *Registry) Watched() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.watched)
}

func (r *Registry) stopListeningIfIdle() {
	if r.unsubscribe != nil && r.Watched() == 0 {
		r.unsubscribe()
		r.unsubscribe = nil
	}
}

// sweep starts to watch the entries that the sweep before it saw too. Their first
// check finds whatever changed until then, and notices bring the rest.
func (r *Registry) sweep() {
	r.sweeping.Store(false)
	r.listening.Lock()
	defer r.listening.Unlock()
	if r.unsubscribe == nil {
		r.unsubscribe = r.hub.Subscribe(r.hear)
	}
	for i := range r.shards {
		s := &r.shards[i]
		s.mu.Lock()
		for e := s.young; e != nil; {
			next := e.next
			if e.seen {
				s.unlink(e)
				e.watched = r.watch(e.subject)
			}
			e.seen, e = true, next
		}
		if s.young != nil {
			r.scheduleSweep()
		}
		s.mu.Unlock()
	}
	r.stopListeningIfIdle()
}

func (r *Registry) watch(subject Subject) *watched {
	w := &watched{subject: subject, token: subject.Token()}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watched[w] = struct{}{}
	r.ask(w)
	return w
}
