package caddymodule

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/check"
)

func checkText(t *testing.T, name, text string) (check.Report, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	t.Setenv("XDG_DATA_HOME", t.TempDir())
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return checkFile(name, "")
}

// checkCase is a line of testdata/check.txt: whether it is sound, and a site's lines or a whole file, with ";" between lines.
var checkCase = regexp.MustCompile(`(?m)^(sound|wrong)( file)?: (.*)$`)

func TestTheCheckFindsMistakesAndLeavesSoundSitesAlone(t *testing.T) {
	const path = "testdata/check.txt"
	var got strings.Builder
	for i, c := range checkCase.FindAllStringSubmatch(read(t, path), -1) {
		text := strings.ReplaceAll(c[3], "; ", "\n")
		if c[2] == "" {
			text = caddyfileWith("site", c[3])
		}
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			report, err := checkText(t, "Caddyfile", text)
			if err != nil || (len(report.Findings) == 0) != (c[1] == "sound") {
				t.Errorf("%s\nerr = %v, findings: %+v", c[0], err, report.Findings)
			}
			got.WriteString(c[0] + "\n" + describeReport(report))
		})
	}
	wantGolden(t, path, got.String())
}

func describeReport(report check.Report) string {
	var text strings.Builder
	for _, site := range report.Sites {
		var routes []string
		for _, r := range site.Routes {
			words := []string{r.Path, string(r.Access), r.Handler}
			if r.Requires != nil {
				words = append(words, fmt.Sprint(r.Requires))
			}
			if r.If != "" {
				words = append(words, "if "+r.If)
			}
			routes = append(routes, strings.Join(words, " "))
		}
		fmt.Fprintf(&text, "\t%s: %s\n", site.Address, strings.Join(routes, " | "))
	}
	for _, f := range report.Findings {
		fmt.Fprintf(&text, "\t! %s: %s; %s\n", f.At, f.Problem, f.Remedy)
	}
	return text.String()
}

func TestTheDocumentedSitesLookRight(t *testing.T) {
	pages, _ := filepath.Glob("../docs/*.md") // the pattern is well formed
	caddyfiles := []string{read(t, "../Caddyfile.example"), read(t, "testdata/everything.Caddyfile")}
	for _, page := range append(pages, "../README.md") {
		for _, block := range regexp.MustCompile("(?s)```caddyfile\n(.*?)```").FindAllStringSubmatch(read(t, page), -1) {
			caddyfiles = append(caddyfiles, block[1])
		}
	}
	usesGate := regexp.MustCompile(`(?m)^\S.* \{\n(\t.*\n)*\tkuidgate`)
	for i, text := range caddyfiles {
		// Some name files that only their reader has.
		if !usesGate.MatchString(text) || strings.Contains(text, "_file ") {
			continue
		}
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			for _, name := range regexp.MustCompile(`\{env\.(\w+)\}`).FindAllStringSubmatch(text, -1) {
				t.Setenv(name[1], strings.Repeat("s", 32))
			}
			if report, err := checkText(t, "Caddyfile", text); err != nil || len(report.Findings) > 0 {
				t.Errorf("err = %v, findings: %+v\n%s", err, report.Findings, text)
			}
		})
	}
}

func TestAFindingInJSONNamesItsPlace(t *testing.T) {
	report, err := checkText(t, "caddy.json", `{"apps": {"http": {"servers": {"web": {
		"listen": [":8080"],
		"named_routes": {"loop": {"handle": [{"handler": "invoke", "name": "loop"}]}},
		"routes": [
			{"match": [{"path": ["/loop"]}], "handle": [{"handler": "invoke", "name": "loop"}]},
			{"match": [{"path": ["/files/*"]}], "handle": [{"handler": "file_server"}], "terminal": true},
			{"@id": "gate", "handle": [{"handler": "kuidgate"}]},
			{"match": [{"host": ["app.example.com"]}], "handle": [{"handler": "reverse_proxy"}], "terminal": true}
		]}}}}}`)
	if err != nil || len(report.Findings) != 1 {
		t.Fatalf("err = %v, report: %+v", err, report)
	}
	if f := report.Findings[0]; f.At != "apps.http.servers.web.routes[2].handle[0]" || !strings.Contains(f.Problem, "/files/*") {
		t.Errorf("%+v", f)
	}
}

func TestTheCheckOfATangledSiteIsBoundedAndClaimsNothingThatItDidNotTry(t *testing.T) {
	var lines strings.Builder
	for i := range 40 {
		fmt.Fprintf(&lines, "@m%[1]d header X-%[1]d secret%[1]d\nmethod @m%[1]d POST\n", i)
	}
	lines.WriteString("@all {; header A a; header_regexp B b; query c=c; }; route {; kuidgate {; require @all profile admin; }; }")
	report, err := checkText(t, "Caddyfile", caddyfileWith("site", lines.String()))
	if err != nil || len(report.Findings) > 0 || strings.Contains(fmt.Sprint(report), "secret") {
		t.Errorf("err = %v, report: %+v", err, report)
	}
}

func TestAHostOfAWildcardSiteIsTriedWithItsOwnPathsOnly(t *testing.T) {
	var lines strings.Builder
	for i := range 30 {
		fmt.Fprintf(&lines, "@h%[1]d host h%[1]d.example.com\nhandle @h%[1]d {\nkuidgate {\npublic /open%[1]d/*\n}\nfile_server\n}\n", i)
	}
	report, err := checkText(t, "Caddyfile", "http://*.example.com {\n"+lines.String()+"}")
	if err != nil || len(report.Findings) > 0 || len(report.Sites) != 31 {
		t.Fatalf("err = %v, %d sites, findings: %+v", err, len(report.Sites), report.Findings)
	}
	for _, site := range report.Sites {
		if len(site.Routes) > 2 {
			t.Fatalf("%s has the paths of other hosts: %+v", site.Address, site.Routes)
		}
	}
}
