// Package redis is the token store for several nodes. It needs Redis 6.2 or
// later: one server, one watched by sentinels, or a cluster.
//
// Each token is one key, and each user has an index of their tokens, so that
// revoking never scans. In a cluster a user's keys share a slot, and one more
// key for each token says which. Expiry is judged by the node's clock; Redis's
// own only reclaims the space.
package redis

import (
	"context"
	"errors"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/kuidgate/kuidgate/internal/redisdb"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Options says how to reach Redis. Only URL is required.
type Options = redisdb.Options

// Store is a tokenstore.Store in Redis.
type Store struct {
	db  *redisdb.DB
	now func() time.Time
}

var _ tokenstore.Store = (*Store)(nil)

// Open returns a store that judges expiry by now. It connects on first use.
func Open(options Options, now func() time.Time) (*Store, error) {
	db, err := redisdb.Open(options)
	if err != nil {
		return nil, err
	}
	return &Store{db: db, now: now}, nil
}

// Ping returns nil if every master answers. It records the format of the data
// in an empty Redis, and refuses a newer one.
func (s *Store) Ping(ctx context.Context) error { return s.db.Ping(ctx) }

// Close implements tokenstore.Store.
func (s *Store) Close() error { return s.db.Close() }

func (s *Store) get(ctx context.Context, key string) (string, error) {
	value, err := redisdb.Do(ctx, s.db, func(ctx context.Context, c goredis.Cmdable) (string, error) { return c.Get(ctx, key).Result() })
	return value, notFound(err)
}

// getAll returns an empty string for each key that is absent.
func (s *Store) getAll(ctx context.Context, keys []string) ([]string, error) {
	answers, err := s.pipeline(ctx, func(ctx context.Context, pipe goredis.Pipeliner) {
		for _, key := range keys {
			pipe.Get(ctx, key)
		}
	})
	values := make([]string, len(keys))
	for i, answer := range answers {
		values[i] = answer.(*goredis.StringCmd).Val()
	}
	return values, err
}

func (s *Store) pipeline(ctx context.Context, queue func(context.Context, goredis.Pipeliner)) ([]goredis.Cmder, error) {
	return redisdb.Do(ctx, s.db, func(ctx context.Context, c goredis.Cmdable) ([]goredis.Cmder, error) {
		pipe := c.Pipeline()
		queue(ctx, pipe)
		answers, err := pipe.Exec(ctx)
		if !errors.Is(err, goredis.Nil) {
			return answers, err
		}
		// An absent key must not hide the failure of a later command.
		for _, answer := range answers {
			if err := answer.Err(); err != nil && !errors.Is(err, goredis.Nil) {
				return nil, err
			}
		}
		return answers, nil
	})
}

// luaSet defines set, for which a ttl of 0 is for ever.
const luaSet = `
	local function set(key, value, ttl)
		if ttl == '0' then redis.call('SET', key, value) else redis.call('SET', key, value, 'PX', ttl) end
	end
`

var (
	setScript      = redisdb.NewScript(luaSet + `set(KEYS[1], ARGV[1], ARGV[2]) return 1`)
	forceSetScript = redisdb.NewScript(redisdb.EvenIfFull + setScript.Source)
	takeScript     = redisdb.NewScript(`return redis.call('GETDEL', KEYS[1])`)
)

func (s *Store) set(ctx context.Context, key string, value []byte, ttl int64) error {
	_, err := s.db.Write(ctx, setScript, []string{key}, value, ttl)
	return err
}

func (s *Store) take(ctx context.Context, key string) (string, error) {
	answer, err := s.db.Write(ctx, takeScript, []string{key})
	value, _ := answer.(string)
	return value, notFound(err)
}

// notFound turns the absence of a key into the contract's error.
func notFound(err error) error {
	if errors.Is(err, goredis.Nil) {
		return tokenstore.ErrNotFound
	}
	return err
}
