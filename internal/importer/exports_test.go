package importer_test

import (
	"crypto/pbkdf2"
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/crypto/argon2"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/importer"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

const mustChange = "plugin.kuzzle-plugin-auth-passport-local.must_change_password"

// entriesOf reads a file, and fails the test if it is refused as a whole.
func entriesOf(t *testing.T, read reader, d importer.Defaults, text string) (users []importer.Entry, remarks string) {
	t.Helper()
	must(t, read([]byte(text), d, func(e importer.Entry) {
		if e.Kind == importer.User {
			users = append(users, e)
		} else {
			remarks += fmt.Sprintf("%s %s: %s\n", e.Kind, e.Place, e.Text)
		}
	}))
	return users, remarks
}

func cell(text string) string { return `"` + strings.ReplaceAll(text, `"`, `""`) + `"` }

func TestAPasswordIsKnownUnderItsOtherHeadings(t *testing.T) {
	for _, heading := range []string{
		"Password [Required]", "Initial password [passwordProfile] Required", "user_pass", "New Password", "PASSWORD *",
		"Password (min. 8 characters)",
		"userPassword", "Mot de passe", "Passwort",
	} {
		want(t, read(importer.ReadCSV, defaults, "username,"+heading+"\nada,pw\n"), "ada ada pw {profileIds:[default]}")
	}
	for _, heading := range []string{"encrypted_password", "Password (hashed)", "password_digest"} {
		want(t, read(importer.ReadCSV, defaults, "username,"+heading+"\nada,"+sha), "ada ada {SHA} {profileIds:[default]}")
	}
}

func TestNoSecretOfATableBecomesContent(t *testing.T) {
	secrets := [][2]string{
		{"Notes", sha}, {"Notes", "pbkdf2_sha256$600000$salt$c3Vt"}, {"Notes", "otpauth://totp/ada?secret=JBSWY3DP"},
		{"Notes", "kauth-eyJhbGciOiJIUzI1NiJ9.e30.c2lnbmF0dXJl"}, {"Database", "postgres://ada:s3cret@db/app"}, {"Again", "the password"},
		{"Last password", "s3cret"}, {"Portal password", "1990-01-02"}, {"PIN", "1234"},
	}
	for _, heading := range strings.Split("Confirm password,Old Password,Temporary Password,TOTP secret,totp,mfa_seed,"+
		"API Key,apikey,accessToken,"+
		"refresh_token,client secret,Recovery Codes,Security answer,salt,NTHash,unicodePwd,secret_data,Private key,Kennwort (alt),credentials,"+
		"pwd1,pass2,PIN2,secret 1,token_2,Key,md5,sha256", ",") {
		secrets = append(secrets, [2]string{heading, "s3cret"})
	}
	for _, c := range secrets {
		users, remarks := entriesOf(t, importer.ReadCSV, defaults, "username,password,"+c[0]+"\nada,the password,"+cell(c[1]))
		if len(users) != 1 || len(users[0].Body) != 1 || !strings.Contains(remarks, "look like secrets: 1") || strings.Contains(remarks, c[1]) {
			t.Errorf("%q: %s\n%s", c, jsonx.Raw(users), remarks)
		}
	}
}

func TestColumnsThatOnlyResembleASecretOrAStateStayContent(t *testing.T) {
	for _, c := range [][2]string{
		{"secretary", "Bob"}, {"parking pass", "B12"}, {"last password change", "2026-01-02 10:00"}, {"totp", "true"}, {"mfa_enabled", "false"},
		{"state", "Texas"}, {"marital status", "married"}, {"status", "active"}, {"block", "B"}, {"login", "ada.k"}, {"mail", "a@example.com"},
		{"first name [required]", "Ada"}, {"ssh key", "ssh-ed25519 AAAA"}, {"last active", "2026-01-02"}, {"newsletter enabled", "no"},
	} {
		want(t, read(importer.ReadCSV, defaults, "username,password,"+c[0]+"\nada,pw,"+c[1]),
			"ada ada pw "+strings.ReplaceAll(string(jsonx.Raw(map[string]any{c[0]: c[1], "profileIds": defaults.Profiles})), `"`, ""))
	}
}

func TestAccountStateIsHonouredOrRefusedByName(t *testing.T) {
	for outcome, cases := range map[string]string{
		"disabled": "disabled=true;Disabled=WAHR;is_suspended=1;enabled=FALSE;Active=no;accountEnabled=False;" +
			"Block credential=True;Account locked=Y;" +
			"Status=Suspended;User Status=DEPROVISIONED;status=Locked out;state=blocked;deleted_at=2026-01-02;userAccountControl=514;" +
			"suspended=2026-01-02T10:00:00Z;Soft deletion time stamp=2026-01-02 10:00:00Z;No login=yes;Deny access=1;Not active=true;" +
			"Block sign in (Yes/No) [accountEnabled] Required=Yes",
		"open": "disabled=false;disabled=;enabled=1;Status=ACTIVE;deleted_at=NULL;userAccountControl=512;accountExpires=0;" +
			"activated=2026-01-02T10:00:00.000Z;CannotChangePassword=True;Last login password change=2026-01-02;No=7;" +
			"Block sign in (Yes/No) [accountEnabled] Required=No;must change password=no",
		"temporary": "Change Password at Next Sign-In=TRUE;must_change_password=1;forceChangePasswordNextSignIn=true;pwdReset=TRUE;" +
			"ChangePasswordAtLogon=True;Status=PASSWORD_EXPIRED;Password expired=yes;requiredActions=UPDATE_PASSWORD",
		"refused": "disabled=maybe;status=pending;status=0;Account expires=2030-01-01;locked_until=2030-01-01;force password change=later",
	} {
		for c := range strings.SplitSeq(cases, ";") {
			heading, value, _ := strings.Cut(c, "=")
			users, remarks := entriesOf(t, importer.ReadCSV, defaults, "username,password,"+heading+"\nada,pw,"+value)
			got := "open"
			switch {
			case len(users) == 0 && strings.HasPrefix(remarks, fmt.Sprintf("problem line 2: The column %q", heading)):
				got = "refused"
			case len(users) == 0:
				got = remarks
			case users[0].Disabled:
				got = "disabled"
			case users[0].MustChangePassword:
				got = "temporary"
			}
			if got != outcome {
				t.Errorf("%s: %s, want %s", c, got, outcome)
			}
		}
	}
}

func TestAColumnOfTicksDoesNotLetInThoseWithout(t *testing.T) {
	for rows, refused := range map[string]bool{
		"ada,x\nbob,": true, "ada,TRUE\nbob, ": true, "ada,true\nbob,false\ncy,": false, "ada,\nbob,": false, "ada,x\nbob,x": false,
	} {
		_, remarks := entriesOf(t, importer.ReadCSV, defaults, "username,Active\n"+rows)
		if strings.Contains(remarks, `problem column "Active"`) != refused {
			t.Errorf("%q: %s", rows, remarks)
		}
	}
}

func TestTheOperatorNamesColumns(t *testing.T) {
	with := func(choices ...string) importer.Defaults {
		d := defaults
		for _, text := range choices {
			choice, err := importer.ParseChoice(text)
			must(t, err)
			d.Columns = append(d.Columns, choice)
		}
		return d
	}
	const file = "Kennung,Losung,Weg,Status,PIN,Post,Notiz\nada,pw,ja,married,75001,a@example.com,x\n"
	named := with("kennung=username", "Losung=password", "Weg=disabled", "Status=content.status", "PIN=content.pin", "Post=email", "Notiz=-")
	want(t, read(importer.ReadCSV, named, file),
		"ada ada pw {email:a@example.com,pin:75001,profileIds:[default],status:married} disabled", "note : Users who are disabled: 1.")
	want(t, read(importer.ReadCSV, with("Email=username"), "Email,pwd\na@example.com,pw"),
		"a@example.com a@example.com pw {email:a@example.com,profileIds:[default]}")
	for choice, refusal := range map[string]string{
		"Nobody=username":       `no header has the column "Nobody"`,
		"Nobody=email":          `the header has no column "Nobody"`,
		"password=content.word": "holds passwords",
		"password=pasword":      "holds passwords",
		"status=disablef":       "content.disablef",
		"username=name":         "is needed for usernames",
	} {
		if got := read(importer.ReadCSV, with(choice), "username,password,status\nada,pw,x"); !strings.Contains(got, refusal) {
			t.Errorf("%s: %s", choice, got)
		}
	}
}

func TestAnExportOfGoogleWorkspaceLoadsAsItIs(t *testing.T) {
	g := enginetest.Start(t)
	admin := g.Admin("root")
	const header = "First Name [Required],Last Name [Required],Email Address [Required],Password [Required]," +
		"Password Hash Function [UPLOAD ONLY]," +
		"Org Unit Path [Required],New Primary Email [UPLOAD ONLY],Status [READ ONLY],Last Sign In [READ ONLY],Recovery Email," +
		"2sv Enrolled [READ ONLY],Change Password at Next Sign-In,New Status [UPLOAD ONLY]\n"
	report := load(t, g, csv(t, header+`Ada,King,ada@example.com,****,,/,,Active,Never logged in,,False,False,
Bob,Ray,bob@example.com,bob's own phrase,,/,,Suspended,2026/01/02 10:00:00,,False,False,
Cy,Lee,cy@example.com,5baa61e4c9b93f3f0682250b6cf8331b7ee68fd8,SHA-1,/,,Active,,,False,False,
Dan,Orr,dan@example.com,a first phrase,,/Sales,,,,,,True,
`), importer.Options{})
	wantRemarks(t, report.Problems)
	wantRemarks(t, report.Notes, ": Users who are disabled: 1", ": Users who must change their password", ": Users without a password: 1")
	admin.Get("/users/dan@example.com").Has("result._source.email", "dan@example.com").Has("result._source.first name", "Dan").Lacks("phrase")
	anyone := g.Anonymous()
	anyone.Login("ada@example.com", "****").Is(401)
	anyone.Login("bob@example.com", "bob's own phrase").Is(401)
	anyone.Login("cy@example.com", "password").OK()
	token := anyone.Login("dan@example.com", "a first phrase").Has("error.id", mustChange).Text("error.resetToken")
	anyone.Post("/_plugin/kuzzle-plugin-auth-passport-local/password/reset",
		map[string]string{"token": token, "password": enginetest.Password}).OK()
	anyone.Login("dan@example.com", enginetest.Password).OK()

	report = load(t, g, csv(t, header+"Eve,Poe,eve@example.com,5f4dcc3b5aa765d61d8327deb882cf99,MD5,/"), importer.Options{})
	wantRemarks(t, report.Problems, "line 2: The password's hash function")
}

func TestExportsOfEntraAndOktaAreReadAsTheyAre(t *testing.T) {
	const unset = "note : Users without a password: 1."
	const disabled = "note : Users who are disabled: 1."
	want(t, read(importer.ReadCSV, defaults, "userPrincipalName,displayName,mail,userType,accountEnabled,state\n"+
		"ada@corp.example,Ada,ada@example.com,Member,True,WA\nbob@corp.example,Bob,,Member,False,\n"),
		"ada@corp.example ada@corp.example $argo {displayName:Ada,email:ada@example.com,profileIds:[default],state:WA,userType:Member}",
		"bob@corp.example bob@corp.example $argo {displayName:Bob,profileIds:[default],userType:Member} disabled", disabled, unset)
	want(t, read(importer.ReadCSV, defaults, "version:v1.0\nName [displayName] Required,User name [userPrincipalName] Required,"+
		"Initial password [passwordProfile] Required,Block sign in (Yes/No) [accountEnabled] Required,State or province [state]\n"+
		"Example: Some One,one@corp.example,known,No,\nAda,ada@corp.example,pw,No,WA\nBob,bob@corp.example,pw,Yes,\n"),
		"note line 3: It is the example of Entra I", "ada@corp.example ada@corp.example pw {displayName:Ada,profileIds:[default],state:WA}",
		"bob@corp.example bob@corp.example pw {displayName:Bob,profileIds:[default]} disabled", disabled)
	want(t, read(importer.ReadCSV, defaults, "login,firstName,email,profileUrl\nada,Ada,ada@example.com,\n"),
		"ada ada $argo {email:ada@example.com,firstName:Ada,profileIds:[default]}", unset)
	want(t, read(importer.ReadCSV, defaults, "User,Login,Status,Last Password Change\nAda,ada,ACTIVE,2026-01-02\nBob,bob,SUSPENDED,\n"),
		"ada ada $argo {last password change:2026-01-02,profileIds:[default],user:Ada}",
		"bob bob $argo {profileIds:[default],user:Bob} disabled", disabled, unset)
	want(t, read(importer.ReadCSV, defaults, "Person,Username,Primary email,Status\nAda,ada,ada@example.com,Active\n"),
		"ada ada $argo {email:ada@example.com,person:Ada,profileIds:[default],status:Active}", unset)
	want(t, read(importer.ReadCSV, defaults, "username,Primary email,email\nada,a@example.com,b@example.com\n"),
		"ada ada $argo {email:b@example.com,primary email:a@example.com,profileIds:[default]}", unset)
}

func TestEntrasTemplateIsReadInAnyLanguageAndOrder(t *testing.T) {
	for header, values := range map[string][2]string{
		"Benutzername [userPrincipalName] Erforderlich,Anfangskennwort [passwordProfile] Erforderlich," +
			"Anmeldung blockieren (Ja/Nein) [accountEnabled] Erforderlich": {"Nein", "Ja"},
		"ユーザー名 ［userPrincipalName］ 必須,初期パスワード ［passwordProfile］ 必須,サインインのブロック （はい/いいえ） ［accountEnabled］ 必須": {"いいえ", "はい"},
		"USER NAME [USERPRINCIPALNAME] REQUIRED,INITIAL PASSWORD [PASSWORDPROFILE] REQUIRED," +
			"BLOCK SIGN IN (YES/NO) [ACCOUNTENABLED] REQUIRED": {"No", "Yes"},
	} {
		rows := fmt.Sprintf("\nchris@contoso.com,known,%s\nada,pw,%[1]s\nbob,pw,%s", values[0], values[1])
		want(t, read(importer.ReadCSV, defaults, header+rows), "note line 2: It is the example of Entra I",
			"ada ada pw {profileIds:[default]}", "bob bob pw {profileIds:[default]} disabled", "note : Users who are disabled: 1.")
	}
}

func TestARowOfTotalsInAnExportIsNoUser(t *testing.T) {
	users, remarks := entriesOf(t, importer.ReadCSV, defaults, "Login,Seats\nada,1\nTotal,1")
	if len(users) != 1 || !strings.Contains(remarks, "problem line 3") {
		t.Errorf("%s\n%s", jsonx.Raw(users), remarks)
	}
}

// keycloakPassword is a stored credential, whose two parts are JSON within strings.
func keycloakPassword(sum, salt []byte, settings string) string {
	secret := jsonx.Raw(map[string]string{"value": base64.StdEncoding.EncodeToString(sum), "salt": base64.StdEncoding.EncodeToString(salt)})
	return fmt.Sprintf(`{"type":"password","secretData":%q,"credentialData":%q}`, secret, settings)
}

func TestAnExportOfKeycloakLoadsWithItsPasswords(t *testing.T) {
	g := enginetest.Start(t)
	admin, salt := g.Admin("root"), []byte("sixteen bytes...")
	sum, err := pbkdf2.Key(sha512.New, enginetest.Password, salt, 1000, 64)
	must(t, err)
	older := keycloakPassword(sum, salt, `{"hashIterations":1000,"algorithm":"pbkdf2-sha512"}`)
	newer := keycloakPassword(argon2.IDKey([]byte(enginetest.Password), salt, 5, 7168, 1, 32), salt,
		`{"hashIterations":5,"algorithm":"argon2",`+
			`"additionalParameters":{"memory":["7168"],"type":["id"],"version":["1.3"],"parallelism":["1"]}}`)
	realm := `{"realm":"staff","clients":[{"secret":"s3cret"}],"users":[
		{"username":"ada","enabled":true,"email":"ada@example.com","groups":["/ops"],"attributes":{"town":["Lyon"],"api_token":["s3cret"]},
			"credentials":[` + newer + `,{"type":"otp","secretData":"{\"value\":\"s3cret\"}"}]},
		{"username":"bob","enabled":false,"credentials":[` + older + `]},
		{"username":"cy","enabled":true,"requiredActions":["UPDATE_PASSWORD"],"credentials":[` + older + `]},
		{"username":"service-account-app","enabled":true,"serviceAccountClientId":"app"}]}`
	d := importer.Defaults{Profiles: defaults.Profiles, Groups: map[string]string{"ops": "admin"}}
	report := load(t, g, pack(t, func(emit importer.Emit) error { return importer.ReadKeycloak([]byte(realm), d, emit) }), importer.Options{})
	wantRemarks(t, report.Problems)
	wantRemarks(t, report.Notes, `user "service-account-app"`, `field "api_token"`, ": Users who are disabled: 1", ": Users who must change",
		`: Users who are taken without their credential of the type "otp"`)
	admin.Get("/users/ada").Has("result._source.town", "Lyon").Has("result._source.profileIds", `["default","admin"]`).Lacks("s3cret")
	g.Anonymous().Login("ada", enginetest.Password).OK()
	g.Anonymous().Login("bob", enginetest.Password).Is(401)
	g.Anonymous().Login("cy", enginetest.Password).Has("error.id", mustChange)

	for file, refusal := range map[string]string{
		`{"realm":"staff"}`: "no users", "[" + realm + "," + realm + "]": "several realms", "a,b": "import csv",
	} {
		if got := read(importer.ReadKeycloak, d, file); !strings.Contains(got, refusal) {
			t.Errorf("%.30s: %s", file, got)
		}
	}
}

func TestSecretsAndStatesInAutheliaAndSecuritiesFiles(t *testing.T) {
	const yaml = "users:\n  ada: {password: $6$x, totp_secret: s3cret, enabled: false, extra: {token: s3cret, desk: 4}}\n"
	users, _ := entriesOf(t, importer.ReadAuthelia, defaults, yaml)
	got := string(jsonx.Raw(users[0].Body))
	if !users[0].Disabled || got != `{"enabled":"false","extra":{"desk":4},"profileIds":["default"]}` {
		t.Errorf("%s, disabled: %v", got, users[0].Disabled)
	}
	users, _ = entriesOf(t, importer.ReadAuthelia, importer.Defaults{Keep: []string{"enabled", "extra.token"}}, yaml)
	if users[0].Disabled || !strings.Contains(string(users[0].Body["extra"]), "s3cret") {
		t.Errorf("fields that were to be kept: %s", jsonx.Raw(users))
	}

	g := enginetest.Start(t)
	admin := g.Admin("root")
	login := func(name string) string {
		return `"credentials":{"local":{"username":"` + name + `","passwordHash":"` + sha + `"}}`
	}
	wantRemarks(t, load(t, g, securities(t, `{"users":{
		"ada":{"content":{"profileIds":["default"],"password":"s3cret","apps":[{"name":"ci","apiKey":"s3cret"}],
			"big":12345678901234567890},`+login("ada")+`},
		"bob":{"content":{"profileIds":["default"]},"disabled":true,`+login("bob")+`},
		"cy":{"content":{"profileIds":["default"],"status":"suspended"},`+login("cy")+`}}}`), importer.Options{}).Problems)
	admin.Get("/users/ada").Lacks("s3cret").Has("result._source.apps", `[{"name":"ci"}]`).Has("result._source.big", "12345678901234567890")
	for name, status := range map[string]int{"ada": 200, "bob": 401, "cy": 401} {
		g.Anonymous().Login(name, "password").Is(status)
	}
}

func TestABareHashIsNotTakenForAPassword(t *testing.T) {
	hex := func(digits int) string { return strings.Repeat("5f4dcc3b", digits/8) }
	inClear := importer.Defaults{Profiles: defaults.Profiles, Columns: []importer.Choice{{Heading: "Pass", Field: "clear_password"}}}
	for _, hash := range []string{
		hex(32), hex(40), hex(64), hex(128), strings.ToUpper(hex(32)), "*" + strings.ToUpper(hex(40)), "md5" + hex(32), "0x" + hex(64), hex(32) + ":salt",
	} {
		users, remarks := entriesOf(t, importer.ReadCSV, defaults, "username,Pass\nada,"+hash)
		if len(users) != 0 || !strings.HasPrefix(remarks, "problem line 2: The password looks like a hash") || strings.Contains(remarks, hash) ||
			!strings.Contains(remarks, "--column 'Pass=clear_password'") || strings.Contains(remarks, "SHA-1") != (hash == hex(40)) {
			t.Errorf("%s: %s\n%s", hash, jsonx.Raw(users), remarks)
		}
		taken := "ada ada " + hash + " {profileIds:[default]}"
		want(t, read(importer.ReadCSV, inClear, "username,Pass\nada,"+hash), taken)
		want(t, read(importer.ReadCSV, defaults, "username,Plaintext password\nada,"+hash), taken)
		want(t, read(importer.ReadCSV, defaults, "username,password,password_hash_function\nada,"+hash+",none"), taken)
	}
	want(t, read(importer.ReadCSV, inClear, "username,Pass\nada,"+sha), "ada ada {SHA} {profileIds:[default]}")
	want(t, read(importer.ReadCSV, defaults, "username,password,password_hash_function\nada,"+hex(40)+",SHA-1"), "ada ada {SHA} {profileIds:[default]}")
	for _, password := range []string{hex(24), hex(32) + "0", hex(32)[1:] + "g", "!mportant", "*star*", "N/A/B", "nonesuch"} {
		want(t, read(importer.ReadCSV, defaults, "username,password\nada,"+password), "ada ada "+password+" {profileIds:[default]}")
	}
}

func TestAPlaceholderIsNoPassword(t *testing.T) {
	for _, heading := range []string{"password", "clear_password", "password_hash"} {
		for placeholder := range strings.FieldsSeq(`! !! * !* *LK* x N/A n/a #N/A - NULL null None (none) \N **** !` + strings.Repeat("Zq", 20)) {
			want(t, read(importer.ReadCSV, defaults, "username,"+heading+"\nada,"+placeholder),
				"ada ada $argo {profileIds:[default]}", "note : Users without a password: 1.")
		}
	}
}
