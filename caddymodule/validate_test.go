package caddymodule

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestValidationFindsAPortalThatNoSiteServes(t *testing.T) {
	const global = "{\nkuidgate {\nportal http://auth.example.com\n}\n}\n"
	const gated = "http://app.example.com {\nkuidgate\n}\n"
	for sites, served := range map[string]bool{
		"":    false,
		gated: false,
		"http://auth.example.com {\nrespond ok\n}\n":                                                false,
		gated + "http://auth.example.com:81 {\nkuidgate_api\n}\n":                                   false,
		gated + "http://auth.example.com {\nkuidgate_api\n}\n":                                      true,
		gated + "&(api) {\nkuidgate_api\n}\nhttp://auth.example.com {\ninvoke api\n}\n":             true,
		gated + ":9091 {\nkuidgate_forward_auth {\nsite http://auth.example.com\n}\n}\n":            true,
		gated + "http://auth.example.com {\nhandle {\nkuidgate\n}\n}\nhttp://z.test:81 {\nabort\n}": true,
	} {
		// Caddy provisions its apps and servers in a random order.
		for range 6 {
			if _, err := load(global + sites); (err == nil) != served || err != nil && !strings.Contains(err.Error(), "no site serves") {
				t.Fatalf("err = %v for\n%s", err, sites)
			}
		}
	}
}

func TestValidationFindsWhatTheStoreWouldRefuse(t *testing.T) {
	const policy = "strategy local {; password_policy {; password_regex .{12,}; }; }"
	user := func(kuid, profile, strategy, username, password string) string {
		return fmt.Sprintf(`%q: {"content": {"profileIds": [%q]}, "credentials": {%q: {"username": %q, "password": %q}}}`,
			kuid, profile, strategy, username, password)
	}
	ada := user("ada", "default", "local", "ada", "a long enough phrase")
	for _, c := range []struct {
		options, securities, want string
		// always is set for a mistake that nothing in a store could make up for.
		always bool
	}{
		{"", `{"users": {` + ada + `}}`, "", false},
		{"", `{"profiles": {"staff": {"policies": [{"roleId": "clerk"}]}}}`, `"clerk" not found, at `, false},
		{"", `{"roles": {"anonymous": {"controllers": {"auth": {"actions": {"logout": true}}}}}}`, "must keep auth:login", true},
		{"", `{"profiles": {"a": {"policies": [{"roleId": "clerk"}]}, "admin": {"policies": [{"roleId": "default"}]}}}`, "In profiles", true},
		{"", `{"users": {` + user("bob", "staff", "local", "bob", "x") + `}}`, `"staff" not found`, false},
		{"", `{"users": {` + user("bob", "default", "corp", "bob", "x") + `}}`, `Unknown strategy "corp"`, false},
		{"", `{"users": {` + ada + "," + user("bob", "default", "local", "ADA", "x") + `}}`, "this username", false},
		{policy, `{"users": {` + user("bob", "default", "local", "bob", "hunter2") + `}}`, `at "bob"`, false},
		{policy + "; first_admin admin hunter2", `{}`, "first_admin", false},
	} {
		dir := t.TempDir()
		file := filepath.Join(dir, "securities.json")
		caddyfile := caddyfileWith("global", fmt.Sprintf("data_dir %s; securities %s; %s", dir, file, c.options))
		if err := os.WriteFile(file, []byte(c.securities), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := load(caddyfile)
		if text := fmt.Sprint(err); (err == nil) != (c.want == "") || !strings.Contains(text, c.want) || strings.Contains(text, "hunter2") {
			t.Errorf("%s: err = %v, want %q", c.securities, err, c.want)
		}
		if err := os.WriteFile(filepath.Join(dir, "identities.db"), nil, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := load(caddyfile); (err != nil) != c.always {
			t.Errorf("%s, where there is a store: err = %v", c.securities, err)
		}
	}
}

func TestValidationRefusesADataDirectoryThatIsAFile(t *testing.T) {
	if _, err := load(caddyfileWith("global", "data_dir testdata/shortest.json")); err == nil || !strings.Contains(err.Error(), "data_dir") {
		t.Errorf("err = %v", err)
	}
}
