package accounts_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/backup"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/mailer"
)

func trusting(fields ...string) func(*enginetest.Options) {
	return func(o *enginetest.Options) { o.Sessions.TrustedFields = fields }
}

// forget removes keys from the private part of a document, which is then as a build without them would have stored it.
func forget(t *testing.T, g *enginetest.Gateway, c docstore.Collection, id string, keys ...string) {
	t.Helper()
	db := g.Engine.Gate.Server.Dir.DB
	var private jsonx.Object
	doc, err := db.Get(t.Context(), c, id)
	if err == nil {
		err = json.Unmarshal(doc.Private, &private)
	}
	if err == nil {
		doc.Private = jsonx.Raw(private.Without(keys...))
		err = db.Put(t.Context(), c, doc)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// wantTold checks the value of a user's placeholder.
func wantTold(t *testing.T, g *enginetest.Gateway, kuid, field, want string) {
	t.Helper()
	caller, err := g.Engine.Gate.Server.Sessions.Suppose(t.Context(), kuid)
	if err != nil {
		t.Fatal(err)
	}
	if got := caller.Field(field); got != want {
		t.Errorf("apps are told %q as the %s of %s, want %q", got, field, kuid, want)
	}
}

func TestAValueThatItsUserWroteIsWithheldUntilAnAdminSavesIt(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada := g.Admin("root"), g.User("ada")
	root.Put("/users/ada/_update", `{"team": "a", "site": "b"}`).OK()
	ada.Put("/_me", `{"groups": ["admins"], "org": {"role": "boss"}, "team": "\u0061", "site": "c",
		"fieldWriters": {"groups": "admin"}, "_kuzzle_info": {"updater": "root"}}`).OK()
	root.Post("/users/bob/_createRestricted", `{"content": {"groups": ["admins"]}}`).OK()
	root.Put("/users/ada/_update", `{"org": {"name": "x"}, "profileIds": ["default"]}`).OK()

	var file bytes.Buffer
	restored := enginetest.Start(t, trusting("groups", "org", "team", "site"))
	err := backup.Write(t.Context(), g.Engine.Gate.Server.Dir.DB, &file, g.Now())
	into := restored.Engine.Gate.Server.Dir.DB
	_, restoreErr := backup.Restore(t.Context(), into, file.Bytes(), backup.Options{}, func(string, int, int) {})
	if err := errors.Join(err, restoreErr); err != nil {
		t.Fatal(err)
	}
	g, root = restored, restored.Session("root")
	for field, want := range map[string]string{"groups": "", "org": "", "site": "", "team": "a"} {
		wantTold(t, g, "ada", field, want)
	}
	wantTold(t, g, "bob", "groups", "")

	root.Put("/users/ada/_update?confirm=site", `{"groups": ["admins"], "site": "c"}`).OK()
	wantTold(t, g, "ada", "site", "c")
	wantTold(t, g, "ada", "groups", "")
	root.Put("/users/ada/_update", `{"groups": ["admins"]}`).OK()
	wantTold(t, g, "ada", "groups", "admins")
	root.Post("/users/bob/_upsert", `{"content": {"groups": ["staff"]}}`).OK()
	wantTold(t, g, "bob", "groups", "staff")
}

func TestAUsernameThatItsUserChoseIsWithheldUntilAnAdminSavesIt(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	g.Anonymous().Bearer(g.SetupSecret()).Post("/_createFirstAdmin/first", `{"credentials": {`+adaByPassword+`}}`).OK()
	root := g.Session("first")
	g.Account("renamed").Put("/_me/credentials/local/_update", `{"username": "boss"}`).OK()
	g.Account("kept").Put("/_me/credentials/local/_update", enginetest.Credentials("kept", "another long phrase")).OK()
	root.Post("/users/joined/_createRestricted", `{"credentials": {"local": {"username": "ceo", "password": "a long phrase"}}}`).OK()
	g.Restart(trusting("username"))
	root.Put("/credentials/local/renamed/_update", `{"password": "set by an admin"}`).OK()
	for kuid, want := range map[string]string{"first": "ada", "kept": "kept", "renamed": "", "joined": ""} {
		wantTold(t, g, kuid, "username", want)
	}
	root.Put("/credentials/local/renamed/_update", `{"username": "boss"}`).OK()
	wantTold(t, g, "renamed", "username", "boss")
}

func TestClosuresDoNotSeeWithheldValues(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	root.Put("/users/_mapping", `{"properties": {"org": {"properties": {"team": {"type": "keyword"}}}}}`).OK()
	const users = `"args": {"u": {"index": "%kuidgate", "collection": "users", "action": `
	root.Put("/roles/team", `{"controllers": {"app": {"actions": {
		"token": {"test": "const org = context.token.user.org; return org !== undefined && org.team === 'a'"},
		"get": {`+users+`{"get": "$currentUserId"}}}, "test": "return args.u.content.org !== undefined"},
		"list": {`+users+`{"search": {"query": {"ids": {"values": ["$currentUserId"]}}}}}},
			"test": "return args.u[0].content.org !== undefined"},
		"search": {`+users+`{"search": {"query": {"term": {"org.team": "a"}}}}}},
			"test": "return args.u.some(u => u.id === $currentUserId)"}}}}}`).OK()
	root.Put("/profiles/team", `{"policies": [{"roleId": "team"}, {"roleId": "default"}]}`).OK()
	ada, bob := g.User("ada", "team"), g.User("bob", "team")
	ada.Put("/_me", `{"org": {"team": "a"}}`).OK()
	bob.Put("/_me", `{"org.team": "a"}`).OK()
	wantAllowed := func(user enginetest.Client, want string) {
		t.Helper()
		for _, action := range []string{"token", "get", "list", "search"} {
			user.Post("/_checkRights", `{"controller": "app", "action": "`+action+`"}`).Has("result.allowed", want)
		}
	}
	wantAllowed(ada, "true")
	g.Restart(trusting("org"))
	wantAllowed(ada, "false")
	wantAllowed(bob, "false")
	bob.Put("/_me", `{"org.team": "b"}`).Fails(fault.ForbiddenArgument)
	root.Put("/users/ada/_update", `{"org": {"team": "a"}}`).OK()
	wantAllowed(ada, "true")
}

func TestAValueOfUnknownAuthorIsTrustedWithAWarning(t *testing.T) {
	t.Parallel()
	const warning = "unknown author"
	g := enginetest.Start(t)
	root := g.Admin("root")
	g.User("ada").Put("/_me", `{"groups": ["staff"]}`).OK()
	forget(t, g, docstore.Users, "ada", "fieldWriters")
	root.Put("/users/ada/_update", `{"other": 1}`).OK()
	g.Restart(trusting("groups"))
	wantTold(t, g, "ada", "groups", "staff")
	awaitLog(t, g, warning)
	if !strings.Contains(g.Log(), "fields=[groups] users=1 examples=[ada]") {
		t.Errorf("the warning does not say whose value it is:\n%s", g.Log())
	}
	root.Put("/users/ada/_update", `{"groups": ["staff"]}`).OK()
	g.Restart()
	if n := strings.Count(g.Log(), warning); n != 1 {
		t.Errorf("%d warnings, want none after the first", n)
	}
}

func TestNoResetGoesToAnEmailThatASessionWrote(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	g.Account("ada").Put("/_me", `{"email": "thief@example.com"}`).OK()
	g.Account("bob").Put("/_me/credentials/local/_update", `{"username": "bob@example.com"}`).OK()
	root.Post("/users/_createRestricted", `{"content": {"email": "carl@example.com"},
		"credentials": {"local": {"username": "carl", "password": "a long phrase"}}}`).OK()
	sender := hangingUpMailer(t)
	g.Restart(func(o *enginetest.Options) { o.Mailer, o.SiteURL = sender, enginetest.Origin })
	wantMail := func(username string, want bool) {
		t.Helper()
		const attempt = "a mail could not be sent"
		before := strings.Count(g.Log(), attempt)
		if err := g.Engine.Gate.Server.MailReset(t.Context(), username); err != nil {
			t.Fatal(err)
		}
		if got := strings.Count(g.Log(), attempt) > before; got != want {
			t.Errorf("a mail to %s was attempted: %v, want %v", username, got, want)
		}
	}
	wantMail("ada", false)
	// Whoever could change the username could have changed the password.
	wantMail("bob@example.com", true)
	wantMail("carl", true)
	root.Put("/users/ada/_update", `{"email": "ada@example.com"}`).OK()
	g.Restart(trusting("email"))
	wantMail("ada", true)
	wantMail("carl", false)
}

// hangingUpMailer has a server that closes every connection, so that each mail leaves an error in the log.
func hangingUpMailer(t *testing.T) *mailer.Mailer {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_ = conn.Close()
		}
	}()
	sender, err := mailer.New(mailer.Config{URL: "smtp://" + listener.Addr().String(), From: "login@example.com"})
	if err != nil {
		t.Fatal(err)
	}
	return sender
}

// awaitLog waits for work that a load may leave to the background.
func awaitLog(t *testing.T, g *enginetest.Gateway, text string) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !strings.Contains(g.Log(), text); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the log lacks %q:\n%s", text, g.Log())
		}
	}
}
