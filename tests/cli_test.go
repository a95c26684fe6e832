package tests

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// commandLine runs `caddy kuidgate` beside a server.
type commandLine struct {
	t     testing.TB
	s     *harness.Server
	input string
}

// printed is the outcome of a command.
type printed struct {
	t              testing.TB
	stdout, stderr string
}

func (c commandLine) typing(input string) commandLine { c.input = input; return c }

func (c commandLine) ok(args ...string) printed { c.t.Helper(); return c.exits(0, args...) }

func (c commandLine) exits(code int, args ...string) printed {
	c.t.Helper()
	var stdout, stderr strings.Builder
	cmd := c.s.Command(append([]string{"kuidgate"}, args...)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(c.input), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code || strings.Contains(stdout.String()+stderr.String(), harness.Password) {
		c.t.Fatalf("kuidgate %q: %v, want the exit code %d and no password\n%s%s", args, err, code, &stdout, &stderr)
	}
	return printed{c.t, stdout.String(), stderr.String()}
}

func (p printed) says(texts ...string) printed {
	p.t.Helper()
	for _, text := range texts {
		if !strings.Contains(p.stdout+p.stderr, text) {
			p.t.Errorf("the output lacks %q:\n%s%s", text, p.stdout, p.stderr)
		}
	}
	return p
}

func (p printed) line() string { return strings.TrimSpace(p.stdout) }

func (p printed) decode(into any) {
	p.t.Helper()
	harness.Must(p.t, json.Unmarshal([]byte(p.stdout), into))
}

func tryPassword(s *harness.Server, username, password string) harness.Response {
	return s.Site.Post("/_login/local", harness.Object{"username": username, "password": password})
}

func TestTheCommandLineManagesUsers(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, caddyfile("", gated("kuidgate {\nrequire /admin/* profile admin\n}")))
	cli := commandLine{t: t, s: s}
	cli.typing("\ufeff"+harness.Password+"\r\n").ok("users", "add", "Ada", "--kuid", "k1", "--set", "email=ada@example.com").says("Created k1.")
	cli.exits(1, "users", "add", "bob").says("the password is empty")
	cli.exits(2, "users", "add", "bob", harness.Password).says("write it like")
	cli.exits(2, "users", "frobnicate").says("set-password")
	cli.exits(2, "users", "list", "--password=x")
	cli.exits(1, "users", "delete", "nobody", "--json").says(`"id": "security.user.not_found"`)
	cli.exits(1, "users", "delete", "admin").says("last admin")
	ada := s.Site.As("ada")
	ada.Get("/").WantKuid("k1")

	cli.ok("explain", "ada", "get", s.Site.URL+"/admin/x").says("Refused.")
	cli.ok("users", "set-profiles", "ADA", "default", "admin")
	cli.ok("explain", "k1", "GET", s.Site.URL+"/admin/x").says("Allowed.")
	ada.Get("/admin/x").WantKuid("k1")

	var sessions []struct{ SessionID string }
	cli.ok("sessions", "list", "ada", "--json").decode(&sessions)
	other := s.Site.As("ada")
	cli.exits(2, "sessions", "revoke", "ada")
	cli.ok("sessions", "revoke", "ada", sessions[0].SessionID)
	ada.Get("/").WantRefused(http.StatusUnauthorized)
	other.Get("/").WantKuid("k1")
	cli.ok("sessions", "revoke", "ada", "--all")
	other.Get("/").WantRefused(http.StatusUnauthorized)

	key := s.Site.Bearer(cli.ok("keys", "create", "ada", "for\x1b[2J\nscripts", "--id", "ci", "--expires-in", "2d").line())
	cli.ok("keys", "list", "ada").says(`for\x1b[2J\nscripts`)
	cli.ok("users", "disable", "ada").says("Disabled ada (k1).")
	cli.ok("users", "list").says("k1     Ada    default,admin  disabled")
	key.Get("/").WantRefused(http.StatusUnauthorized)
	cli.ok("users", "enable", "k1").says("Enabled k1.")
	key.Get("/").WantKuid("k1")
	cli.ok("keys", "delete", "ada", "ci")
	key.Get("/").WantRefused(http.StatusUnauthorized)

	for _, link := range []string{cli.ok("users", "reset-link", "ada").line(), cli.ok("users", "add", "k1", "--kuid", "k2", "--invite").line()} {
		if !strings.HasPrefix(link, "http://localhost:") || !strings.Contains(link, "/_auth/reset") {
			t.Errorf("the link is %q", link)
		}
	}
	cli.exits(1, "users", "delete", "k1").says(`kuid:k1 (local username "Ada")`, `kuid:k2 (local username "k1")`)
	cli.ok("users", "delete", "username:k1").says("Deleted username:k1 (k2).")
	s.API.As("admin").Get("/audit?type=change").WantText(`"action":"security:deleteUser","actor":"(operator)","target":"k2"`)
}

func TestALifetimeThatIsEasilyMisreadGetsAWarning(t *testing.T) {
	t.Parallel()
	cli := commandLine{t: t, s: harness.Start(t, plainGate)}
	for lifetime, want := range map[string]string{"30": "lasts 30 ms", "3M": "lasts 3 min", "30d": "", "30m": "", "-1": "", "": ""} {
		made := cli.ok("keys", "create", "admin", "a key", "--expires-in="+lifetime).says(want)
		if strings.Contains(made.stderr, "Warning") != (want != "") || strings.ContainsAny(made.line(), " \n") {
			t.Errorf("--expires-in %q prints %s%s", lifetime, made.stdout, made.stderr)
		}
	}
}

func TestALockedOutAdminGetsBackIn(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, caddyfile("login_limit {\nper_account 2 1h\n}", gated("kuidgate")))
	for range 2 {
		tryPassword(s, "admin", "forgotten").Want(http.StatusUnauthorized)
	}
	tryPassword(s, "admin", harness.Password).Want(http.StatusTooManyRequests)
	cli := commandLine{t: t, s: s}
	cli.typing("a new phrase\n").ok("users", "set-password", "admin")
	cli.ok("users", "reset-factors", "admin")
	tryPassword(s, "admin", "a new phrase").Want(http.StatusOK)
}

func TestOnlyTheCommandLineIsTheOperator(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, caddyfile("", gated("kuidgate")))
	query := harness.Object{"controller": "security", "action": "getUser", "_id": "admin", "operator": true}
	s.API.Post("/_query", query).Want(http.StatusUnauthorized)
	s.API.With("Content-Type", "application/vnd.kuidgate.v1").Post("/kuidgate/backup", nil).Want(http.StatusNotFound)
	s.CaddyAPI(http.MethodGet, "/kuidgate/backup", nil).Want(http.StatusBadRequest)
	s.CaddyAPI(http.MethodPost, "/kuidgate/query", query).Want(http.StatusBadRequest)

	cli := commandLine{t: t, s: s}
	cli.exits(3, "users", "list", "--address", harness.Loopback(s.Port("UNUSED_PORT"))).says("start Caddy")
	cli.exits(3, "users", "list", "--address", s.Upstream.Address).says("is not Caddy's admin endpoint")
	harness.Must(t, s.Reload("{$SITE} {\nrespond hello\n}"))
	cli.exits(1, "users", "list").says("its configuration has no kuidgate")
}

func TestProtectNeedsNoCaddyfile(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	admin := s.AdminAddress()
	if runtime.GOOS != "windows" {
		dir, err := os.MkdirTemp("", "kg") // a socket's path must be short
		harness.Must(t, err)
		t.Cleanup(func() { harness.Must(t, os.RemoveAll(dir)) })
		admin = "unix/" + filepath.Join(dir, "admin.sock")
	}
	protect := []string{"protect", "--from", s.Site.URL, "--to", s.Upstream.Address, "--bind", "127.0.0.1", "--public", "/open/*", "--address", admin}
	s.Run(s.Command(append([]string{"kuidgate"}, protect...)...))
	s.WaitLog("protecting ")
	s.Site.Get("/open/x").WantKuid()
	s.Site.Get("/").WantRefused(http.StatusUnauthorized)
	s.Site.Cookie(setUpAdmin(t, s.Site, setupLink(s), "root")).Get("/").WantKuid("root")

	cli := commandLine{t: t, s: s}
	cli.ok("users", "list", "--address", admin).says("root")
	cli.exits(1, protect...).says("another server")
	cli.exits(2, "protect", "--from", s.Site.URL).says("--to")
	s.Stop()
}

func TestATerminalGetsAPromptAndAProgressBar(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("this test uses the script of util-linux")
	}
	script := harness.Need(t, "script", "apt-get install bsdutils")
	s := harness.Start(t, caddyfile("", gated("kuidgate")))
	s.WriteFile("users.csv", "username\nbob\n")
	commands := fmt.Sprintf("%[1]q kuidgate users add ada && %[1]q kuidgate import csv users.csv", s.Binary)
	cmd := exec.Command(script, "--quiet", "--flush", "--echo", "never", "--command", commands, os.DevNull)
	cmd.Dir, cmd.Env = s.Dir, s.Command().Env
	keyboard, err := cmd.StdinPipe()
	harness.Must(t, err)
	terminal := harness.StartProcess(t, cmd)
	for _, prompt := range []string{"Password for ada: ", "Once more: "} {
		terminal.WaitLog(prompt)
		_, err := fmt.Fprintln(keyboard, harness.Password)
		harness.Must(t, err)
	}
	terminal.WaitLog(`(?s)Importing \[#+\] 2/2.*Imported 1 user`)
	s.Site.As("ada").Get("/").WantKuid("ada")
}

func TestTheCommandLineRefusesInputPastItsLimits(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, plainGate)
	sparse := func(name string, size int64) string {
		path := s.WriteFile(name, "")
		harness.Must(t, os.Truncate(path, size))
		return path
	}
	for want, args := range map[string][]string{
		"268435456":  {"import", "csv", sparse("users.csv", 256<<20+1)},
		"65536":      {"users", "add", "ada"},
		"1073741824": {"import", "backup", sparse("backup", 1<<30+1)},
		"1048576":    {"import", "kuzzle", "http://127.0.0.1:1", "--secret-file", sparse("secret", 1<<20+1)},
	} {
		cmd := s.Command(append([]string{"kuidgate"}, args...)...)
		cmd.Stdin = strings.NewReader(strings.Repeat("a", 64<<10+1))
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "larger than "+want) {
			t.Errorf("%s: %v: %.300s", args, err, out)
		}
	}
}
