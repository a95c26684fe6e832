package redistest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// certificate is its own authority.
type certificate struct {
	file, keyFile string
	pem           []byte
}

func newCertificate(t testing.TB, host string) (c certificate) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(24 * time.Hour), IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = "Redis for tests"
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{host}
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	write := func(kind string, der []byte) (path string, text []byte) {
		path, text = filepath.Join(t.TempDir(), "file.pem"), pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
		must(t, os.WriteFile(path, text, 0o600))
		return path, text
	}
	c.keyFile, _ = write("PRIVATE KEY", private)
	c.file, c.pem = write("CERTIFICATE", signed)
	return c
}

// config has a server take TLS on a port, and use it towards other servers.
func (c certificate) config(port string) string {
	return fmt.Sprintf("tls-port %s\ntls-cert-file %q\ntls-key-file %q\ntls-ca-cert-file %[2]q\ntls-auth-clients no\ntls-replication yes\n",
		port, c.file, c.keyFile)
}

// reachByName calls a port localhost, over TLS.
func (c certificate) reachByName(t testing.TB, port string) *Redis {
	r := reach(t, "localhost:"+port)
	r.caFile, r.Options.URL, r.Options.CACert = c.file, "rediss://localhost:"+port, c.pem
	return r
}

// SecuredCluster starts a cluster of one master over TLS. Its certificate is for localhost, and it announces 127.0.0.1.
func SecuredCluster(t testing.TB) *Redis {
	t.Helper()
	c, port := newCertificate(t, "localhost"), freePort(t)
	s := start(t, common+c.config(port)+"cluster-enabled yes\ntls-cluster yes\ncluster-announce-ip 127.0.0.1\ncluster-port "+freePort(t))
	s.Do("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
	Eventually(t, "the cluster to form", func() bool { return strings.Contains(s.Admin.ClusterInfo(t.Context()).Val(), "cluster_state:ok") })
	r := c.reachByName(t, port)
	r.Servers, r.Options.Cluster = []*Server{s}, true
	return r
}

// SecuredSentinel starts a master and one sentinel over TLS. Their certificate is for localhost, and the sentinel announces 127.0.0.1.
func SecuredSentinel(t testing.TB) *Redis {
	t.Helper()
	c, masterPort, port := newCertificate(t, "localhost"), freePort(t), freePort(t)
	master := start(t, common+c.config(masterPort))
	sentinel := start(t, adminUser+c.config(port)+"sentinel monitor "+masterName+" 127.0.0.1 "+masterPort+" 1", "--sentinel")
	r := c.reachByName(t, port)
	r.Servers, r.Sentinels, r.Options.Sentinel = []*Server{master}, []*Server{sentinel}, masterName
	return r
}
