package bulk

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/docstore"
)

// slowness is how long an undo waits for a store that is slow.
const slowness = 10 * time.Minute

// Recovery undoes the jobs of processes that have died.
type Recovery struct {
	db       *docstore.DB
	log      *slog.Logger
	report   func(context.Context, *Undone)
	patience time.Duration
	// still is the pulse as it was last seen. A job whose pulse is the same at the next look is dead.
	still docstore.Version
}

// NewRecovery returns a recovery that tells report of each job that it has undone.
func NewRecovery(db *docstore.DB, log *slog.Logger, report func(context.Context, *Undone)) *Recovery {
	return &Recovery{db: db, log: log, report: report, patience: usualPatience}
}

// AssumeDead spares Run the wait for a pulse. It is for a store that no other process shares, before any job has begun.
func (r *Recovery) AssumeDead(ctx context.Context) {
	pulse, _ := r.db.Get(ctx, docstore.Config, PulseID) // after a failure, Run finds out in its own time
	r.still = pulse.Version
}

// Run keeps watch until ctx ends.
func (r *Recovery) Run(ctx context.Context) {
	for alive := true; alive; alive = pause(ctx, r.patience) {
		pulse, err := r.db.Get(ctx, docstore.Config, PulseID)
		if err == nil && pulse.Version == r.still {
			r.settle(ctx)
		}
		r.still = pulse.Version
	}
}

func (r *Recovery) settle(ctx context.Context) {
	r.log.Warn("cleaning up after an import or a restore that was cut off")
	last, err := newJob(r.db, r.patience).adopt(budget.Allow(ctx, slowness), r.still)
	switch {
	case err == nil && last.Undoing:
		r.report(ctx, &Undone{Kind: last.Kind, Crashed: true})
	case err != nil && ctx.Err() == nil && !errors.Is(err, ErrBusy):
		r.log.Error("could not clean up after an import or a restore; will try again", "error", err)
	}
}

// adopt takes over the job whose pulse is still at a given version, and clears it.
func (j *Job) adopt(ctx context.Context, still docstore.Version) (last head, err error) {
	err = j.db.Update(ctx, func(ctx context.Context) error {
		if pulse, err := j.db.Get(ctx, docstore.Config, PulseID); err != nil || pulse.Version != still {
			return cmp.Or[error](err, ErrBusy)
		}
		var h head
		if err := j.get(ctx, headID, &h); err != nil {
			return err
		}
		return j.claim(ctx, h)
	})
	if err != nil {
		return head{}, err
	}
	defer j.beat(ctx)()
	return j.clear(ctx)
}
