package gate_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/gate"
)

type object = map[string]any

func under(prefix string) *gate.Matcher {
	return &gate.Matcher{Reads: gate.Path, Match: func(r *http.Request, _ bool) (bool, error) { return strings.HasPrefix(r.URL.Path, prefix), nil }}
}

func startSite(t testing.TB, site gate.Site) *enginetest.Gateway {
	t.Helper()
	return enginetest.Start(t, func(o *enginetest.Options) { o.Site = site })
}

// grant makes a role with some actions on documents, and a profile of the same name.
func grant(root enginetest.Client, name string, actions object, restrictedTo ...object) {
	root.Put("/roles/"+name, object{"controllers": object{"document": object{"actions": actions}}}).OK()
	policy := object{"roleId": name}
	if restrictedTo != nil {
		policy["restrictedTo"] = restrictedTo
	}
	root.Put("/profiles/"+name, object{"policies": []object{policy}}).OK()
}

func newKey(c enginetest.Client) enginetest.Client {
	return c.Bearer(c.Post("/api-keys/_create", object{"description": "script"}).OK().Text("result._source.token"))
}
