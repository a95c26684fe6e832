package tests

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// Whatever was written against a release must keep working. Each testdata/release* lists what one offered, and is never changed.

var newRelease = flag.String("new-release", "", "a directory that receives the lists of what this commit offers")

// released returns the lines of a list, from all releases.
func released(t *testing.T, list string) (lines []string) {
	t.Helper()
	paths, _ := filepath.Glob("testdata/release*/" + list) // the pattern is well formed
	for _, path := range paths {
		text, err := os.ReadFile(path)
		harness.Must(t, err)
		lines = append(lines, strings.Split(strings.TrimSpace(string(text)), "\n")...)
	}
	if len(lines) == 0 && *newRelease == "" {
		t.Fatalf("no release has the list %s", list)
	}
	return lines
}

func wantStillOffered(t *testing.T, list string, offered []string) {
	t.Helper()
	for _, line := range released(t, list) {
		if !slices.Contains(offered, line) {
			t.Errorf("a release has this, and it is gone or has changed: %s", line)
		}
	}
	if *newRelease != "" {
		slices.Sort(offered)
		harness.Must(t, os.MkdirAll(*newRelease, 0o750))
		harness.Must(t, os.WriteFile(filepath.Join(*newRelease, list), []byte(strings.Join(slices.Compact(offered), "\n")+"\n"), 0o600))
	}
}

func TestReleasedGoNamesAreStillThere(t *testing.T) {
	t.Parallel()
	const module = "github.com/kuidgate/kuidgate/"
	list := exec.Command("go", "list", "-export", "-f", "{{.ImportPath}} {{.Export}}", "./caddymodule", "./strategies/...", "./tokenstore/...")
	list.Dir = harness.Root()
	out, err := list.Output()
	harness.Must(t, err)
	compiled := map[string]string{}
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(compiled[path]) })
	var offered []string
	for path := range compiled {
		pkg, err := packages.Import(path)
		harness.Must(t, err)
		offered = append(offered, strings.TrimPrefix(path, module))
		for _, name := range slices.DeleteFunc(pkg.Scope().Names(), func(name string) bool { return !token.IsExported(name) }) {
			for _, fact := range factsOf(pkg.Scope().Lookup(name)) {
				offered = append(offered, strings.TrimPrefix(path, module)+"."+name+fact)
			}
		}
	}
	wantStillOffered(t, "go.txt", offered)
}

// factsOf lists what another module's code can rely on about an exported name.
func factsOf(object types.Object) (facts []string) {
	switch object := object.(type) {
	case *types.Const:
		return []string{" const " + spell(object.Type()) + " = " + object.Val().ExactString()}
	case *types.Var, *types.Func:
		return []string{" " + spell(object.Type())}
	}
	switch shape := object.Type().Underlying().(type) {
	case *types.Interface:
		// All in one line, since one more method would break those who implement it.
		var methods []string
		for method := range shape.Methods() {
			methods = append(methods, method.Name()+" "+spell(method.Type()))
		}
		return []string{" interface { " + strings.Join(methods, "; ") + " }"}
	case *types.Struct:
		facts = append(facts, " struct")
		for i := range shape.NumFields() {
			if field := shape.Field(i); field.Exported() {
				facts = append(facts, strings.TrimSpace("."+field.Name()+" "+spell(field.Type())+" "+shape.Tag(i)))
			}
		}
	default:
		facts = append(facts, " type "+spell(shape))
	}
	for selection := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		if method := selection.Obj(); method.Exported() {
			facts = append(facts, "."+method.Name()+" method "+spell(method.Type()))
		}
	}
	return facts
}

// spell writes a type without the names of parameters, which may change.
func spell(t types.Type) string {
	signature, isFunc := t.(*types.Signature)
	if !isFunc {
		return types.TypeString(t, (*types.Package).Name)
	}
	list := func(tuple *types.Tuple) string {
		var all []string
		for v := range tuple.Variables() {
			all = append(all, spell(v.Type()))
		}
		return "(" + strings.Join(all, ", ") + ")"
	}
	if signature.Variadic() {
		return "variadic func" + list(signature.Params()) + " " + list(signature.Results())
	}
	return "func" + list(signature.Params()) + " " + list(signature.Results())
}

var (
	subcommandsInHelp = regexp.MustCompile(`(?s)Available Commands:\n(.*?)\n\n`)
	flagInHelp        = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \w+)?  `)
)

func TestReleasedCommandsAndFlagsAreStillThere(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	var offered []string
	var walk func(command string)
	walk = func(command string) {
		help, err := s.Command(append(strings.Fields(command), "--help")...).Output()
		harness.Must(t, err)
		offered = append(offered, command)
		for _, found := range flagInHelp.FindAllStringSubmatch(string(help), -1) {
			offered = append(offered, command+" "+found[2]+found[3], strings.TrimSpace(command+" "+found[1]))
		}
		if found := subcommandsInHelp.FindSubmatch(help); found != nil {
			for line := range strings.Lines(string(found[1])) {
				walk(command + " " + strings.Fields(line)[0])
			}
		}
	}
	walk("kuidgate")
	wantStillOffered(t, "commands.txt", offered)
}

// otherRoutes are those that /_publicApi does not list.
var otherRoutes = []string{
	"GET /_healthcheck", "GET /_ready", "GET /_auth", "GET /_auth/jwks.json", "GET /_auth/login", "POST /_auth/login", "GET /_auth/logout",
	"POST /_auth/logout", "GET /_auth/verify", "GET /_auth/continue", "GET /_auth/callback", "GET /_auth/account", "GET /_auth/reset",
	"GET /_auth/setup", "GET /_auth/forgot", "GET /_auth/totp", "GET /_auth/passkey", "GET /_auth/link/:strategy", "GET /_auth/portal",
	"GET /_auth/admin", "GET /_auth/admin/invite", "GET /_auth/admin/user", "GET /_auth/admin/profiles", "GET /_auth/admin/profile",
	"GET /_auth/admin/roles", "GET /_auth/admin/role", "GET /_auth/admin/audit",
}

func TestReleasedRoutesStillLeadToTheirActions(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, caddyfile("portal {$API}", gated("kuidgate {\npublic *\n}")))
	admin := s.API.As("admin")
	admin.Call(http.MethodPut, "/profiles/anonymous/_update", harness.Object{"rateLimit": 0})
	type action struct{ HTTP []struct{ Verb, URL string } }
	candidates := map[string]bool{}
	routes := slices.Clone(otherRoutes)
	for _, actions := range harness.Result[map[string]map[string]action](admin.Call(http.MethodGet, "/_publicApi", nil)) {
		for _, a := range actions {
			for _, route := range a.HTTP {
				routes = append(routes, route.Verb+" "+route.URL)
			}
		}
	}
	for _, route := range routes {
		for _, line := range []string{"api " + route, "gated " + route, "gated " + strings.Replace(route, " ", " /_auth/api", 1)} {
			candidates[line] = true
		}
	}
	// A route may go on working though it is not listed.
	for _, line := range released(t, "routes.txt") {
		candidates[strings.Join(strings.Fields(line)[:3], " ")] = true
	}
	var offered []string
	sites, parameter := map[string]harness.Client{"api": s.API, "gated": s.Site}, regexp.MustCompile(`:\w+`)
	for line := range maps.Keys(candidates) {
		words := strings.Fields(line)
		if answer := answererOf(sites[words[0]].Do(words[1], parameter.ReplaceAllString(words[2], "local"), nil)); answer != "" {
			offered = append(offered, line+" "+answer)
		}
	}
	wantStillOffered(t, "routes.txt", offered)
}

// answererOf says which action gave a response, or the gate otherwise, or the app. It returns "" if there is no such route.
func answererOf(r harness.Response) string {
	action := regexp.MustCompile(`"controller":"([^"]+)","action":"(\w+)"`).FindStringSubmatch(r.Body)
	switch {
	case r.Header.Get("X-Test-Upstream") != "":
		return "app"
	case action != nil:
		return fmt.Sprintf("%s:%s", action[1], action[2])
	case r.Status == http.StatusNotFound || r.Status == http.StatusMethodNotAllowed:
		return ""
	}
	return "gate"
}
