package session

import (
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Token is the record of a valid token or API key. It never holds the token itself.
type Token struct {
	// owner spares looking the user up, for as long as that Principal is current. What
	// each request reads comes first, since a token is seldom in the processor's cache.
	owner atomic.Pointer[Principal]
	// expiresAt is in milliseconds, as are all times here; 0 is never.
	expiresAt int64
	// lastSeen is when this process last saw the token, and recorded when it last told the store.
	lastSeen, recorded atomic.Int64
	// Session is shared with the tokens that this one replaces or is replaced by. A key has none.
	Session string
	terms
	Kuid   string
	Digest tokenstore.Digest
}

// terms is what the token store keeps as a record's Data.
type terms struct {
	// Page is set for a login made on the pages, which cannot be prolonged.
	Page      bool `json:"page,omitempty"`
	SingleUse bool `json:"singleUse,omitempty"`
	// ViaSingleUse is set for all that is made from a single-use token.
	ViaSingleUse bool `json:"viaSingleUse,omitempty"`
	// Strong is set once a second factor was shown, and Half for a login that waits for one.
	Strong bool `json:"strong,omitempty"`
	Half   bool `json:"half,omitempty"`
	// ViaPage is set for a login made on the pages, and all that is made from it.
	ViaPage bool `json:"viaPage,omitempty"`
	// Idle is how long the token may go unused; 0 is for ever.
	Idle int64 `json:"idle,omitempty"`
	// Ceiling is the latest expiry of this token and all that is made from it; 0 is none.
	Ceiling int64 `json:"ceiling,omitempty"`
	// Key is the digest of the API key that this token was made from and ends with.
	Key []byte `json:"key,omitempty"`
	// Site is the only host name that takes this token, where a portal is for signing in.
	Site string `json:"site,omitempty"`
	// ProvedAt is when the user last showed credentials for it; 0 if it stems from a key.
	ProvedAt int64 `json:"provedAt,omitempty"`
	// Asked is the lifetime that a Half token's successor gets.
	Asked time.Duration `json:"asked,omitempty"`
	// Strategy is the one that the user logged in with; empty for a key.
	Strategy string `json:"strategy,omitempty"`
	// ProviderSession stands for the session at that strategy's provider, if it named one.
	ProviderSession string `json:"providerSession,omitempty"`
	// Epoch is the user's epoch at the time of issue; for a key, their incarnation.
	Epoch string `json:"epoch"`
}

// Where tells people which of their sessions is which. It is stored beside the terms, and never cached.
type Where struct {
	Address string `json:"address"`
	// Agent is the start of the User-Agent.
	Agent string `json:"userAgent"`
}

func whereOf(record tokenstore.Token) (where Where) {
	_ = json.Unmarshal(record.Data, &where) // it only informs; tokenOf reports damage
	return where
}

// left is the rest of the token's lifetime.
func (t *Token) left(now time.Time) time.Duration {
	if t.expiresAt == 0 {
		return Endless
	}
	return time.Duration(t.expiresAt-now.UnixMilli()) * time.Millisecond
}

// idlesAt is when the token runs out unless it is used, or 0.
func (t *Token) idlesAt() int64 {
	if t.Idle == 0 {
		return 0
	}
	return t.lastSeen.Load() + t.Idle
}

// IsKey reports whether the token is an API key.
func (t *Token) IsKey() bool { return t.Session == "" }

// keyDigest is that of the API key which this token is or was made from, or nil.
func (t *Token) keyDigest() []byte {
	if t.IsKey() {
		return t.Digest[:]
	}
	return t.Key
}

// RestsOn reports whether the token, or the key that it was made from, is among some digests.
func (t *Token) RestsOn(digests map[tokenstore.Digest]bool) bool {
	return digests[t.Digest] || t.Key != nil && digests[tokenstore.Digest(t.Key)]
}

// ExpiresAt is zero for a token that never expires.
func (t *Token) ExpiresAt() time.Time { return fromMillis(t.expiresAt) }

func fromMillis(ms int64) time.Time {
	if ms == 0 {
		return time.Time{}
	}
	return time.UnixMilli(ms)
}

func tokenOf(record tokenstore.Token) (*Token, error) {
	t := &Token{Digest: record.Digest, Kuid: record.Kuid, Session: record.Session}
	if !record.ExpiresAt.IsZero() {
		t.expiresAt = record.ExpiresAt.UnixMilli()
	}
	t.lastSeen.Store(record.LastSeen.UnixMilli())
	t.recorded.Store(record.LastSeen.UnixMilli())
	return t, json.Unmarshal(record.Data, &t.terms)
}

func (t *Token) record(where Where, now time.Time) tokenstore.Token {
	data := struct {
		terms
		Where
		issuance
	}{t.terms, where, issuance{now.UnixMicro()}}
	return tokenstore.Token{Digest: t.Digest, Kuid: t.Kuid, Session: t.Session, ExpiresAt: t.ExpiresAt(), LastSeen: now, Data: jsonx.Raw(data)}
}
