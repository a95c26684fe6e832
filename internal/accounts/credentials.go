package accounts

import (
	"context"
	"slices"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/strategies"
)

// Change is a request about one user's credentials for one strategy.
type Change struct {
	Strategy    string
	Kuid        string
	Credentials jsonx.Object
	// Self and Actor are as in strategies.Change.
	Self  bool
	Actor string
}

// CreateCredentials validates credentials and gives them to a user.
func (s *Service) CreateCredentials(ctx context.Context, c Change) (any, error) {
	return s.change(ctx, c, s.notingName(c, create))
}

func create(ctx context.Context, strategy strategies.Strategy, change strategies.Change) (any, error) {
	if err := strategy.Validate(ctx, change); err != nil {
		return nil, err
	}
	return strategy.Create(ctx, change)
}

// UpdateCredentials validates some fields and changes them.
func (s *Service) UpdateCredentials(ctx context.Context, c Change) (any, error) {
	return s.change(ctx, c, s.notingName(c, update))
}

func update(ctx context.Context, strategy strategies.Strategy, change strategies.Change) (any, error) {
	change.Partial = true
	if err := strategy.Validate(ctx, change); err != nil {
		return nil, err
	}
	return strategy.Update(ctx, change)
}

// ValidateCredentials applies the rules of creation. The kuid may be empty.
func (s *Service) ValidateCredentials(ctx context.Context, c Change) error {
	_, err := s.transact(ctx, c, func(ctx context.Context, strategy strategies.Strategy, change strategies.Change) (any, error) {
		return nil, strategy.Validate(ctx, change)
	})
	return err
}

// DeleteCredentials removes them and ends the user's other sessions, unless no admin could log in afterwards.
func (s *Service) DeleteCredentials(ctx context.Context, c Change) error {
	_, err := s.change(ctx, c, func(ctx context.Context, strategy strategies.Strategy, change strategies.Change) (any, error) {
		if err := strategy.Delete(ctx, change); err != nil {
			return nil, err
		}
		// Kuzzle lets a program do it, but nobody should by a click.
		if caller := visitorOf(ctx).Caller; c.Self && caller.LoggedIn() && caller.Token.ViaPage {
			if err := s.requireWayIn(ctx, c.Kuid); err != nil {
				return nil, err
			}
		}
		// Else deleting and creating would be a change of password that ends no session.
		if err := (host{s, c.Strategy}).EndSessions(ctx, c.Kuid); err != nil {
			return nil, err
		}
		// No later login could take back what the strategy granted.
		if err := (host{s, c.Strategy}).SyncProfiles(ctx, c.Kuid, nil); err != nil || !slices.Contains(change.User.Profiles, identity.Admin) {
			return nil, err
		}
		found, err := s.Dir.AdminCanSignIn(ctx)
		if err == nil && !found {
			err = fault.Precondition.New("These are the last credentials that an admin can log in with, so they cannot be deleted.")
		}
		return nil, err
	})
	return err
}

type operation func(context.Context, strategies.Strategy, strategies.Change) (any, error)

// change runs an operation that writes credentials.
func (s *Service) change(ctx context.Context, c Change, do operation) (any, error) {
	if isTemporaryOwner(ctx, c.Kuid) {
		return s.changeWithPassword(ctx, c, do)
	}
	return s.transact(ctx, c, do)
}

// transact runs an operation in a transaction, which it fails if users have set their own trusted name.
func (s *Service) transact(ctx context.Context, c Change, do operation) (result any, err error) {
	err = s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		if c.Self {
			if err := s.Sessions.Confirm(ctx, visitorOf(ctx).Caller.Token); err != nil {
				return err
			}
		}
		if !c.Self || !slices.Contains(s.TrustedFields, session.UsernameField) {
			result, err = s.run(ctx, c, do)
			return err
		}
		before, err := s.Dir.User(ctx, c.Kuid)
		if err != nil {
			return err
		}
		if result, err = s.run(ctx, c, do); err != nil {
			return err
		}
		after, err := s.Dir.User(ctx, c.Kuid)
		if name := after.State.Names[c.Strategy]; name != "" && name != before.State.Names[c.Strategy] {
			return errTrusted(session.UsernameField)
		}
		return err
	})
	return result, err
}

func (s *Service) run(ctx context.Context, c Change, do operation) (any, error) {
	strategy, err := s.Strategy(c.Strategy)
	if err != nil {
		return nil, err
	}
	change := strategies.Change{Credentials: jsonx.Raw(c.Credentials.Without()), Self: c.Self, Actor: c.Actor}
	if c.Kuid != "" {
		user, err := s.Dir.User(ctx, c.Kuid)
		if err != nil {
			return nil, err
		}
		if change.User, err = s.describe(ctx, user); err != nil {
			return nil, err
		}
	}
	return answer(do(ctx, strategy, change))
}

// HasCredentials reports whether a user, who need not exist, has credentials for a strategy.
func (s *Service) HasCredentials(ctx context.Context, name, kuid string) (bool, error) {
	strategy, err := s.Strategy(name)
	if err != nil {
		return false, err
	}
	return answer(strategy.Exists(ctx, kuid))
}

// StrategiesOf lists the strategies that a user has credentials for.
func (s *Service) StrategiesOf(ctx context.Context, kuid string) ([]string, error) {
	names := []string{}
	for _, name := range s.StrategyNames() {
		has, err := s.HasCredentials(ctx, name, kuid)
		if err != nil {
			return nil, err
		}
		if has {
			names = append(names, name)
		}
	}
	return names, nil
}

// Credentials returns what a client may see of a user's credentials.
func (s *Service) Credentials(ctx context.Context, name, kuid string) (any, error) {
	strategy, err := s.Strategy(name)
	if getter, ok := strategy.(strategies.InfoGetter); ok {
		return answer(getter.GetInfo(ctx, kuid))
	}
	return struct{}{}, err
}

// CredentialsByID is Credentials by the strategy's own identifier.
func (s *Service) CredentialsByID(ctx context.Context, name, id string) (any, error) {
	strategy, err := s.Strategy(name)
	if getter, ok := strategy.(strategies.IDGetter); ok {
		return answer(getter.GetByID(ctx, id))
	}
	return struct{}{}, err
}

// SearchCredentials finds users by their credentials.
func (s *Service) SearchCredentials(ctx context.Context, name string, query strategies.Query) (strategies.Hits, error) {
	strategy, err := s.Strategy(name)
	if searcher, ok := strategy.(strategies.Searcher); ok {
		return answer(searcher.Search(ctx, query))
	}
	if err == nil {
		err = fault.MissingOptionalMethod.New("The strategy %q cannot be searched.", name)
	}
	return strategies.Hits{}, err
}

func remove(ctx context.Context, strategy strategies.Strategy, change strategies.Change) (any, error) {
	return nil, strategy.Delete(ctx, change)
}
