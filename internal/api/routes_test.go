package api_test

import (
	"cmp"
	"path"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

// sample is a call that succeeds, and one value of its result.
type sample struct {
	// id fills :_id and :userId; the default is the user ada.
	id, query, body string
	// at is a path below "result", and want what it holds. Without want it need only exist.
	at, want string
	// password gives the caller and ada local credentials first.
	password bool
}

const (
	newCredentials = `{"username": "new", "password": "another long phrase"}`
	readerProfile  = `{"policies": [{"roleId": "default"}], "rateLimit": 7}`
	readerWish     = `{"controller": "document", "action": "get"}`
	teamMapping    = `{"properties": {"team": {"type": "keyword"}}}`
	describedKey   = `{"description": "backup"}`
)

var samples = map[string]sample{
	"auth:checkRights":           {body: readerWish, at: "allowed", want: "true"},
	"auth:checkToken":            {at: "kuid", want: "-1"},
	"auth:createApiKey":          {body: describedKey, at: "_source.userId", want: "root"},
	"auth:createMyCredentials":   {body: newCredentials, at: "username", want: "new"},
	"auth:createToken":           {at: "ttl", want: "3600000"},
	"auth:credentialsExist":      {password: true, want: "true"},
	"auth:deleteApiKey":          {id: "mine", at: "_id", want: "mine"},
	"auth:deleteMyCredentials":   {password: true, at: "acknowledged", want: "true"},
	"auth:getCurrentUser":        {at: "_id", want: "root"},
	"auth:getMyCredentials":      {password: true, at: "username", want: "root"},
	"auth:getMyRights":           {at: "hits.0.value", want: "allowed"},
	"auth:getStrategies":         {want: `["local"]`},
	"auth:login":                 {password: true, body: `{"username": "ada", "password": "` + enginetest.Password + `"}`, at: "_id", want: "ada"},
	"auth:logout":                {at: "acknowledged", want: "true"},
	"auth:refreshToken":          {at: "_id", want: "root"},
	"auth:searchApiKeys":         {at: "hits.0._id", want: "mine"},
	"auth:updateMyCredentials":   {password: true, body: `{"username": "new"}`, at: "username", want: "new"},
	"auth:updateSelf":            {body: `{"team": "ops"}`, at: "_source.team", want: "ops"},
	"auth:validateMyCredentials": {body: newCredentials, want: "true"},

	"security:checkRights":              {body: readerWish, at: "allowed", want: "false"},
	"security:createApiKey":             {body: describedKey, at: "_source.userId", want: "ada"},
	"security:createCredentials":        {body: newCredentials, at: "username", want: "new"},
	"security:createFirstAdmin":         {id: "new", query: "_id=new", body: `{}`, at: "_source.profileIds", want: `["admin"]`},
	"security:createOrReplaceProfile":   {id: "spare", body: readerProfile, at: "_source.rateLimit", want: "7"},
	"security:createOrReplaceRole":      {id: "spare", body: readerRole, at: "_source.controllers.document.actions.get", want: "true"},
	"security:createProfile":            {id: "new", body: readerProfile, at: "_source._kuzzle_info.author", want: "root"},
	"security:createRestrictedUser":     {id: "new", query: "_id=new", body: `{}`, at: "_source.profileIds", want: `["default"]`},
	"security:createRole":               {id: "new", body: readerRole, at: "_id", want: "new"},
	"security:createUser":               {id: "new", query: "_id=new", body: plainUser, at: "_id", want: "new"},
	"security:deleteApiKey":             {id: "hers", at: "_id", want: "hers"},
	"security:deleteCredentials":        {password: true, at: "acknowledged", want: "true"},
	"security:deleteProfile":            {id: "spare", at: "_id", want: "spare"},
	"security:deleteRole":               {id: "spare", at: "_id", want: "spare"},
	"security:deleteUser":               {at: "_id", want: "ada"},
	"security:getAllCredentialFields":   {want: `{"local":["username","password"]}`},
	"security:getCredentialFields":      {want: `["username","password"]`},
	"security:getCredentials":           {password: true, at: "username", want: "ada"},
	"security:getCredentialsById":       {password: true, at: "kuid", want: "ada"},
	"security:getProfile":               {id: "spare", at: "_source.policies.0.roleId", want: "admin"},
	"security:getProfileMapping":        {at: "mapping.tags.type", want: "keyword"},
	"security:getProfileRights":         {id: "spare", at: "hits.0.controller", want: "*"},
	"security:getRole":                  {id: "spare", at: "_source.controllers.wiki.actions.read", want: "true"},
	"security:getRoleMapping":           {at: "mapping.tags.type", want: "keyword"},
	"security:getUser":                  {at: "_id", want: "ada"},
	"security:getUserMapping":           {at: "mapping.profileIds.type", want: "keyword"},
	"security:getUserRights":            {at: "hits.0.value", want: "allowed"},
	"security:getUserStrategies":        {password: true, want: `{"strategies":["local"],"total":1}`},
	"security:hasCredentials":           {want: "false"},
	"security:mDeleteProfiles":          {body: `{"ids": ["spare"]}`, want: `["spare"]`},
	"security:mDeleteRoles":             {body: `{"ids": ["spare"]}`, want: `["spare"]`},
	"security:mDeleteUsers":             {body: `{"ids": ["ada"]}`, want: `["ada"]`},
	"security:mGetProfiles":             {body: `{"ids": ["spare"]}`, at: "hits.0._id", want: "spare"},
	"security:mGetRoles":                {body: `{"ids": ["spare"]}`, at: "hits.0._id", want: "spare"},
	"security:mGetUsers":                {query: "ids=nobody,ada", at: "hits.0._id", want: "ada"},
	"security:refresh":                  {want: "null"},
	"security:replaceUser":              {body: `{"profileIds": ["spare"]}`, at: "_source.profileIds", want: `["spare"]`},
	"security:restrictDefaultRights":    {},
	"security:revokeTokens":             {want: "null"},
	"security:scrollProfiles":           {at: "hits.0._id", want: "anonymous"},
	"security:scrollUsers":              {at: "hits.0._id", want: "root"},
	"security:searchApiKeys":            {at: "hits.0._id", want: "hers"},
	"security:searchProfiles":           {body: `{"roles": ["admin"]}`, at: "total", want: "2"},
	"security:searchRoles":              {body: `{"controllers": ["wiki"]}`, at: "hits.1._id", want: "spare"},
	"security:searchUsers":              {body: `{"query": {"term": {"profileIds": "default"}}}`, at: "hits.0._id", want: "ada"},
	"security:searchUsersByCredentials": {password: true, body: `{"query": {"term": {"username": "ada"}}}`, at: "hits", want: `[{"username":"ada","kuid":"ada"}]`},
	"security:updateCredentials":        {password: true, body: `{"username": "new"}`, at: "username", want: "new"},
	"security:updateProfile":            {id: "spare", body: `{"rateLimit": 3}`, at: "_source.policies.0.roleId", want: "admin"},
	"security:updateProfileMapping":     {body: teamMapping, at: "properties.team.type", want: "keyword"},
	"security:updateRole":               {id: "spare", body: readerRole, at: "_source.controllers", want: `{"document":{"actions":{"get":true}}}`},
	"security:updateRoleMapping":        {body: teamMapping, at: "properties.team.type", want: "keyword"},
	"security:updateUser":               {body: `{"team": "ops"}`, at: "_source._kuzzle_info.updater", want: "root"},
	"security:updateUserMapping":        {body: teamMapping, at: "properties.team.type", want: "keyword"},
	"security:upsertUser":               {id: "new", body: `{"content": {"profileIds": ["default"]}, "default": {"team": "ops"}}`, at: "_source.team", want: "ops"},
	"security:validateCredentials":      {body: newCredentials, want: "true"},

	"server:adminExists":   {at: "exists", want: "true"},
	"server:capabilities":  {at: "limits.documentsWriteCount", want: "200"},
	"server:healthCheck":   {at: "services.storageEngine", want: "green"},
	"server:info":          {at: "serverInfo.kuzzle.api.routes.auth.logout.http.0.url", want: "/_logout"},
	"server:now":           {at: "now"},
	"server:publicApi":     {at: "security.getUser.http.0.verb", want: "GET"},
	"admin:loadSecurities": {body: `{"roles": {"new": ` + readerRole + `}}`, at: "acknowledge", want: "true"},
	"admin:resetSecurity":  {want: `{"deletedUsers":2,"deletedProfiles":1,"deletedRoles":1}`},

	"password:getResetPasswordToken": {password: true, at: "resetToken"},
	"password:reset":                 {password: true, body: `{"password": "another long phrase", "token": "$reset"}`, at: "_id", want: "ada"},
}

// populate makes what the samples refer to, and returns their caller.
func populate(g *enginetest.Gateway, name string, s sample) enginetest.Client {
	if name == "security:createFirstAdmin" {
		return g.Anonymous().Bearer(g.SetupSecret())
	}
	create, adasProfile := g.User, "default"
	if s.password {
		create, adasProfile = g.Account, "admin" // so that either can lose their credentials
	}
	root := create("root", "admin")
	newKey(create("ada", adasProfile), "?_id=hers")
	newKey(root, "?_id=mine")
	root.Post("/admin/_loadSecurities", `{
		"roles": {"spare": {"controllers": {"wiki": {"actions": {"read": true}}}}},
		"profiles": {"spare": {"policies": [{"roleId": "admin"}]}}}`).OK()
	return root
}

func TestEveryRouteOfKuzzleIsServed(t *testing.T) {
	t.Parallel()
	for _, row := range readTable(t, "routes.tsv") {
		controller, action, verb, route := row[0], row[1], row[2], row[3]
		t.Run(verb+" "+route, func(t *testing.T) {
			t.Parallel()
			name := path.Base(controller) + ":" + action
			s, known := samples[name]
			if !known {
				t.Fatalf("%s has no sample", name)
			}
			caller := populate(enginetest.Start(t), name, s)
			target := strings.NewReplacer(":_id", cmp.Or(s.id, "ada"), ":userId", "ada").Replace(route)
			if collection, _, scrolls := strings.Cut(target, "/_scroll/"); scrolls {
				target = collection + "/_scroll/" + caller.Post(collection+"/_search?scroll=10s&size=1", nil).OK().Text("result.scrollId")
			}
			if before, after, resets := strings.Cut(s.body, "$reset"); resets {
				s.body = before + caller.Get("/_/password/resetToken/ada").OK().Text("result.resetToken") + after
			}
			r := caller.Do(verb, samplePath(target)+"?"+s.query, s.body).Has("controller", controller).Has("action", action)
			at := strings.TrimSuffix("result."+s.at, ".")
			switch {
			case name == "auth:login" && verb == "GET": // for providers; a link must not carry a password
				r.Fails(fault.LoginRefused)
			case s.at != "" && s.want == "":
				if r.OK().Text(at) == "" {
					t.Errorf("%s is absent\n%s", at, r)
				}
			default:
				r.OK().Has("status", "200").Contains(`"error":null`).Has(at, s.want)
			}
		})
	}
}

func TestPublicAPIListsWhatEachSiteServes(t *testing.T) {
	t.Parallel()
	anyone := enginetest.Start(t).Anonymous()
	full, gated := anyone.Get("/_publicApi").OK(), anyone.App().Get("/_publicApi").OK()
	for _, row := range api.Rows() {
		at := "result." + row.Controller + "." + row.Action + ".http"
		for listing, routes := range map[*enginetest.Response][][2]string{full: row.Routes, gated: row.GatedRoutes} {
			if row.Name() == "auth:login" {
				routes = routes[1:] // its GET is for providers, and the SDK must not choose it
			}
			listed := listing.Text(at)
			if strings.Count(listed, `"verb"`) != len(routes) {
				t.Errorf("%s is listed with %s, want %q", row.Name(), listed, routes)
			}
			for _, route := range routes {
				if !strings.Contains(listed, `"verb":"`+route[0]+`","url":"`+route[1]+`"`) {
					t.Errorf("%s is listed without %q", row.Name(), route)
				}
			}
		}
	}
}

func TestAGatedSiteLeavesTheRestToTheApp(t *testing.T) {
	t.Parallel()
	root := enginetest.Start(t).Admin("root").App()
	for _, row := range readTable(t, "routes.tsv") {
		controller, action, verb, target := row[0], row[1], row[2], samplePath(row[3])
		isOurs := controller == "auth" || action == "publicApi" || action == "reset"
		if !isOurs || !strings.HasPrefix(target, "/_") {
			root.Do(verb, target, nil).Reached()
		}
		if !isOurs {
			root.Do(verb, api.GatedPrefix+target, nil).Fails(fault.URLNotFound)
		}
	}
	root.Post("/_query", message("security:getUser", object{"_id": "root"})).Reached()
}

func TestPaths(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	for _, kuid := range []string{"a/b c?", "_me", "é"} {
		g.User(kuid)
	}
	for target, kuid := range map[string]string{
		"//users//root/":      "root",
		"/users/a%2Fb%20c%3F": "a/b c?",
		"/users/%C3%A9":       "é",
		"/users/_me":          "root",
		"/users/%5Fme":        "_me",
		"/users/root?_id=_me": "root",
		"/users/anonymous":    "-1",
		"/users/root?controller=security&action=deleteUser&unknown=1": "root",
	} {
		root.Get(target).OK().Has("result._id", kuid).Lacks("deleteUser")
	}
	root.Get("/Users/root").Fails(fault.URLNotFound).Contains(`"controller":null`)
	root.Get("/users/ROOT").Fails(fault.UserNotFound)
	root.Get("/users/%FF").Fails(fault.HTTPError)
	root.Get("/users/root?a=%zz").Fails(fault.HTTPError)
	root.Do("PATCH", "/users/root", nil).Fails(fault.URLNotFound)
	root.Do("TRACE", "/users/root", nil).Fails(fault.UnsupportedVerb)
}
