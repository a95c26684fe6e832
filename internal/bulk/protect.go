package bulk

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"hash/maphash"
	"slices"
	"sync"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
)

const (
	// maxRaces is how often in a row a write may be overtaken by the job's steps before that counts as a conflict.
	maxRaces = 10
	// unread is a version that no head has.
	unread docstore.Version = "unread"
)

// ErrHeld refuses a change that the undo of a job would take back, or leave without its grounds.
var ErrHeld = fault.ActionLocked.New(
	"This depends on what an import or a restore is changing, and would be lost if that were undone. Try again when it has ended.")

// Protect returns a backend that refuses, with ErrHeld, the changes that conflict with a job that can still be undone.
// All writers of a store must go through one. It learns of the job from the journal, so that may run on any node.
func Protect(backend docstore.Backend) docstore.Backend {
	return &protected{Backend: backend, seed: maphash.MakeSeed(), version: docstore.Absent}
}

type protected struct {
	docstore.Backend
	seed maphash.Seed
	// refreshing lets one goroutine at a time read the journal.
	refreshing sync.Mutex

	mu sync.Mutex
	// version is that of the head which the rest describes.
	version docstore.Version
	owner   string
	// parts counts those that have been read into held.
	parts int
	// held tells, by the hash of each key that the job has written, whether the job created that document.
	// It is nil unless a job can still be undone.
	held map[uint64]bool
}

// Apply judges by the journal as it was last read, and commits only if that is still how it stands.
func (p *protected) Apply(ctx context.Context, writes []docstore.Write) error {
	if slices.ContainsFunc(writes, isBookkeeping) || !slices.ContainsFunc(writes, isChange) {
		return p.Backend.Apply(ctx, writes)
	}
	for range maxRaces {
		judgedBy, refused := p.judge(writes)
		var err error = ErrHeld
		if !refused {
			unmoved := docstore.Write{Op: docstore.Check, Collection: docstore.Config, Doc: docstore.Doc{ID: headID, Version: judgedBy}}
			if err = p.Backend.Apply(ctx, append(slices.Clip(writes), unmoved)); !errors.Is(err, docstore.ErrConflict) {
				return err
			}
		}
		current, failure := p.refresh(ctx)
		switch {
		case failure != nil:
			return failure
		case current != judgedBy:
			continue
		case refused && !slices.ContainsFunc(writes, isNeeded):
			return p.Backend.Apply(ctx, onlyChecks(writes))
		}
		return err
	}
	return docstore.ErrConflict
}

// isBookkeeping tells the transactions of the job itself.
func isBookkeeping(w docstore.Write) bool {
	return w.Op != docstore.Check && InJournal(w.Collection, w.Doc.ID)
}

// isChange leaves out the audit trail, whose events are never rewritten.
func isChange(w docstore.Write) bool { return w.Op != docstore.Check && w.Collection != docstore.Audit }

func isNeeded(w docstore.Write) bool { return w.Op != docstore.Check && !w.Dispensable }

func onlyChecks(writes []docstore.Write) []docstore.Write {
	checks := slices.Clone(writes)
	for i := range checks {
		checks[i].Op = docstore.Check
	}
	return checks
}

func (p *protected) judge(writes []docstore.Write) (by docstore.Version, refused bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.version, p.held != nil && slices.ContainsFunc(writes, p.conflicts)
}

// conflicts also counts what a transaction has only read: an imported admin, say, must not be the reason why the last other one may go.
func (p *protected) conflicts(w docstore.Write) bool {
	created, held := p.held[p.hash(w.Collection, w.Doc.ID)]
	switch w.Collection {
	case docstore.Guards, docstore.Audit:
		return false
	case docstore.Profiles, docstore.Roles:
		// Any of them may be named by what the undo brings back. And one that the undo keeps can be referred to.
		return w.Op == docstore.Delete || held && (w.Op == docstore.Put || created)
	}
	return held
}

func (p *protected) hash(c docstore.Collection, id string) uint64 {
	return maphash.Comparable(p.seed, docstore.Key{Collection: c, ID: id})
}

// refresh reads what is new in the journal, and returns the version of its head.
func (p *protected) refresh(ctx context.Context) (docstore.Version, error) {
	p.refreshing.Lock()
	defer p.refreshing.Unlock()
	var h head
	version, err := p.read(ctx, headID, &h)
	if err != nil {
		return "", err
	}
	open := version != docstore.Absent && !h.Done
	if !open || h.Owner != p.owner {
		p.reset(h.Owner, open)
	}
	for open && p.parts < h.Parts {
		// A part that is gone has been undone. The head has then moved, so nothing commits on this reading.
		var part []inverse
		if _, err := p.read(ctx, partID(p.parts), &part); err != nil {
			return "", err
		}
		p.hold(part)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.version = version
	return version, nil
}

// reset forgets a job. Nothing commits until refresh has read the rest.
func (p *protected) reset(owner string, open bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.version, p.owner, p.parts, p.held = unread, owner, 0, nil
	if open {
		p.held = map[uint64]bool{}
	}
}

func (p *protected) hold(part []inverse) {
	p.mu.Lock()
	defer p.mu.Unlock()
	note := func(key uint64, created bool) {
		if _, known := p.held[key]; !known {
			p.held[key] = created
		}
	}
	for _, w := range part {
		note(p.hash(w.Collection, w.ID), w.Body == nil)
		// Deleting a user finds their credentials and keys by a search, which misses those that the undo would bring back.
		if kuid := w.owner(); kuid != "" {
			note(p.hash(docstore.Users, kuid), false)
		}
	}
	p.parts++
}

// owner returns the user whom credentials or an API key belonged to, or "".
func (w inverse) owner() string {
	if w.Collection != docstore.Credentials && w.Collection != docstore.APIKeys {
		return ""
	}
	var body struct {
		Kuid   string `json:"kuid"`
		UserID string `json:"userId"`
	}
	_ = json.Unmarshal(w.Body, &body) // what the job created has no body
	return cmp.Or(body.Kuid, body.UserID)
}

// read leaves into alone for a document that is absent.
func (p *protected) read(ctx context.Context, id string, into any) (docstore.Version, error) {
	doc, err := p.Get(ctx, docstore.Config, id)
	if errors.Is(err, docstore.ErrNotFound) {
		return docstore.Absent, nil
	}
	if err != nil {
		return "", err
	}
	return doc.Version, json.Unmarshal(doc.Private, into)
}
