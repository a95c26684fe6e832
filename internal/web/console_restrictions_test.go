package web_test

import (
	"html"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
)

func TestTypedRestrictionsAreUnderstood(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	for _, c := range []struct{ typed, shown, allowed string }{
		{"wiki/*", "wiki", "wiki/pages wiki/drafts"},
		{"*", "", "wiki/pages wiki/drafts shop/orders"},
		{"wiki, wiki/drafts", "wiki", "wiki/pages wiki/drafts"},
		{"*/*", "", "wiki/pages wiki/drafts shop/orders"},
		{" wiki / drafts ,shop/orders, wiki/drafts,", "wiki/drafts, shop/orders", "wiki/drafts shop/orders"},
		{"wiki/drafts, wiki/*", "wiki", "wiki/pages wiki/drafts"},
	} {
		openTab(t, root, "/profile?id=staff", "save").set("scope:editor", c.typed).save()
		openTab(t, root, "/profile?id=staff", "save").shows("scope:editor", c.shown)
		var allowed []string
		for _, place := range []string{"wiki/pages", "wiki/drafts", "shop/orders"} {
			index, collection, _ := strings.Cut(place, "/")
			request := object{"controller": "document", "action": "update", "index": index, "collection": collection}
			if root.Post("/_checkRights/ada", request).Text("result.allowed") == "true" {
				allowed = append(allowed, place)
			}
		}
		if got := strings.Join(allowed, " "); got != c.allowed {
			t.Errorf("%q allows %q, want %q", c.typed, got, c.allowed)
		}
	}
}

func TestRestrictionsThatWouldNotHoldAreRefused(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	root.Put("/roles/helpdesk", `{"controllers": {"security": {"actions": {"unlockLogin": true}}}}`).OK()
	root.Put("/roles/apps", `{"controllers": {"*": {"actions": {"*": true}},
		"security": {"actions": {"*": false}}, "admin": {"actions": {"*": false}}}}`).OK()
	version := root.Get("/profiles/staff").Text("result._version")
	page := openTab(t, root, "/profile?id=staff", "save")
	patterns := []string{"*/drafts", "wi*", "wiki/dr*", "wiki/", "/drafts", "/", "a/b/c", "wiki shop", "wiki;shop", ",", "*, a b"}
	for _, typed := range patterns {
		page.set("scope:editor", typed).submit(http.StatusBadRequest).Contains("cannot be restricted")
		page.shows("scope:editor", typed)
	}
	for _, role := range []string{"admin", "helpdesk"} {
		page := openTab(t, root, "/profile?id=staff", "save").set("role:"+role, "on", "scope:"+role, "wiki")
		page.submit(http.StatusBadRequest).Contains("no restriction can confine")
	}
	root.Get("/profiles/staff").Has("result._version", version)
	openTab(t, root, "/profile?id=staff", "save").set("role:apps", "on", "scope:apps", "wiki", "role:helpdesk", "on").save()
}

func TestARestrictionBesideAnUntickedRoleIsNotDropped(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	open := func(path string) *tab { return openTab(t, root, path, "save") }
	open("/profile").set("name", "new", "role:default", "on", "scope:editor", "wiki").submit(http.StatusBadRequest).Contains("is not ticked")
	page := open("/profile?id=default").set("scope:editor", "wiki")
	page.submit(http.StatusBadRequest).Contains("The role editor has a restriction beside it")
	page.shows("scope:editor", "wiki").set("role:editor", "on").save()
	root.Get("/profiles/default").Contains(`"index":"wiki"`)
	open("/profile?id=default").shows("scope:editor", "wiki").untick("role:editor").save()
	root.Get("/profiles/default").Lacks("editor")
}

func TestARestrictedRoleIsNotWidenedToAdministration(t *testing.T) {
	t.Parallel()
	const all, unlock = `{"*": {"actions": {"*": true}}}`, `{"security": {"actions": {"unlockLogin": true}}}`
	g, root := startEditing(t)
	openTab(t, root, "/profile?id=staff", "save").set("scope:editor", "wiki").save()
	role := func(controllers string) *tab {
		return openTab(t, root, "/role?id=editor", "save").set("controllers", controllers)
	}
	for _, typed := range []string{all, unlock, `{"admin": {"actions": {"*": true}}}`} {
		page := role(typed)
		page.submit(http.StatusBadRequest).Contains("The profile staff restricts this role")
		page.shows("controllers", typed)
	}
	g.Session("ada").Get("/users/root").Is(http.StatusForbidden)
	role(`{"*": {"actions": {"*": true}}, "security": {"actions": {"*": false}}, "admin": {"actions": {"*": false}}}`).save()

	// What the API has stored may stay, but not grow.
	root.Put("/roles/editor", `{"controllers": `+unlock+`}`).OK()
	role(`{"security": {"actions": {"unlockLogin": true}}, "report": {"actions": {"get": true}}}`).save()
	role(all).submit(http.StatusBadRequest)

	openTab(t, root, "/profile?id=staff", "save").set("scope:editor", "").save()
	role(all).save()
}

func TestAStoredRestrictionThatConfinesNoAdminIsMarked(t *testing.T) {
	t.Parallel()
	const warning = "in spite of this restriction"
	_, root := startEditing(t)
	root.Put("/profiles/staff", `{"policies": [{"roleId": "editor", "restrictedTo": [{"index": "wiki"}]}, {"roleId": "admin"}]}`).OK()
	root.Get(console + "/profile?id=staff").OK().Lacks(warning)
	root.Put("/roles/editor", `{"controllers": {"security": {"actions": {"updateUser": true}}}}`).OK()
	root.Get(console + "/profile?id=staff").OK().Contains(warning)
}

var (
	rightsRow = regexp.MustCompile(`(?s)<tr><td>.*?</tr>`)
	anyTag    = regexp.MustCompile(`<[^>]*>`)
)

// rightsOn returns the rows of a page's table, as words.
func rightsOn(r *enginetest.Response) (rows []string) {
	for _, row := range rightsRow.FindAllString(r.OK().Body, -1) {
		rows = append(rows, strings.Join(strings.Fields(html.UnescapeString(anyTag.ReplaceAllString(row, " "))), " "))
	}
	return rows
}

func TestTheTableOfRightsSaysWhatIsDecided(t *testing.T) {
	t.Parallel()
	_, root := startEditing(t)
	root.Put("/roles/careful", `{"controllers": {"document": {"actions": {"update": false}}}}`).OK()
	root.Put("/users/ada/_update", `{"profileIds": ["staff"]}`).OK()
	for _, c := range []struct{ policies, has, lacks string }{
		{`{"roleId": "admin", "restrictedTo": [{"index": "wiki"}]}`, "security * Everywhere Allowed", "* * Everywhere Allowed"},
		{`{"roleId": "editor"}, {"roleId": "careful"}`, "document update Everywhere Allowed", "document update Everywhere Denied"},
		{`{"roleId": "editor", "restrictedTo": [{"index": "*"}]}`, `document update "*"/* Allowed`, "document update Everywhere Allowed"},
		{`{"roleId": "editor", "restrictedTo": [{"index": "wiki"}, {"index": "wiki", "collections": ["drafts"]}]}`,
			"document update wiki/drafts Allowed", "document update wiki/* Allowed"},
		{`{"roleId": "editor", "restrictedTo": [{"index": "wiki", "collections": ["*"]}]}`,
			`document update wiki/"*" Allowed`, "document update wiki/* Allowed"},
	} {
		root.Put("/profiles/staff", `{"policies": [`+c.policies+`]}`).OK()
		for _, page := range []string{"/profile?id=staff", "/user?id=ada"} {
			if rows := rightsOn(root.Get(console + page)); !slices.Contains(rows, c.has) || slices.Contains(rows, c.lacks) {
				t.Errorf("for %s, %s shows %q", c.policies, page, rows)
			}
		}
	}

	// Saving something else does not turn a stored star into a wildcard.
	openTab(t, root, "/profile?id=staff", "save").shows("scope:editor", `wiki/"*"`).set("rate", "9").save()
	root.Get(console + "/profile?id=staff").Contains("not a wildcard")
}
