package importer_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/importer"
	"github.com/kuidgate/kuidgate/internal/search"
)

// sha is htpasswd -s of "password".
const sha = "{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g="

var defaults = importer.Defaults{Profiles: []string{"default"}}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func pack(t testing.TB, read func(importer.Emit) error) []byte {
	t.Helper()
	var input bytes.Buffer
	w := bulk.NewWriter(&input)
	must(t, read(func(e importer.Entry) { must(t, w.Write(e)) }))
	must(t, w.Close())
	return input.Bytes()
}

func csv(t testing.TB, text string) []byte {
	return pack(t, func(emit importer.Emit) error { return importer.ReadCSV([]byte(text), defaults, emit) })
}

func securities(t testing.TB, files ...string) []byte {
	return pack(t, func(emit importer.Emit) error {
		var s importer.Securities
		for _, file := range files {
			must(t, s.Add([]byte(file)))
		}
		s.Emit(emit)
		return nil
	})
}

func load(t testing.TB, g *enginetest.Gateway, input []byte, o importer.Options) importer.Report {
	t.Helper()
	report, err := importer.Load(t.Context(), g.Engine.Gate.Server.Service, api.Catalogue(), input, o, func(string, int, int) {})
	must(t, err)
	return report
}

func wantUsers(t *testing.T, g *enginetest.Gateway, want int) {
	t.Helper()
	page, err := g.Engine.Gate.Server.Dir.DB.Search(t.Context(), docstore.Users, search.Request{Size: 1})
	if err != nil || page.Total != want {
		t.Errorf("there are %d users (%v), want %d", page.Total, err, want)
	}
}

func wantRemarks(t *testing.T, got []importer.Remark, want ...string) {
	t.Helper()
	for i := range max(len(got), len(want)) {
		if i >= min(len(got), len(want)) || !strings.HasPrefix(got[i].Place+": "+got[i].Text, want[i]) {
			t.Fatalf("remark %d of %q is not as in %q", i, got, want)
		}
	}
}

func rows(n int) string {
	var text strings.Builder
	text.WriteString("username,password\n")
	for i := range n {
		fmt.Fprintf(&text, "user%d,%s\n", i, sha)
	}
	return text.String()
}

func TestEveryBadLineIsNamedAndNothingImported(t *testing.T) {
	g := enginetest.Start(t)
	admin := g.Account("root", "admin")
	admin.Put("/users/_mapping", `{"properties":{"age":{"type":"long"}}}`).OK()
	report := load(t, g, csv(t, strings.Join([]string{
		"username,password,profiles,kuid,age", "ada,secret-one,,,3", "ADA,secret-two,,other,", "bob,,,ada,", "cy,,editors,,", "ida,,,root,", "Root,,,x,",
		"dan,$2y$05$secret-cut,,,", ",secret-three,,,", "eve,,,,old", "fay, secret-four,,,", "gus,a,,,,b", `hal,se"cret,,,`, "Total: 12", "-1,,,,",
	}, "\n")), importer.Options{})
	wantRemarks(t, report.Problems, "line 3: The same username", "line 4: The same kuid is at line 2", `line 5: Profile "editors" not found`,
		`line 6: The user "root" exists`, "line 7: This username is taken", "line 8: Cannot import the password hash", "line 9: The username is empty",
		"line 10: ", "line 11: The password starts or ends", "line 12: Cell 6", "line 13: A quote", "line 14: The row has one cell", "line 15: ")
	if report.Applied || strings.Contains(fmt.Sprint(report), "secret-") {
		t.Errorf("report = %+v", report)
	}
	wantUsers(t, g, 1)
}

func TestAFailureAfterSomeBatchesUndoesThem(t *testing.T) {
	g := enginetest.Start(t)
	const many = importer.StepEntries + 1
	last := fmt.Sprint("user", many-1)
	for name, disturb := range map[string]func(hangUp func()){
		"the client hangs up":    func(hangUp func()) { hangUp() },
		"a kuid is taken before": func(func()) { g.User(last) },
	} {
		ctx, hangUp := context.WithCancel(t.Context())
		disturbed := false
		_, err := importer.Load(ctx, g.Engine.Gate.Server.Service, api.Catalogue(), csv(t, rows(many)), importer.Options{}, func(phase string, done, _ int) {
			if phase == "Importing" && done > 0 && !disturbed {
				wantUsers(t, g, done)
				disturb(hangUp)
				disturbed = true
			}
		})
		if hangUp(); err == nil {
			t.Errorf("%s: no error", name)
		}
		_ = g.Engine.Gate.Server.DeleteUser(t.Context(), last) // if there is one
		wantUsers(t, g, 0)
	}
	wantRemarks(t, load(t, g, csv(t, rows(many)+"USER0,\n"), importer.Options{}).Problems, fmt.Sprintf("line %d: The same username", many+2))
	if report := load(t, g, csv(t, rows(600)), importer.Options{DryRun: true}); report.Applied || report.Imported.Users != 600 {
		t.Errorf("report = %+v", report)
	}
	wantUsers(t, g, 0)
	load(t, g, csv(t, rows(600)), importer.Options{})
	wantUsers(t, g, 600)
	g.Anonymous().Login("user599", "password").OK()
}

func TestExistingUsers(t *testing.T) {
	g := enginetest.Start(t)
	g.Account("root", "admin")
	ada := g.Account("ada")
	file := csv(t, "username,password\nada,"+sha+"\nbob,\n")
	if report := load(t, g, file, importer.Options{Existing: accounts.Skip}); report.Skipped.Users != 1 || report.Imported.Users != 1 {
		t.Errorf("report = %+v", report)
	}
	ada.Get("/_me").OK()
	load(t, g, file, importer.Options{Existing: accounts.Overwrite})
	ada.Get("/_me").Fails(fault.TokenInvalid)
	g.Anonymous().Login("ada", "password").OK()

	report := load(t, g, csv(t, "username,password\nroot,"+sha), importer.Options{Existing: accounts.Overwrite})
	wantRemarks(t, report.Problems, "line 2: The last admin")
	wantRemarks(t, load(t, g, csv(t, "username,password,profiles\nroot,"+sha+",admin"), importer.Options{Existing: accounts.Overwrite}).Problems)
}

func TestKourousDumpsDoNotOpenTheDoor(t *testing.T) {
	g := enginetest.Start(t)
	const all = `{"controllers":{"*":{"actions":{"*":true}}}}`
	report := load(t, g, securities(t,
		`{"type":"users","content":{"ada":{"content":{"profileIds":["staff"],"town":"Lyon"},"credentials":{}}}}`,
		`{"type":"usersMappings","content":{"mapping":{"town":{"type":"keyword"},"spot":{"type":"geo_point"}}}}`,
		`{"type":"profiles","content":{"staff":{"policies":[{"roleId":"ops"}]},"anonymous":{"policies":[{"roleId":"anonymous"},{"roleId":"boss"},{"roleId":"admin"}]}}}`,
		`{"type":"roles","content":{"anonymous":`+all+`,"boss":`+all+`,
			"default":{"controllers":{"security":{"actions":{"*":true}},"document":{"actions":{"get":true}}}},
			"ops":{"controllers":{"admin":{"actions":{"dump":true}},"security":{"actions":{"searchUsers":true}}}}}}`,
	), importer.Options{})
	wantRemarks(t, report.Problems)
	wantRemarks(t, report.Notes, `role "anonymous": What it allows`, `role "default": What it allows`, `role "ops": Taken without the actions`,
		`profile "anonymous": Taken without the role "boss"`, `profile "anonymous": Taken without the role "admin"`, ": Users without credentials: 1", `field "spot"`)
	g.Anonymous().Get("/users/ada").Fails(fault.Unauthorized)
	bob := g.User("bob")
	bob.Get("/users/ada").Fails(fault.Forbidden)
	bob.Post("/_checkRights", `{"controller":"document","action":"get"}`).Contains(`"allowed":true`)
	g.Session("ada").Post("/users/_search", `{"query":{"term":{"town":"Lyon"}}}`).Contains(`"total":1`)
	g.Session("ada").Post("/admin/_resetSecurity", nil).Fails(fault.Forbidden)
}

func TestARestrictionThatConfinesNoAdminIsNoted(t *testing.T) {
	const onWiki = `"restrictedTo": [{"index": "wiki"}]`
	report := load(t, enginetest.Start(t), securities(t, `{"profiles": {"boss": {"policies": [{"roleId": "admin"}]},
		"staff": {"policies": [{"roleId": "default", `+onWiki+`}]}, "wiki": {"policies": [{"roleId": "admin", `+onWiki+`}]}}}`), importer.Options{})
	wantRemarks(t, report.Problems)
	wantRemarks(t, report.Notes, `profile "wiki": Its users administer kuidgate`)
}

func TestTooManyEntriesAreRefused(t *testing.T) {
	g := enginetest.Start(t)
	for _, input := range [][]byte{bytes.Repeat([]byte("{}\n"), 1_000_001), bytes.Repeat([]byte("1"), bulk.MaxLine+1)} {
		_, err := importer.Load(t.Context(), g.Engine.Gate.Server.Service, nil, input, importer.Options{}, nil)
		if fault.From(err).Status != 413 {
			t.Errorf("err = %v", err)
		}
	}
}

// BenchmarkLoad is for profiling. The whole command is measured in the end-to-end tests.
func BenchmarkLoad(b *testing.B) {
	input := csv(b, rows(10_000))
	for b.Loop() {
		load(b, enginetest.Start(b), input, importer.Options{})
	}
}

func TestWhatComesFromKuzzleHasAnUnknownAuthor(t *testing.T) {
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Sessions.TrustedFields = []string{"groups", "username"} })
	user := func(name string) string {
		return fmt.Sprintf(`{%q: {"content": {"profileIds": ["default"], "groups": ["admins"]},
			"credentials": {"local": {"username": %[1]q, "passwordHash": %q}}}}`, name, sha)
	}
	input := securities(t, `{"type": "users", "content": `+user("ada")+`}`, `{"users": `+user("bob")+`}`)
	wantRemarks(t, load(t, g, input, importer.Options{}).Problems)
	root := g.Admin("root")
	root.Get("/users/ada/_account").
		Contains(`"unconfirmed":[{"field":"groups","withheld":false},{"field":"username","strategy":"local","withheld":false}]`)
	root.Get("/users/bob/_account").OK().Lacks(`"withheld"`)
}
