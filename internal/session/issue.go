package session

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/kuidgate/kuidgate/internal/duration"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Endless, as a lifetime, asks for a token that never expires. Zero asks for the default.
const Endless = duration.Endless

// ErrDisabled is the answer to a disabled user who has proved who they are.
var ErrDisabled = fault.LoginRefused.New("This account is disabled. An administrator can enable it.")

// Issued is a new token. This is the only time that the gateway has it whole.
type Issued struct {
	Token string
	Kuid  string
	// ExpiresAt and TTL are in milliseconds, or -1 for a token that never expires.
	ExpiresAt, TTL int64
	Record         *Token
}

// Wish is the kind of session that a login asks for.
type Wish struct {
	TTL time.Duration
	// Page asks for the lifetime and idle limit of logins made on the pages.
	Page bool
	// Replaces is the token of the cookie that the new one will overwrite, if any.
	Replaces *Token
	// Site, if set, is the only host name that will take the token.
	Site string
	// ProviderSession is kept for EndLogins.
	ProviderSession string
	// Strong is set if the login itself showed two factors.
	Strong bool
	Where  Where
}

// CheckTTL refuses a lifetime above max_ttl.
func (m *Manager) CheckTTL(ttl time.Duration) error {
	if limit := m.config.MaxTTL; limit != 0 && (ttl == Endless || ttl > limit) {
		return fault.TTLExceeded.New("expiresIn is above the limit of %d ms.", limit.Milliseconds())
	}
	return nil
}

// Login starts a session for a user, as they were when their credentials were
// checked. If they owe a second factor, its token is Half.
func (m *Manager) Login(ctx context.Context, user identity.User, strategy string, wish Wish) (Issued, error) {
	if user.State.Disabled {
		return Issued{}, ErrDisabled
	}
	t := &Token{Kuid: user.ID, Session: rand.Text(), terms: terms{
		Strategy: strategy, ProviderSession: wish.ProviderSession, Epoch: user.State.Epoch,
		ProvedAt: m.dir.Now().UnixMilli(), Strong: wish.Strong, ViaPage: wish.Page, Site: wish.Site,
	}}
	ttl := cmp.Or(wish.TTL, m.config.ExpiresIn)
	if wish.Page {
		t.Page, t.Idle, ttl = true, m.config.Idle.Milliseconds(), m.config.Lifetime
	} else if err := m.CheckTTL(ttl); err != nil {
		return Issued{}, err
	}
	access, err := m.access(ctx, m.current(), user.Profiles)
	if err != nil {
		return Issued{}, fault.Outage(err)
	}
	if !t.Strong && (user.State.Factors.Any() || access.DemandsFactor) {
		t.Half, t.Asked, ttl = true, ttl, halfLife
	}
	// An overwritten cookie must leave nothing that its owner could no longer log out of, such as a thief's copy.
	if err := m.Leave(ctx, wish.Replaces); err != nil {
		return Issued{}, err
	}
	return m.issue(ctx, t, wish.Where, ttl, m.store.Put)
}

// Delegate makes a token in a session of its own. One made with a key, a
// single-use token or a login on the pages does not outlive it.
func (m *Manager) Delegate(ctx context.Context, caller Caller, where Where, ttl time.Duration, singleUse bool) (Issued, error) {
	if ttl == Endless {
		return Issued{}, fault.InvalidExpiration.New("This token must expire: expiresIn cannot be -1.")
	}
	if err := m.CheckTTL(ttl); err != nil {
		return Issued{}, err
	}
	parent := caller.Token
	t := &Token{Kuid: caller.Kuid, Session: rand.Text(), terms: terms{
		Strategy: parent.Strategy, ProviderSession: parent.ProviderSession, Epoch: caller.epoch,
		SingleUse: singleUse, ViaSingleUse: parent.stemsFromSingleUse(), Ceiling: parent.ceiling(), Key: parent.keyDigest(),
		ProvedAt: parent.ProvedAt, Strong: parent.Strong, ViaPage: parent.ViaPage,
	}}
	if parent.ViaPage {
		// Else a stolen cookie could be made to outlast its logout.
		t.Session, t.Ceiling = parent.Session, cmp.Or(t.Ceiling, parent.expiresAt)
	}
	return m.issue(ctx, t, where, cmp.Or(ttl, m.config.ExpiresIn), m.store.Put)
}

// ceiling is the latest expiry of whatever is made with this token, or 0.
func (t *Token) ceiling() int64 {
	if t.IsKey() || t.SingleUse {
		return t.expiresAt
	}
	return t.Ceiling
}

// Refresh replaces the caller's token. The old one lasts for the grace period,
// and of parallel refreshes one wins.
func (m *Manager) Refresh(ctx context.Context, caller Caller, ttl time.Duration) (Issued, error) {
	old := caller.Token
	if old.IsKey() || old.expiresAt == 0 {
		return Issued{}, fault.RefreshForbidden.New("API keys and tokens that never expire cannot be refreshed.")
	}
	if err := m.CheckTTL(ttl); err != nil {
		return Issued{}, err
	}
	t := &Token{Kuid: old.Kuid, Session: old.Session, terms: old.terms}
	t.Epoch = caller.epoch
	ttl = cmp.Or(ttl, m.config.ExpiresIn)
	if old.Page {
		ttl = old.left(m.dir.Now())
	}
	return m.replace(ctx, old, t, ttl)
}

// replace issues t in the place of old, once.
func (m *Manager) replace(ctx context.Context, old, t *Token, ttl time.Duration) (Issued, error) {
	record, err := m.store.Get(ctx, old.Digest)
	if err != nil {
		return Issued{}, invalidIfAbsent(err)
	}
	return m.issue(ctx, t, whereOf(record), ttl, func(ctx context.Context, next tokenstore.Token) error {
		return m.rotate(ctx, old.Digest, next)
	})
}

func (m *Manager) issue(ctx context.Context, t *Token, where Where, ttl time.Duration, store func(context.Context, tokenstore.Token) error) (Issued, error) {
	now := m.dir.Now()
	issued, err := m.mint(tokenPrefix, t.Kuid, now, ttl, t.Ceiling)
	if err != nil {
		return Issued{}, err
	}
	t.Digest, t.expiresAt = digestOf(issued.Token), expiryOf(issued, ttl, now)
	if err := store(ctx, t.record(where, now)); err != nil {
		return Issued{}, fault.Outage(err)
	}
	m.keepToCap(ctx, t)
	issued.Record = t
	return issued, nil
}

// mint signs a token that lasts for ttl, but not past ceiling unless that is 0.
func (m *Manager) mint(prefix, kuid string, now time.Time, ttl time.Duration, ceiling int64) (Issued, error) {
	if left := time.Duration(max(ceiling-now.UnixMilli(), 0)) * time.Millisecond; ceiling != 0 && (ttl == Endless || ttl > left) {
		ttl = left
	}
	raw, err := m.signer.sign(prefix, kuid, now, ttl)
	issued := Issued{Token: raw, Kuid: kuid, ExpiresAt: -1, TTL: -1}
	if ttl != Endless {
		issued.ExpiresAt, issued.TTL = max(now.UnixMilli()+ttl.Milliseconds(), 1), ttl.Milliseconds()
	}
	return issued, err
}

// expiryOf is when a record expires, or 0 for never. As in Kuzzle, asking for
// less than a second gives a token that has expired already.
func expiryOf(issued Issued, asked time.Duration, now time.Time) int64 {
	if asked != Endless && asked < time.Second {
		return now.UnixMilli()
	}
	return max(issued.ExpiresAt, 0)
}

// CreateKey makes an API key for a user. A key that callers make for
// themselves with another key or a single-use token expires no later than
// that one. It survives its deletion, so that a program can rotate its key.
func (m *Manager) CreateKey(ctx context.Context, caller Caller, id string, key identity.Key, ttl time.Duration) (identity.Key, string, error) {
	var ceiling int64
	if caller.LoggedIn() && caller.Kuid == key.UserID {
		ceiling = caller.Token.ceiling()
	}
	key.SecondFactor = key.SecondFactor || caller.LoggedIn() && caller.Token.Strong
	now, ttl := m.dir.Now(), cmp.Or(ttl, Endless)
	issued, err := m.mint(keyPrefix, key.UserID, now, ttl, ceiling)
	if err != nil {
		return key, "", err
	}
	key.ExpiresAt, key.TTL = cmp.Or(expiryOf(issued, ttl, now), -1), issued.TTL
	key.Fingerprint = identity.Fingerprint(digestOf(issued.Token))
	return key, issued.Token, m.dir.DB.Update(ctx, func(ctx context.Context) error {
		if err := m.Confirm(ctx, caller.Token); err != nil {
			return err
		}
		return m.dir.AddKey(ctx, id, key)
	})
}
