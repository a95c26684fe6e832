// Package bulk makes changes that are too large for one transaction all or
// nothing, and carries their input and their progress.
//
// A job commits in steps, so that other writers get their turn. Each step also
// commits the writes that would undo it. If the job fails, these are carried
// out at once; if its process dies, by the first node to notice. Until then
// Protect refuses other changes to what the job has written, so that an undo
// takes back nothing but the job.
package bulk

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

const (
	journalPrefix = "bulk/"
	headID        = journalPrefix + "head"
	// PulseID is the document that a running job keeps changing.
	PulseID = journalPrefix + "pulse"
	// partBytes is the size at which a part of the journal is closed.
	partBytes = 1 << 20
	// A job whose pulse has stood still for usualPatience is taken for dead.
	usualPatience = 10 * time.Second
)

// ErrBusy says that another job has begun and not ended.
var ErrBusy = fault.ActionLocked.New("An import or a restore is running, or is being undone. Try again when it has ended.")

// InJournal reports whether a document is the bookkeeping of a job that has not ended.
func InJournal(c docstore.Collection, id string) bool {
	return c == docstore.Config && strings.HasPrefix(id, journalPrefix)
}

// Kind says what a job is. It is empty in a journal that does not tell.
type Kind string

// The kinds.
const (
	Import  Kind = "import"
	Restore Kind = "restore"
)

// Undone is the error of a job whose steps were taken back.
type Undone struct {
	Kind Kind
	// Crashed is set if the job did not undo itself: its process died, or lost its store.
	Crashed bool
	cause   error
}

func (u *Undone) Error() string { return u.Event().Detail }
func (u *Undone) Unwrap() error { return u.cause }

// Event is what the audit trail says of the undo.
func (u *Undone) Event() audit.Event {
	what, how := cmp.Or(u.Kind, "import or restore"), "was interrupted or failed"
	if u.Crashed {
		how = "was cut off by a crash or an outage"
	}
	detail := fmt.Sprintf("the %s %s; all that it had written is undone", what, how)
	return audit.Event{Type: audit.Change, Action: "operator:undo", Actor: audit.Operator, Detail: detail}
}

// RequireIdle returns ErrBusy while there is a job. It is for a change that takes several transactions, of which Protect
// would refuse only a late one, or that might find nothing to do only because the job has hidden it.
func RequireIdle(ctx context.Context, db *docstore.DB) error {
	_, err := db.Get(ctx, docstore.Config, headID)
	if errors.Is(err, docstore.ErrNotFound) {
		return nil
	}
	return cmp.Or[error](err, ErrBusy)
}

// head exists for as long as a job does. Only its owner writes to the journal.
type head struct {
	Owner string `json:"owner"`
	Kind  Kind   `json:"kind,omitempty"`
	Parts int    `json:"parts"`
	// Steps holds the number of each step's first part, so that a step is undone as a whole.
	// Without it, each part counts as a step.
	Steps []int `json:"steps,omitempty"`
	// Undoing is set once a step has been taken back.
	Undoing bool `json:"undoing,omitempty"`
	// Done is set once the job's changes are to stay.
	Done bool `json:"done,omitempty"`
}

// inverse is one write of a part. Without a body it deletes.
type inverse struct {
	Collection docstore.Collection `json:"c"`
	ID         string              `json:"id"`
	Body       json.RawMessage     `json:"body,omitempty"`
	Private    json.RawMessage     `json:"private,omitempty"`
}

func partID(n int) string { return journalPrefix + strconv.Itoa(n) }

// Job is the one large change that is under way.
type Job struct {
	db       *docstore.DB
	id       string
	patience time.Duration
}

// Run keeps the steps that work makes if it returns nil, and undoes them otherwise.
// If there was something to undo, its error is an *Undone.
func Run(ctx context.Context, db *docstore.DB, kind Kind, work func(*Job) error) error {
	return newJob(db, usualPatience).run(ctx, kind, work)
}

func newJob(db *docstore.DB, patience time.Duration) *Job { return &Job{db, rand.Text(), patience} }

func (j *Job) run(ctx context.Context, kind Kind, work func(*Job) error) error {
	err := j.db.Update(ctx, func(ctx context.Context) error {
		if err := RequireIdle(ctx, j.db); err != nil {
			return err
		}
		return j.claim(ctx, head{Kind: kind})
	})
	if err != nil {
		return err
	}
	lasting := context.WithoutCancel(ctx)
	defer j.beat(lasting)()
	if err = work(j); err == nil {
		err = j.own(ctx, func(_ context.Context, h *head) error { h.Done = true; return nil })
	}
	last, failure := j.clear(lasting)
	switch {
	case err == nil, last.Done:
		// The changes stay. What clear may have left is only litter, which a Recovery removes.
		return nil
	case failure != nil:
		unsure := *fault.From(err)
		unsure.Message += " What was written so far is undone once the storage answers again."
		return unsure.Because(errors.Join(err, failure))
	case last.Undoing:
		told := *fault.From(err)
		told.Message += " What was written so far has been undone."
		return &Undone{Kind: kind, cause: &told}
	}
	return err
}

// Step commits change as one transaction.
func (j *Job) Step(ctx context.Context, change func(context.Context) error) error {
	return j.own(ctx, func(ctx context.Context, h *head) error {
		if err := change(ctx); err != nil {
			return err
		}
		writes, err := j.db.Inverse(ctx)
		if len(writes) > 0 {
			h.Steps = append(h.Steps, h.Parts)
		}
		var part []inverse
		for i, size := 0, 0; err == nil && i < len(writes); i++ {
			w := writes[i]
			part = append(part, inverse{w.Collection, w.Doc.ID, w.Doc.Body, w.Doc.Private})
			if size += len(w.Doc.ID) + len(w.Doc.Body) + len(w.Doc.Private); size >= partBytes || i == len(writes)-1 {
				err = j.put(ctx, partID(h.Parts), part)
				h.Parts, part, size = h.Parts+1, nil, 0
			}
		}
		return err
	})
}

// own runs a transaction that commits only while the journal is this job's.
func (j *Job) own(ctx context.Context, change func(context.Context, *head) error) error {
	return j.db.Update(ctx, func(ctx context.Context) error {
		var h head
		if err := j.get(ctx, headID, &h); errors.Is(err, docstore.ErrNotFound) || err == nil && h.Owner != j.id {
			return fault.ActionLocked.New("The change stood still for so long that it was taken for dead, and undone.")
		} else if err != nil {
			return err
		}
		if err := change(ctx, &h); err != nil {
			return err
		}
		if h.Parts < 0 {
			return cmp.Or(j.db.Delete(ctx, docstore.Config, headID), j.db.Delete(ctx, docstore.Config, PulseID))
		}
		return j.put(ctx, headID, h)
	})
}

func (j *Job) claim(ctx context.Context, h head) error {
	h.Owner = j.id
	return cmp.Or(j.put(ctx, headID, h), j.put(ctx, PulseID, j.id))
}

// clear removes the journal from its end, and undoes each step unless the job is done. It returns the last head that it read.
func (j *Job) clear(ctx context.Context) (last head, err error) {
	for err == nil && last.Parts >= 0 {
		err = j.own(ctx, func(ctx context.Context, h *head) error {
			defer func() { last = *h }()
			if h.Parts > 0 && !h.Done {
				return j.undoStep(ctx, h)
			}
			for h.Parts--; h.Parts >= 0; h.Parts-- {
				if err := j.db.Delete(ctx, docstore.Config, partID(h.Parts)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return last, err
}

// undoStep takes back the last step in one transaction, so that nobody is seen with half of their former self.
func (j *Job) undoStep(ctx context.Context, h *head) error {
	first := h.Parts - 1
	if n := len(h.Steps); n > 0 {
		first, h.Steps = h.Steps[n-1], h.Steps[:n-1]
	}
	for ; h.Parts > first; h.Parts-- {
		if err := j.undo(ctx, partID(h.Parts-1)); err != nil {
			return err
		}
	}
	h.Undoing = true
	return nil
}

func (j *Job) undo(ctx context.Context, id string) error {
	var part []inverse
	err := j.get(ctx, id, &part)
	for i := 0; err == nil && i < len(part); i++ {
		if w := part[i]; w.Body == nil {
			err = j.db.Delete(ctx, w.Collection, w.ID)
		} else {
			err = j.db.Reinstate(ctx, w.Collection, docstore.Doc{ID: w.ID, Body: w.Body, Private: w.Private})
		}
	}
	return cmp.Or(err, j.db.Delete(ctx, docstore.Config, id))
}

// beat shows that the job is alive, until stop is called.
func (j *Job) beat(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var beating sync.WaitGroup
	beating.Go(func() {
		for pause(ctx, j.patience/5) {
			// A beat that fails only makes it likelier that the job is undone.
			_ = j.db.Update(ctx, func(ctx context.Context) error {
				var owner string
				if err := j.get(ctx, PulseID, &owner); err != nil || owner != j.id {
					return err
				}
				return j.put(ctx, PulseID, j.id)
			})
		}
	})
	return func() { cancel(); beating.Wait() }
}

func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (j *Job) get(ctx context.Context, id string, into any) error {
	doc, err := j.db.Get(ctx, docstore.Config, id)
	if err != nil {
		return err
	}
	return json.Unmarshal(doc.Private, into)
}

func (j *Job) put(ctx context.Context, id string, value any) error {
	return j.db.Put(ctx, docstore.Config, docstore.Doc{ID: id, Body: json.RawMessage("{}"), Private: jsonx.Raw(value)})
}
