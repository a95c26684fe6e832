package accounts

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
	"github.com/kuidgate/kuidgate/internal/session"
)

// Finding the user whom an administrator means by a name.

// The prefixes that say how a name is meant. The name of a strategy can be one too.
const (
	KuidPrefix     = "kuid:"
	usernamePrefix = "username:"
)

// maxCandidates bounds the namesakes that are read under each reading of a name.
const maxCandidates = 20

// nicknamer is a strategy that knows what its provider calls people, even where that is not their username here.
type nicknamer interface {
	KuidsCalled(ctx context.Context, name string) ([]string, error)
}

// Identify returns the kuid of the one user who goes by a name: a kuid, or a username under any
// strategy. It refuses a name that means several people, since users can choose their own.
func (s *Service) Identify(ctx context.Context, name string) (string, error) {
	kuids, err := s.candidates(ctx, name)
	if err != nil {
		return "", err
	}
	switch kuids = slices.Compact(slices.Sorted(slices.Values(kuids))); len(kuids) {
	case 0:
		return "", fault.UserNotFound.New("No user has the kuid or the username %q.", name)
	case 1:
		return kuids[0], nil
	}
	choices := make([]string, len(kuids))
	for i, kuid := range kuids {
		if choices[i], err = s.describeCandidate(ctx, kuid); err != nil {
			return "", err
		}
	}
	return "", fault.AmbiguousUser.New("The name %q is ambiguous. Write one of: %s", name, strings.Join(choices, "; "))
}

// describeCandidate gives the text that picks a user, and their usernames.
func (s *Service) describeCandidate(ctx context.Context, kuid string) (string, error) {
	user, err := s.Dir.UserOrAnonymous(ctx, kuid)
	if err != nil {
		return "", err
	}
	var names []string
	for _, strategy := range slices.Sorted(maps.Keys(user.State.Names)) {
		names = append(names, fmt.Sprintf("%s username %q", strategy, user.State.Names[strategy]))
	}
	if names == nil {
		return KuidPrefix + kuid, nil
	}
	return fmt.Sprintf("%s%s (%s)", KuidPrefix, kuid, strings.Join(names, ", ")), nil
}

func (s *Service) candidates(ctx context.Context, name string) ([]string, error) {
	if kuid, only := strings.CutPrefix(name, KuidPrefix); only {
		return s.withKuid(ctx, kuid)
	}
	username, onlyUsername := strings.CutPrefix(name, usernamePrefix)
	kuids, err := s.withUsername(ctx, "", username)
	if err == nil && !onlyUsername {
		var more []string
		more, err = s.withKuidOrStrategy(ctx, name)
		kuids = append(kuids, more...)
	}
	if err != nil || len(kuids) > 0 {
		return kuids, err
	}
	// A name that is not trusted never competes with one that is.
	return s.withNickname(ctx, username)
}

func (s *Service) withKuid(ctx context.Context, kuid string) ([]string, error) {
	user, err := s.Dir.UserOrAnonymous(ctx, kuid)
	if fault.UserNotFound.Is(err) {
		return nil, nil
	}
	return []string{user.ID}, err
}

// withKuidOrStrategy reads a name as a kuid, and as <strategy>:<username or identifier>.
func (s *Service) withKuidOrStrategy(ctx context.Context, name string) ([]string, error) {
	kuids, err := s.withKuid(ctx, name)
	strategy, rest, _ := strings.Cut(name, ":")
	if err != nil || rest == "" || s.Strategies[strategy] == nil {
		return kuids, err
	}
	named, err := s.withUsername(ctx, strategy, rest)
	if err != nil {
		return nil, err
	}
	identified, err := s.withIdentifier(ctx, strategy, rest)
	return slices.Concat(kuids, named, identified), err
}

func (s *Service) withIdentifier(ctx context.Context, strategy, id string) ([]string, error) {
	kuid, err := s.kuidOf(ctx, strategy, id)
	if kuid == "" {
		return nil, err
	}
	return []string{kuid}, nil
}

// withUsername looks under one strategy, or if that is empty under all, configured or not.
func (s *Service) withUsername(ctx context.Context, strategy, username string) ([]string, error) {
	var kuids []string
	var q search.Query = search.WildcardQuery{Field: session.UsernameField, Pattern: wildcards.Replace(username), FoldCase: true}
	if strategy != "" {
		q = search.And(q, search.Term("strategy", strategy))
	}
	docs, _, _, err := s.Dir.DB.ByID(ctx, docstore.Credentials, q, "", maxCandidates)
	if err != nil {
		return nil, err
	}
	for _, doc := range docs {
		var owner label
		if err := json.Unmarshal(doc.Body, &owner); err != nil {
			return nil, err
		}
		if owner.Kuid != "" {
			kuids = append(kuids, owner.Kuid)
		}
	}
	if strategy != "" {
		return kuids, nil
	}
	// The strategy local knows more spellings of a name than the search does.
	local, err := s.withIdentifier(ctx, LocalStrategy, username)
	return append(kuids, local...), err
}

// withNickname asks every provider, or the one whose name is the prefix.
func (s *Service) withNickname(ctx context.Context, name string) ([]string, error) {
	var kuids []string
	for strategy := range s.Strategies {
		if provider, ok := s.Strategies[strategy].(nicknamer); ok {
			found, err := provider.KuidsCalled(ctx, strings.TrimPrefix(name, strategy+":"))
			if err != nil {
				return nil, err
			}
			kuids = append(kuids, found...)
		}
	}
	return kuids, nil
}
