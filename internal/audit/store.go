package audit

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

const (
	// gather is how long events wait for company, and batch how many share a commit.
	gather = 250 * time.Millisecond
	batch  = 250
	// retry is the pause after a write that failed.
	retry = 5 * time.Second
)

// Store writes the events of all configurations that share a database, and deletes the old ones.
// It outlives a reload, so that none loses what waits or puts off the sweep.
type Store struct {
	db      *docstore.DB
	log     *slog.Logger
	now     func() time.Time
	wake    chan struct{}
	stop    func()
	shares  shares
	inForce atomic.Pointer[Trail]

	// flushing is held while a batch is written.
	flushing sync.Mutex
	mu       sync.Mutex
	queue    []docstore.Doc
	dropped  int
	serial   uint16
}

// Open returns a store that must be closed.
func Open(db *docstore.DB, log *slog.Logger, now func() time.Time) *Store {
	s := &Store{db: db, log: log, now: now, wake: make(chan struct{}, 1)}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.write(ctx) })
	running.Go(func() { s.keepSweeping(ctx) })
	s.stop = func() { cancel(); running.Wait() }
	return s
}

// Close stores what is waiting.
func (s *Store) Close() {
	s.stop()
	s.flushOrWarn()
}

// Trail returns the trail of one configuration, which must be closed. Its events are logged to log.
func (s *Store) Trail(config Config, log *slog.Logger) *Trail {
	return &Trail{config: config, log: log, now: s.now, store: s}
}

// Follow makes the sweep go by the limits of a trail, in place of those that it had. Before the first call nothing is swept.
func (s *Store) Follow(t *Trail) { s.inForce.Store(t) }

// InForce returns the trail that Follow was last given, or nil.
func (s *Store) InForce() *Trail { return s.inForce.Load() }

// stored is an event with the terms that it is searched by.
type stored struct {
	Event
	Who []string `json:"who,omitempty"`
	// Tally joins the day and the type, so that a bar of the chart is one term.
	Tally string `json:"tally"`
}

func tally(day time.Time, kind Type) string {
	return day.UTC().Format(time.DateOnly) + "/" + string(kind)
}

func (s *Store) enqueue(e Event) {
	body := stored{Event: e, Tally: tally(time.UnixMilli(e.At), e.Type)}
	for _, id := range []string{e.Actor, e.Target} {
		if id != "" {
			body.Who = append(body.Who, id)
		}
	}
	s.mu.Lock()
	// Ids fall as time goes on, so the order of ids puts the newest first.
	s.serial--
	id := fmt.Sprintf("%016x%04x%s", math.MaxInt64-e.At, s.serial, rand.Text()[:8])
	if len(s.queue) < maxQueue {
		s.queue = append(s.queue, docstore.Doc{ID: id, Body: jsonx.Raw(body)})
	} else {
		s.dropped++
	}
	s.mu.Unlock()
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Store) write(ctx context.Context) {
	for {
		select {
		case <-s.wake:
		case <-ctx.Done():
			return
		}
		for pause := gather; sleep(ctx, pause) && !s.flushOrWarn(); {
			pause = retry
		}
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *Store) flushOrWarn() bool {
	err := s.flush(context.Background())
	if err != nil {
		s.log.Warn("audit events are in this log, but could not be stored yet", "error", err)
	}
	return err == nil
}

// flush stores the events that were waiting when it began. Those that fail stay in the queue.
func (s *Store) flush(ctx context.Context) error {
	s.flushing.Lock()
	defer s.flushing.Unlock()
	s.mu.Lock()
	waiting, dropped := s.queue, s.dropped
	s.dropped = 0
	s.mu.Unlock()
	if dropped > 0 {
		s.log.Warn("audit events came faster than they could be stored; they are only in this log", "count", dropped)
	}
	for len(waiting) > 0 {
		docs := waiting[:min(len(waiting), batch)]
		err := s.apply(ctx, docs, func(ctx context.Context, doc docstore.Doc) error { return s.db.Put(ctx, docstore.Audit, doc) })
		if err != nil {
			return err
		}
		waiting = waiting[len(docs):]
		s.mu.Lock()
		s.queue = s.queue[len(docs):]
		s.mu.Unlock()
	}
	return nil
}

func (s *Store) apply(ctx context.Context, docs []docstore.Doc, write func(context.Context, docstore.Doc) error) error {
	return s.db.Update(s.db.Detach(ctx), func(ctx context.Context) error {
		for _, doc := range docs {
			if err := write(ctx, doc); err != nil {
				return err
			}
		}
		return nil
	})
}
