package engine

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/search"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/strategies"
)

// Validate returns an *OptionError if Prepare is sure to fail. It opens no store: it runs
// the same code against a made-up one, in a transaction that is never committed.
func Validate(stores StoreOptions, config Config) error {
	if stores.Elasticsearch == nil {
		_, err := os.Stat(filepath.Join(stores.Dir, identitiesFile))
		if errors.Is(err, syscall.ENOTDIR) {
			return blame("data_dir", errors.New("it leads to or through a file; name a directory"))
		}
		if errors.Is(err, fs.ErrNotExist) {
			return ValidateOnNewStore(config)
		}
	}
	if config.Securities == nil {
		return nil
	}
	// The store may hold any role, and any of the users, who would then be skipped.
	config.FirstAdmin, config.Securities = nil, new(config.Securities.RightsOnly())
	return rehearse(emptyStore{hasEveryRole: true}, config)
}

// ValidateOnNewStore returns the *OptionError that Prepare would on a store that holds nothing.
func ValidateOnNewStore(config Config) error { return rehearse(emptyStore{}, config) }

func rehearse(store emptyStore, config Config) error {
	if config.FirstAdmin == nil && config.Securities == nil {
		return nil
	}
	var hub evict.Hub
	log := slog.New(slog.DiscardHandler)
	dir := identity.New(store, &hub, api.Catalogue(), config.Now)
	sessions := session.New(config.Sessions, dir, nil, &hub, log)
	defer sessions.Close()
	service := &accounts.Service{
		Dir: dir, Sessions: sessions, Strategies: map[string]strategies.Strategy{}, FirstAdmin: config.FirstAdmin, Log: log,
	}
	for name, strategy := range config.Strategies {
		service.Strategies[name] = acceptingStrategy{}
		if namer, ok := strategy.(strategies.AccountNamer); ok && name == accounts.LocalStrategy {
			service.Strategies[name] = hashlessStrategy{strategy, namer, map[string]bool{}}
		}
	}
	if err := service.Init(); err != nil {
		return err
	}
	return dir.DB.Rehearse(context.Background(), func(ctx context.Context) error {
		if err := dir.Seed(ctx); err != nil {
			return err
		}
		return populate(ctx, service, config.Securities)
	})
}

// emptyStore answers the reads of a transaction.
type emptyStore struct {
	docstore.Backend
	hasEveryRole bool
}

func (s emptyStore) Get(_ context.Context, c docstore.Collection, id string) (docstore.Doc, error) {
	if s.hasEveryRole && c == docstore.Roles {
		return docstore.Doc{ID: id, Body: json.RawMessage(`{"controllers":{}}`), Version: docstore.AnyVersion}, nil
	}
	return docstore.Doc{}, docstore.ErrNotFound
}

func (emptyStore) Search(context.Context, docstore.Collection, search.Request) (docstore.Page, error) {
	return docstore.Page{}, nil
}

// acceptingStrategy stands in for one that might call a server, or keep something outside its storage.
type acceptingStrategy struct{ strategies.Strategy }

func (acceptingStrategy) Init(strategies.Host) error                             { return nil }
func (acceptingStrategy) Validate(context.Context, strategies.Change) error      { return nil }
func (acceptingStrategy) Create(context.Context, strategies.Change) (any, error) { return nil, nil }

// hashlessStrategy applies the rules of the strategy local, and spends no time on hashing.
type hashlessStrategy struct {
	strategies.Strategy
	namer strategies.AccountNamer
	taken map[string]bool
}

func (s hashlessStrategy) Create(ctx context.Context, change strategies.Change) (any, error) {
	if err := s.Validate(ctx, change); err != nil {
		return nil, err
	}
	account := s.namer.Account(strategies.Login{Credentials: change.Credentials})
	if s.taken[account] {
		return nil, strategies.Reject("Another user has this username.")
	}
	s.taken[account] = true
	return nil, nil
}

// identitiesFile is the embedded store of users, profiles and roles.
const identitiesFile = "identities.db"
