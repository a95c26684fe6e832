package audit

import (
	"log/slog"
	"time"

	"github.com/kuidgate/kuidgate/internal/docstore"
)

// Start returns a trail with a store of its own.
func Start(config Config, db *docstore.DB, log *slog.Logger, now func() time.Time) *Trail {
	s := Open(db, log, now)
	t := s.Trail(config, log)
	s.Follow(t)
	return t
}
