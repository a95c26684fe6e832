package ldap

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/slapdtest"
)

func startWithPolicies(t *testing.T) *fixture {
	t.Helper()
	t.Parallel()
	slapd := slapdtest.Start(t, "moduleload ppolicy", "overlay ppolicy", "ppolicy_use_lockout")
	f := &fixture{t: t, slapd: slapd, Gateway: enginetest.Start(t)}
	f.configure(nil)
	return f
}

// addUnderPolicy adds a person who has a password policy of their own.
func (f *fixture) addUnderPolicy(name string, rules ...string) string {
	policy := f.slapd.Add("cn="+name+","+slapdtest.Suffix,
		append(rules, "objectClass: device", "objectClass: pwdPolicy", "pwdAttribute: userPassword")...)
	return f.slapd.AddPerson(name, secret, "pwdPolicySubentry: "+policy)
}

// force writes an attribute that the server keeps for itself.
func (f *fixture) force(dn, attribute, value string) {
	f.t.Helper()
	const relaxRules = "1.3.6.1.4.1.4203.666.5.12"
	request := goldap.NewModifyRequest(dn, []goldap.Control{goldap.NewControlString(relaxRules, true, "")})
	request.Replace(attribute, []string{value})
	if err := f.slapd.Root.Modify(request); err != nil {
		f.t.Fatal(err)
	}
}

func TestAPasswordThatMustBeReplacedIsRefusedAndOnlyItsHolderIsToldWhy(t *testing.T) {
	f := startWithPolicies(t)
	const longAgo = "20200101000000Z"
	f.slapd.Set(f.addUnderPolicy("reset", "pwdMustChange: TRUE"), "pwdReset", "TRUE")
	f.slapd.Set(f.addUnderPolicy("flagged"), "pwdReset", "TRUE")
	f.force(f.addUnderPolicy("expired", "pwdMaxAge: 3600"), "pwdChangedTime", longAgo)
	f.force(f.addUnderPolicy("graced", "pwdMaxAge: 3600", "pwdGraceAuthNLimit: 1"), "pwdChangedTime", longAgo)

	for name, why := range map[string]string{
		"reset": "is temporary", "flagged": "is temporary", "expired": "has expired", "graced": "has expired",
	} {
		f.wantWrong(name, "wrong", "Invalid Credentials")
		f.wantFailure(name, secret, http.StatusUnauthorized, "wants a new password").Fails(fault.LoginRefused).Contains(why).Lacks("kauth-")
	}
	f.Admin("root").Post("/users/_search", "{}").Has("result.total", "1")
	f.User("bob").Post("/credentials/corp/_me/_create", enginetest.Credentials("reset", secret)).Contains("is temporary")

	f.force(f.addUnderPolicy("locked", "pwdLockout: TRUE", "pwdMaxAge: 3600"), "pwdAccountLockedTime", "000001010000Z")
	f.wantWrong("locked", secret, "Invalid Credentials")
}

func TestAPolicyLetsAGoodPasswordIn(t *testing.T) {
	f := startWithPolicies(t)
	f.addUnderPolicy("warned", "pwdMaxAge: 3600", "pwdExpireWarning: 3600", "pwdGraceAuthNLimit: 3", "pwdMustChange: FALSE")
	f.login("warned", secret).OK()

	ada := f.addUnderPolicy("ada", "pwdMustChange: TRUE")
	f.slapd.Set(ada, "pwdReset", "TRUE")
	f.login("ada", secret).Contains("is temporary")
	f.slapd.Set(ada, "pwdReset")
	f.login("ada", secret).OK()
}

// controller passes on slapd's answers, and words each refusal of a bind as a domain controller does.
type controller struct {
	net.Conn
	code string
}

func (c controller) Write(answer []byte) (int, error) {
	refusal := []byte{0x61, 7, 0x0a, 1, goldap.LDAPResultInvalidCredentials, 4, 0, 4, 0}
	if !bytes.HasSuffix(answer, refusal) {
		return c.Conn.Write(answer)
	}
	text := "80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, data " + c.code + ", v4563\x00"
	worded := slices.Concat(answer, []byte(text))
	for _, lengthAt := range []int{1, len(answer) - len(refusal) + 1, len(answer) - 1} {
		worded[lengthAt] += byte(len(text)) //nolint:gosec // it is short
	}
	_, err := c.Conn.Write(worded)
	return len(answer), err
}

// asController returns the URL of a controller that takes one connection.
func (f *fixture) asController(code string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		f.t.Fatal(err)
	}
	server, err := net.Dial("tcp", strings.TrimPrefix(f.slapd.URL, "ldap://"))
	if err != nil {
		f.t.Fatal(err)
	}
	f.t.Cleanup(func() { _, _ = listener.Close(), server.Close() })
	go func() {
		if client, err := listener.Accept(); err == nil {
			defer client.Close()
			go func() { _, _ = io.Copy(server, client) }()
			_, _ = io.Copy(controller{client, code}, server)
		}
	}()
	return "ldap://" + listener.Addr().String()
}

func TestActiveDirectoryCodesAreToldOnlyIfTheyNeedTheRightPassword(t *testing.T) {
	f := start(t, nil)
	for code, want := range map[string]string{
		"773": "is temporary", "532": "has expired",
		"52e": "Wrong username or password.", "775": "Wrong username or password.", "533": "Wrong username or password.",
	} {
		f.configure(func(c *Config) { c.URL, c.CAFile, c.AllowPlaintext = []string{f.asController(code)}, "", true })
		f.login("ada", "what slapd refuses").Fails(fault.LoginRefused).Contains(want).Lacks("DSID")
	}
}

func TestAnAdministratorMaySendAnEmptyPasswordWithALink(t *testing.T) {
	f := start(t, nil)
	f.User("bob")
	f.root.Post("/credentials/corp/bob/_create", enginetest.Credentials("ada", "")).OK().Lacks("password")
	f.root.Put("/credentials/corp/bob/_update", enginetest.Credentials("ada", "")).OK().Lacks("password")
	f.root.Put("/credentials/corp/bob/_update", enginetest.Credentials("ada", "new")).Is(http.StatusBadRequest)
	f.login("ada", secret).Has("result._id", "bob")
}
