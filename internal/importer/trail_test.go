package importer_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/importer"
)

func TestTheTrailNamesWhatAnImportChanged(t *testing.T) {
	g := enginetest.Start(t)
	root := g.Account("root", "admin")
	g.Account("former", "admin")
	g.Account("ada")
	overwrite := importer.Options{Existing: accounts.Overwrite, Address: "192.0.2.9"}
	file := csv(t, "username,password,profiles\nformer,,\nada,a secret phrase,admin\neve,,admin\nbob,,\n")
	load(t, g, file, importer.Options{Existing: accounts.Overwrite, DryRun: true})
	root.Get("/audit").OK().Lacks("operator:import")

	load(t, g, file, overwrite)
	for kuid, want := range map[string][2]string{
		"former": {"replaced; profiles: default", "profiles: admin"}, "ada": {"replaced; profiles: admin", "profiles: default"},
		"eve": {"created; profiles: admin", ""}, "bob": {"created; profiles: default", ""},
	} {
		found := root.Get("/audit?type=change&size=1&userId="+kuid).Has("result.hits.0.action", "operator:import").
			Has("result.hits.0.actor", "(operator)").Has("result.hits.0.address", "192.0.2.9").Contains(`"detail":"` + want[0])
		if want[1] != "" {
			found.Has("result.hits.0.before", want[1])
		}
	}
	root.Get("/audit").Lacks("secret phrase").Lacks("$argon2").Lacks("too many")

	// The second run changes nothing.
	for range 2 {
		load(t, g, securities(t, `{"roles": {"reader": {"controllers": {"wiki": {"actions": {"get": true}}}}},
			"profiles": {"default": {"policies": [{"roleId": "default"}, {"roleId": "reader"}]}}}`), overwrite)
		root.Get("/audit?userId=reader").Has("result.total", "1").Has("result.hits.0.detail", "role created; actions: wiki:get=true")
		root.Get("/audit?userId=default").Has("result.total", "1").Has("result.hits.0.detail", "profile changed; policies: default, reader")
	}
}

func TestACrowdInAnImportNeitherFloodsTheTrailNorHidesAnAdmin(t *testing.T) {
	g := enginetest.Start(t)
	root := g.Admin("root")
	g.Account("ada")
	var file strings.Builder
	file.WriteString("username,password,profiles\n")
	for i := range importer.StepEntries + 2 {
		fmt.Fprintf(&file, "user%d,%s,\n", i, sha)
	}
	load(t, g, csv(t, file.String()+"ada,,\neve,,admin\n"), importer.Options{Existing: accounts.Overwrite})
	if events := strings.Count(g.Log(), "action=operator:import"); events != 1000+2+1 {
		t.Errorf("the import has %d events", events)
	}
	root.Get("/audit?size=1").Has("result.hits.0.detail", "too many to name; further new users: 3002")
	root.Get("/audit?userId=eve").Contains("created; profiles: admin")
	root.Get("/audit?userId=ada").Contains("replaced")
}
