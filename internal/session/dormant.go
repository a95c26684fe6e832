package session

import (
	"context"
	"errors"
	"strings"

	"github.com/kuidgate/kuidgate/internal/fault"
)

// EndDormant ends the session of a token that still has its record, though its user is gone or has other sessions by now.
// A restore leaves tokens so, and its undo would bring one back whose holder has signed out meanwhile.
func (m *Manager) EndDormant(ctx context.Context, raw string) error {
	if len(raw) > maxToken || !Ours(raw) || strings.HasPrefix(raw, keyPrefix) {
		return nil
	}
	c := m.current()
	var t *Token
	err := m.signer.screen(ctx, raw, m.dir.Now())
	if err == nil {
		t, err = m.load(ctx, c, digestOf(raw), false)
	}
	if errors.Is(err, ErrInvalid) || err == nil && t == nil {
		return nil
	}
	if err != nil {
		return fault.Outage(err)
	}
	// A token that is refused for any other reason, such as its age, has no say over its session.
	if p, err := m.principal(ctx, c, t.Kuid); err != nil || p != nil && p.owns(t) {
		return fault.Outage(err)
	}
	return m.Leave(ctx, t)
}
