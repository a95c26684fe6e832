package redisdb

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

const dialTimeout = time.Second

// tlsDialer reaches the servers of one deployment over TLS.
type tlsDialer struct {
	// roots is nil for the system's authorities.
	roots *x509.CertPool
	// hosts are those that the operator wrote, with the URL's first.
	hosts []string
}

func (d tlsDialer) dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	dialer := tls.Dialer{
		// The probes keep a firewall from forgetting an idle connection.
		NetDialer: &net.Dialer{Timeout: dialTimeout, KeepAliveConfig: net.KeepAliveConfig{
			Enable: true, Idle: 30 * time.Second, Interval: 5 * time.Second, Count: 3,
		}},
		Config: &tls.Config{
			MinVersion:         tls.VersionTLS12,
			ServerName:         host,
			InsecureSkipVerify: true, //nolint:gosec // VerifyConnection does it, since crypto/tls takes only one name
			VerifyConnection:   func(state tls.ConnectionState) error { return d.verify(host, state.PeerCertificates) },
		},
	}
	if _, err := netip.ParseAddr(host); err == nil {
		dialer.Config.ServerName = d.hosts[0]
	}
	conn, err := dialer.DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return inspectable{conn, conn.(*tls.Conn).NetConn().(syscall.Conn)}, nil
}

// verify takes a certificate for the host that was dialled, or for one that the operator wrote:
// clusters and sentinels announce bare addresses, while the certificates name the service.
func (d tlsDialer) verify(host string, chain []*x509.Certificate) error {
	leaf := chain[0] // the handshake has failed by now if there is none
	// A node may announce no host at all, and an empty name would not be checked.
	options := x509.VerifyOptions{DNSName: cmp.Or(host, d.hosts[0]), Roots: d.roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	if i := slices.IndexFunc(d.hosts, func(name string) bool { return leaf.VerifyHostname(name) == nil }); i >= 0 {
		options.DNSName = d.hosts[i]
	}
	if _, err := leaf.Verify(options); err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: chain, Err: err}
	}
	return nil
}

// inspectable shows the client the socket under a TLS connection. It looks at that before each use, and so
// replaces a connection that the server closed while it was idle. No command is ever sent twice.
type inspectable struct {
	net.Conn
	socket syscall.Conn
}

func (c inspectable) SyscallConn() (syscall.RawConn, error) { return c.socket.SyscallConn() }
