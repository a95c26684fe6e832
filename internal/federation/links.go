package federation

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/kuidgate/kuidgate/strategies"
)

const (
	maxName   = 1024
	maxStored = 64 << 10
)

// link ties an identity to a user. It is stored by identifier, and the identifier by kuid.
type link struct {
	ID      string          `json:"id"`
	Kuid    string          `json:"kuid"`
	Stored  json.RawMessage `json:"stored"`
	Version int             `json:"version"`
	// SignedUp says that the user was created for this identity.
	SignedUp bool   `json:"signed_up,omitempty"`
	Username string `json:"username,omitempty"`
	// Nickname is the key under which the identifier is listed, if any: see nicknameKey.
	Nickname string `json:"nickname,omitempty"`
}

// isName refuses the replacement character, into which decoders turn many different texts.
func isName(text string) bool {
	return strings.TrimSpace(text) != "" && len(text) <= maxName &&
		!strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) || r == utf8.RuneError })
}

// idKey is a digest because an identifier may be longer than a store's keys.
func idKey(id string) string { return fmt.Sprintf("id/%x", sha256.Sum256([]byte(id))) }

func kuidKey(kuid string) string { return "kuid/" + kuid }

func (a *Accounts) byID(ctx context.Context, id string) (l link, err error) {
	err = a.host.Storage().Get(ctx, idKey(id), &l)
	return l, err
}

func (a *Accounts) byKuid(ctx context.Context, kuid string) (link, error) {
	var id string
	if err := a.host.Storage().Get(ctx, kuidKey(kuid), &id); err != nil {
		return link{}, err
	}
	return a.byID(ctx, id)
}

func (a *Accounts) save(ctx context.Context, l link) error {
	if err := a.host.Storage().Put(ctx, idKey(l.ID), strategies.Entry{Value: l, Owner: l.Kuid, Username: l.Username}); err != nil {
		return err
	}
	return a.host.Storage().Put(ctx, kuidKey(l.Kuid), strategies.Entry{Value: l.ID, Owner: l.Kuid})
}

// checkFree rejects an identifier that belongs to anyone but kuid.
func (a *Accounts) checkFree(ctx context.Context, id, kuid string) error {
	switch l, err := a.byID(ctx, id); {
	case errors.Is(err, strategies.ErrNotFound):
		return nil
	case err == nil && l.Kuid != kuid:
		return strategies.Reject("This %s account is already linked to another user.", a.host.Name())
	default:
		return err
	}
}

func (a *Accounts) add(ctx context.Context, l link) error {
	exists, err := a.Exists(ctx, l.Kuid)
	if err != nil {
		return err
	}
	if exists {
		return strategies.Reject("This user is already linked to a %s account. Remove that link first.", a.host.Name())
	}
	if err := a.checkFree(ctx, l.ID, l.Kuid); err != nil {
		return err
	}
	return a.save(ctx, l)
}
