package redis

import (
	"context"
	"slices"

	goredis "github.com/redis/go-redis/v9"

	"github.com/kuidgate/kuidgate/internal/redisdb"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// These methods go beyond tokenstore.Store. They work on a few of a user's tokens without reading them all.

// ListSession returns the live tokens of one session, in any order.
func (s *Store) ListSession(ctx context.Context, kuid, session string) ([]tokenstore.Token, error) {
	tokens, _, err := s.read(ctx, kuid, "["+sessionStart(session), "["+sessionEnd(session))
	return tokens, err
}

// Held counts a user's tokens, with those that have ended and are still in the index.
func (s *Store) Held(ctx context.Context, kuid string) (int, error) {
	held, err := redisdb.Do(ctx, s.db, func(ctx context.Context, c goredis.Cmdable) (int64, error) {
		return c.ZCard(ctx, s.indexKey(kuid)).Result()
	})
	return int(held), err
}

// Tidy clears a user's index of the tokens that have ended.
func (s *Store) Tidy(ctx context.Context, kuid string) error {
	_, ended, err := s.read(ctx, kuid, "-", "+")
	if err != nil {
		return err
	}
	return s.removeEntries(ctx, kuid, ended)
}

// Remove removes some of a user's tokens, and skips those that are absent.
func (s *Store) Remove(ctx context.Context, kuid string, tokens []tokenstore.Token) error {
	return s.removeEntries(ctx, kuid, each(tokens, entryOf))
}

var removeScript = redisdb.NewScript(`
	for i = 2, #KEYS do
		redis.call('DEL', KEYS[i])
		redis.call('ZREM', KEYS[1], ARGV[i - 1])
	end
	return 1`)

func (s *Store) removeEntries(ctx context.Context, kuid string, entries []string) error {
	tag := s.tagOf(kuid)
	for some := range slices.Chunk(entries, batch) {
		keys, args := []string{s.indexKey(kuid)}, []any{}
		for _, entry := range some {
			keys = append(keys, s.recordKey(tag, digestIn(entry)))
			args = append(args, entry)
		}
		if _, err := s.db.Write(ctx, removeScript, keys, args...); err != nil {
			return err
		}
		s.dropTags(ctx, each(some, digestIn)...)
	}
	return nil
}
