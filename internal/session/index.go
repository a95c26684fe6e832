package session

import (
	"context"
	"errors"
	"slices"

	"github.com/kuidgate/kuidgate/tokenstore"
)

// Index is a store that can work on a few of a user's tokens without reading them all.
type Index interface {
	// ListSession returns the live tokens of one session.
	ListSession(ctx context.Context, kuid, session string) ([]tokenstore.Token, error)
	// Held counts a user's tokens. It may include some that have ended.
	Held(ctx context.Context, kuid string) (int, error)
	// Tidy removes what Held counts and List does not return.
	Tidy(ctx context.Context, kuid string) error
	// Remove removes some of a user's tokens.
	Remove(ctx context.Context, kuid string, tokens []tokenstore.Token) error
}

func indexOf(store tokenstore.Tokens) Index {
	if index, ok := store.(Index); ok {
		return index
	}
	return unindexed{store}
}

// unindexed does the same, more slowly, with the public contract alone.
type unindexed struct{ tokenstore.Tokens }

func (u unindexed) ListSession(ctx context.Context, kuid, session string) ([]tokenstore.Token, error) {
	records, err := u.List(ctx, kuid)
	return slices.DeleteFunc(records, func(record tokenstore.Token) bool { return record.Session != session }), err
}

func (u unindexed) Held(ctx context.Context, kuid string) (int, error) {
	records, err := u.List(ctx, kuid)
	return len(records), err
}

// Tidy has nothing to remove, since Held counts by List.
func (unindexed) Tidy(context.Context, string) error { return nil }

func (u unindexed) Remove(ctx context.Context, _ string, tokens []tokenstore.Token) error {
	for _, t := range tokens {
		if _, err := u.Take(ctx, t.Digest); err != nil && !errors.Is(err, tokenstore.ErrNotFound) {
			return err
		}
	}
	return nil
}
