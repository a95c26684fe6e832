package importer_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/importer"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

type reader = func([]byte, importer.Defaults, importer.Emit) error

// read shows each entry on a line.
func read(read reader, d importer.Defaults, text string) string {
	var lines []string
	err := read([]byte(text), d, func(e importer.Entry) {
		if e.Kind != importer.User {
			lines = append(lines, fmt.Sprintf("%s %s: %.28s", e.Kind, e.Place, e.Text))
			return
		}
		local := e.Credentials["local"]
		line := fmt.Sprintf("%s %s %s%.6s %s", e.ID, local["username"], local["password"], local["passwordHash"], jsonx.Raw(e.Body))
		if e.Disabled {
			line += " disabled"
		}
		lines = append(lines, strings.ReplaceAll(line, `"`, ""))
	})
	if err != nil {
		lines = append(lines, err.Error())
	}
	return strings.Join(lines, "\n")
}

func want(t *testing.T, got string, lines ...string) {
	t.Helper()
	if want := strings.Join(lines, "\n"); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestCSVAsPeopleSaveIt(t *testing.T) {
	for _, text := range []string{
		"username,password,profiles,kuid,email,firstName\nada,pw,\"a,b\",k1,a@example.com,Ada\nbob," + sha + ",,,,\n",
		"sep=;\nStaff; by username\n\nUser Name;PASSWORD;Profiles;Kuid;Email;firstName;;\n;;;\nada;pw;a, b;k1;a@example.com;Ada;;\n\nbob;" + sha,
		"email\tfirstName\tkuid\tprofileIds\tpassword_hash\tpwd\tusername\na@example.com \tAda\tk1\ta;b\t\tpw\t ada\n\t\t\t\t" + sha + "\t\tbob\n",
		"username, password, profiles, kuid, email, firstName\nada, pw, a|b, k1, a@example.com, Ada\nusername, password, profiles, kuid, email, firstName\nbob, " + sha,
	} {
		want(t, read(importer.ReadCSV, defaults, text), "k1 ada pw {email:a@example.com,firstName:Ada,profileIds:[a,b]}", "bob bob {SHA} {profileIds:[default]}")
	}
	want(t, read(importer.ReadCSV, defaults, "Username\nada\n"), "ada ada $argo {profileIds:[default]}", "note : Users without a password: 1.")
	want(t, read(importer.ReadCSV, defaults, "title\nusername,password,PWD\n"), `line 2: two columns mean "password"; rename or remove one`)
	want(t, read(importer.ReadCSV, defaults, "ada,pw\n"), "no header has a column named username; "+
		"start the file with a line such as username,password,profiles, "+
		"or name that column with --column '<heading>=username'")
}

func TestHtpasswd(t *testing.T) {
	want(t, read(importer.ReadHtpasswd, defaults, "# staff\n\n ada:"+sha+":a comment \nbob\ncy:rl0uE0e2WKB0.\ndan:realm:0123\n"),
		"ada ada {SHA} {profileIds:[default]}", "problem line 4: Expected a username, a colon",
		"problem line 5: The password is in clear, or", "problem line 6: The password is in clear, or")
}

func TestCaddy(t *testing.T) {
	ada := "ada ada $2a$1 {profileIds:[default]}"
	want(t, read(importer.ReadCaddy, defaults, `a.example {
		root /srv
		basic_auth /admin/* bcrypt { # staff
			ada $2a$14$x
			"b b" JDJhJDE0JHg= # in base64
			cy {env.HASH}
			import more
		}
		respond hello
		basicauth {
			ada $2a$14$x
		}
	}`), ada, "b b b b $2a$1 {profileIds:[default]}", "problem line 6: The account is a placeholder", "problem line 7: Accounts come from an import")
	want(t, read(importer.ReadCaddy, defaults, "ada $2a$14$x\n"), ada)
	want(t, read(importer.ReadCaddy, defaults, `{"routes":[{"providers":{"http_basic":{"accounts":[{"username":"ada","password":"$2a$14$x"}]}}}]}`), ada)
}

func TestAuthelia(t *testing.T) {
	d := importer.Defaults{Profiles: defaults.Profiles, Groups: map[string]string{"dev": "editor"}}
	want(t, read(importer.ReadAuthelia, d, `---
users:
  ada:
    password: '$argon2id$x'
    birthdate: 1990-01-02
    phone_number: 0123
    groups: [admin, dev]
  bob: {password: $6$x, disabled: yes, groups: [], email: }
  cy: {email: c@example.com}
  dan: {password: $6$x, disabled: maybe}
`), "ada ada $argo {birthdate:1990-01-02,groups:[admin,dev],phone_number:0123,profileIds:[default,editor]}", "bob bob $6$x {profileIds:[default]} disabled",
		"problem line 9: The user has no password.", `problem line 10: The field "disabled" has the`, "note : These groups give no profile")
	if got := read(importer.ReadAuthelia, d, "users:\n\tada: 1\n"); !strings.Contains(got, "not valid YAML: line 2") {
		t.Error(got)
	}
}
