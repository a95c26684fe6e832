// Package redistest runs real Redis servers for tests, on loopback: one alone, one
// with TLS and users, a master under sentinels, or a cluster. They end with the test.
package redistest

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/redisdb"
)

const (
	// Password is that of every user.
	Password = "redis-password-for-tests"
	// ACL is all that the gateway needs, for keys with the default prefix.
	ACL = "~kuidgate:* +@connection +@scripting +@read +@write -@dangerous -scan +time +wait +cluster|slots"

	adminName  = "admin"
	adminUser  = "user " + adminName + " on >" + Password + " ~* &* +@all\n"
	userName   = "kuidgate"
	masterName = "main"
	common     = adminUser + "user " + userName + " on >" + Password + " " + ACL + "\nsave \"\"\nrepl-diskless-sync-delay 0\n"
)

// Redis is a running deployment. Its Options log in as a user who has only ACL.
type Redis struct {
	Options redisdb.Options
	// Servers hold the data.
	Servers   []*Server
	Sentinels []*Server

	t      testing.TB
	caFile string
}

func reach(t testing.TB, addresses ...string) *Redis {
	return &Redis{t: t, Options: redisdb.Options{URL: "redis://" + addresses[0], Addresses: addresses[1:], Username: userName, Password: Password}}
}

func addressesOf(servers []*Server) (addresses []string) {
	for _, s := range servers {
		addresses = append(addresses, s.Address)
	}
	return addresses
}

// Single starts one server.
func Single(t testing.TB) *Redis {
	t.Helper()
	return Configured(t)
}

// Configured is Single with further lines of redis.conf.
func Configured(t testing.TB, directives ...string) *Redis {
	t.Helper()
	s := start(t, common+strings.Join(directives, "\n"))
	r := reach(t, s.Address)
	r.Servers = []*Server{s}
	return r
}

// Secured starts one server that is reached over TLS, and has no default user.
func Secured(t testing.TB) *Redis {
	t.Helper()
	c := newCertificate(t, "127.0.0.1")
	port := freePort(t)
	s := start(t, common+"user default off\n"+c.config(port))
	r := reach(t, s.Address)
	r.Servers, r.caFile, r.Options.URL, r.Options.CACert = []*Server{s}, c.file, "rediss://127.0.0.1:"+port, c.pem
	return r
}

// Sentinel starts a master, two replicas and three sentinels. Its Options wait for one replica.
func Sentinel(t testing.TB) *Redis {
	t.Helper()
	servers := []*Server{start(t, common)}
	for range 2 {
		servers = append(servers, start(t, common+"replicaof 127.0.0.1 "+servers[0].port))
	}
	Eventually(t, "the replicas", func() bool {
		return strings.Contains(servers[0].Info("slave0"), "online") && strings.Contains(servers[0].Info("slave1"), "online")
	})
	config := adminUser + "user watcher on >" + Password + "-watcher &* +@all\nsentinel monitor " + masterName + " 127.0.0.1 " + servers[0].port + " 2\n" +
		"sentinel down-after-milliseconds " + masterName + " 4000\nsentinel failover-timeout " + masterName + " 4000"
	var sentinels []*Server
	for range 3 {
		sentinels = append(sentinels, start(t, config, "--sentinel"))
	}
	for _, s := range sentinels {
		Eventually(t, "the sentinels to meet", func() bool { return strings.HasSuffix(s.Info("master0"), "slaves=2,sentinels=3") })
	}
	r := reach(t, addressesOf(sentinels)...)
	r.Servers, r.Sentinels, r.Options.Sentinel, r.Options.WaitReplicas = servers, sentinels, masterName, 1
	r.Options.SentinelUsername, r.Options.SentinelPassword = "watcher", Password+"-watcher"
	return r
}

// Cluster starts three masters, which come first in Servers, with a replica for each.
func Cluster(t testing.TB) *Redis {
	t.Helper()
	const masters, slots = 3, 16384
	var servers []*Server
	for i := range 2 * masters {
		bus := freePort(t)
		s := start(t, common+"cluster-enabled yes\ncluster-node-timeout 4000\ncluster-port "+bus)
		s.Do("CLUSTER", "SET-CONFIG-EPOCH", i+1)
		if i < masters {
			s.Do("CLUSTER", "ADDSLOTSRANGE", i*slots/masters, (i+1)*slots/masters-1)
		}
		for _, other := range servers {
			other.Do("CLUSTER", "MEET", "127.0.0.1", s.port, bus)
		}
		servers = append(servers, s)
	}
	ctx := context.Background()
	for i, s := range servers[masters:] {
		master := servers[i].Do("CLUSTER", "MYID")
		Eventually(t, "a replica to know its master", func() bool { return s.Admin.Do(ctx, "CLUSTER", "REPLICATE", master).Err() == nil })
		Eventually(t, "a replica to catch up", func() bool { return s.Info("master_link_status") == "up" })
	}
	for _, s := range servers {
		Eventually(t, "the cluster to form", func() bool {
			return strings.Contains(s.Admin.ClusterInfo(ctx).Val(), "cluster_state:ok") && strings.Count(s.Admin.ClusterNodes(ctx).Val(), "slave") == masters
		})
	}
	r := reach(t, addressesOf(servers[:masters])...)
	r.Servers, r.Options.Cluster = servers, true
	return r
}

// Master returns the one server, or the one that the first sentinel names.
func (r *Redis) Master() *Server {
	if r.Sentinels == nil {
		return r.Servers[0]
	}
	address := r.Sentinels[0].Admin.Do(context.Background(), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", masterName)
	parts, _ := address.StringSlice() // a failure names none
	return r.Servers[max(0, slices.IndexFunc(r.Servers, func(s *Server) bool { return slices.Contains(parts, s.port) }))]
}

// Empty deletes all data.
func (r *Redis) Empty() {
	r.t.Helper()
	for _, s := range r.Servers {
		if s.Info("role") == "master" {
			s.Do("FLUSHALL")
		}
	}
}

// Through returns the same deployment, reached as one server by way of a relay that follows the master.
func (r *Redis) Through() (*Redis, *Relay) {
	relay := NewRelay(r.t, func() string { return r.Master().Address })
	through := reach(r.t, relay.Address)
	through.Servers, through.Sentinels, through.Options.WaitReplicas = r.Servers, r.Sentinels, r.Options.WaitReplicas
	return through, relay
}

// Caddyfile is Options as the option token_store.
func (r *Redis) Caddyfile() string {
	o := r.Options
	lines := []string{"token_store redis " + o.URL + " {", fmt.Sprint("wait_replicas ", o.WaitReplicas)}
	for _, option := range [][2]string{
		{"addresses", strings.Join(o.Addresses, " ")}, {"sentinel", o.Sentinel}, {"username", o.Username}, {"password", o.Password},
		{"sentinel_username", o.SentinelUsername}, {"sentinel_password", o.SentinelPassword}, {"ca_file", r.caFile}, {"prefix", o.Prefix},
	} {
		if option[1] != "" {
			lines = append(lines, option[0]+" "+option[1])
		}
	}
	if o.Cluster {
		lines = append(lines, "cluster")
	}
	return strings.Join(lines, "\n") + "\n}\n"
}
