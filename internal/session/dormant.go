package session

import (
	"context"
	"errors"
	"strings"
)

// EndDormant ends the session of a token that still has its record, though its user is gone or has other sessions by now.
// A restore leaves tokens so, and its undo would bring one back whose holder has signed out meanwhile.
func (m *Manager) EndDormant(ctx context.Context, raw string) error {
	if len(raw) > maxToken || !Ours(raw) || strings.HasPrefix(raw, keyPrefix) {
		return nil
	}
	c, now := m.current(), m.dir.Now()
	var t *Token
	err := m.signer.screen(ctx, raw, now)
	if err == nil {
		t, err = m.load(ctx, c, digestOf(raw), false)
	}
	if err == nil {
		_, err = m.judge(ctx, c, t, now)
	}
	if errors.Is(err, ErrInvalid) {
		return m.Logout(ctx, t)
	}
	return err
}
