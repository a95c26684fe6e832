package session

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"

	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/tokenstore"
)

const (
	// Finding the oldest tokens means reading them all. So under a cap above exactUpTo,
	// one in spareShare more is ended, and the next tokens find room without a search.
	exactUpTo  = 1000
	spareShare = 20
)

// keepToCap ends the oldest tokens of a user who has too many, now that fresh is stored. That one
// is good whatever comes of it, and a refresh cannot be repeated, so a failure is left to the next token.
func (m *Manager) keepToCap(ctx context.Context, fresh *Token) {
	if m.config.MaxPerAccount == 0 {
		return
	}
	// A client that hangs up must not get round the cap.
	ctx = budget.Fresh(context.WithoutCancel(ctx))
	over, err := m.isOverCap(ctx, fresh.Kuid)
	if over {
		err = m.trim(ctx, fresh)
	}
	if err != nil && m.capWarnings.Allow() {
		m.log.Warn("could not keep an account to max_per_account", "kuid", fresh.Kuid, "error", err)
	}
}

func (m *Manager) isOverCap(ctx context.Context, kuid string) (bool, error) {
	held, err := m.index.Held(ctx, kuid)
	return held > m.config.MaxPerAccount, err
}

func (m *Manager) trim(ctx context.Context, fresh *Token) error {
	// Those who wait here find the work done, and cannot outrun it.
	m.trimming.Lock()
	defer m.trimming.Unlock()
	if over, err := m.isOverCap(ctx, fresh.Kuid); !over {
		return err
	}
	if err := m.index.Tidy(ctx, fresh.Kuid); err != nil {
		return err
	}
	records, err := m.store.List(ctx, fresh.Kuid)
	if err != nil {
		return err
	}
	keep := m.config.MaxPerAccount
	if keep > exactUpTo {
		keep -= keep / spareShare
	}
	doomed := inOrderOfEnding(records, fresh)
	doomed = doomed[:min(max(len(records)-keep, 0), len(doomed))]
	if len(doomed) > 0 && m.capWarnings.Allow() {
		m.log.Warn("an account has reached max_per_account, so its oldest tokens end", "kuid", fresh.Kuid, "ended", len(doomed))
	}
	return m.remove(ctx, fresh.Kuid, doomed)
}

// inOrderOfEnding returns the records that may make way for fresh: first those that are of little use, then the
// oldest. A login that owes its second factor displaces only its like, or a password alone could end every session.
// So does what a single-use token has made, which also goes before the user's own.
func inOrderOfEnding(records []tokenstore.Token, fresh *Token) []tokenstore.Token {
	type aged struct {
		tokenstore.Token
		issuedAt int64
		half     bool
		lent     bool
	}
	var all []aged
	for _, record := range records {
		t, _ := tokenOf(record) // a damaged record can be ended too
		all = append(all, aged{record, issuedAt(record), t.Half, t.ViaSingleUse})
	}
	slices.SortFunc(all, func(a, b aged) int { return cmp.Compare(a.issuedAt, b.issuedAt) })
	// Someone may be just about to finish the latest half login.
	var latestHalf tokenstore.Digest
	for _, record := range all {
		if record.half {
			latestHalf = record.Digest
		}
	}
	var first, lent, rest []tokenstore.Token
	for _, record := range all {
		switch {
		case record.Digest == fresh.Digest:
		case record.Rotated, record.half && record.Digest != latestHalf:
			first = append(first, record.Token)
		case fresh.Half:
		case record.lent:
			lent = append(lent, record.Token)
		case !fresh.ViaSingleUse:
			rest = append(rest, record.Token)
		}
	}
	return slices.Concat(first, lent, rest)
}

// issuance is stored beside a token's terms, and never cached.
type issuance struct {
	// IssuedAt is in microseconds.
	IssuedAt int64 `json:"issued"`
}

// issuedAt falls back on the last use, for a record that does not say.
func issuedAt(record tokenstore.Token) int64 {
	var i issuance
	_ = json.Unmarshal(record.Data, &i) // tokenOf reports damage
	return cmp.Or(i.IssuedAt, record.LastSeen.UnixMicro())
}
