package enginetest

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/search"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// OutageText is the error of a store that is down. No client may see it.
const OutageText = "the disk at /private/volume is gone"

// Probe counts, fails or delays the calls that reach the stores.
type Probe struct {
	// Calls counts all but Touch and the reads of an import's pulse, which run in the background.
	Calls atomic.Int64
	// Listed counts the records that listings of tokens have returned.
	Listed atomic.Int64
	// TokensDown and DocsDown make every call to that store fail.
	TokensDown, DocsDown atomic.Bool

	hold atomic.Pointer[hold]
}

type hold struct {
	call           string
	held, released chan struct{}
}

// Hold delays the answer to the next call of a name, such as "tokens.Get" or
// "docs.Get users", until release. Held is closed once the store has answered.
func (p *Probe) Hold(call string) (held <-chan struct{}, release func()) {
	h := &hold{call, make(chan struct{}), make(chan struct{})}
	p.hold.Store(h)
	return h.held, func() { close(h.released) }
}

func pass[T any](p *Probe, down *atomic.Bool, call string, do func() (T, error)) (value T, err error) {
	p.Calls.Add(1)
	if down.Load() {
		return value, errors.New(OutageText)
	}
	value, err = do()
	if h := p.hold.Load(); h != nil && h.call == call && p.hold.CompareAndSwap(h, nil) {
		close(h.held)
		<-h.released
	}
	return value, err
}

func passWrite(p *Probe, down *atomic.Bool, call string, do func() error) error {
	_, err := pass(p, down, call, func() (struct{}, error) { return struct{}{}, do() })
	return err
}

type probedDocs struct {
	docstore.Backend
	p *Probe
}

type probedTokens struct {
	tokenstore.Store
	p *Probe
}

func (s probedDocs) Get(ctx context.Context, c docstore.Collection, id string) (docstore.Doc, error) {
	counting := s.p
	if c == docstore.Config && id == bulk.PulseID {
		counting = &Probe{}
	}
	return pass(counting, &s.p.DocsDown, "docs.Get "+string(c), func() (docstore.Doc, error) { return s.Backend.Get(ctx, c, id) })
}

func (s probedDocs) Apply(ctx context.Context, writes []docstore.Write) error {
	return passWrite(s.p, &s.p.DocsDown, "docs.Apply", func() error { return s.Backend.Apply(ctx, writes) })
}

func (s probedDocs) Search(ctx context.Context, c docstore.Collection, req search.Request) (docstore.Page, error) {
	return pass(s.p, &s.p.DocsDown, "docs.Search "+string(c), func() (docstore.Page, error) { return s.Backend.Search(ctx, c, req) })
}

func (s probedTokens) Put(ctx context.Context, t tokenstore.Token) error {
	return passWrite(s.p, &s.p.TokensDown, "tokens.Put", func() error { return s.Store.Put(ctx, t) })
}

func (s probedTokens) Get(ctx context.Context, d tokenstore.Digest) (tokenstore.Token, error) {
	return pass(s.p, &s.p.TokensDown, "tokens.Get", func() (tokenstore.Token, error) { return s.Store.Get(ctx, d) })
}

func (s probedTokens) Take(ctx context.Context, d tokenstore.Digest) (tokenstore.Token, error) {
	return pass(s.p, &s.p.TokensDown, "tokens.Take", func() (tokenstore.Token, error) { return s.Store.Take(ctx, d) })
}

func (s probedTokens) Rotate(ctx context.Context, old tokenstore.Digest, end time.Time, next tokenstore.Token) error {
	return passWrite(s.p, &s.p.TokensDown, "tokens.Rotate", func() error { return s.Store.Rotate(ctx, old, end, next) })
}

func (s probedTokens) List(ctx context.Context, kuid string) ([]tokenstore.Token, error) {
	tokens, err := pass(s.p, &s.p.TokensDown, "tokens.List", func() ([]tokenstore.Token, error) { return s.Store.List(ctx, kuid) })
	s.p.Listed.Add(int64(len(tokens)))
	return tokens, err
}

func (s probedTokens) ListSession(ctx context.Context, kuid, id string) ([]tokenstore.Token, error) {
	tokens, err := pass(s.p, &s.p.TokensDown, "tokens.ListSession", func() ([]tokenstore.Token, error) {
		return s.index().ListSession(ctx, kuid, id)
	})
	s.p.Listed.Add(int64(len(tokens)))
	return tokens, err
}

func (s probedTokens) Held(ctx context.Context, kuid string) (int, error) {
	return pass(s.p, &s.p.TokensDown, "tokens.Held", func() (int, error) { return s.index().Held(ctx, kuid) })
}

func (s probedTokens) Tidy(ctx context.Context, kuid string) error {
	return passWrite(s.p, &s.p.TokensDown, "tokens.Tidy", func() error { return s.index().Tidy(ctx, kuid) })
}

func (s probedTokens) Remove(ctx context.Context, kuid string, tokens []tokenstore.Token) error {
	return passWrite(s.p, &s.p.TokensDown, "tokens.Remove", func() error { return s.index().Remove(ctx, kuid, tokens) })
}

// index panics for a store that would be slow in the product.
func (s probedTokens) index() session.Index { return s.Store.(session.Index) }

func (s probedTokens) Revoke(ctx context.Context, kuid string, scope tokenstore.Scope) ([]tokenstore.Digest, error) {
	return pass(s.p, &s.p.TokensDown, "tokens.Revoke", func() ([]tokenstore.Digest, error) { return s.Store.Revoke(ctx, kuid, scope) })
}

func (s probedTokens) SetValue(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	return passWrite(s.p, &s.p.TokensDown, "tokens.SetValue", func() error { return s.Store.SetValue(ctx, key, value, ttl) })
}

func (s probedTokens) Value(ctx context.Context, key string) ([]byte, error) {
	return pass(s.p, &s.p.TokensDown, "tokens.Value", func() ([]byte, error) { return s.Store.Value(ctx, key) })
}

func (s probedTokens) TakeValue(ctx context.Context, key string) ([]byte, error) {
	return pass(s.p, &s.p.TokensDown, "tokens.TakeValue", func() ([]byte, error) { return s.Store.TakeValue(ctx, key) })
}

func (s probedTokens) Increment(ctx context.Context, key string, window time.Duration) (tokenstore.Count, error) {
	return pass(s.p, &s.p.TokensDown, "tokens.Increment", func() (tokenstore.Count, error) { return s.Store.Increment(ctx, key, window) })
}

func (s probedTokens) Count(ctx context.Context, key string) (tokenstore.Count, error) {
	return pass(s.p, &s.p.TokensDown, "tokens.Count", func() (tokenstore.Count, error) { return s.Store.Count(ctx, key) })
}
