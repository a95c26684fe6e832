package federation

import (
	"net/url"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
)

func lookUp(admin enginetest.Client, name string) *enginetest.Response {
	return admin.Get("/accounts/_kuid?name=" + url.QueryEscape(name))
}

func TestANameThatMeansSeveralPeopleIsRefused(t *testing.T) {
	g, admin, login := start(t, Config{SignUp: &SignUp{Anyone: true}, TrustUsername: true})
	signUp := func(id, name string) string { return login(Identity{ID: id, Username: name}).OK().Text("result._id") }
	g.Account("ada")
	g.Account("Émile")
	ada, olga, first, second := signUp("a1", "Ada"), signUp("o1", "olga"), signUp("t1", "twin"), signUp("t2", "twin")
	for _, name := range []string{"ada", "username:ada"} {
		lookUp(admin, name).Fails(fault.AmbiguousUser).Contains("kuid:ada").Contains("kuid:" + ada)
	}
	lookUp(admin, "idp:twin").Fails(fault.AmbiguousUser).Contains(first).Contains(second)
	for name, want := range map[string]string{
		"olga": olga, "OLGA": olga, "username:olga": olga, "idp:ada": ada, "idp:t2": second, ada: ada,
		"local:ada": "ada", "kuid:ada": "ada", "éMILE": "Émile", "anonymous": "-1",
	} {
		lookUp(admin, name).OK().Has("result._id", want)
	}
	unknown := strings.Fields("olg olg* olg? kuid:olga local:olga username:root username: kuid:")
	for _, name := range append(unknown, strings.Repeat("a", 2048)) {
		lookUp(admin, name).Fails(fault.UserNotFound)
	}
	lookUp(admin, strings.Repeat("a", 2049)).Fails(fault.InvalidArgument)
	lookUp(g.Session("ada"), "olga").Fails(fault.Forbidden)
}

func TestANameThatIsNotTrustedIsFoundOnlyIfNobodyElseHasIt(t *testing.T) {
	_, admin, login := start(t, Config{SignUp: &SignUp{Anyone: true}})
	signUp := func(id, name string) string { return login(Identity{ID: id, Username: name}).OK().Text("result._id") }
	olga, impostor := signUp("o1", "Olga"), signUp("r1", "root")
	for name, want := range map[string]string{"olga": olga, "idp:o1": olga, "root": "root", "idp:root": impostor} {
		lookUp(admin, name).OK().Has("result._id", want)
	}
	signUp("r1", "olga")
	lookUp(admin, "olga").Fails(fault.AmbiguousUser)
	lookUp(admin, "idp:root").Fails(fault.UserNotFound)
	admin.Delete("/users/" + olga).OK()
	lookUp(admin, "olga").Has("result._id", impostor)
}

func TestAProviderDoesNotDemoteTheLastAdminWhoCanSignIn(t *testing.T) {
	_, admin, login := start(t, Config{SignUp: &SignUp{Anyone: true}, Grant: []Grant{{"admin", Match{"groups", []string{"wheel"}}}}})
	kuid := login(Identity{ID: "a1", Claims: Claims{"groups": "wheel"}}).OK().Text("result._id")
	admin.Post("/users/_invite?_id=heir", `{"username": "heir", "content": {"profileIds": ["admin"]}}`).OK()
	login(Identity{ID: "a1"}).OK()
	admin.Get("/users/"+kuid).Has("result._source.profileIds", `["default","admin"]`)

	admin.Post("/credentials/idp/heir/_create", `{"id": "h1"}`).OK()
	login(Identity{ID: "a1"}).OK()
	admin.Get("/users/"+kuid).Has("result._source.profileIds", `["default"]`)
}
