package caddymodule

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"
)

// testdata/release1 holds the Caddyfiles of that release's docs, and the JSON that it made of each. Never change them.
func TestWhatAReleaseDocumentedStillLoads(t *testing.T) {
	t.Setenv("XDG_DATA_HOME", t.TempDir())
	caddyfiles, _ := filepath.Glob("testdata/release*/*.Caddyfile") // the pattern is well formed
	if len(caddyfiles) == 0 {
		t.Fatal("there are no Caddyfiles")
	}
	// These name certificates and pictures that only their reader has, so their load ends there.
	needsAFile := regexp.MustCompile(`release1/(ldap-2|people-2|saml-[456])\.`)
	for _, path := range caddyfiles {
		t.Run(path, func(t *testing.T) {
			caddyfile := read(t, path)
			for _, use := range regexp.MustCompile(`\{env\.(\w+)\}`).FindAllStringSubmatch(caddyfile, -1) {
				t.Setenv(use[1], strings.Repeat("s", 32))
			}
			_, fromCaddyfile := load(caddyfile)
			fromJSON := validateQuietly(t, read(t, strings.TrimSuffix(path, "Caddyfile")+"json"))
			for _, err := range []error{fromCaddyfile, fromJSON} {
				if err != nil && (!needsAFile.MatchString(path) || !strings.Contains(err.Error(), "no such file")) {
					t.Error(err)
				}
			}
		})
	}
}

func validateQuietly(t *testing.T, text string) error {
	t.Helper()
	var config caddy.Config
	if err := json.Unmarshal([]byte(text), &config); err != nil {
		t.Fatal(err)
	}
	config.Logging = &caddy.Logging{Logs: map[string]*caddy.CustomLog{"default": {BaseLog: caddy.BaseLog{Level: "FATAL"}}}}
	return caddy.Validate(&config)
}
