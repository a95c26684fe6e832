package api_test

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

func TestALoginMayNameItsStrategyInTheBody(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	g.Account("ada")
	anyone := g.Anonymous()
	socket := anyone.Dial()
	for name, login := range map[string]func(body object) *enginetest.Response{
		"socket": func(body object) *enginetest.Response {
			return socket.Call(message("auth:login", object{"body": body}))
		},
		"_query": func(body object) *enginetest.Response {
			return anyone.Post("/_query", message("auth:login", object{"body": body}))
		},
		"_login": func(body object) *enginetest.Response { return anyone.Post("/_login", body) },
	} {
		t.Log(name)
		body := object{"strategy": "local", "username": "ada", "password": enginetest.Password, "expiresIn": "2h"}
		works(t, anyone.Bearer(login(body).OK().Has("result.ttl", "7200000").Text("result.jwt")), "ada")
		login(object{"strategy": "local", "username": "ada", "password": "a guess"}).Fails(fault.LoginRefused)
		login(object{"strategy": "nosuch"}).Fails(fault.UnknownStrategy)
		login(object{"strategy": 1}).Fails(fault.InvalidType)
		login(object{"username": "ada"}).Fails(fault.MissingArgument)
	}
	anyone.Post("/_login", url.Values{"strategy": {"local"}, "username": {"ada"}, "password": {enginetest.Password}}).OK()

	// An argument wins over the body.
	body := object{"strategy": "nosuch", "username": "ada", "password": enginetest.Password, "expiresIn": "2h"}
	anyone.Post("/_login/local", body).OK().Has("result.ttl", "3600000")
	body["strategy"] = "local"
	anyone.Post("/_login?expiresIn=1m", body).OK().Has("result.ttl", "60000")
}

func TestAClosureSeesTheStrategyThatALoginNamesInItsBody(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	g.Account("ada")
	root := g.Admin("root")
	root.Put("/roles/careful", `{"controllers": {"auth": {"actions": {"login":
		{"test": "return $requestObject.data.strategy !== 'local'"}}}}}`).OK()
	root.Put("/profiles/careful", `{"policies": [{"roleId": "careful"}]}`).OK()
	bob := g.User("bob", "careful")
	body := object{"strategy": "local", "username": "ada", "password": enginetest.Password}
	bob.Post("/_login/local", body).Fails(fault.Forbidden)
	bob.Post("/_login", body).Fails(fault.Forbidden)
	bob.Post("/_login", object{"strategy": "other"}).Fails(fault.UnknownStrategy)
}

func TestAGatedSiteLeavesTheBareLoginPathToItsApp(t *testing.T) {
	t.Parallel()
	ada := enginetest.Start(t).User("ada").App()
	ada.Post("/_login", nil).Reached()
	ada.Get("/_login").Reached()
}

func TestNoListedRouteWouldPutCredentialsInAURL(t *testing.T) {
	t.Parallel()
	root := enginetest.Start(t).Admin("root")
	for at, listing := range map[string]*enginetest.Response{
		"result":                              root.App().Get("/_publicApi"),
		"result.routes":                       root.Get("/_capabilities"),
		"result.serverInfo.kuzzle.api.routes": root.Get("/_serverInfo"),
	} {
		listing.Has(at+".auth.login.http.0.verb", "POST")
		if second := listing.Text(at + ".auth.login.http.1.verb"); second == "GET" {
			t.Errorf("%s lists a GET for a login", at)
		}
	}
}

func TestServerInfoNamesKuzzlesStorages(t *testing.T) {
	t.Parallel()
	info := enginetest.Start(t).Admin("root").Get("/_serverInfo").OK()
	for _, name := range []string{"internalStorage", "publicStorage", "storageEngine", "internalCache", "memoryStorage"} {
		info.Has("result.serverInfo.services."+name+".backend", "sqlite")
	}
}

func TestAMappedObjectWithoutFieldsHasAType(t *testing.T) {
	t.Parallel()
	root := enginetest.Start(t).Admin("root")
	shown := root.Get("/roles/_mapping").OK().Has("result.mapping.controllers.type", "object")
	root.Put("/roles/_mapping", `{"properties": `+shown.Text("result.mapping")+`}`).OK().Has("result.properties.controllers.type", "object")

	root.Put("/users/_mapping", `{"properties": {"outer": {"properties": {"inner": {"type": "object"}}}}}`).OK()
	root.Get("/users/_mapping").Has("result.mapping.outer.type", "").Has("result.mapping.outer.properties.inner.type", "object")
}

func TestAnEmptyPasswordInAnUpdateLeavesThePassword(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada := g.Admin("root"), g.Account("ada")
	root.Put("/credentials/local/ada/_update", object{"username": "ada", "password": ""}).OK()
	root.Put("/credentials/local/ada/_update", object{"password": ""}).OK().Has("result.username", "ada")
	ada.Put("/_me/credentials/local/_update", object{"username": "lovelace", "password": ""}).OK()
	works(t, ada, "ada")
	g.Anonymous().Login("lovelace", enginetest.Password).OK()
	g.Anonymous().Login("lovelace", "").Fails(fault.LoginRefused)

	root.Put("/credentials/local/ada/_update", object{}).Is(http.StatusBadRequest)
	root.Put("/credentials/local/ada/_update", object{"password": 0}).Is(http.StatusBadRequest)
	root.Post("/credentials/local/root/_create", object{"username": "root", "password": ""}).Is(http.StatusBadRequest)
}

func TestKeysAreListedInTheOrderOfTheirMaking(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root, ada := g.Admin("root"), g.User("ada")
	for i := range 15 {
		ada.Post("/api-keys/_create", object{"description": fmt.Sprint(i)}).OK()
	}
	first, rest := ada.Post("/api-keys/_search", nil), root.Post("/users/ada/api-keys/_search?from=10", nil)
	for i := range 15 {
		page := first
		if i >= 10 {
			page = rest
		}
		page.Has(fmt.Sprintf("result.hits.%d._source.description", i%10), fmt.Sprint(i))
	}
}
