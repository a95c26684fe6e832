package tests

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

func TestCheckTheLoadAndValidateAgreeOnWhatLooksWrong(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, `{$SITE} {
		handle /api/* {
			reverse_proxy {$UPSTREAM}
		}
		handle {
			kuidgate /admin/* {
				require /billing/* profile admin
			}
			kuidgate {
				public /static/*
			}
			reverse_proxy {$UPSTREAM}
		}
	}`)
	findings := []string{"anyone reaches /api/*", "Caddyfile:15", "move `kuidgate`", "`require /billing/* profile admin` can never apply", "Caddyfile:13"}
	k := commandLine{t: t, s: s}
	running := k.exits(1, "check").says(findings...).says("Found 2 problems.")
	said, err := s.Command("validate", "--config", "Caddyfile").CombinedOutput()
	harness.Must(t, err)
	printed{t: t, stdout: string(said)}.says(findings...)
	printed{t: t, stdout: s.Log()}.says(findings...)

	var report struct {
		Sites []struct {
			Routes []struct{ Path, Access string }
		}
	}
	harness.Must(t, json.Unmarshal([]byte(k.exits(1, "check", "--json").stdout), &report))
	if len(report.Sites) != 1 || len(report.Sites[0].Routes) != 5 {
		t.Fatalf("want one site with five routes, but got %+v", report)
	}
	for _, route := range report.Sites[0].Routes {
		status := s.Site.Get(strings.Replace(route.Path, "*", "page", 1)).Status
		if (status == http.StatusUnauthorized) != (route.Access == "guarded") {
			t.Errorf("%s is shown as %s, and a stranger gets %d", route.Path, route.Access, status)
		}
	}

	s.Stop()
	if file := k.exits(1, "check", "--config", "Caddyfile"); file.stdout != running.stdout {
		t.Errorf("the file's report is\n%s\nand the server's\n%s", file.stdout, running.stdout)
	}
	k.exits(3, "check")
}

func TestCheckOfAFileNeedsNoServerAndSaysWhyItCannotLoad(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	k := commandLine{t: t, s: s}
	s.WriteFile("site.conf", "http://app.example.com {\nkuidgate\nreverse_proxy 127.0.0.1:1\n}")
	k.ok("check", "--config", "site.conf", "--adapter", "caddyfile").says("http://app.example.com", "guarded", "Nothing looks wrong.")
	k.exits(1, "check", "--config", "site.conf").says("--adapter")
	k.exits(2, "check", "--adapter", "caddyfile").says("--config")
	s.WriteFile("Caddyfile", "http://app.example.com {\nkuidgate {\nrequire nobody\n}\n}")
	k.exits(1, "check", "--config", "Caddyfile").says("Caddyfile:3")
	s.WriteFile("Caddyfile", "http://app.example.com {\nrespond hello\n}")
	k.exits(1, "check", "--config", "Caddyfile").says("has no kuidgate")
}

func TestLoginWorksWhereTheSiteRewritesBeforeTheGate(t *testing.T) {
	t.Parallel()
	for name, lines := range map[string]string{
		"rewrite":   "rewrite * /index.php\nhandle {\nkuidgate\nreverse_proxy {$UPSTREAM}\n}",
		"prefix":    "rewrite * /app{uri}\nroute {\nkuidgate\nreverse_proxy {$UPSTREAM}\n}",
		"try_files": "root * {system.wd}\ntry_files {path} /index.html\nhandle {\nkuidgate\nreverse_proxy {$UPSTREAM}\n}",
		"variable": "root * {system.wd}\nvars page index\ntry_files {path} /{vars.page}.html\n" +
			"route {\nkuidgate\nreverse_proxy {$UPSTREAM}\n}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := harness.New(t)
			s.WriteFile("index.html", "the app")
			s.Start(caddyfile("", "{$SITE} {\n"+lines+"\n}"))
			wantLoginLeadsBack(t, s.Site, "/inbox?x=1")
			admin := s.Site.As("admin")
			admin.Call(http.MethodPost, "/_logout", nil)
			admin.Get("/inbox").WantRefused(http.StatusUnauthorized)
		})
	}
}

func TestASiteCanStillRewriteOneOfTheGatesPathsForItsApp(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, caddyfile("", gated("rewrite /_me /api/me\nroute {\nkuidgate\n}")))
	if seen := s.Site.As("admin").Get("/_me").WantKuid("admin"); seen.URI != "/api/me" {
		t.Errorf("the app received %s", seen.URI)
	}
}

func TestTheLineThatALostLoginAsksForMendsIt(t *testing.T) {
	t.Parallel()
	const remedy = "kuidgate /_auth/*"
	for name, lines := range map[string]string{
		"redir":      "@other not path /app/*\nredir @other /app/\nhandle {\nkuidgate\nreverse_proxy {$UPSTREAM}\n}",
		"expression": "@app expression {path}.startsWith('/app/')\nhandle @app {\nkuidgate\nreverse_proxy {$UPSTREAM}\n}",
		"invoke":     "invoke /app/* guarded\nreverse_proxy {$UPSTREAM}",
		"try_files":  "root * {system.wd}\ntry_files /{file} =404\nhandle {\nkuidgate\nreverse_proxy {$UPSTREAM}\n}",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			config := func(addition string) string {
				return caddyfile("", "&(guarded) {\nkuidgate\n}\n{$SITE} {\n"+addition+"\n"+lines+"\n}")
			}
			s := harness.New(t)
			s.WriteFile("inbox", "a file for try_files")
			s.Start(config(""))
			printed{t: t, stdout: s.Log()}.says("nobody can log in", remedy)
			s.Start(config(remedy))
			commandLine{t: t, s: s}.ok("check")
			wantLoginLeadsBack(t, s.Site, "/app/inbox")
		})
	}
}
