package session

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Logout ends a token's session, including a predecessor in its grace period.
// It leaves an API key valid, and does nothing for nil.
func (m *Manager) Logout(ctx context.Context, t *Token) error {
	if t == nil || t.IsKey() {
		return nil
	}
	return m.revoke(ctx, t.Kuid, tokenstore.Scope{Only: t.Session}, t.Digest)
}

// EndSessions ends all of a user's sessions but keep, which may be empty, as
// part of the transaction in ctx. API keys stay valid.
func (m *Manager) EndSessions(ctx context.Context, kuid, keep string) error {
	return m.dir.DB.Update(ctx, func(ctx context.Context) error {
		err := m.dir.ChangeState(ctx, kuid, func(s *identity.State) { s.Epoch, s.Keep = rand.Text(), keep })
		if err != nil {
			return err
		}
		return m.DropRecords(ctx, kuid, keep)
	})
}

// DropRecords removes the records of a user's sessions but keep, once the
// transaction in ctx, which has made them invalid, commits.
func (m *Manager) DropRecords(ctx context.Context, kuid, keep string) error {
	return m.dir.DB.AfterCommit(ctx, func(ctx context.Context) error {
		return m.revoke(ctx, kuid, tokenstore.Scope{Except: keep})
	})
}

// previewer is a store that can tell what Revoke would remove.
type previewer interface {
	Digests(ctx context.Context, kuid string, scope tokenstore.Scope) ([]tokenstore.Digest, error)
}

// revoke evicts even after a failure, whose outcome is unknown; hence the
// digests that the caller knows to be in scope.
func (m *Manager) revoke(ctx context.Context, kuid string, scope tokenstore.Scope, known ...tokenstore.Digest) error {
	ctx = budget.Start(context.WithoutCancel(ctx))
	doomed := known
	// Other nodes must know a whole session beforehand, in case this one dies halfway.
	if store, ok := m.store.(previewer); ok && scope.Only != "" {
		digests, err := store.Digests(ctx, kuid, scope)
		if err != nil {
			return fault.Outage(err)
		}
		doomed = append(digests, known...)
	}
	return fault.Outage(m.hub.Change(ctx, evict.Notice{Tokens: doomed}, func(ctx context.Context) (evict.Outcome, error) {
		digests, err := m.store.Revoke(ctx, kuid, scope)
		for _, digest := range known {
			// A Redis that is short of memory may have dropped the user's index and kept the record.
			if err == nil && !slices.Contains(digests, digest) {
				if _, err = m.store.Take(ctx, digest); errors.Is(err, tokenstore.ErrNotFound) {
					err = nil
				}
			}
		}
		return evict.Outcome{Tokens: digests, Unsure: err != nil}, err
	}))
}

// removeBatch is how many tokens one write removes, and one notice names.
const removeBatch = 500

// remove ends some of a user's tokens, and leaves the rest of their sessions alone.
func (m *Manager) remove(ctx context.Context, kuid string, records []tokenstore.Token) error {
	for batch := range slices.Chunk(records, removeBatch) {
		var n evict.Notice
		for _, record := range batch {
			n.Tokens = append(n.Tokens, record.Digest)
		}
		err := m.hub.Change(ctx, n, func(ctx context.Context) (evict.Outcome, error) {
			err := m.index.Remove(ctx, kuid, batch)
			return evict.Outcome{Unsure: err != nil}, err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// rotate stores next in the place of old, which lasts for the grace period. Of parallel calls one wins.
func (m *Manager) rotate(ctx context.Context, old tokenstore.Digest, next tokenstore.Token) error {
	return m.hub.Change(ctx, evict.Notice{Tokens: []tokenstore.Digest{old}}, func(ctx context.Context) (evict.Outcome, error) {
		err := m.store.Rotate(ctx, old, m.dir.Now().Add(m.config.GracePeriod), next)
		if errors.Is(err, tokenstore.ErrNotFound) {
			return evict.Outcome{}, ErrInvalid
		}
		return evict.Outcome{Unsure: err != nil}, err
	})
}
