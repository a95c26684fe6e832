// Package sqlite is the embedded token store: one SQLite file, private to its
// owner, in which every acknowledged change is on disk.
package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/kuidgate/kuidgate/internal/sqlitedb"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// Times are Unix milliseconds. A row is live while expires_at is in the future.
var schema = sqlitedb.Schema{
	ApplicationID: 0x6b67746b, // "kgtk"
	Migrations: []string{`
		CREATE TABLE tokens (
			key        BLOB PRIMARY KEY,
			kuid       TEXT NOT NULL,
			session    TEXT NOT NULL,
			expires_at INTEGER NOT NULL,
			last_seen  INTEGER NOT NULL,
			rotated    INTEGER NOT NULL,
			data       BLOB
		) STRICT, WITHOUT ROWID;
		CREATE INDEX tokens_by_user ON tokens (kuid);
		CREATE INDEX tokens_by_expiry ON tokens (expires_at);

		CREATE TABLE expiring_values (
			key        TEXT PRIMARY KEY,
			expires_at INTEGER NOT NULL,
			value      BLOB
		) STRICT;
		CREATE INDEX values_by_expiry ON expiring_values (expires_at);

		CREATE TABLE counters (
			key        TEXT PRIMARY KEY,
			expires_at INTEGER NOT NULL,
			n          INTEGER NOT NULL
		) STRICT, WITHOUT ROWID;
		CREATE INDEX counters_by_expiry ON counters (expires_at);
	`},
}

// Options adjusts a store. The zero value is ready to use.
type Options struct {
	// Now is the clock that judges expiry. The default is time.Now.
	Now func() time.Time
	// Logger hears of failed sweeps. The default is slog.Default().
	Logger *slog.Logger
}

// Store is a tokenstore.Store in one SQLite file.
type Store struct {
	db       *sqlitedb.DB
	getToken *sql.Stmt
	now      func() time.Time

	stopSweeper context.CancelFunc
	sweeper     sync.WaitGroup
}

var _ tokenstore.Store = (*Store)(nil)

// Open opens or creates the store at path, in a time that does not depend on
// its size. The context bounds the opening only; expired rows are swept in the
// background until Close.
func Open(ctx context.Context, path string, opts Options) (*Store, error) {
	return open(ctx, path, opts, sweepInterval)
}

func open(ctx context.Context, path string, opts Options, sweepEvery time.Duration) (*Store, error) {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	if opts.Logger == nil {
		opts.Logger = slog.Default()
	}
	db, err := sqlitedb.Open(ctx, path, schema)
	if err != nil {
		return nil, err
	}
	if err := addSessionIndex(ctx, db); err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", path, err), db.Close())
	}
	getToken, err := db.PrepareContext(ctx, "SELECT "+columns+" FROM tokens WHERE key = ? AND expires_at > ?")
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", path, err), db.Close())
	}
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	s := &Store{db: db, getToken: getToken, now: opts.Now, stopSweeper: stop}
	s.sweeper.Go(func() { s.keepSweeping(background, sweepEvery, opts.Logger) })
	return s, nil
}

// Close stops the sweeper and closes the file.
func (s *Store) Close() error {
	s.stopSweeper()
	s.sweeper.Wait()
	return errors.Join(s.getToken.Close(), s.db.Close())
}

func (s *Store) nowMilli() int64 { return s.now().UnixMilli() }

// notFound turns the absence of a row into the contract's error.
func notFound(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return tokenstore.ErrNotFound
	}
	return err
}
