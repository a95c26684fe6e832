package backup_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"maps"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/backup"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func dbOf(g *enginetest.Gateway) *docstore.DB { return g.Engine.Gate.Server.Dir.DB }

func take(t *testing.T, g *enginetest.Gateway) []byte {
	var file bytes.Buffer
	must(t, backup.Write(t.Context(), dbOf(g), &file, g.Now()))
	return file.Bytes()
}

func restore(t *testing.T, g *enginetest.Gateway, file []byte, o backup.Options) error {
	_, err := backup.Restore(t.Context(), dbOf(g), file, o, func(string, int, int) {})
	return err
}

func state(t *testing.T, g *enginetest.Gateway) map[string]string {
	all := map[string]string{}
	must(t, dbOf(g).Snapshot(t.Context(), func(c docstore.Collection, doc docstore.Doc) error {
		if c != docstore.Audit {
			all[fmt.Sprint(c, "/", doc.ID)] = string(doc.Body) + string(doc.Private)
		}
		return nil
	}))
	return all
}

func TestARestoreGivesTheSameDocuments(t *testing.T) {
	from, to := enginetest.Start(t), enginetest.Start(t)
	root := from.Admin("root")
	key := root.Post("/api-keys/_create", `{"description":"d"}`).OK().Text("result._source.token")
	root.Put("/users/root/_update", `{"big":12345678901234567890123,"text":"<é>","undeclared":1}`).OK()
	root.Put("/users/_mapping", `{"dynamic":"strict","properties":{"text":{"type":"keyword"}}}`).OK()
	for _, c := range docstore.Collections() {
		if c != docstore.Audit {
			must(t, dbOf(from).Put(t.Context(), c, docstore.Doc{ID: "in every collection", Body: []byte("{}"), Private: []byte("1")}))
		}
	}
	file, stranger := take(t, from), to.User("stranger")
	before := state(t, to)

	if err := restore(t, to, file, backup.Options{}); !fault.Precondition.Is(err) {
		t.Errorf("without Replace: %v", err)
	}
	must(t, restore(t, to, file, backup.Options{DryRun: true, Replace: true}))
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	_, err := backup.Restore(ctx, dbOf(to), file, backup.Options{Replace: true}, func(phase string, done, total int) {
		if phase == "Restoring" && done == total {
			hangUp()
		}
	})
	if err == nil || !maps.Equal(state(t, to), before) {
		t.Fatalf("a restore that was refused, rehearsed or cut off (%v) left its mark", err)
	}
	stranger.Get("/_me").OK()

	must(t, restore(t, to, file, backup.Options{Replace: true}))
	if got, want := state(t, to), state(t, from); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	stranger.Get("/_me").Fails(fault.TokenInvalid)
	to.Anonymous().Bearer(key).Post("/users/_search", `{"query":{"term":{"text":"<é>"}}}`).Contains(`"total":1`)
}

func TestABadFileChangesNothing(t *testing.T) {
	g := enginetest.Start(t)
	file := take(t, g)
	g.User("ada")
	before := state(t, g)
	zip, err := gzip.NewReader(bytes.NewReader(file))
	must(t, err)
	plain, err := io.ReadAll(zip)
	must(t, err)
	text, lines := string(plain), strings.SplitAfter(string(plain), "\n")

	for n := range file {
		if _, err := backup.Check(bytes.NewReader(file[:n]), func(string, int, int) {}); err == nil {
			t.Fatalf("the first %d of %d bytes pass for a backup", n, len(file))
		}
	}
	flipped := bytes.Clone(file)
	flipped[len(file)-6]++
	for _, c := range [][2]string{
		{"cut short", string(file[:len(file)/2])},
		{"cut short", strings.Join(lines[:len(lines)-2], "")},
		{"damaged", string(flipped)},
		{"should hold", strings.Replace(text, lines[1], "", 1)},
		{"does not belong", text + lines[1]},
		{"has format 2", strings.Replace(text, `"version":1`, `"version":2`, 1)},
		{`collection "future"`, strings.Replace(text, `"collection":"roles"`, `"collection":"future"`, 1)},
		{"does not fit", strings.Replace(text, `"profileIds":{"type":"keyword"}`, `"profileIds":{"type":"long"}`, 1)},
		{"not a backup", "username,password\n"},
		{"not a backup", `{"users":{}}`},
		{"not a backup", ""},
	} {
		if err := restore(t, g, []byte(c[1]), backup.Options{Replace: true}); err == nil || !strings.Contains(err.Error(), c[0]) {
			t.Errorf("err = %v, want %q", err, c[0])
		}
	}
	if !maps.Equal(state(t, g), before) {
		t.Error("the store has changed")
	}
	must(t, restore(t, g, plain, backup.Options{Replace: true}))
}

func TestNoBackupHoldsHalfAnImport(t *testing.T) {
	g := enginetest.Start(t)
	must(t, bulk.Run(t.Context(), dbOf(g), bulk.Import, func(*bulk.Job) error {
		if err := backup.Write(t.Context(), dbOf(g), io.Discard, g.Now()); !fault.ActionLocked.Is(err) {
			t.Errorf("err = %v", err)
		}
		return nil
	}))
}
