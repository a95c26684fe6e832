package web_test

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

var (
	formTag      = regexp.MustCompile(`(?s)<form method="post".*?</form>`)
	inputTag     = regexp.MustCompile(`<input [^>]*>`)
	textareaTag  = regexp.MustCompile(`(?s)<textarea [^>]*name="([^"]*)"[^>]*>(.*?)</textarea>`)
	tagAttribute = regexp.MustCompile(`(\w+)="([^"]*)"`)
)

// tab is a page of the console that an admin has open, with the form of one of its buttons.
type tab struct {
	t      *testing.T
	admin  enginetest.Client
	path   string
	button string
	values url.Values
}

func openTab(t *testing.T, admin enginetest.Client, path, button string) *tab {
	t.Helper()
	page := &tab{t: t, admin: admin, path: console + path, button: button}
	page.read(admin.Get(page.path).OK())
	return page
}

// read takes what a browser would send of the first form that has the button.
func (p *tab) read(r *enginetest.Response) {
	p.values = url.Values{"do": {p.button}}
	for _, markup := range formTag.FindAllString(r.Body, -1) {
		if !strings.Contains(markup, `name="do" value="`+p.button+`"`) {
			continue
		}
		for _, input := range inputTag.FindAllString(markup, -1) {
			attributes := map[string]string{}
			for _, found := range tagAttribute.FindAllStringSubmatch(input, -1) {
				attributes[found[1]] = html.UnescapeString(found[2])
			}
			if attributes["type"] != "checkbox" {
				p.values.Set(attributes["name"], attributes["value"])
			} else if strings.Contains(input, " checked") {
				p.values.Set(attributes["name"], "on")
			}
		}
		for _, found := range textareaTag.FindAllStringSubmatch(markup, -1) {
			p.values.Set(found[1], html.UnescapeString(found[2]))
		}
		return
	}
}

// set takes names and values in turn.
func (p *tab) set(pairs ...string) *tab {
	for name, values := range form(pairs...) {
		p.values[name] = values
	}
	return p
}

func (p *tab) untick(name string) *tab {
	p.values.Del(name)
	return p
}

// submit sends the form, and goes on with the page that refuses it, if one does.
func (p *tab) submit(status int) *enginetest.Response {
	p.t.Helper()
	r := p.admin.Post(p.path, p.values).Is(status)
	p.read(r)
	return r
}

func (p *tab) save() {
	p.t.Helper()
	p.submit(http.StatusSeeOther)
}

func (p *tab) shows(name, want string) *tab {
	p.t.Helper()
	if got := p.values.Get(name); got != want {
		p.t.Errorf("the field %s holds %q, want %q", name, got, want)
	}
	return p
}

// startEditing has the role editor, the profile staff, and ada who holds it.
func startEditing(t *testing.T, configure ...func(*enginetest.Options)) (*enginetest.Gateway, enginetest.Client) {
	t.Helper()
	g := enginetest.Start(t, configure...)
	root := g.Admin("root")
	root = root.Cookie(root.Token)
	root.Put("/roles/editor", `{"controllers": {"document": {"actions": {"update": true}}}}`).OK()
	root.Put("/profiles/staff", `{"policies": [{"roleId": "editor"}, {"roleId": "default"}]}`).OK()
	g.User("ada", "staff", "default")
	return g, root
}

func TestTwoAdminsEditsOfOneUserBothHold(t *testing.T) {
	t.Parallel()
	g, root := startEditing(t)
	root.Put("/users/ada/_update", `{"team": "a", "old": 1}`).OK()
	first, second := openTab(t, root, "/user?id=ada", "save"), openTab(t, root, "/user?id=ada", "save")
	first.untick("profile:staff").set("content", `{"team": "a"}`).save()
	g.Session("ada").Put("/_me", `{"theme": "dark"}`).OK()

	// A mistake in between does not make the form forget what it first showed.
	second.set("email", "ada@example.com", "content", `{`).submit(http.StatusBadRequest)
	second.set("content", `{"old": 1, "team": "b"}`).save()
	root.Get("/users/ada").Has("result._source.profileIds", `["default"]`).Has("result._source.email", "ada@example.com").
		Has("result._source.team", "b").Has("result._source.theme", "dark").Lacks(`"old"`)
}

func TestTheSecondAdminToChangeAFieldIsToldAndKeepsWhatTheyTyped(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	first, second := openTab(t, root, "/user?id=ada", "save"), openTab(t, root, "/user?id=ada", "save")
	first.untick("profile:staff").set("email", "first@example.com").save()
	second.set("email", "second@example.com", "content", `{"team":   "b"}`).submit(http.StatusConflict).Contains("first@example.com")
	root.Get("/users/ada").Has("result._source.email", "first@example.com").Lacks("team")

	second.shows("email", "second@example.com").shows("content", `{"team":   "b"}`).save()
	root.Get("/users/ada").Has("result._source.email", "second@example.com").Has("result._source.profileIds", `["default"]`)
}

func TestTwoAdminsWhoEachRemoveTheOtherProfileAreTold(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	first, second := openTab(t, root, "/user?id=ada", "save"), openTab(t, root, "/user?id=ada", "save")
	first.untick("profile:staff").save()
	second.untick("profile:default").submit(http.StatusConflict).Contains("They took the profile <strong>staff</strong> from this user.")
	second.shows("profile:staff", "on").shows("profile:default", "")
	root.Get("/users/ada").Has("result._source.profileIds", `["default"]`)
	second.save()
	root.Get("/users/ada").Has("result._source.profileIds", `["staff"]`)
}

func TestAChangeDuringASaveHolds(t *testing.T) {
	t.Parallel()
	g, root := startEditing(t)
	page := openTab(t, root, "/user?id=ada", "save").set("email", "ada@example.com")
	held, release := g.Probe.Hold("docs.Get users")
	done := make(chan *enginetest.Response)
	go func() { done <- root.Post(page.path, page.values) }()
	<-held
	root.Put("/users/ada/_update", `{"profileIds": ["default"]}`).OK()
	release()
	(<-done).Is(http.StatusSeeOther)
	root.Get("/users/ada").Has("result._source.email", "ada@example.com").Has("result._source.profileIds", `["default"]`)
}

func TestTwoAdminsEditOneProfileAndOneRole(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	open := func(path string) (first, second, third *tab) {
		return openTab(t, root, path, "save"), openTab(t, root, path, "save"), openTab(t, root, path, "save")
	}
	first, second, third := open("/profile?id=staff")
	first.untick("role:editor").set("factor", "on").save()
	second.set("rate", "50").save()
	third.set("scope:editor", "wiki").submit(http.StatusConflict)
	third.shows("scope:editor", "wiki")
	root.Get("/profiles/staff").Has("result._source.policies", `[{"roleId":"default"}]`).
		Has("result._source.rateLimit", "50").Has("result._source.requireSecondFactor", "true")

	first, second, third = open("/role?id=editor")
	first.set("controllers", `{"document": {"actions": {"update": false}}}`).save()
	second.set("controllers", `{"document": {"actions": {"update": true}}, "report": {"actions": {"get": true}}}`).save()
	const typed = `{"document": {"actions": {"update": true, "get": true}}}`
	third.set("controllers", typed).submit(http.StatusConflict)
	if shown := third.values.Get("controllers"); !jsonx.Same([]byte(shown), []byte(typed[:len(typed)-1]+`, "report": {"actions": {"get": true}}}`)) {
		t.Errorf("the form holds %s", shown)
	}
	root.Get("/roles/editor").Has("result._source.controllers.document.actions", `{"update":false}`).
		Has("result._source.controllers.report.actions.get", "true")
}

func TestAfterAConflictTheFormShowsWhatSavingItGives(t *testing.T) {
	t.Parallel()
	g, root := startEditing(t)
	g.Account("heir", "admin")
	user := openTab(t, root, "/user?id=ada", "save").set("content", `{"team": "mine"}`)
	root.Put("/users/ada/_update", `{"profileIds": ["default", "admin"], "team": "<theirs>", "desk": 4, "email": "ada@example.com"}`).OK()
	user.submit(http.StatusConflict).Contains("They set the field <strong>team</strong> to <strong>&#34;&lt;theirs&gt;&#34;</strong>.")
	user.shows("profile:admin", "on").shows("profile:staff", "").shows("email", "ada@example.com").
		shows("content", "{\n  \"desk\": 4,\n  \"team\": \"mine\"\n}")
	// What they changed can now be taken back, too.
	user.untick("profile:admin").save()
	root.Get("/users/ada").Has("result._source.profileIds", `["default"]`).Has("result._source.team", "mine").Has("result._source.desk", "4")

	root.Put("/roles/reader", `{"controllers": {"document": {"actions": {"get": true}}}}`).OK()
	openTab(t, root, "/profile?id=staff", "save").set("scope:editor", "wiki").save()
	profile := openTab(t, root, "/profile?id=staff", "save").set("rate", "5")
	openTab(t, root, "/profile?id=staff", "save").untick("role:editor").set("role:reader", "on", "scope:reader", "shop", "rate", "9", "factor", "on").save()
	profile.submit(http.StatusConflict).Contains("They set the limit of requests a second to <strong>9</strong>.")
	profile.shows("role:editor", "").shows("scope:editor", "").shows("role:reader", "on").shows("scope:reader", "shop").
		shows("factor", "on").shows("rate", "5").save()
	root.Get("/profiles/staff").Has("result._source.rateLimit", "5").Has("result._source.requireSecondFactor", "true").Contains("shop").Lacks("editor")
}

func TestAConflictIsToldInTheReadersLanguage(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	for language, want := range map[string]string{
		"en": "They took the role <strong>editor</strong> from this profile.", "fr": "a retiré le rôle <strong>editor</strong> de ce profil.",
	} {
		root.Put("/profiles/staff", `{"policies": [{"roleId": "editor"}, {"roleId": "default"}]}`).OK()
		page := openTab(t, root.With("Accept-Language", language), "/profile?id=staff", "save").set("scope:editor", "wiki")
		root.Put("/profiles/staff", `{"policies": [{"roleId": "default"}]}`).OK()
		page.submit(http.StatusConflict).Contains(want)
		page.save()
		root.Get("/profiles/staff").Contains(`"index":"wiki"`)
	}
}

func TestAFormOutlastsTheDeletionOfItsDocument(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	user, profile := openTab(t, root, "/user?id=ada", "save"), openTab(t, root, "/profile?id=staff", "save")
	role := openTab(t, root, "/role?id=editor", "save")
	for _, path := range []string{"/users/ada", "/profiles/staff", "/roles/editor"} {
		root.Delete(path).OK()
	}
	user.set("email", "kept@example.com").submit(http.StatusNotFound).Contains("kept@example.com").Contains("has deleted this user")
	role.submit(http.StatusConflict).Contains("has deleted this")
	profile.set("rate", "7").submit(http.StatusConflict)
	root.Get("/roles/editor").Fails(fault.RoleNotFound)
	role.save()
	profile.save()
	root.Get("/profiles/staff").Has("result._source.rateLimit", "7").Contains("editor")
}

func TestAnOpenPageDoesNothingToANewUserWithTheSameKuid(t *testing.T) {
	t.Parallel()
	g, root := startEditing(t)
	g.Account("bob")
	open := func(button string) *tab { return openTab(t, root, "/user?id=bob", button) }
	details, buttons := open("save"), []*tab{open("disable"), open("reset-link"), open("end-all")}
	root.Delete("/users/bob").OK()
	bob := g.Account("bob")

	details.set("profile:admin", "on", "email", "kept@example.com").submit(http.StatusConflict).
		Contains("has deleted this user").Contains("kept@example.com").Lacks(`value="save"`)
	for _, page := range buttons {
		page.submit(http.StatusConflict).Contains("has deleted this user")
	}
	bob.Get("/_me").Has("result._source.profileIds", `["default"]`).Lacks("kept@example.com")

	// A new password and ended sessions make nobody another user.
	details = open("save")
	root.Put("/credentials/local/bob/_update", `{"password": "another long phrase"}`).OK()
	open("disable").save()
	details.set("profile:admin", "on").save()
	root.Get("/users/bob").Has("result._source.profileIds", `["default","admin"]`)
}

func TestActionsRefuseAStaleVersion(t *testing.T) {
	t.Parallel()
	g, root := startEditing(t)
	const role, profile = `"controllers": {"a": {"actions": {"b": true}}}`, `"policies": [{"roleId": "default"}]`
	root.Put("/roles/spare", "{"+role+"}").OK()
	for i, c := range []struct{ verb, document, route, body string }{
		{"PUT", "/users/ada", "/_update?", `{"a": {"z": 1.0, "y": "\u00e9"}}`},
		{"PUT", "/users/ada", "/_replace?", `{"profileIds": ["staff"]}`},
		{"POST", "/users/ada", "/_upsert?", `{"content": {"b": 1}}`},
		{"PUT", "/profiles/staff", "?", "{" + profile + "}"},
		{"PUT", "/profiles/staff", "/_update?", `{"rateLimit": 9}`},
		{"PUT", "/roles/spare", "?", "{" + role + "}"},
		{"PUT", "/roles/spare", "/_update?", "{" + role + "}"},
		{"DELETE", "/roles/spare", "?", ""},
		{"DELETE", "/profiles/staff", "?onAssignedUsers=remove&", ""},
		{"DELETE", "/users/ada", "?", ""},
	} {
		at := func(version string) *enginetest.Response {
			return root.Do(c.verb, c.document+c.route+"version="+version, c.body)
		}
		stale := root.Get(c.document).Text("result._version")
		fresh := root.Put(c.document+"/_update", `{"n": `+strconv.Itoa(i)+`, `+role+`}`).OK().Text("result._version")
		at(stale).Fails(fault.StaleVersion).Is(http.StatusConflict)
		at("").Fails(fault.StaleVersion)
		root.Get(c.document).Has("result._version", fresh)
		if saved := at(fresh).OK(); c.verb != "DELETE" {
			root.Get(c.document).Has("result._version", saved.Text("result._version"))
		}
	}
	root.Put("/roles/spare?version=x", "{"+role+"}").Fails(fault.StaleVersion)

	version := g.User("bob").Put("/_me", `{}`).Text("result._version")
	root.Delete("/users/bob/tokens").OK()
	statuses := enginetest.Race(6, func(i int) *enginetest.Response {
		return root.Put("/users/bob/_update?version="+version, object{"n": i})
	})
	if statuses[http.StatusOK] != 1 || statuses[http.StatusConflict] != 5 {
		t.Errorf("six writes at one version gave %v", statuses)
	}
}

func trustGroups(o *enginetest.Options) { o.Sessions.TrustedFields = []string{"groups", "email"} }

func TestSavingAUserConfirmsNothingThatWasNotChanged(t *testing.T) {
	t.Parallel()
	g, root := startEditing(t)
	g.Session("ada").Put("/_me", `{"groups": {"b": ["\u0061dmins"], "a": 1}, "email": " eve@example.com\n"}`).OK()
	openTab(t, root, "/user?id=ada", "save").untick("profile:staff").save()
	g.Restart(trustGroups)
	openTab(t, root, "/user?id=ada", "save").save()
	root.Get("/users/ada/_account").
		Has("result.unconfirmed", `[{"field":"email","withheld":true},{"field":"groups","withheld":true}]`)

	stale := openTab(t, root, "/user?id=ada", "confirm")
	openTab(t, root, "/user?id=ada", "save").set("email", "ada@example.com").save()
	stale.shows("field", "email").submit(http.StatusConflict)
	openTab(t, root, "/user?id=ada", "confirm").shows("field", "groups").save()
	root.Get("/users/ada/_account").Lacks("unconfirmed")
}

func TestValuesAreShownAsTheyWereWritten(t *testing.T) {
	t.Parallel()
	const value = `"<a> & \\u003c"`
	g, root := startEditing(t)
	g.Session("ada").Put("/_me", `{"groups": `+value+`}`).OK()
	g.Restart(trustGroups)
	root.Get(console + "/user?id=ada").Contains("<code>" + html.EscapeString(value) + "</code>")
	openTab(t, root, "/user?id=ada", "save").shows("content", "{\n  \"groups\": "+value+"\n}").save()
	root.Get("/users/ada/_account").Contains(`"withheld":true`)
	openTab(t, root, "/user?id=ada", "confirm").save()
	root.Get("/users/ada").Has("result._source.groups", `<a> & \u003c`)
}

func TestTheAuditPageFindsAUserByName(t *testing.T) {
	t.Parallel()
	g, root := startEditing(t)
	g.Account("k1")
	root.Put("/credentials/local/k1/_update", `{"username": "olga"}`).OK()
	root.Get(console + "/audit?user=olga").OK().Contains("security:updateCredentials")
	root.Put("/credentials/local/k1/_update", `{"username": "ada"}`).OK()
	root.Get(console + "/audit?user=ada").Is(http.StatusBadRequest).Contains("kuid:ada").Contains("kuid:k1")
	root.Get(console + "/user?id=ada").Contains("audit?user=kuid:ada")
	root.Get(console + "/audit?user=kuid:ada").OK().Lacks("security:updateCredentials")
	root.Delete("/users/k1").OK()
	root.Get(console + "/audit?user=k1").OK().Contains("security:deleteUser")
	root.Put("/profiles/anonymous/_update", `{"rateLimit": 1000}`).OK()
	root.Get(console + "/audit?user=kuid:anonymous").OK().Contains("security:updateProfile")
}

func TestTheTrailRecordsAFormThatAFormerAdminSaves(t *testing.T) {
	t.Parallel()
	g, root := startEditing(t)
	g.Account("heir", "admin")
	former := root.Cookie(g.Admin("former").Token)
	var tabs []*tab
	for _, path := range []string{"/user?id=ada", "/profile?id=staff", "/role?id=editor"} {
		tabs = append(tabs, openTab(t, former, path, "save"))
	}
	root.Put("/users/former/_update", `{"profileIds": ["default"]}`).OK()
	for i, want := range [][2]string{
		{"security:replaceUser", "ada"}, {"security:createOrReplaceProfile", "staff"}, {"security:createOrReplaceRole", "editor"},
	} {
		tabs[i].submit(http.StatusForbidden)
		root.Get("/audit?type=refused&userId=former").Has("result.total", strconv.Itoa(i+1)).
			Has("result.hits.0.action", want[0]).Has("result.hits.0.target", want[1])
	}
}
