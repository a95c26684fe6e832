package evict

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/kuidgate/kuidgate/internal/redisdb"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Redis holds, in one slot: the log, a stream of notices; the leases, a hash of
// "<expiry> <last entry read>" by node; and the intents, a hash of "<time> <notice>".
// Times there are Redis's own, so the nodes' clocks need not agree.

// maxNames is how many tokens and users a notice names before it says All instead.
const maxNames = 10_000

const luaCommon = redisdb.CheckFormat + `
	local log, leases, intents, node = KEYS[2], KEYS[3], KEYS[4], ARGV[2]
	local time = redis.call('TIME')
	local now = time[1] * 1000 + math.floor(time[2] / 1000)
	local function append(notice) return redis.call('XADD', log, 'MAXLEN', '~', 2000, '*', node, notice) end
	local function precedes(a, b)
		local aMs, aN = string.match(a, '(%d+)-(%d+)')
		local bMs, bN = string.match(b, '(%d+)-(%d+)')
		return tonumber(aMs) < tonumber(bMs) or aMs == bMs and tonumber(aN) < tonumber(bN)
	end
	local function pairsOf(key)
		local all, i = redis.call('HGETALL', key), -1
		return function()
			i = i + 2
			if all[i] then
				local at, rest = string.match(all[i + 1], '^(%d+) (.*)$')
				return all[i], tonumber(at), rest
			end
		end
	end
`

var (
	intendScript = redisdb.NewScript(luaCommon + `return redis.call('HSET', intents, ARGV[3], string.format('%.0f ', now) .. ARGV[4])`)

	announceScript = redisdb.NewScript(luaCommon + `
		local entry = append(ARGV[4])
		redis.call('HDEL', intents, ARGV[3])
		return entry`)

	// laggardsScript counts the other nodes that hold a lease and have not read an entry.
	laggardsScript = redisdb.NewScript(luaCommon + `
		local laggards = 0
		for other, expiry, read in pairsOf(leases) do
			if other ~= node and expiry > now and precedes(read, ARGV[3]) then laggards = laggards + 1 end
		end
		return laggards`)

	// renewScript finds the entry that the node read last. If that is gone, the log
	// was trimmed, emptied, or set back by a failover, and the node starts at its end.
	// It drops the entries that all nodes with a lease have read, so that large notices do not pile up.
	renewScript = redisdb.NewScript(luaCommon + `
		local read, entries, missed = ARGV[3], {}, 0
		if #redis.call('XRANGE', log, read, read) == 1 then
			entries = redis.call('XRANGE', log, '(' .. read, '+')
		else
			local last = redis.call('XREVRANGE', log, '+', '-', 'COUNT', 1)[1]
			missed, entries = 1, {last or {append('{}'), {node, '{}'}}}
			read = '0-0'
		end
		redis.call('HSET', leases, node, string.format('%.0f ', now + ARGV[4]) .. read)
		local oldest = read
		for other, expiry, its in pairsOf(leases) do
			if expiry < now - 60000 then redis.call('HDEL', leases, other) end
			if expiry > now and precedes(its, oldest) then oldest = its end
		end
		redis.call('XTRIM', log, 'MINID', oldest)
		local overdue = {}
		for id, since, notice in pairsOf(intents) do
			if now - since >= tonumber(ARGV[5]) then overdue[#overdue + 1] = {id, notice} end
		end
		return {missed, entries, overdue}`)
)

func (l *Link) leasesKey() string { return l.db.SharedKey("leases") }
func (l *Link) logKey() string    { return l.db.SharedKey("log") }

func (l *Link) run(ctx context.Context, db *redisdb.DB, script *redisdb.Script, args ...any) (any, error) {
	keys := []string{db.FormatKey(), l.logKey(), l.leasesKey(), db.SharedKey("intents")}
	return db.Write(ctx, script, keys, append([]any{redisdb.Format, l.node}, args...)...)
}

// intend records a notice for a write that is about to be made.
func (l *Link) intend(ctx context.Context, n Notice) (id string, err error) {
	id = rand.Text()
	_, err = l.run(ctx, l.db, intendScript, id, encode(n))
	return id, err
}

// announce puts a notice in the log in place of its intent, if it has one, and waits for the other nodes.
func (l *Link) announce(ctx context.Context, n Notice, intent string) error {
	entry, err := l.run(ctx, l.db, announceScript, intent, encode(n))
	if err != nil {
		return err
	}
	// By the deadline, a lease has either run out or been renewed by reading the entry.
	deadline := time.Now().Add(lease)
	for pause := 100 * time.Microsecond; time.Now().Before(deadline); pause = min(2*pause, 25*time.Millisecond) {
		if laggards, err := l.run(ctx, l.db, laggardsScript, entry); err != nil || laggards == int64(0) {
			return err
		}
		time.Sleep(pause)
	}
	return nil
}

// news is the answer to a renewal.
type news struct {
	// missed is set if entries may have been lost since the last one.
	missed bool
	// last is the entry at the end of the log.
	last    string
	notices []Notice
	overdue map[string]Notice
}

func (l *Link) renew(ctx context.Context, read string) (news, error) {
	answer, err := l.run(ctx, l.follower, renewScript, read, lease.Milliseconds(), overdueAfter.Milliseconds())
	if err != nil {
		return news{}, err
	}
	parts := answer.([]any)
	n := news{missed: parts[0] == int64(1), last: read, overdue: map[string]Notice{}}
	for _, item := range parts[1].([]any) {
		entry := item.([]any)
		n.last = entry[0].(string)
		if fields := entry[1].([]any); fields[0] != l.node && !n.missed {
			n.notices = append(n.notices, decode(fields[1].(string)))
		}
	}
	for _, item := range parts[2].([]any) {
		intent := item.([]any)
		n.overdue[intent[0].(string)] = decode(intent[1].(string))
	}
	return n, nil
}

// awaitEntry returns when the log goes on past an entry, or it is time to renew.
// It only wakes the node, since renew alone can tell that nothing was missed.
func (l *Link) awaitEntry(ctx context.Context, read string) error {
	_, err := redisdb.Do(ctx, l.follower, func(ctx context.Context, c redis.Cmdable) (any, error) {
		return nil, c.XRead(ctx, &redis.XReadArgs{Streams: []string{l.logKey(), read}, Count: 1, Block: renewEvery}).Err()
	})
	if errors.Is(err, redis.Nil) {
		return nil
	}
	return err
}

// message is a Notice in the log.
type message struct {
	// Tokens holds the digests end to end.
	Tokens []byte   `json:"tokens,omitempty"`
	Users  []string `json:"users,omitempty"`
	Rights bool     `json:"rights,omitempty"`
	All    bool     `json:"all,omitempty"`
}

func encode(n Notice) []byte {
	if len(n.Tokens)+len(n.Users) > maxNames {
		n = Notice{All: true}
	}
	m := message{Users: n.Users, Rights: n.Rights, All: n.All}
	for _, d := range n.Tokens {
		m.Tokens = append(m.Tokens, d[:]...)
	}
	text, _ := json.Marshal(m) // it has no type that can fail
	return text
}

// decode takes what it does not understand, such as a newer node's notice, for All.
func decode(text string) Notice {
	const size = len(tokenstore.Digest{})
	var m message
	decoder := json.NewDecoder(bytes.NewBufferString(text))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&m) != nil || len(m.Tokens)%size != 0 {
		return Notice{All: true}
	}
	n := Notice{Users: m.Users, Rights: m.Rights, All: m.All}
	for rest := m.Tokens; len(rest) > 0; rest = rest[size:] {
		n.Tokens = append(n.Tokens, tokenstore.Digest(rest))
	}
	return n
}
