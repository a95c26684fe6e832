package evict

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/kuidgate/kuidgate/internal/redisdb"
)

const (
	// lease is how long writers wait for a silent node. The node itself stops
	// trusting its caches a little sooner, counted from before it asked.
	lease      = time.Second
	trustFor   = 950 * time.Millisecond
	renewEvery = 150 * time.Millisecond
	// overdueAfter is when an intent's writer may have died. From then on, each renewal evicts what it names.
	overdueAfter = 300 * time.Millisecond
	// settleAfter is for how many seconds in a row the stores must answer before
	// an overdue write is taken to have landed or vanished.
	settleAfter = 10
)

// Link joins a hub to those of the other nodes.
type Link struct {
	hub  *Hub
	node string
	// follower has connections of its own, so that busy writers cannot cost the node its lease.
	db, follower *redisdb.DB
	now          func() time.Time
	log          *slog.Logger

	last    atomic.Pointer[attempt]
	overdue atomic.Pointer[map[string]Notice]

	// mu orders the gain and the loss of trust.
	mu       sync.Mutex
	standing standing
	// lapse fires when the lease runs out at lapsesAt, and then once a second.
	lapse    *time.Timer
	lapsesAt time.Time

	stop    context.CancelFunc
	workers sync.WaitGroup
}

type standing int

const (
	joining standing = iota
	trusted
	cutOff
	closed
)

// attempt is the outcome of the latest try at renewing the lease.
type attempt struct {
	err        error
	superseded chan struct{}
}

// Join links a hub, before its first use, to the nodes that share a Redis. It
// connects in the background. Probe asks whether all stores answer.
func (h *Hub) Join(options redisdb.Options, probe func(context.Context) error, log *slog.Logger, now func() time.Time) (*Link, error) {
	db, err := redisdb.Open(options)
	if err != nil {
		return nil, err
	}
	follower, err := redisdb.Open(options)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	l := &Link{hub: h, node: rand.Text(), db: db, follower: follower, now: now, log: log, stop: stop}
	l.last.Store(&attempt{superseded: make(chan struct{})})
	l.overdue.Store(new(map[string]Notice))
	h.link = l
	h.trustedUntil.Store(new(time.Time))
	l.workers.Go(func() { l.follow(ctx) })
	l.workers.Go(func() { l.settle(ctx, probe) })
	return l, nil
}

// follow reads the log and renews the lease until ctx ends.
func (l *Link) follow(ctx context.Context) {
	read := "0-1"
	var sweptAt time.Time
	for ctx.Err() == nil {
		asked, askedByNode := time.Now(), l.now()
		n, err := l.renew(ctx, read)
		if err == nil {
			for _, notice := range n.notices {
				l.hub.deliver(notice)
			}
			if time.Since(sweptAt) >= renewEvery {
				sweptAt = time.Now()
				for _, notice := range n.overdue {
					l.hub.deliver(notice)
				}
			}
			l.overdue.Store(&n.overdue)
			l.gain(asked, askedByNode, n.missed)
			if n.last != read {
				read = n.last
				continue // writers are waiting to hear of it
			}
			err = l.awaitEntry(ctx, read)
		}
		if err != nil {
			l.note(l.explain(ctx, err))
			select {
			case <-ctx.Done():
			case <-time.After(renewEvery / 3):
			}
		}
	}
}

// explain prefers a cause that the operator can act on: a Redis that is too old only stumbles over the script.
func (l *Link) explain(ctx context.Context, err error) error {
	if _, answered := errors.AsType[redis.Error](err); answered {
		if cause := l.follower.Ping(ctx); redisdb.Misconfigured(cause) {
			return cause
		}
	}
	return err
}

func (l *Link) note(err error) {
	close(l.last.Swap(&attempt{err: err, superseded: make(chan struct{})}).superseded)
}

// gain extends the trust, from the moment at which the lease was asked for.
func (l *Link) gain(asked, askedByNode time.Time, missed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.standing == closed {
		return
	}
	if time.Since(asked) >= trustFor {
		if missed {
			l.hub.deliver(Notice{All: true})
		}
		return
	}
	if missed || l.standing != trusted {
		l.note(nil) // whoever acts on the notice waits for the trust, instead of failing
		l.hub.deliver(Notice{All: true})
	}
	if l.standing == cutOff {
		l.log.Info("Redis answers again")
	}
	l.standing, l.lapsesAt = trusted, asked.Add(trustFor)
	l.hub.trustedUntil.Store(new(askedByNode.Add(trustFor)))
	if l.lapse == nil {
		l.lapse = time.AfterFunc(time.Until(l.lapsesAt), l.lose)
	} else {
		l.lapse.Reset(time.Until(l.lapsesAt))
	}
	l.note(nil)
}

// lose tells the subscribers that the lease has run out. Requests do not depend on it: they compare the time.
func (l *Link) lose() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.standing == closed || time.Now().Before(l.lapsesAt) {
		return
	}
	if l.standing == trusted {
		l.log.Warn("Redis has not answered for a second; requests that need a login get 503 until it does", "error", l.last.Load().err)
	}
	l.standing = cutOff
	l.hub.trustedUntil.Store(new(time.Time))
	l.hub.deliver(Notice{All: true})
	l.lapse.Reset(lease)
}

// settle retires the intents whose writers never came back. A frozen store may
// apply a write whenever it thaws, so only time in which the stores answer counts.
func (l *Link) settle(ctx context.Context, probe func(context.Context) error) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	ages := map[string]int{}
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		overdue, before := *l.overdue.Load(), ages
		ages = map[string]int{}
		if len(overdue) == 0 || !l.hub.Trusts(l.now()) || probe(ctx) != nil {
			continue
		}
		for id := range overdue {
			if ages[id] = before[id] + 1; ages[id] > settleAfter {
				// A revocation learns only as it runs which tokens it ends, so its intent may not name them all.
				l.hub.deliver(Notice{All: true})
				_, _ = l.run(ctx, l.db, announceScript, id, encode(Notice{All: true})) // after a failure it is still overdue
			}
		}
	}
}

// Close gives up the lease, so that no writer waits for it to run out.
func (l *Link) Close() error {
	l.mu.Lock()
	l.standing = closed
	l.hub.trustedUntil.Store(new(time.Time))
	l.mu.Unlock()
	l.stop()
	err := l.follower.Close()
	l.workers.Wait()
	l.note(redis.ErrClosed)

	ctx, cancel := context.WithTimeout(context.Background(), renewEvery)
	defer cancel()
	_, _ = redisdb.Do(ctx, l.db, func(ctx context.Context, c redis.Cmdable) (any, error) {
		return nil, c.HDel(ctx, l.leasesKey(), l.node).Err() // after a failure it runs out
	})
	return errors.Join(err, l.db.Close())
}
