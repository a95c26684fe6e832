// Package redisdb connects to Redis, be it one server, one watched by
// sentinels, or a cluster. It bounds every call in time, waits for replicas,
// and stamps the data with a format version.
package redisdb

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/kuidgate/kuidgate/internal/budget"
)

const (
	// Format is the version of the layout of all keys.
	Format = 1
	// EvenIfFull starts a script that must also run when Redis has reached maxmemory. Redis refuses only a script whose
	// first write may take memory, so this begins with one that cannot: it gives the first key the expiry that it has.
	// The flag allow-oom would say the same, but needs Redis 7.
	EvenIfFull = `
		local ttl = redis.call('PTTL', KEYS[1])
		if ttl < 0 then redis.call('PERSIST', KEYS[1]) else redis.call('PEXPIRE', KEYS[1], math.max(ttl, 1)) end
	`
	// CheckFormat starts a script whose first key is FormatKey and whose first argument is Format.
	// These keep the nodes in step, in little memory, so they run even if Redis is full.
	CheckFormat = EvenIfFull + `
		local format = redis.call('GET', KEYS[1])
		if not format then
			redis.call('SET', KEYS[1], ARGV[1])
		elseif format ~= ARGV[1] then
			return redis.error_reply('FORMAT the data has format ' .. format .. ' and this build reads format ' .. ARGV[1] .. '; upgrade kuidgate')
		end
	`
	replicaWait   = 700 * time.Millisecond
	redirectPause = 25 * time.Millisecond
)

// The client would write lines of its own among Caddy's JSON. Its errors reach our log with the calls that they fail.
func init() { logging.Disable() }

// DB is a pool of connections.
type DB struct {
	client redis.UniversalClient
	// cluster is client, if that is one.
	cluster  *redis.ClusterClient
	prefix   string
	replicas int
}

// Open checks the options. It connects on first use, and again whenever it must.
func Open(o Options) (*DB, error) {
	options, err := o.client()
	if err != nil {
		return nil, err
	}
	db := &DB{client: redis.NewUniversalClient(options), prefix: cmp.Or(o.Prefix, "kuidgate:"), replicas: o.WaitReplicas}
	db.cluster, _ = db.client.(*redis.ClusterClient)
	return db, nil
}

// Close ends all connections.
func (db *DB) Close() error { return db.client.Close() }

// Sharded reports whether keys that one script uses need a common hash tag.
func (db *DB) Sharded() bool { return db.cluster != nil }

// Key puts the prefix before a name.
func (db *DB) Key(name string) string { return db.prefix + name }

// SharedKey is Key for the few keys that concern all nodes. They lie in one slot.
func (db *DB) SharedKey(name string) string { return db.Key("{nodes}:" + name) }

// FormatKey holds the format version.
func (db *DB) FormatKey() string { return db.SharedKey("format") }

// Do runs commands that may be repeated and need not reach a replica.
func Do[T any](ctx context.Context, db *DB, commands func(context.Context, redis.Cmdable) (T, error)) (T, error) {
	result, err := budget.Spend(ctx, func(ctx context.Context) (T, error) { return commands(ctx, db.client) })
	if err == nil || errors.Is(err, redis.Nil) {
		return result, err
	}
	if db.cluster != nil {
		db.cluster.ReloadState(ctx) // a replica may have taken over
	}
	return result, fmt.Errorf("redis: %w", err)
}

// Write runs a script at most once, and returns its answer when enough replicas have its effects.
func (db *DB) Write(ctx context.Context, script *Script, keys []string, args ...any) (any, error) {
	return Do(ctx, db, func(ctx context.Context, _ redis.Cmdable) (any, error) {
		// A WAIT behind a script that Redis does not know would run out its time for nothing.
		for loaded := db.replicas == 0; ; {
			result, err := db.write(ctx, script, loaded, keys, args)
			switch {
			case loaded && startsWith(err, "NOSCRIPT"):
				loaded = false
			case db.cluster != nil && startsWith(err, "MOVED ", "ASK ", "TRYAGAIN"):
				db.cluster.ReloadState(ctx)
				time.Sleep(redirectPause)
			default:
				return result, err
			}
		}
	})
}

// write goes to the key's master itself, since WAIT speaks only of its own connection.
func (db *DB) write(ctx context.Context, script *Script, loaded bool, keys []string, args []any) (_ any, err error) {
	master := db.client
	if db.cluster != nil {
		if master, err = db.cluster.MasterForKey(ctx, keys[0]); err != nil {
			return nil, err
		}
	}
	pipe := master.Pipeline()
	var answer, copies *redis.Cmd
	if loaded {
		answer = pipe.EvalSha(ctx, script.hash, keys, args...)
	} else {
		answer = pipe.Eval(ctx, script.Source, keys, args...)
	}
	if db.replicas > 0 {
		copies = pipe.Do(ctx, "WAIT", db.replicas, replicaWait.Milliseconds())
	}
	if _, err := pipe.Exec(ctx); err != nil && !errors.Is(err, redis.Nil) {
		return nil, err
	}
	if copies != nil {
		if n, err := copies.Int(); err != nil || n < db.replicas {
			return nil, errors.Join(err, fmt.Errorf("%d replicas have the write, and wait_replicas is %d", n, db.replicas))
		}
	}
	return answer.Result()
}

// Script is a Lua script.
type Script struct{ Source, hash string }

// NewScript prepares a script.
func NewScript(source string) *Script { return &Script{source, redis.NewScript(source).Hash()} }

// stamp tries two commands that came with Redis 6.2, on a key that is never written. Asking for
// the version would need the right to INFO, and other servers that speak the protocol make theirs up.
var stamp = NewScript(CheckFormat + `
	for _, command in ipairs({'ZRANDMEMBER', 'GETDEL'}) do
		local answer = redis.pcall(command, KEYS[2])
		if type(answer) == 'table' and string.find(string.lower(answer.err or ''), 'unknown .*command') then
			return redis.error_reply('VERSION the server lacks the command ' .. command .. '; kuidgate needs Redis 6.2 or later')
		end
	end
	return 1`)

// Ping returns nil if every master answers, Redis is new enough, and the data is writable and of our format.
func (db *DB) Ping(ctx context.Context) error {
	ctx = budget.Start(ctx)
	if _, err := db.Write(ctx, stamp, []string{db.FormatKey(), db.SharedKey("absent")}, Format); err != nil || db.cluster == nil {
		return err
	}
	_, err := Do(ctx, db, func(ctx context.Context, _ redis.Cmdable) (any, error) {
		return nil, db.cluster.ForEachMaster(ctx, func(ctx context.Context, master *redis.Client) error { return master.Ping(ctx).Err() })
	})
	return err
}

// Misconfigured reports whether an error is a refusal that waiting will not mend.
func Misconfigured(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return untrusted || startsWith(err, "FORMAT", "VERSION", "NOAUTH", "WRONGPASS", "NOPERM", "MOVED ",
		"ERR AUTH", "ERR DB index", "ERR SELECT", "ERR unknown command", "ERR This instance has cluster support disabled")
}

// startsWith reports whether err is one of the server's answers.
func startsWith(err error, prefixes ...string) bool {
	answer, ok := errors.AsType[redis.Error](err)
	return ok && slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(answer.Error(), p) })
}
