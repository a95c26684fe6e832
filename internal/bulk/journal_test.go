package bulk

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/docstore/sqlite"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type rig struct {
	*testing.T
	db     *docstore.DB
	before map[string]string
}

// start gives a store with documents large enough to need several parts.
func start(t *testing.T) rig {
	backend, err := sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "docs.db"))
	must(t, err)
	t.Cleanup(func() { must(t, backend.Close()) })
	r := rig{T: t, db: docstore.New(Protect(backend), func(ctx context.Context, _ []docstore.Key, apply func(context.Context) error) error {
		return apply(ctx)
	})}
	for _, id := range []string{"a", "b", "c"} {
		must(t, r.put(t.Context(), id, strings.Repeat(id, partBytes/2)))
	}
	r.before = r.state()
	return r
}

func (r rig) put(ctx context.Context, id, value string) error {
	return r.db.Put(ctx, docstore.Users, docstore.Doc{ID: id, Body: json.RawMessage("{}"), Private: fmt.Appendf(nil, "%q", value)})
}

func (r rig) state() map[string]string {
	state := map[string]string{}
	must(r.T, r.db.Snapshot(r.Context(), func(_ docstore.Collection, doc docstore.Doc) error {
		state[doc.ID] = fmt.Sprintf("%.4s%d", doc.Private, len(doc.Private))
		return nil
	}))
	return state
}

func (r rig) want(state map[string]string) {
	r.Helper()
	if got := r.state(); !maps.Equal(got, state) {
		r.Errorf("the store holds %v, want %v", got, state)
	}
}

// change creates, replaces and deletes, and touches some documents twice.
func (r rig) change(j *Job) error {
	return errors.Join(
		j.Step(r.Context(), func(ctx context.Context) error {
			return errors.Join(r.put(ctx, "a", "1"), r.put(ctx, "b", "1"), r.db.Delete(ctx, docstore.Users, "c"), r.put(ctx, "d", "1"))
		}),
		j.Step(r.Context(), func(ctx context.Context) error { return errors.Join(r.put(ctx, "a", "2"), r.put(ctx, "d", "2")) }),
	)
}

var changed = map[string]string{"a": `"2"3`, "b": `"1"3`, "d": `"2"3`}

func TestAJobKeepsAllOrNothing(t *testing.T) {
	r := start(t)
	ctx, hangUp := context.WithCancel(t.Context())
	err := Run(ctx, r.db, Import, func(j *Job) error {
		defer hangUp()
		if err := Run(ctx, r.db, Import, r.change); !errors.Is(err, ErrBusy) {
			t.Errorf("a second job: %v", err)
		}
		return r.change(j)
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("err = %v", err)
	}
	r.want(r.before)
	must(t, Run(t.Context(), r.db, Import, r.change))
	r.want(changed)
}

func TestTheJobOfADeadProcessIsSettled(t *testing.T) {
	for _, done := range []bool{false, true} {
		r := start(t)
		dead := newJob(r.db, usualPatience)
		must(t, dead.claim(t.Context(), head{}))
		must(t, r.change(dead))
		must(t, dead.own(t.Context(), func(_ context.Context, h *head) error { h.Done = done; return nil }))

		ctx, stop := context.WithCancel(t.Context())
		var watching sync.WaitGroup
		reported := false
		recovery := NewRecovery(r.db, slog.New(slog.DiscardHandler), func(context.Context, *Undone) { reported = true })
		recovery.patience = 50 * time.Millisecond
		watching.Go(func() { recovery.Run(ctx) })
		for deadline := time.Now().Add(time.Minute); r.state()[headID] != "" && time.Now().Before(deadline); {
			time.Sleep(20 * time.Millisecond)
		}
		stop()
		watching.Wait()
		if reported == done {
			t.Errorf("an undo was reported: %v; the job was done: %v", reported, done)
		}
		if r.change(dead) == nil {
			t.Error("a job went on after it was taken for dead")
		}
		r.want(map[bool]map[string]string{false: r.before, true: changed}[done])
	}
}

func TestAJobWithAPulseIsLeftAlone(t *testing.T) {
	r := start(t)
	must(t, newJob(r.db, 50*time.Millisecond).run(t.Context(), Import, func(j *Job) error {
		first, err := r.db.Get(t.Context(), docstore.Config, PulseID)
		for now := first; err == nil && now.Version == first.Version; time.Sleep(5 * time.Millisecond) {
			now, err = r.db.Get(t.Context(), docstore.Config, PulseID)
		}
		if _, err := newJob(r.db, usualPatience).adopt(t.Context(), first.Version); !errors.Is(err, ErrBusy) {
			t.Errorf("adopting: %v", err)
		}
		return errors.Join(err, r.change(j))
	}))
	r.want(changed)
}

func TestAFailedAttemptLeavesTheRestOfAStep(t *testing.T) {
	r := start(t)
	must(t, r.db.Update(t.Context(), func(ctx context.Context) error {
		must(t, r.put(ctx, "a", "1"))
		failure := r.db.Attempt(ctx, func(ctx context.Context) error {
			must(t, r.db.Attempt(ctx, func(ctx context.Context) error { return errors.Join(r.put(ctx, "a", "2"), r.put(ctx, "d", "2")) }))
			return errors.Join(r.db.Delete(ctx, docstore.Users, "b"), r.db.AfterCommit(ctx, func(context.Context) error { return ErrBusy }), ErrCutShort)
		})
		if !errors.Is(failure, ErrCutShort) {
			t.Errorf("Attempt = %v", failure)
		}
		return r.db.Rehearse(ctx, func(ctx context.Context) error { return r.put(ctx, "c", "2") })
	}))
	r.before["a"] = `"1"3`
	r.want(r.before)
}
