package redisdb

import (
	"cmp"
	"crypto/x509"
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// Options says how to reach Redis. Only URL is required.
type Options struct {
	// URL is redis://[user:password@]host[:port][/database], or rediss:// for TLS.
	// Its host is the server, one sentinel, or one node of the cluster.
	URL string
	// Addresses lists further sentinels or nodes of the cluster, as host:port.
	Addresses []string
	// Sentinel is the name of the master that the sentinels watch.
	Sentinel string
	Cluster  bool
	// Username and Password take the place of those in the URL. They are never sent to a sentinel.
	Username, Password                 string
	SentinelUsername, SentinelPassword string
	// CACert, in PEM, takes the place of the system's authorities.
	CACert []byte
	// Prefix starts every key. The default is "kuidgate:".
	Prefix string
	// WaitReplicas is how many replicas must have a write before it counts.
	WaitReplicas int
}

// Check finds the mistakes that show without a server. No error quotes the URL, which may hold a password.
func (o Options) Check() error {
	_, err := o.client()
	return err
}

func (o Options) client() (*redis.UniversalOptions, error) {
	u, err := url.Parse(o.URL)
	if err != nil || u.Scheme != "redis" && u.Scheme != "rediss" || u.Hostname() == "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("write the URL like redis://user:password@host:6379/0, or rediss:// for TLS, with no query; percent-encode the password, or use the option password")
	}
	database, err := strconv.ParseUint(cmp.Or(strings.TrimPrefix(u.Path, "/"), "0"), 10, 16)
	switch {
	case err != nil:
		return nil, errors.New("the URL's path must be the number of a database, like /0")
	case o.Cluster && o.Sentinel != "":
		return nil, errors.New("sentinel and cluster exclude each other; keep one")
	case o.Cluster && database != 0:
		return nil, errors.New("a cluster has only database 0; remove the URL's path, and set prefix instead")
	case len(o.Addresses) > 0 && !o.Cluster && o.Sentinel == "":
		return nil, errors.New("a single server has one address; add `sentinel <master name>` or `cluster`")
	case o.Sentinel == "" && o.SentinelUsername+o.SentinelPassword != "":
		return nil, errors.New("there is no sentinel to log in to; add `sentinel <master name>`")
	case strings.ContainsAny(o.Prefix, "{}"):
		return nil, errors.New("the prefix cannot hold braces, which choose a cluster's slot; write it like `kuidgate:`")
	case o.WaitReplicas < 0:
		return nil, errors.New("wait_replicas cannot be negative")
	}
	port := "6379"
	if o.Sentinel != "" {
		port = "26379"
	}
	addresses := append([]string{net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))}, o.Addresses...)
	var hosts []string
	for _, address := range addresses {
		host, port, _ := net.SplitHostPort(address) // a failure leaves no port
		if _, err := strconv.ParseUint(port, 10, 16); err != nil || strings.ContainsAny(address, "@/") {
			return nil, errors.New("write each address as host:port")
		}
		hosts = append(hosts, host)
	}
	password, _ := u.User.Password()
	c := &redis.UniversalOptions{
		Addrs: addresses, DB: int(database), MasterName: o.Sentinel, IsClusterMode: o.Cluster,
		Username: cmp.Or(o.Username, u.User.Username()), Password: cmp.Or(o.Password, password),
		SentinelUsername: o.SentinelUsername, SentinelPassword: o.SentinelPassword,
		// A write whose answer was lost must not run twice: a second revocation would report no tokens.
		MaxRetries: -1, DialerRetries: 1,
		ContextTimeoutEnabled: true, DialTimeout: dialTimeout, ReadTimeout: 2 * time.Second,
		Protocol: 2, DisableIdentity: true, MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if c.Username != "" && c.Password == "" {
		return nil, errors.New("the user has no password; for a password alone, write redis://:password@host")
	}
	if u.Scheme != "rediss" {
		if o.CACert != nil {
			return nil, errors.New("a CA is of no use without TLS; start the URL with rediss://")
		}
		return c, nil
	}
	dialer := tlsDialer{hosts: hosts}
	if o.CACert != nil {
		if dialer.roots = x509.NewCertPool(); !dialer.roots.AppendCertsFromPEM(o.CACert) {
			return nil, errors.New("the CA file holds no certificate in PEM")
		}
	}
	c.Dialer = dialer.dial
	return c, nil
}
