package engine

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/identity"
)

// background is the periodic work on the identities: storing and sweeping the audit trail, and undoing the jobs
// of processes that died. It starts with the first configuration and ends with the stores, whatever is reloaded in between.
type background struct {
	log *slog.Logger
	now func() time.Time

	opening  sync.Once
	audit    *audit.Store
	recovery *bulk.Recovery

	starting sync.Once
	cancel   context.CancelFunc
	running  sync.WaitGroup
}

// auditTrail returns the trail of a configuration, which must be closed. It changes nothing that is stored.
func (s *Stores) auditTrail(config Config) *audit.Trail {
	b := &s.background
	b.opening.Do(func() {
		db := identity.New(s.Docs, &s.hub, api.Catalogue(), b.now).DB
		b.audit, b.recovery = audit.Open(db, b.log, b.now), bulk.NewRecovery(db, b.log, s.afterUndo)
		if s.hub.Alone() {
			b.recovery.AssumeDead(context.Background())
		}
	})
	return b.audit.Trail(config.Audit, cmp.Or(config.AuditLog, config.Log))
}

// maintain keeps the background work going, from now on with the trail of a configuration that has come into force.
func (s *Stores) maintain(trail *audit.Trail) {
	b := &s.background
	b.audit.Follow(trail)
	b.starting.Do(func() {
		ctx, cancel := context.WithCancel(context.Background())
		b.cancel = cancel
		b.running.Go(func() { b.recovery.Run(ctx) })
	})
}

func (s *Stores) afterUndo(ctx context.Context, undone *bulk.Undone) {
	s.background.audit.InForce().Record(ctx, undone.Event())
	// The keys of assertions may have been read while a restore had replaced them, and their write evicts nothing.
	if err := s.hub.Publish(ctx, evict.Notice{All: true}); err != nil {
		s.background.log.Warn("could not tell all nodes that an import or a restore was undone", "error", err)
	}
}

func (b *background) stop() {
	b.starting.Do(func() {}) // a late call of maintain starts nothing
	if b.cancel != nil {
		b.cancel()
	}
	b.running.Wait()
	if b.audit != nil {
		b.audit.Close()
	}
}
