package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/docstore/elasticsearch"
	docsqlite "github.com/kuidgate/kuidgate/internal/docstore/sqlite"
	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/redisdb"
	"github.com/kuidgate/kuidgate/internal/throttle"
	"github.com/kuidgate/kuidgate/tokenstore"
	tokenredis "github.com/kuidgate/kuidgate/tokenstore/redis"
	tokensqlite "github.com/kuidgate/kuidgate/tokenstore/sqlite"
)

const (
	// lockWait lets a process that is just stopping let go of the directory.
	lockWait = 2 * time.Second
	lockPoll = lockWait / 40
)

// StoreOptions says where state is kept. What has no server is kept in Dir.
type StoreOptions struct {
	Dir           string
	Redis         *redisdb.Options
	Elasticsearch *elasticsearch.Options
}

// Check returns an *OptionError for a mistake that shows without a server.
func (o StoreOptions) Check() error {
	if o.Redis != nil {
		if err := o.Redis.Check(); err != nil {
			return &OptionError{"token_store", err}
		}
	}
	if o.Elasticsearch == nil {
		return nil
	}
	if o.Redis == nil {
		return &OptionError{"identity_store", errors.New("it needs Redis, which tells the other nodes of each change; add `token_store redis <url>`")}
	}
	backend, err := elasticsearch.Open(*o.Elasticsearch)
	if err != nil {
		return &OptionError{"identity_store", err}
	}
	return backend.Close()
}

// Stores is the state that outlives a configuration: both configurations of a reload share one.
type Stores struct {
	Docs     docstore.Backend
	Tokens   tokenstore.Store
	Backends api.Backends
	// Elasticsearch is nil unless it holds the identities.
	Elasticsearch *elasticsearch.Backend

	// redis is nil unless it holds the tokens.
	redis   *tokenredis.Store
	hub     evict.Hub
	flights throttle.Flights
	// background is the work that no reload interrupts.
	background background
	closers    []func() error
}

// Open opens the stores. A server that is away is no error, but one that refuses us is.
func (o StoreOptions) Open(ctx context.Context, log *slog.Logger, now func() time.Time) (*Stores, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	s := &Stores{Backends: api.Backends{Tokens: "sqlite", Identities: "sqlite"}}
	var err error
	if o.Elasticsearch != nil {
		err = blame("identity_store", s.openElasticsearch(*o.Elasticsearch, log))
	} else {
		err = blame("data_dir", s.openEmbedded(ctx, o, log, now))
	}
	if err == nil && o.Redis != nil {
		err = blame("token_store", s.openRedis(ctx, *o.Redis, log, now))
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.Docs = bulk.Protect(s.Docs)
	s.background.log, s.background.now = log, now
	return s, nil
}

func blame(option string, err error) error {
	if err == nil {
		return nil
	}
	return &OptionError{option, err}
}

// openEmbedded creates the directory if need be. Only processes that have Redis
// may share it: any other's cache would miss our revocations.
func (s *Stores) openEmbedded(ctx context.Context, o StoreOptions, log *slog.Logger, now func() time.Time) error {
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return fmt.Errorf("%w; set data_dir to a directory that this user can write to", err)
	}
	lock := flock.New(filepath.Join(o.Dir, "lock"))
	s.closers = append(s.closers, lock.Unlock)
	take := lock.TryLockContext
	if o.Redis != nil {
		take = lock.TryRLockContext
	}
	waiting, cancel := context.WithTimeout(ctx, lockWait)
	defer cancel()
	if _, err := take(waiting, lockPoll); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("another process is using %s; stop it, give this one its own data_dir, or give both the same token_store", o.Dir)
	} else if err != nil {
		return fmt.Errorf("%w; set data_dir to a directory that this user can write to", err)
	}
	if o.Redis != nil {
		// SQLite does not wait for another process that is turning on the write-ahead log.
		opening := flock.New(filepath.Join(o.Dir, "opening.lock"))
		if _, err := opening.TryLockContext(ctx, lockPoll); err != nil {
			return err
		}
		defer opening.Close()
	}
	docs, err := docsqlite.Open(ctx, filepath.Join(o.Dir, "identities.db"))
	if err != nil {
		return err
	}
	s.Docs, s.closers = docs, append(s.closers, docs.Close)
	if o.Redis != nil {
		return nil
	}
	tokens, err := tokensqlite.Open(ctx, filepath.Join(o.Dir, "tokens.db"), tokensqlite.Options{Now: now, Logger: log})
	if err == nil {
		s.Tokens, s.closers = tokens, append(s.closers, tokens.Close)
	}
	return err
}

func (s *Stores) openElasticsearch(o elasticsearch.Options, log *slog.Logger) (err error) {
	o.Logger = log
	if s.Elasticsearch, err = elasticsearch.Open(o); err == nil {
		s.Docs, s.Backends.Identities = timedDocs{s.Elasticsearch}, "elasticsearch"
		s.closers = append(s.closers, s.Elasticsearch.Close)
	}
	return err
}

func (s *Stores) openRedis(ctx context.Context, o redisdb.Options, log *slog.Logger, now func() time.Time) (err error) {
	if s.redis, err = tokenredis.Open(o, now); err != nil {
		return err
	}
	s.Tokens, s.Backends.Tokens, s.closers = s.redis, "redis", append(s.closers, s.redis.Close)
	ctx = budget.Start(ctx)
	away := s.redis.Ping(ctx)
	if redisdb.Misconfigured(away) {
		return fmt.Errorf("%w; check the URL, the credentials and the options sentinel, cluster and ca_file", away)
	}
	docs := s.Docs
	link, err := s.hub.Join(o, func(ctx context.Context) error { return errors.Join(s.redis.Ping(ctx), pingDocs(ctx, docs)) }, log, now)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, link.Close)
	if away == nil {
		away = s.hub.AwaitTrust(ctx)
	}
	if away != nil {
		log.Warn("Redis does not answer; requests that need a login get 503 until it does", "error", away)
	}
	return nil
}

// checkTokens returns nil if this node could check and revoke any token now.
func (s *Stores) checkTokens(ctx context.Context) error {
	if s.redis == nil {
		_, err := s.Tokens.Count(ctx, "health")
		return err
	}
	ctx = budget.Start(ctx)
	if err := s.hub.AwaitTrust(ctx); err != nil {
		return err
	}
	return s.redis.Ping(ctx)
}

// Close waits for running statements, and releases the directory.
func (s *Stores) Close() (err error) {
	s.background.stop()
	for _, closer := range slices.Backward(s.closers) {
		err = errors.Join(err, closer())
	}
	// Streams that outlast a reload would hear of no more logouts. This has them checked, which fails.
	s.hub.Abandon()
	return err
}
