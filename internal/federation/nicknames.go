package federation

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/strategies"
)

// A nickname is what a provider calls someone, where Config.TrustUsername is off. It lets
// an administrator find the user, and never reaches an app. Only its digest is kept.

// maxNamesakes bounds the identifiers that are kept for one nickname. The oldest makes room.
const maxNamesakes = 20

func nicknameKey(name string) string {
	return fmt.Sprintf("nickname/%x", sha256.Sum256([]byte(strings.ToLower(name))))
}

// nicknameOf returns the key of a person's nickname, or "".
func (a *Accounts) nicknameOf(v verdict) string {
	if a.config.TrustUsername || v.Username == "" {
		return ""
	}
	return nicknameKey(v.Username)
}

func (a *Accounts) namesakes(ctx context.Context, key string) (ids []string, err error) {
	err = a.host.Storage().Get(ctx, key, &ids)
	if errors.Is(err, strategies.ErrNotFound) {
		return nil, nil
	}
	return ids, err
}

// moveNickname takes an identifier from under one key and puts it under another. Either may be empty.
func (a *Accounts) moveNickname(ctx context.Context, id, from, to string) error {
	if from == to {
		return nil
	}
	for _, key := range []string{from, to} {
		if key == "" {
			continue
		}
		ids, err := a.namesakes(ctx, key)
		if err != nil {
			return err
		}
		ids = slices.DeleteFunc(ids, func(other string) bool { return other == id })
		if key == to {
			ids = append(ids[max(len(ids)-maxNamesakes+1, 0):], id)
		}
		if len(ids) == 0 {
			err = a.host.Storage().Delete(ctx, key)
		} else {
			err = a.host.Storage().Put(ctx, key, strategies.Entry{Value: ids})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// KuidsCalled returns the users whom the provider called by a name at their latest login.
func (a *Accounts) KuidsCalled(ctx context.Context, name string) ([]string, error) {
	key := nicknameKey(name)
	ids, err := a.namesakes(ctx, key)
	if err != nil {
		return nil, err
	}
	var kuids []string
	for _, id := range ids {
		l, err := a.byID(ctx, id)
		if err != nil && !errors.Is(err, strategies.ErrNotFound) {
			return nil, err
		}
		if l.Nickname == key {
			kuids = append(kuids, l.Kuid)
		}
	}
	return kuids, nil
}
