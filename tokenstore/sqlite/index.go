package sqlite

import (
	"context"
	"database/sql"

	"github.com/kuidgate/kuidgate/internal/sqlitedb"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// These methods go beyond tokenstore.Store. They work on a few of a user's tokens without reading them all.

// addSessionIndex is no migration: a build that does not know the index keeps it up to date all the same.
func addSessionIndex(ctx context.Context, db *sqlitedb.DB) error {
	return db.Write(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, "CREATE INDEX IF NOT EXISTS tokens_by_session ON tokens (kuid, session)")
		return err
	})
}

// ListSession returns the live tokens of one session, in any order.
func (s *Store) ListSession(ctx context.Context, kuid, session string) ([]tokenstore.Token, error) {
	const query = "SELECT " + columns + ", key FROM tokens INDEXED BY tokens_by_session WHERE kuid = ? AND session = ? AND expires_at > ?"
	return collectTokens(s.db.QueryContext(ctx, query, kuid, session, s.nowMilli()))
}

// Held counts a user's tokens, with those that have expired and are not swept yet.
func (s *Store) Held(ctx context.Context, kuid string) (held int, err error) {
	err = s.db.QueryRowContext(ctx, "SELECT count(*) FROM tokens INDEXED BY tokens_by_user WHERE kuid = ?", kuid).Scan(&held)
	return held, err
}

// Tidy removes a user's expired tokens.
func (s *Store) Tidy(ctx context.Context, kuid string) error {
	_, err := s.deleteWhere(ctx, "kuid = ? AND expires_at <= ?", kuid, s.nowMilli())
	return err
}

// Remove removes some of a user's tokens, and skips those that are absent.
func (s *Store) Remove(ctx context.Context, kuid string, tokens []tokenstore.Token) error {
	return s.db.Write(ctx, func(tx *sql.Tx) error {
		for _, t := range tokens {
			if _, err := tx.ExecContext(ctx, "DELETE FROM tokens WHERE key = ? AND kuid = ?", t.Digest[:], kuid); err != nil {
				return err
			}
		}
		return nil
	})
}
