package redis

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/redisdb"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// batch bounds the tokens of one call, so that no user's many tokens hold Redis up.
const batch = 500

// luaPut stores a record and its entry in the index, which lasts as long as its
// longest-lived token. Each new entry clears away up to three of tokens that are gone.
const luaPut = luaSet + `
	local index, record, entry, ttl, prefix = KEYS[1], KEYS[2], ARGV[2], ARGV[3], ARGV[4]
	for _, old in ipairs(redis.call('ZRANDMEMBER', index, 3)) do
		if redis.call('EXISTS', prefix .. string.sub(old, -32)) == 0 then redis.call('ZREM', index, old) end
	end
	local left = redis.call('PTTL', index)
	redis.call('ZADD', index, 0, entry)
	set(record, ARGV[1], ttl)
	if ttl == '0' then
		redis.call('PERSIST', index)
	elseif left ~= -1 and left <= tonumber(ttl) then
		redis.call('PEXPIRE', index, ttl)
	end
`

var (
	putScript = redisdb.NewScript(luaPut + `return 1`)

	// A full Redis still takes a refresh, whose old record soon goes, and a use, which takes no room.
	rotateScript = redisdb.NewScript(`
		local old, now, graceEnd = redis.call('GET', KEYS[3]), tonumber(ARGV[5]), tonumber(ARGV[6])
		if not old then return false end
		local rotated, expiry = struct.unpack('>Bd', old)
		if rotated == 1 or expiry <= now then return false end
	` + redisdb.EvenIfFull + luaPut + `
		redis.call('SETRANGE', KEYS[3], 0, struct.pack('>Bd', 1, math.min(expiry, graceEnd)))
		if graceEnd < expiry then redis.call('PEXPIRE', KEYS[3], ARGV[7]) end
		return 1`)

	touchScript = redisdb.NewScript(redisdb.EvenIfFull + `
		local seen = redis.call('GETRANGE', KEYS[1], 9, 16)
		if #seen == 8 and struct.unpack('>d', seen) < struct.unpack('>d', ARGV[1]) then redis.call('SETRANGE', KEYS[1], 9, ARGV[1]) end
		return 1`)

	revokeScript = redisdb.NewScript(`
		local entries = redis.call('ZRANGEBYLEX', KEYS[1], ARGV[1], ARGV[2], 'LIMIT', 0, ARGV[3])
		for _, entry in ipairs(entries) do
			redis.call('DEL', ARGV[4] .. string.sub(entry, -32))
			redis.call('ZREM', KEYS[1], entry)
		end
		return entries`)
)

// put runs a script that holds luaPut, with further keys and arguments after those of luaPut. In a cluster, setTag runs first.
func (s *Store) put(ctx context.Context, script, setTag *redisdb.Script, t tokenstore.Token, keys []string, args ...any) error {
	tag, ttl := s.tagOf(t.Kuid), s.ttl(t.ExpiresAt)
	if s.db.Sharded() {
		if _, err := s.db.Write(ctx, setTag, []string{s.tagKey(t.Digest)}, tag, ttl); err != nil {
			return err
		}
	}
	_, err := s.db.Write(ctx, script,
		append([]string{s.indexKey(t.Kuid), s.recordKey(tag, t.Digest)}, keys...),
		append([]any{encode(t), entryOf(t), ttl, s.recordPrefix(tag)}, args...)...)
	if err != nil {
		s.dropTags(ctx, t.Digest) // the token goes to nobody
	}
	return notFound(err)
}

// Put implements tokenstore.Tokens.
func (s *Store) Put(ctx context.Context, t tokenstore.Token) error {
	return s.put(budget.Start(ctx), putScript, setScript, t, nil)
}

// Rotate implements tokenstore.Tokens.
func (s *Store) Rotate(ctx context.Context, old tokenstore.Digest, graceEnd time.Time, next tokenstore.Token) error {
	ctx = budget.Start(ctx)
	oldKey, grace := s.recordKey(s.tagOf(next.Kuid), old), s.ttl(graceEnd)
	err := s.put(ctx, rotateScript, forceSetScript, next, []string{oldKey}, s.now().UnixMilli(), graceEnd.UnixMilli(), grace)
	if err == nil {
		s.expireTags(ctx, time.Duration(grace)*time.Millisecond, old)
	}
	return err
}

// Get implements tokenstore.Tokens.
func (s *Store) Get(ctx context.Context, d tokenstore.Digest) (tokenstore.Token, error) {
	return s.token(ctx, d, s.get)
}

// Take implements tokenstore.Tokens.
func (s *Store) Take(ctx context.Context, d tokenstore.Digest) (tokenstore.Token, error) {
	ctx = budget.Start(ctx)
	t, err := s.token(ctx, d, s.take)
	if err == nil {
		s.dropTags(ctx, d)
	}
	return t, err
}

func (s *Store) token(ctx context.Context, d tokenstore.Digest, read func(context.Context, string) (string, error)) (tokenstore.Token, error) {
	ctx = budget.Start(ctx)
	key, err := s.locate(ctx, d)
	if err != nil {
		return tokenstore.Token{}, err
	}
	record, err := read(ctx, key)
	if err != nil {
		return tokenstore.Token{}, err
	}
	return s.decode(d, record)
}

// Touch implements tokenstore.Tokens.
func (s *Store) Touch(ctx context.Context, seen map[tokenstore.Digest]time.Time) (err error) {
	for digests := range slices.Chunk(slices.Collect(maps.Keys(seen)), batch) {
		tags := make([]string, len(digests))
		if s.db.Sharded() {
			if tags, err = s.getAll(ctx, each(digests, s.tagKey)); err != nil {
				return err
			}
		}
		_, err = s.pipeline(ctx, func(ctx context.Context, pipe goredis.Pipeliner) {
			for i, d := range digests {
				pipe.Eval(ctx, touchScript.Source, []string{s.recordKey(tags[i], d)}, appendTime(nil, millis(seen[d])))
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// List implements tokenstore.Tokens.
func (s *Store) List(ctx context.Context, kuid string) ([]tokenstore.Token, error) {
	tokens, _, err := s.read(ctx, kuid, "-", "+")
	return tokens, err
}

// read returns the live tokens in a range of a user's index, and its entries that have none.
func (s *Store) read(ctx context.Context, kuid, from, to string) (tokens []tokenstore.Token, ended []string, _ error) {
	ctx, tag := budget.Start(ctx), s.tagOf(kuid)
	for {
		entries, err := redisdb.Do(ctx, s.db, func(ctx context.Context, c goredis.Cmdable) ([]string, error) {
			return c.ZRangeArgs(ctx, goredis.ZRangeArgs{Key: s.indexKey(kuid), ByLex: true, Start: from, Stop: to, Count: batch}).Result()
		})
		if err != nil {
			return nil, nil, err
		}
		records, err := s.getAll(ctx, each(entries, func(entry string) string { return s.recordKey(tag, digestIn(entry)) }))
		if err != nil {
			return nil, nil, err
		}
		for i, record := range records {
			switch t, err := s.decode(digestIn(entries[i]), record); {
			case err == nil:
				tokens = append(tokens, t)
			case record == "", errors.Is(err, tokenstore.ErrNotFound):
				ended = append(ended, entries[i])
			default:
				return nil, nil, err
			}
		}
		if len(entries) < batch {
			return tokens, ended, nil
		}
		from = "(" + entries[batch-1]
	}
}

// Digests returns what Revoke would, and removes nothing.
func (s *Store) Digests(ctx context.Context, kuid string, scope tokenstore.Scope) (digests []tokenstore.Digest, _ error) {
	for _, bounds := range rangesOf(scope) {
		entries, err := redisdb.Do(ctx, s.db, func(ctx context.Context, c goredis.Cmdable) ([]string, error) {
			return c.ZRangeArgs(ctx, goredis.ZRangeArgs{Key: s.indexKey(kuid), ByLex: true, Start: bounds[0], Stop: bounds[1]}).Result()
		})
		if err != nil {
			return nil, err
		}
		digests = append(digests, each(entries, digestIn)...)
	}
	return digests, nil
}

// Revoke implements tokenstore.Tokens.
func (s *Store) Revoke(ctx context.Context, kuid string, scope tokenstore.Scope) (revoked []tokenstore.Digest, _ error) {
	ctx = budget.Start(ctx)
	for _, bounds := range rangesOf(scope) {
		for more := true; more; {
			answer, err := s.db.Write(ctx, revokeScript, []string{s.indexKey(kuid)}, bounds[0], bounds[1], batch, s.recordPrefix(s.tagOf(kuid)))
			if err != nil {
				return revoked, err
			}
			digests := each(answer.([]any), func(entry any) tokenstore.Digest { return digestIn(entry.(string)) })
			revoked, more = append(revoked, digests...), len(digests) == batch
			s.dropTags(ctx, digests...)
		}
	}
	return revoked, nil
}

func (s *Store) dropTags(ctx context.Context, digests ...tokenstore.Digest) {
	s.expireTags(ctx, 0, digests...)
}

// expireTags only reclaims space, so it may fail.
func (s *Store) expireTags(ctx context.Context, after time.Duration, digests ...tokenstore.Digest) {
	if s.db.Sharded() {
		_, _ = s.pipeline(ctx, func(ctx context.Context, pipe goredis.Pipeliner) {
			for _, d := range digests {
				pipe.PExpire(ctx, s.tagKey(d), after)
			}
		})
	}
}

func each[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
