package tests

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

func TestAnImportThatIsCutOffTakesBackNoAcknowledgedChangeAndIsAudited(t *testing.T) {
	t.Parallel()
	for name, cutOff := range map[string]func(*harness.Server, *os.Process) error{
		"the command is interrupted": func(_ *harness.Server, command *os.Process) error { return command.Signal(os.Interrupt) },
		"the command is killed":      func(_ *harness.Server, command *os.Process) error { return command.Kill() },
		"the server is killed": func(s *harness.Server, _ *os.Process) error {
			s.Kill()
			s.Restart()
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, caddyfile("", gated("kuidgate")))
			cli, admin := commandLine{t: t, s: s}, s.API.As("admin")
			cli.typing("username,password\nuser0,"+harness.Password).ok("import", "csv", "-")
			command := s.Command("kuidgate", "import", "csv", "--existing", "overwrite", s.WriteFile("users.csv", manyUsers(12_001)))
			importing := harness.StartProcess(t, command)
			harness.Eventually(t, "the first step", func() bool { return strings.Contains(admin.Get("/users/user0").Body, "example.com") })

			admin.Post("/users/user0/_disable", nil).Want(http.StatusPreconditionFailed).WantText("an import or a restore")
			harness.Must(t, cutOff(s, command.Process))
			s.WaitLog("operator:undo")
			if name == "the command is interrupted" {
				importing.WaitLog("interrupted; the server now undoes all that it has written")
			}
			importing.Kill()
			s.Site.As("user0").Get("/").WantKuid("user0")
			admin.Post("/users/user0/_disable", nil).Want(http.StatusOK)
		})
	}
}

func TestAnImportThatIsInterruptedWhileItReadsSaysSo(t *testing.T) {
	t.Parallel()
	command := harness.Start(t, plainGate).Command("kuidgate", "import", "csv", "-")
	input, err := command.StdinPipe()
	harness.Must(t, err)
	importing := harness.StartProcess(t, command)
	// More than a pipe holds, so the command is reading once this returns.
	_, err = input.Write([]byte(manyUsers(3000)))
	harness.Must(t, err)
	harness.Must(t, command.Process.Signal(os.Interrupt))
	importing.WaitLog("interrupted; nothing was changed")
}

func TestTheCommandLineImportsExportsOfOtherDirectories(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, caddyfile("", gated("kuidgate")))
	cli := commandLine{t: t, s: s}
	cli.typing("username,Password [Required],disabled\nada,"+harness.Password+",false\nbob,"+harness.Password+",true\n").
		ok("import", "csv", "-")
	cli.typing(`"Name, short",Word,Token`+"\ncy,"+harness.Password+",s3cret\n").
		ok("import", "csv", "-", "--column", "Name, short=username", "--column", "Word=password").says(`field "token"`)
	cli.typing(`{"users":[{"username":"dan","enabled":true,"credentials":[{"type":"password","value":"`+harness.Password+`"}]}]}`).
		ok("import", "keycloak", "-")
	for _, name := range []string{"ada", "cy", "dan"} {
		s.Site.As(name).Get("/").WantKuid(name)
	}
	tryPassword(s, "bob", harness.Password).Want(http.StatusUnauthorized)
	if stored := unzip(t, cli.ok("backup", "-").stdout); strings.Contains(stored, harness.Password) || strings.Contains(stored, "s3cret") {
		t.Error("a secret is stored in clear")
	}
}
