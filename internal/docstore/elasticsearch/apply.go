package elasticsearch

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
)

// What is committed must be storable, so these lie below Elasticsearch's own limits.
const (
	maxID     = 32766
	maxRecord = 8 << 20
)

// writer lets one goroutine of this process commit at a time. That one takes
// along all the Applies that wait, so that they share the cost of a commit.
type writer struct {
	mu    sync.Mutex
	queue []*job

	// busy is a lock, which guards the rest.
	busy    chan struct{}
	swept   bool
	commits int
	ended   time.Time
}

type job struct {
	writes []docstore.Write
	result chan error
}

func (w *writer) add(j *job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.queue = append(w.queue, j)
}

func (w *writer) withdraw(j *job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.queue = slices.DeleteFunc(w.queue, func(other *job) bool { return other == j })
}

func (w *writer) takeAll() (jobs []*job) {
	w.mu.Lock()
	defer w.mu.Unlock()
	jobs, w.queue = w.queue, nil
	return jobs
}

// fail also answers those who came meanwhile, who would only wait as long again for the same.
func (w *writer) fail(jobs []*job, err error) {
	for _, j := range append(jobs, w.takeAll()...) {
		j.result <- err
	}
}

func (w *writer) unlock() {
	w.ended = time.Now()
	<-w.busy
}

// giveWay pauses a run of commits now and then, since other nodes only poll for their turn.
func (w *writer) giveWay() {
	if w.commits++; w.commits%4 == 0 {
		time.Sleep(4*pollInterval - time.Since(w.ended))
	}
}

// Apply implements docstore.Backend. After an outage, the writes may have been made.
func (b *Backend) Apply(ctx context.Context, writes []docstore.Write) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if !slices.ContainsFunc(writes, func(w docstore.Write) bool { return w.Op != docstore.Check }) {
		return b.check(ctx, writes)
	}
	if err := b.upgrade(ctx); err != nil {
		return err
	}
	j := &job{writes, make(chan error, 1)}
	b.writer.add(j)
	select {
	case err := <-j.result:
		return err
	case <-ctx.Done():
		b.writer.withdraw(j)
		return ctx.Err()
	case b.writer.busy <- struct{}{}:
		defer b.writer.unlock()
	}
	if len(j.result) == 0 {
		b.applyAll(context.WithoutCancel(ctx), b.writer.takeAll())
	}
	return <-j.result
}

func (b *Backend) applyAll(ctx context.Context, jobs []*job) {
	verdicts := make([]error, len(jobs))
	err := b.commit(ctx, func(t *turn, id string) (*proposal, error) {
		state, err := t.versions(ctx, jobs)
		if err != nil {
			return nil, err
		}
		all := changes{}
		for i, j := range jobs {
			made, err := t.judge(ctx, j.writes, state, docstore.Version(fmt.Sprint(id, ".", i)))
			if _, refusal := errors.AsType[*fault.Error](err); err != nil && !refusal && !errors.Is(err, docstore.ErrConflict) {
				return nil, err
			}
			verdicts[i] = err
			maps.Copy(state, made)
			maps.Copy(all, made)
		}
		if !slices.Contains(verdicts, nil) {
			return nil, nil
		}
		return &proposal{entry: entry{Changes: all}}, nil
	})
	if err != nil {
		b.writer.fail(jobs, err)
		return
	}
	for i, j := range jobs {
		j.result <- verdicts[i]
	}
}

// versions reads the documents that the jobs name, without their content.
func (t *turn) versions(ctx context.Context, jobs []*job) (changes, error) {
	var addresses []string
	for _, j := range jobs {
		addresses = append(addresses, addressesOf(j.writes)...)
	}
	state := changes{}
	for batch := range slices.Chunk(addresses, batchDocs) {
		if err := t.keep(ctx); err != nil {
			return nil, err
		}
		hits, err := t.mget(ctx, batch, "keys", "body", "private")
		if err != nil {
			return nil, err
		}
		for _, h := range hits {
			if state[h.Address], err = h.record(); err != nil {
				return nil, err
			}
		}
	}
	return state, nil
}

// judge returns what one Apply changes, or why it cannot be made.
func (t *turn) judge(ctx context.Context, writes []docstore.Write, state changes, version docstore.Version) (changes, error) {
	addresses, made := addressesOf(writes), changes{}
	for i, w := range writes {
		if !state[addresses[i]].satisfies(w) {
			return nil, docstore.ErrConflict
		}
	}
	for i, w := range writes {
		err := t.keep(ctx)
		if err == nil && w.Op == docstore.Put {
			made[addresses[i]], err = t.newRecord(w, version)
		}
		if err != nil {
			return nil, err
		}
		if w.Op == docstore.Delete && state[addresses[i]].exists() {
			made[addresses[i]] = deletion(w.Collection)
		}
	}
	return made, nil
}

func (t *turn) newRecord(w docstore.Write, version docstore.Version) (record, error) {
	if len(w.Doc.ID) > maxID || !utf8.ValidString(w.Doc.ID) {
		return record{}, fault.InvalidArgument.New("An id must be text of at most %d bytes.", maxID)
	}
	schema, err := t.schema(t.head, w.Collection)
	if err != nil {
		return record{}, err
	}
	entries, err := w.Entries(schema)
	if err != nil {
		return record{}, err
	}
	r := record{Collection: w.Collection, ID: w.Doc.ID, Version: version, Body: string(w.Doc.Body), Private: string(w.Doc.Private)}
	return r.withKeys(schema, entries)
}
