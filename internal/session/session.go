// Package session issues, checks, refreshes and revokes tokens and API keys.
//
// A token is valid while its record exists; its signature only keeps junk away
// from the stores. Checking a token that was seen before costs one digest and
// one cache lookup, and every change evicts before it is acknowledged.
package session

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// ErrInvalid is the answer to a token that is malformed, forged, expired,
// revoked or used up. Any other error is an outage, and says nothing of the token.
var ErrInvalid = fault.TokenInvalid.New("Invalid token.")

// DefaultMaxPerAccount is far above real use, and takes some 30 MB of Redis.
const DefaultMaxPerAccount = 50_000

// Config holds the lifetimes. A zero MaxTTL or Idle is no limit.
type Config struct {
	// ExpiresIn, MaxTTL and GracePeriod are for tokens from the API.
	ExpiresIn, MaxTTL, GracePeriod time.Duration
	// Lifetime and Idle are for logins on the pages.
	Lifetime, Idle time.Duration
	// Secret signs tokens. If it is empty, the installation's own does.
	Secret string
	// AcceptedSecrets sign nothing, but their signatures are accepted.
	AcceptedSecrets []string
	// CacheSize is the most tokens, and the most users, that are kept in memory.
	CacheSize int
	// MaxPerAccount is the most tokens that one user may hold, or 0 for any number.
	MaxPerAccount int
	// TrustedFields are the fields of a user that a Principal carries.
	TrustedFields []string
}

// Manager is the one place where tokens are made and judged.
type Manager struct {
	config Config
	dir    *identity.Directory
	store  tokenstore.Tokens
	index  Index
	hub    *evict.Hub
	log    *slog.Logger
	signer signer
	// caches is nil once the manager is closed.
	caches      atomic.Pointer[caches]
	unsubscribe func()
	activity    *activity

	// trimming is held while an account is brought back to its cap.
	trimming    sync.Mutex
	capWarnings *rate.Limiter
}

// New returns a manager that must be closed.
func New(config Config, dir *identity.Directory, store tokenstore.Tokens, hub *evict.Hub, log *slog.Logger) *Manager {
	m := &Manager{config: config, dir: dir, store: store, index: indexOf(store), hub: hub, log: log}
	m.capWarnings = rate.NewLimiter(rate.Every(time.Minute), 5)
	m.signer = signer{m.keyring}
	m.caches.Store(newCaches(config.CacheSize))
	m.unsubscribe = hub.Subscribe(m.evict)
	m.activity = startActivity(store, log)
	return m
}

// Close ends background work. Requests that are still in flight get right
// answers for as long as the stores are open, but without a cache.
func (m *Manager) Close() {
	m.caches.Store(nil)
	m.unsubscribe()
	m.activity.stop()
}
