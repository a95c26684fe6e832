package watch

import (
	"context"
	"time"

	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// changes gathers the notices that have yet to be acted on.
type changes struct {
	all    bool
	users  map[string]bool
	tokens map[tokenstore.Digest]bool
}

func (r *Registry) hear(n evict.Notice) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.changes == nil {
		r.changes = &changes{users: map[string]bool{}, tokens: map[tokenstore.Digest]bool{}}
		go r.act()
	}
	r.changes.all = r.changes.all || n.All || n.Rights
	for _, kuid := range n.Users {
		r.changes.users[kuid] = true
	}
	for _, digest := range n.Tokens {
		r.changes.tokens[digest] = true
	}
}

func (r *Registry) act() {
	r.mu.Lock()
	c := r.changes
	r.changes = nil
	r.mu.Unlock()
	// The caches get the same notices, perhaps after us, and a check must not read them before.
	r.hub.Settle()
	r.mu.Lock()
	defer r.mu.Unlock()
	for w := range r.watched {
		// One that is being checked may be moving to a token that these notices name.
		if c.all || w.checking || c.users[w.token.Kuid] || w.token.RestsOn(c.tokens) {
			r.ask(w)
		}
	}
}

// ask has an entry checked, after any check that is running. It needs r.mu.
func (r *Registry) ask(w *watched) {
	if w.due {
		return
	}
	if w.due = true; w.checking {
		return
	}
	r.enqueue(w)
}

// enqueue needs r.mu.
func (r *Registry) enqueue(w *watched) {
	r.queue.push(w)
	if r.checkers < maxChecks {
		r.checkers++
		go r.work()
	}
}

func (r *Registry) work() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for w, l := r.queue.pop(); w != nil; w, l = r.queue.pop() {
		r.check(l.successors.Share(context.Background()), w)
		r.queue.finish(l)
	}
	r.checkers--
}

// check needs r.mu, and lets go of it meanwhile. What cannot be checked is ended too.
func (r *Registry) check(ctx context.Context, w *watched) {
	if _, held := r.watched[w]; !held {
		return
	}
	w.due, w.checking = false, true
	r.mu.Unlock()
	until, err := w.subject.Check(budget.Start(ctx))
	r.mu.Lock()
	w.checking = false
	if _, held := r.watched[w]; !held {
		return
	}
	if err != nil {
		r.forget(w)
		w.subject.End(err)
		return
	}
	if w.token = w.subject.Token(); w.timer != nil {
		w.timer.Stop()
	}
	if w.due {
		r.enqueue(w)
	} else if !until.IsZero() {
		w.timer = time.AfterFunc(max(until.Sub(r.now()), time.Millisecond), func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.ask(w)
		})
	}
}
