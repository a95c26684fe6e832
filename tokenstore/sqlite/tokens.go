package sqlite

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"time"

	"github.com/kuidgate/kuidgate/tokenstore"
)

// never is the expires_at of a token that does not expire.
const never = math.MaxInt64

// columns are the columns that scanToken reads, in its order.
const columns = "kuid, session, expires_at, last_seen, rotated, data"

// scanToken reads columns, and any further columns into extra.
func scanToken(scan func(...any) error, d tokenstore.Digest, extra ...any) (tokenstore.Token, error) {
	t := tokenstore.Token{Digest: d}
	var expiresAt, lastSeen int64
	if err := scan(append([]any{&t.Kuid, &t.Session, &expiresAt, &lastSeen, &t.Rotated, &t.Data}, extra...)...); err != nil {
		return tokenstore.Token{}, notFound(err)
	}
	if expiresAt != never {
		t.ExpiresAt = time.UnixMilli(expiresAt)
	}
	t.LastSeen = time.UnixMilli(lastSeen)
	return t, nil
}

func insertToken(ctx context.Context, tx *sql.Tx, t tokenstore.Token) error {
	var expiresAt int64 = never
	if !t.ExpiresAt.IsZero() {
		expiresAt = t.ExpiresAt.UnixMilli()
	}
	_, err := tx.ExecContext(ctx, "INSERT OR REPLACE INTO tokens (key, "+columns+") VALUES (?, ?, ?, ?, ?, ?, ?)",
		t.Digest[:], t.Kuid, t.Session, expiresAt, t.LastSeen.UnixMilli(), t.Rotated, t.Data)
	return err
}

// Put implements tokenstore.Tokens.
func (s *Store) Put(ctx context.Context, t tokenstore.Token) error {
	return s.db.Write(ctx, func(tx *sql.Tx) error { return insertToken(ctx, tx, t) })
}

// Get implements tokenstore.Tokens.
func (s *Store) Get(ctx context.Context, d tokenstore.Digest) (tokenstore.Token, error) {
	if err := ctx.Err(); err != nil {
		return tokenstore.Token{}, err
	}
	// The lookup waits for no writer, and watching a context would cost it two goroutines.
	return scanToken(s.getToken.QueryRowContext(context.WithoutCancel(ctx), d[:], s.nowMilli()).Scan, d)
}

// Take implements tokenstore.Tokens.
func (s *Store) Take(ctx context.Context, d tokenstore.Digest) (tokenstore.Token, error) {
	var t tokenstore.Token
	err := s.db.Write(ctx, func(tx *sql.Tx) (err error) {
		row := tx.QueryRowContext(ctx, "DELETE FROM tokens WHERE key = ? AND expires_at > ? RETURNING "+columns, d[:], s.nowMilli())
		t, err = scanToken(row.Scan, d)
		return err
	})
	if err != nil {
		return tokenstore.Token{}, err
	}
	return t, nil
}

// Rotate implements tokenstore.Tokens.
func (s *Store) Rotate(ctx context.Context, old tokenstore.Digest, graceEnd time.Time, next tokenstore.Token) error {
	return s.db.Write(ctx, func(tx *sql.Tx) error {
		err := tx.QueryRowContext(ctx, `UPDATE tokens SET rotated = 1, expires_at = min(expires_at, ?)
			WHERE key = ? AND expires_at > ? AND NOT rotated RETURNING rotated`,
			graceEnd.UnixMilli(), old[:], s.nowMilli()).Scan(new(bool))
		if err != nil {
			return notFound(err)
		}
		return insertToken(ctx, tx, next)
	})
}

// Touch implements tokenstore.Tokens.
func (s *Store) Touch(ctx context.Context, seen map[tokenstore.Digest]time.Time) error {
	if len(seen) == 0 {
		return nil
	}
	return s.db.Write(ctx, func(tx *sql.Tx) error {
		touch, err := tx.PrepareContext(ctx, "UPDATE tokens SET last_seen = ?1 WHERE key = ?2 AND last_seen < ?1")
		if err != nil {
			return err
		}
		defer touch.Close()
		for d, at := range seen {
			if _, err := touch.ExecContext(ctx, at.UnixMilli(), d[:]); err != nil {
				return err
			}
		}
		return nil
	})
}

// List implements tokenstore.Tokens.
func (s *Store) List(ctx context.Context, kuid string) ([]tokenstore.Token, error) {
	return collectTokens(s.db.QueryContext(ctx,
		"SELECT "+columns+", key FROM tokens INDEXED BY tokens_by_user WHERE kuid = ? AND expires_at > ?", kuid, s.nowMilli()))
}

// Revoke implements tokenstore.Tokens.
func (s *Store) Revoke(ctx context.Context, kuid string, scope tokenstore.Scope) ([]tokenstore.Digest, error) {
	// With a condition that may or may not apply, SQLite would not look the session up in its index.
	if scope.Only != "" {
		return s.deleteWhere(ctx, "kuid = ? AND session = ? AND session <> ?", kuid, scope.Only, scope.Except)
	}
	return s.deleteWhere(ctx, "kuid = ?1 AND (?2 = '' OR session <> ?2)", kuid, scope.Except)
}

// deleteWhere takes a batch to a transaction, so that no user's many tokens hold up another's logout.
func (s *Store) deleteWhere(ctx context.Context, condition string, args ...any) (deleted []tokenstore.Digest, _ error) {
	statement := fmt.Sprintf(`DELETE FROM tokens WHERE key IN (SELECT key FROM tokens INDEXED BY tokens_by_session WHERE %s LIMIT %d)
		RETURNING %s, key`, condition, sweepBatch, columns)
	for {
		var batch []tokenstore.Token
		err := s.db.Write(ctx, func(tx *sql.Tx) (err error) {
			batch, err = collectTokens(tx.QueryContext(ctx, statement, args...))
			return err
		})
		if err != nil {
			return deleted, err
		}
		for _, t := range batch {
			deleted = append(deleted, t.Digest)
		}
		if len(batch) < sweepBatch {
			return deleted, nil
		}
	}
}

// collectTokens reads rows of columns followed by the key.
func collectTokens(rows *sql.Rows, err error) ([]tokenstore.Token, error) {
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var tokens []tokenstore.Token
	for rows.Next() {
		var key []byte
		t, err := scanToken(rows.Scan, tokenstore.Digest{}, &key)
		if err != nil {
			return nil, err
		}
		copy(t.Digest[:], key)
		tokens = append(tokens, t)
	}
	if err := rows.Err(); err != nil {
		return nil, err
	}
	return tokens, nil
}
