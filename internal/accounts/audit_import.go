package accounts

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/identity"
)

// maxImportEvents is how many events of one import describe each subject.
const maxImportEvents = 1000

// subject is what a change is about. Each has its own share of an import's events, so that a crowd of users hides no new admin.
type subject string

const (
	definitions   subject = "profiles and roles"
	admins        subject = "admins"
	existingUsers subject = "overwritten users"
	newUsers      subject = "new users"
)

func (a accountChange) subject() subject {
	switch {
	case slices.Contains(a.before.Profiles, identity.Admin), slices.Contains(a.after.Profiles, identity.Admin):
		return admins
	case a.created():
		return newUsers
	}
	return existingUsers
}

// AuditedImport is Audited within maxImportEvents, for one goroutine. The function records how many changes went unnamed, if any did.
func (s *Service) AuditedImport(ctx context.Context, e audit.Event) (context.Context, func()) {
	events, unnamed := map[subject]int{}, map[subject]int{}
	admit := func(about subject) bool {
		if events[about] >= maxImportEvents {
			unnamed[about]++
			return false
		}
		return true
	}
	committed := func(ctx context.Context, changes []docstore.Change) {
		for _, d := range s.describeChanges(e, changes, admit) {
			if admit(d.subject) {
				events[d.subject] += s.recordDifference(ctx, e, d)
			}
		}
	}
	return s.Dir.DB.Observe(ctx, docstore.Observer{Committed: committed}), func() {
		var counts []string
		for _, about := range []subject{admins, definitions, existingUsers, newUsers} {
			if unnamed[about] > 0 {
				counts = append(counts, fmt.Sprintf("%s: %d", about, unnamed[about]))
			}
		}
		if counts != nil {
			rest := e
			rest.Detail = "too many to name; further " + strings.Join(counts, "; further ")
			s.Record(ctx, rest)
		}
	}
}
