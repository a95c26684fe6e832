package engine_test

import (
	"encoding/json"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// leaveJournal stores what the first release leaves of an import that was killed after it had created a role.
func leaveJournal(t *testing.T, g *enginetest.Gateway, role string) {
	t.Helper()
	put := func(c docstore.Collection, id, body, private string) docstore.Write {
		doc := docstore.Doc{ID: id, Body: json.RawMessage(body), Private: json.RawMessage(private)}
		return docstore.Write{Op: docstore.Put, Collection: c, Doc: doc}
	}
	noError(t, g.Stores.Docs.Apply(t.Context(), []docstore.Write{
		put(docstore.Config, "bulk/head", "{}", `{"owner":"dead","parts":1}`),
		put(docstore.Config, "bulk/pulse", "{}", `"dead"`),
		put(docstore.Config, "bulk/0", "{}", `[{"c":"roles","id":"`+role+`"}]`),
		put(docstore.Roles, role, `{"controllers":{"old":{"actions":{"*":true}}}}`, ""),
	}))
}

func eventsOf(t *testing.T, g *enginetest.Gateway, action string) (n int) {
	t.Helper()
	page, err := g.Engine.Gate.Server.Audit.Search(t.Context(), audit.Filter{}, "", 100)
	noError(t, err)
	for _, event := range page.Hits {
		if event.Action == action {
			n++
		}
	}
	return n
}

// keepReloading reloads every five seconds, by the clock of a synctest bubble.
func keepReloading(g *enginetest.Gateway, d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); g.Reload() {
		time.Sleep(5 * time.Second)
	}
}

func TestADeadImportIsUndoneAndRecordedAmidReloads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := enginetest.Start(t)
		admin := g.Admin("root")
		leaveJournal(t, g, "imported")
		keepReloading(g, 25*time.Second)
		admin.Get("/roles/imported").Fails(fault.RoleNotFound)
		if n := eventsOf(t, g, "operator:undo"); n != 1 {
			t.Errorf("the trail has %d undos", n)
		}
	})
}

func TestAStartWaitsForTheUndoOfWhatItsSecuritiesChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := enginetest.Start(t)
		admin := g.Admin("root")
		leaveJournal(t, g, "editor")
		roles := json.RawMessage(`{"editor":{"controllers":{"wiki":{"actions":{"*":true}}}}}`)
		securities, err := accounts.ParseSecurities(jsonx.Object{"roles": roles})
		noError(t, err)
		g.Restart(func(o *enginetest.Options) { o.Securities = &securities })
		time.Sleep(time.Second)
		if _, err := g.Stores.Docs.Get(t.Context(), docstore.Config, "bulk/head"); !errors.Is(err, docstore.ErrNotFound) {
			t.Errorf("a node that is alone has not undone the import at once: %v", err)
		}
		admin.Get("/roles/editor").Contains("wiki")
	})
}

func TestTheAuditTrailIsSweptAmidReloads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		retention := 48 * time.Hour
		g := enginetest.Start(t, func(o *enginetest.Options) { o.Audit.Retention = retention })
		for range 2 {
			g.Engine.Gate.Server.Audit.Record(t.Context(), audit.Event{Type: audit.Change, Action: "test"})
			g.Advance(30 * time.Hour)
		}
		for _, want := range []int{1, 0} {
			keepReloading(g, 65*time.Second)
			if n := eventsOf(t, g, "test"); n != want {
				t.Errorf("a retention of %s has left %d events, want %d", retention, n, want)
			}
			retention /= 2
		}
	})
}
