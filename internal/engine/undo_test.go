package engine_test

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/backup"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/docstore/elasticsearch"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/estest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/importer"
	"github.com/kuidgate/kuidgate/internal/redistest"
)

// weakHash is htpasswd -s of "password", which a login wants to upgrade.
const weakHash = "{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g="

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// onEachStore runs a test with two views of one store: a single node on SQLite, and two nodes on Elasticsearch.
func onEachStore(t *testing.T, test func(t *testing.T, runsJob, other *enginetest.Gateway)) {
	t.Run("SQLite", func(t *testing.T) {
		g := enginetest.Start(t)
		test(t, g, g)
	})
	t.Run("Elasticsearch", func(t *testing.T) {
		es := estest.Shared(t)
		options, r := elasticsearch.Options{Addresses: []string{es.URL}, Prefix: es.Prefix(t), Timeout: 20 * time.Second}, redistest.Single(t)
		start := func() *enginetest.Gateway {
			g := enginetest.Start(t, func(o *enginetest.Options) {
				o.Now, o.Stores.Redis, o.Stores.Elasticsearch = time.Now, &r.Options, &options
			})
			awaitStatus(t, g.Anonymous(), "/_ready", http.StatusOK)
			return g
		}
		test(t, start(), start())
	})
}

func documentsOf(t *testing.T, g *enginetest.Gateway) map[string]string {
	t.Helper()
	all := map[string]string{}
	noError(t, g.Engine.Gate.Server.Dir.DB.Snapshot(t.Context(), func(c docstore.Collection, doc docstore.Doc) error {
		if c != docstore.Audit && c != docstore.Guards {
			all[fmt.Sprint(c, "/", doc.ID)] = string(doc.Body) + string(doc.Private)
		}
		return nil
	}))
	return all
}

// interrupted runs a job, calls meanwhile when that has written everything, and then hangs up.
func interrupted(t *testing.T, job func(context.Context, bulk.Progress) error, meanwhile func()) {
	t.Helper()
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	err := job(ctx, func(phase string, done, total int) {
		if phase != "Checking" && done == total {
			meanwhile()
			hangUp()
		}
	})
	if err == nil || ctx.Err() == nil {
		t.Fatalf("the job was not interrupted: %v", err)
	}
}

func importOf(t *testing.T, g *enginetest.Gateway, securities string) func(context.Context, bulk.Progress) error {
	t.Helper()
	var file importer.Securities
	var input bytes.Buffer
	noError(t, file.Add([]byte(securities)))
	w := bulk.NewWriter(&input)
	file.Emit(func(e importer.Entry) { noError(t, w.Write(e)) })
	noError(t, w.Close())
	return func(ctx context.Context, progress bulk.Progress) error {
		options := importer.Options{Existing: accounts.Overwrite}
		_, err := importer.Load(ctx, g.Engine.Gate.Server.Service, api.Catalogue(), input.Bytes(), options, progress)
		return err
	}
}

func restoreOfNow(t *testing.T, g *enginetest.Gateway) func(context.Context, bulk.Progress) error {
	t.Helper()
	var file bytes.Buffer
	db := g.Engine.Gate.Server.Dir.DB
	noError(t, backup.Write(t.Context(), db, &file, g.Now()))
	return func(ctx context.Context, progress bulk.Progress) error {
		_, err := backup.Restore(ctx, db, file.Bytes(), backup.Options{Replace: true}, progress)
		return err
	}
}

func importedUser(kuid, username, profile string) string {
	return fmt.Sprintf(`%q:{"content":{"profileIds":[%q]},"credentials":{"local":{"username":%q,"passwordHash":%q}}}`,
		kuid, profile, username, weakHash)
}

// wantLocked sends requests that are written as "METHOD path body".
func wantLocked(c enginetest.Client, requests ...string) {
	for _, request := range requests {
		parts := append(strings.SplitN(request, " ", 3), "")
		c.Do(parts[0], parts[1], parts[2]).Fails(fault.ActionLocked)
	}
}

const defaultPolicy = `{"policies":[{"roleId":"default"}]}`

func TestChangesThatTheUndoOfAnImportWouldTakeBackAreRefused(t *testing.T) {
	onEachStore(t, func(t *testing.T, g, other *enginetest.Gateway) {
		admin := other.Account("root", "admin")
		admin.Put("/profiles/staff", defaultPolicy).OK()
		key := keyOf(other.Account("ada", "staff"), "ci")
		other.User("bystander")
		before := documentsOf(t, g)
		job := importOf(t, g, `{"roles":{"fresh":{"controllers":{"wiki":{"actions":{"*":true}}}}},"profiles":{"fresh":`+defaultPolicy+`},
			"users":{`+importedUser("ada", "ada.king", "default")+`,`+importedUser("boss", "boss", "admin")+`}}`)
		interrupted(t, job, func() {
			wantLocked(admin, "POST /users/ada/_disable", "DELETE /users/ada", `PUT /credentials/local/ada/_update {"password":"another phrase"}`,
				"DELETE /credentials/local/ada", "DELETE /users/ada/tokens", "DELETE /users/ada/factors", `PUT /users/ada/_update {"town":"Lyon"}`,
				`POST /users/ada/api-keys/_create {"description":"d"}`, "POST /users/boss/_disable",
				// The undo needs the username and the profile that ada had.
				`POST /credentials/local/bystander/_create {"username":"ada","password":"another phrase"}`,
				"DELETE /profiles/staff", "DELETE /profiles/staff?onAssignedUsers=remove",
				// It removes the new profile, role and admin.
				`PUT /users/bystander/_update {"profileIds":["fresh"]}`, `PUT /profiles/mine {"policies":[{"roleId":"fresh"}]}`,
				"PUT /profiles/fresh "+defaultPolicy, "POST /users/root/_disable", "POST /admin/_resetSecurity")
			ada := other.Anonymous().Bearer(other.Anonymous().Login("ada.king", "password").OK().Text("result.jwt"))
			wantLocked(ada, "POST /_logout?global", `PUT /_me {"town":"Lyon"}`)
			ada.Post("/_logout", nil).OK()
		})
		if after := documentsOf(t, g); !maps.Equal(after, before) {
			t.Errorf("after the undo the store holds %v, want %v", after, before)
		}
		key.Get("/_me").OK()
		admin.Post("/users/ada/_disable", nil).OK()
	})
}

func TestOtherChangesGoOnDuringAnImportAndOutlastItsUndo(t *testing.T) {
	onEachStore(t, func(t *testing.T, g, other *enginetest.Gateway) {
		admin, bob := other.Account("root", "admin"), other.Account("bob")
		other.User("ada")
		admin.Put("/users/ada/_update", `{"age":"old"}`).OK()
		interrupted(t, importOf(t, g, `{"profiles":{"default":`+defaultPolicy+`},"users":{`+importedUser("ada", "ada", "default")+`}}`), func() {
			admin.Post("/users/bob/_disable", nil).OK()
			admin.Post("/users/cy/_create", `{"content":{"profileIds":["default"]}}`).OK()
			// The ada whom the undo brings back does not fit this.
			admin.Put("/users/_mapping", `{"dynamic":"strict","properties":{"age":{"type":"long"}}}`).OK()
		})
		bob.Get("/_me").Fails(fault.TokenInvalid)
		admin.Get("/users/cy").OK()
		admin.Get("/users/ada").Has("result._source.age", "old")
	})
}

func TestChangesThatTheUndoOfARestoreWouldTakeBackAreRefused(t *testing.T) {
	onEachStore(t, func(t *testing.T, g, other *enginetest.Gateway) {
		admin, ada := other.Account("root", "admin"), other.Account("ada")
		other.Account("bob")
		job := restoreOfNow(t, g)
		// Of ada the restore removes only a key, and of bob it changes only the password.
		keyOf(ada, "later")
		admin.Put("/credentials/local/bob/_update", `{"password":"a later phrase"}`).OK()
		other.User("late")
		before := documentsOf(t, g)
		interrupted(t, job, func() {
			wantLocked(admin, "DELETE /users/ada", "POST /users/bob/_disable", `PUT /credentials/local/bob/_update {"password":"a third phrase"}`,
				`POST /users/late/_create {"content":{"profileIds":["default"]}}`, "POST /admin/_dropOldSecrets")
		})
		if after := documentsOf(t, g); !maps.Equal(after, before) {
			t.Errorf("after the undo the store holds %v, want %v", after, before)
		}
	})
}

func TestASignOutDuringARestoreOutlastsItsUndo(t *testing.T) {
	g := enginetest.Start(t)
	job := restoreOfNow(t, g)
	leaving, staying := g.User("late"), g.Session("late")
	interrupted(t, job, func() { leaving.Cookie(leaving.Token).Post("/_logout?cookieAuth=true", nil).OK() })
	leaving.Get("/_me").Fails(fault.TokenInvalid)
	staying.Get("/_me").OK()
}

func TestARevocationDuringARestoreOutlastsItsUndo(t *testing.T) {
	g := enginetest.Start(t)
	admin := g.Admin("root")
	job := restoreOfNow(t, g)
	revoked, spared := g.User("late"), g.User("later")
	interrupted(t, job, func() { admin.Delete("/users/late/tokens").OK() })
	revoked.Get("/_me").Fails(fault.TokenInvalid)
	spared.Get("/_me").OK()
}
