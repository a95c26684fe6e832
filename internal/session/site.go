package session

import (
	"context"
	"net/url"
	"strings"

	"github.com/kuidgate/kuidgate/tokenstore"
)

// Hostname is a Host header as a cookie sees it: without case, port or final dot.
func Hostname(host string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: host}).Hostname()), ".")
}

// Signed reports whether this gateway made a token. Kuzzle's tokens look the same.
func (m *Manager) Signed(ctx context.Context, raw string) bool {
	return Ours(raw) && len(raw) <= maxToken && m.signer.screen(ctx, raw, m.dir.Now()) == nil
}

// HandOver makes a token that works on one host only, from that of a login at
// the portal. The two share a session, so one logout ends both.
func (m *Manager) HandOver(ctx context.Context, from tokenstore.Digest, host string) (Issued, error) {
	caller, err := m.Recheck(ctx, &Token{Digest: from, Session: "any"})
	if err != nil {
		return Issued{}, err
	}
	parent := caller.Token
	record, err := m.store.Get(ctx, from)
	if err != nil {
		return Issued{}, invalidIfAbsent(err)
	}
	t := &Token{Kuid: parent.Kuid, Session: parent.Session, terms: parent.terms}
	t.Epoch, t.Site = caller.epoch, Hostname(host)
	issued, err := m.issue(ctx, t, whereOf(record), parent.left(m.dir.Now()), m.store.Put)
	if err != nil {
		return Issued{}, err
	}
	// A logout just before the write would have missed the new token, which then goes to nobody.
	if _, err := m.store.Get(ctx, from); err != nil {
		return Issued{}, invalidIfAbsent(err)
	}
	return issued, nil
}
