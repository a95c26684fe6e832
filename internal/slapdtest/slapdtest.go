// Package slapdtest runs Debian's OpenLDAP server for a test, on loopback.
package slapdtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	_ "embed" // for the server's configuration
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/kuidgate/kuidgate/internal/testlog"
)

// The entries that every server starts with.
const (
	Suffix = "dc=example,dc=com"
	People = "ou=people," + Suffix
	Groups = "ou=groups," + Suffix
	// ServiceDN may read everything but passwords.
	ServiceDN       = "cn=gate," + Suffix
	ServicePassword = "the gate's own phrase"
)

const (
	program  = "/usr/sbin/slapd"
	patience = 90 * time.Second
)

var (
	//go:embed testdata/slapd.conf
	configuration string
	//go:embed testdata/ad.schema
	adSchema string
)

// Server is a running slapd.
type Server struct {
	// URL offers plain text and StartTLS. TLSURL is for LDAPS.
	URL, TLSURL string
	// CAFile holds the server's certificate, which is for 127.0.0.1 only.
	CAFile string
	// Root is a connection that may change anything.
	Root *ldap.Conn

	t        testing.TB
	dir      string
	password string
	log      testlog.Text
	stop     func()
}

// Start runs a server until the test ends. Without slapd the test is skipped, or fails under CI=true.
// Directives are further lines of slapd.conf, such as overlays.
func Start(t testing.TB, directives ...string) *Server {
	t.Helper()
	if _, err := os.Stat(program); err != nil {
		end := t.Skip
		if os.Getenv("CI") == "true" {
			end = t.Fatal
		}
		end("this test needs slapd: apt-get install slapd")
	}
	s := &Server{t: t, dir: t.TempDir(), password: rand.Text(), stop: func() {}}
	t.Cleanup(s.Stop)
	s.write("ad.schema", adSchema)
	s.write("slapd.conf", strings.NewReplacer("{dir}", s.dir, "{password}", s.password).Replace(configuration)+strings.Join(directives, "\n")+"\n")
	s.writeCertificate()
	// Another process may take a port between its choice and its use.
	for attempt := 1; ; attempt++ {
		s.URL, s.TLSURL = "ldap://"+s.freeAddress(), "ldaps://"+s.freeAddress()
		if s.run() {
			break
		}
		if attempt == 3 {
			t.Fatalf("slapd did not start:\n%s", s.Log())
		}
	}
	s.Add(Suffix, "objectClass: organization", "objectClass: dcObject", "o: Example")
	s.Add(People, "objectClass: organizationalUnit")
	s.Add(Groups, "objectClass: organizationalUnit")
	s.Add(ServiceDN, "objectClass: person", "sn: gate", "userPassword: "+ServicePassword)
	return s
}

// Restart runs the server again, with its entries and at its addresses.
func (s *Server) Restart() {
	s.t.Helper()
	if s.Stop(); !s.run() {
		s.t.Fatalf("slapd did not start again:\n%s", s.Log())
	}
}

func (s *Server) run() (started bool) {
	s.t.Helper()
	earlier := len(s.Log())
	cmd := exec.Command(program, "-d", "stats", "-f", filepath.Join(s.dir, "slapd.conf"), "-h", s.URL+" "+s.TLSURL) //nolint:gosec // the test's own
	cmd.Stderr = &s.log
	s.must(cmd.Start())
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // being killed is its usual end
		close(exited)
	}()
	s.stop = func() {
		_ = cmd.Process.Kill() // it may have ended
		<-exited
	}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		select {
		case <-exited:
			return false
		case <-time.After(10 * time.Millisecond):
		}
		// By this line it owns its ports, but it may not listen yet.
		if !strings.Contains(s.Log()[earlier:], "slapd starting") {
			continue
		}
		if root, err := ldap.DialURL(s.URL); err == nil {
			s.must(root.Bind("cn=root,"+Suffix, s.password))
			s.Root = root
			return true
		}
	}
	s.stop()
	return false
}

// Stop ends the server.
func (s *Server) Stop() { s.stop() }

// Log is the server's record of connections and operations. It may lag behind their answers.
func (s *Server) Log() string { return s.log.String() }

// Add creates an entry. Each attribute is written "name: value".
func (s *Server) Add(dn string, attributes ...string) string {
	s.t.Helper()
	values := map[string][]string{}
	for _, attribute := range attributes {
		name, value, _ := strings.Cut(attribute, ": ")
		values[name] = append(values[name], value)
	}
	request := ldap.NewAddRequest(dn, nil)
	for name := range values {
		request.Attribute(name, values[name])
	}
	s.must(s.Root.Add(request))
	return dn
}

// AddPerson creates an entry under People, with the address <uid>@example.com, and returns its DN.
func (s *Server) AddPerson(uid, password string, attributes ...string) string {
	s.t.Helper()
	return s.Add("uid="+ldap.EscapeDN(uid)+","+People, append(attributes,
		"objectClass: inetOrgPerson", "cn: "+uid, "sn: "+uid, "mail: "+uid+"@example.com", "userPassword: "+password)...)
}

// AddGroup creates a groupOfNames under Groups, and returns its DN.
func (s *Server) AddGroup(name string, members ...string) string {
	s.t.Helper()
	attributes := []string{"objectClass: groupOfNames"}
	for _, member := range members {
		attributes = append(attributes, "member: "+member)
	}
	return s.Add("cn="+ldap.EscapeDN(name)+","+Groups, attributes...)
}

// Set replaces the values of an entry's attribute.
func (s *Server) Set(dn, attribute string, values ...string) {
	s.t.Helper()
	request := ldap.NewModifyRequest(dn, nil)
	request.Replace(attribute, values)
	s.must(s.Root.Modify(request))
}

// Ports come from below the range that the kernel hands out, so that none is taken while a server is stopped.
const firstPort, portCount = 10100, 1100

var portsChosen atomic.Int64

func (s *Server) freeAddress() string {
	s.t.Helper()
	for range portCount {
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+(os.Getpid()*211+int(portsChosen.Add(1)))%portCount)
		if listener, err := net.Listen("tcp", address); err == nil {
			s.must(listener.Close())
			return address
		}
	}
	s.t.Fatal("no free port")
	return ""
}

func (s *Server) writeCertificate() {
	s.t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	s.must(err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "slapd"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	s.must(err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	s.must(err)
	s.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	s.CAFile = s.write("certificate.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
}

func (s *Server) write(name, content string) string {
	s.t.Helper()
	path := filepath.Join(s.dir, name)
	s.must(os.WriteFile(path, []byte(content), 0o600))
	return path
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
