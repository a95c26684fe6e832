package redis

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/kuidgate/kuidgate/internal/redisdb"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// A value follows its expiry in one string. So does a counter, in decimal.

func (s *Store) valueKey(key string) string   { return s.db.Key("v:" + key) }
func (s *Store) counterKey(key string) string { return s.db.Key("c:" + key) }

// live strips the expiry off what a read returned, or returns ErrNotFound if it has passed.
func (s *Store) live(stored string, err error) ([]byte, error) {
	switch {
	case err != nil:
		return nil, err
	case len(stored) < timeSize:
		return nil, errDamaged
	case readTime(stored) <= millis(s.now()):
		return nil, tokenstore.ErrNotFound
	}
	return []byte(stored[timeSize:]), nil
}

// SetValue implements tokenstore.Values.
func (s *Store) SetValue(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	expiry := s.now().Add(ttl)
	return s.set(ctx, s.valueKey(key), append(appendTime(nil, millis(expiry)), value...), s.ttl(expiry))
}

// Value implements tokenstore.Values.
func (s *Store) Value(ctx context.Context, key string) ([]byte, error) {
	return s.live(s.get(ctx, s.valueKey(key)))
}

// TakeValue implements tokenstore.Values.
func (s *Store) TakeValue(ctx context.Context, key string) ([]byte, error) {
	return s.live(s.take(ctx, s.valueKey(key)))
}

// A full Redis still counts, or wrong passwords and codes could be tried without limit.
var incrementScript = redisdb.NewScript(redisdb.EvenIfFull + `
	local counter = redis.call('GET', KEYS[1])
	if counter and struct.unpack('>d', counter) > tonumber(ARGV[1]) then
		counter = string.sub(counter, 1, 8) .. (string.sub(counter, 9) + 1)
		redis.call('SET', KEYS[1], counter, 'KEEPTTL')
	else
		counter = ARGV[2] .. 1
		redis.call('SET', KEYS[1], counter, 'PX', ARGV[3])
	end
	return counter`)

// Increment implements tokenstore.Counters.
func (s *Store) Increment(ctx context.Context, key string, window time.Duration) (tokenstore.Count, error) {
	now := s.now()
	end := now.Add(window)
	counter, err := s.db.Write(ctx, incrementScript, []string{s.counterKey(key)}, now.UnixMilli(), appendTime(nil, millis(end)), s.ttl(end))
	if err != nil {
		return tokenstore.Count{}, err
	}
	return countOf(counter.(string))
}

// Count implements tokenstore.Counters.
func (s *Store) Count(ctx context.Context, key string) (tokenstore.Count, error) {
	counter, err := s.get(ctx, s.counterKey(key))
	if _, err := s.live(counter, err); errors.Is(err, tokenstore.ErrNotFound) {
		return tokenstore.Count{}, nil
	} else if err != nil {
		return tokenstore.Count{}, err
	}
	return countOf(counter)
}

func countOf(counter string) (tokenstore.Count, error) {
	n, err := strconv.Atoi(counter[timeSize:])
	if err != nil {
		return tokenstore.Count{}, errDamaged
	}
	return tokenstore.Count{N: n, ResetsAt: time.UnixMilli(int64(readTime(counter)))}, nil
}
