package bulk

import (
	"context"
	"log/slog"

	"github.com/kuidgate/kuidgate/internal/docstore"
)

// Watch runs a Recovery that reports to nobody.
func Watch(ctx context.Context, db *docstore.DB, log *slog.Logger) {
	NewRecovery(db, log, func(context.Context, *Undone) {}).Run(ctx)
}
