package session

import (
	"context"
	"errors"

	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Credentials that are lent for a while or for one call, and what they may end.

// Temporary reports whether the caller holds an API key that expires, a single-use token, or anything made from
// one of them. Such a credential is often in other hands than its user's, so it may not do what would outlast it.
func (c Caller) Temporary() bool {
	t := c.Token
	// A token that a page's session made has a ceiling too, but stands for the person who signed in.
	return t != nil && t.ceiling() != 0 && (!t.ViaPage || t.stemsFromSingleUse())
}

// Outlasts reports whether an expiry in Unix milliseconds, or -1 for never, is later than anything that a Temporary caller can make.
func (c Caller) Outlasts(expiresAt int64) bool {
	return expiresAt < 0 || expiresAt > c.Token.ceiling()
}

func (t *Token) stemsFromSingleUse() bool { return t.SingleUse || t.ViaSingleUse }

// MayEndOthers reports whether the caller may end other sessions of their user. Half a login
// proves only the password, and a single-use token is made to be given away.
func (c Caller) MayEndOthers() bool {
	return c.LoggedIn() && !c.Unfinished() && !c.Token.stemsFromSingleUse()
}

// Leave is Logout at the request of the token's holder. What stems from a single-use token
// ends alone, although it is filed under the session of the page that made it.
func (m *Manager) Leave(ctx context.Context, t *Token) error {
	if t == nil || !t.ViaPage || !t.stemsFromSingleUse() {
		return m.Logout(ctx, t)
	}
	digests := []tokenstore.Digest{t.Digest}
	err := m.hub.Change(context.WithoutCancel(ctx), evict.Notice{Tokens: digests}, func(ctx context.Context) (evict.Outcome, error) {
		_, err := m.store.Take(ctx, t.Digest)
		if errors.Is(err, tokenstore.ErrNotFound) {
			err = nil
		}
		return evict.Outcome{Unsure: err != nil}, err
	})
	return fault.Outage(err)
}
