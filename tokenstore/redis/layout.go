package redis

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/tokenstore"
)

// A record is, in this order: a byte that is 1 once the token is rotated; its
// expiry and last use; the lengths of its kuid and session; and the kuid, the
// session and the data. Times are milliseconds as doubles, which Lua can read.
const (
	expiryAt, lastSeenAt, lengthsAt, headerSize = 1, 9, 17, 25

	timeSize = 8
	// sessionSize is how much of a session's hash starts an entry of a user's
	// index. The digest follows, so that a session's tokens are one range.
	sessionSize = 16
)

var errDamaged = errors.New("redis: a key holds something that kuidgate did not write; give it a prefix of its own")

func appendTime(b []byte, ms float64) []byte {
	return binary.BigEndian.AppendUint64(b, math.Float64bits(ms))
}

func readTime(s string) float64 {
	return math.Float64frombits(binary.BigEndian.Uint64([]byte(s[:timeSize])))
}

func millis(t time.Time) float64 { return float64(t.UnixMilli()) }

func encode(t tokenstore.Token) []byte {
	record, expiry := []byte{0}, math.MaxFloat64
	if t.Rotated {
		record[0] = 1
	}
	if !t.ExpiresAt.IsZero() {
		expiry = millis(t.ExpiresAt)
	}
	record = appendTime(appendTime(record, expiry), millis(t.LastSeen))
	for _, text := range []string{t.Kuid, t.Session} {
		record = binary.BigEndian.AppendUint32(record, uint32(len(text))) //nolint:gosec // Redis takes no string of 4 GiB
	}
	return append(append(record, t.Kuid+t.Session...), t.Data...)
}

// decode returns ErrNotFound for a record that has expired.
func (s *Store) decode(d tokenstore.Digest, record string) (tokenstore.Token, error) {
	if len(record) < headerSize {
		return tokenstore.Token{}, errDamaged
	}
	lengths, rest := []byte(record[lengthsAt:headerSize]), record[headerSize:]
	kuidEnd := int64(binary.BigEndian.Uint32(lengths))
	sessionEnd := kuidEnd + int64(binary.BigEndian.Uint32(lengths[4:]))
	if sessionEnd > int64(len(rest)) {
		return tokenstore.Token{}, errDamaged
	}
	expiry := readTime(record[expiryAt:])
	if expiry <= millis(s.now()) {
		return tokenstore.Token{}, tokenstore.ErrNotFound
	}
	t := tokenstore.Token{
		Digest: d, Kuid: strings.Clone(rest[:kuidEnd]), Session: strings.Clone(rest[kuidEnd:sessionEnd]), Data: []byte(rest[sessionEnd:]),
		Rotated: record[0] == 1, LastSeen: time.UnixMilli(int64(readTime(record[lastSeenAt:]))),
	}
	if expiry != math.MaxFloat64 {
		t.ExpiresAt = time.UnixMilli(int64(expiry))
	}
	return t, nil
}

// ttl is the milliseconds for which Redis keeps what expires at a time, or 0 for ever.
func (s *Store) ttl(expiry time.Time) int64 {
	if expiry.IsZero() {
		return 0
	}
	return max(expiry.UnixMilli()-s.now().UnixMilli(), 1)
}

// tagOf is the hash tag of a user's keys. Only a cluster needs one.
func (s *Store) tagOf(kuid string) string {
	if !s.db.Sharded() {
		return ""
	}
	sum := sha256.Sum256([]byte(kuid))
	return fmt.Sprintf("{%x}", sum[:2])
}

func (s *Store) indexKey(kuid string) string { return s.db.Key("u:" + s.tagOf(kuid) + kuid) }

// recordPrefix, followed by a digest, is the key of a record.
func (s *Store) recordPrefix(tag string) string { return s.db.Key("t:" + tag) }

func (s *Store) recordKey(tag string, d tokenstore.Digest) string {
	return s.recordPrefix(tag) + string(d[:])
}

func (s *Store) tagKey(d tokenstore.Digest) string { return s.db.Key("s:" + string(d[:])) }

// locate returns the key of a token's record.
func (s *Store) locate(ctx context.Context, d tokenstore.Digest) (key string, err error) {
	var tag string
	if s.db.Sharded() {
		tag, err = s.get(ctx, s.tagKey(d))
	}
	return s.recordKey(tag, d), err
}

func sessionStart(session string) string {
	sum := sha256.Sum256([]byte(session))
	return string(sum[:sessionSize])
}

func sessionEnd(session string) string {
	return sessionStart(session) + strings.Repeat("\xff", sha256.Size)
}

func entryOf(t tokenstore.Token) string { return sessionStart(t.Session) + string(t.Digest[:]) }

func digestIn(entry string) (d tokenstore.Digest) {
	copy(d[:], entry[min(sessionSize, len(entry)):])
	return d
}

// rangesOf gives the parts of a user's index that a scope selects, as bounds of ZRANGEBYLEX.
func rangesOf(scope tokenstore.Scope) [][2]string {
	switch {
	case scope.Only != "" && scope.Only == scope.Except:
		return nil
	case scope.Only != "":
		return [][2]string{{"[" + sessionStart(scope.Only), "[" + sessionEnd(scope.Only)}}
	case scope.Except != "":
		return [][2]string{{"-", "(" + sessionStart(scope.Except)}, {"(" + sessionEnd(scope.Except), "+"}}
	}
	return [][2]string{{"-", "+"}}
}
