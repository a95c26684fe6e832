package accounts

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
	"github.com/kuidgate/kuidgate/strategies"
)

// What administrators see of accounts, and the switches that they have.

// Summary is a user's line in a list.
type Summary struct {
	Kuid     string   `json:"_id"`
	Name     string   `json:"name"`
	Email    string   `json:"email,omitempty"`
	Profiles []string `json:"profileIds"`
	Disabled bool     `json:"disabled"`
	// SecondFactor is set if the user has one.
	SecondFactor bool          `json:"secondFactor"`
	Unconfirmed  []Unconfirmed `json:"unconfirmed,omitempty"`
}

func (s *Service) summarize(user identity.User) Summary {
	return Summary{user.ID, user.Name(), emailOf(user), user.Profiles, user.State.Disabled, user.State.Factors.Any(), s.unconfirmed(user)}
}

// Account is all that a client may see of how a user gets in.
type Account struct {
	Summary
	// Strategies are those that the user has credentials for, and Usernames their names there.
	Strategies []string          `json:"strategies"`
	Usernames  map[string]string `json:"usernames"`
	Factors    FactorInfo        `json:"factors"`
	// Password is set where there are local accounts.
	Password *PasswordInfo `json:"password,omitempty"`
	// Locked is set if failures have reached a limit.
	Locked bool `json:"locked"`
	// Incarnation tells this user from an earlier one with the same kuid. It is a digest, since passkeys carry the original.
	Incarnation string `json:"incarnation"`
}

// PasswordInfo is what a new password must satisfy.
type PasswordInfo struct {
	Rules        []string `json:"rules"`
	NeedsCurrent bool     `json:"needsCurrentPassword"`
}

// Account describes a user.
func (s *Service) Account(ctx context.Context, kuid string) (a Account, err error) {
	user, err := s.Dir.User(ctx, kuid)
	if err != nil {
		return a, err
	}
	a = Account{Summary: s.summarize(user), Usernames: user.State.Names, Factors: DescribeFactors(user.State.Factors)}
	a.Incarnation = digest(user.State.Incarnation)
	if a.Strategies, err = s.StrategiesOf(ctx, kuid); err != nil {
		return a, err
	}
	if local, ok := s.Strategies[LocalStrategy].(passwordKeeper); ok {
		described, err := s.describe(ctx, user)
		if err != nil {
			return a, err
		}
		a.Password = &PasswordInfo{append([]string{}, local.Rules(described)...), local.NeedsCurrentPassword()}
	}
	limited, err := s.limitedAs(ctx, user)
	for _, account := range limited {
		if a.Locked, err = s.Logins.Locked(ctx, account); a.Locked || err != nil {
			break
		}
	}
	return a, err
}

// accountOf is the name that failures count under, for a username of a strategy, or "".
func (s *Service) accountOf(strategy, username string) string {
	namer, ok := s.Strategies[strategy].(strategies.AccountNamer)
	if !ok {
		return ""
	}
	return host{s, strategy}.qualify(namer.Account(strategies.Login{Credentials: jsonx.Raw(map[string]string{"username": username})}))
}

// limitedAs lists the names that a user's failures count under.
func (s *Service) limitedAs(ctx context.Context, user identity.User) ([]string, error) {
	accounts := []string{s.factorAccount().qualify(user.ID)}
	for strategy := range s.Strategies {
		var account string
		if strategy != LocalStrategy {
			if _, err := s.peek(ctx, accountKey(strategy, user.ID), &account); err != nil {
				return nil, err
			}
		}
		if name := user.State.Names[strategy]; account == "" && name != "" {
			account = s.accountOf(strategy, name)
		}
		if account == "" {
			continue
		}
		accounts = append(accounts, account)
		tried, proved := s.entryKeys(account)
		for _, key := range []string{tried, proved} {
			var entry string
			if found, err := s.peek(ctx, key, &entry); err != nil {
				return nil, err
			} else if found {
				accounts = append(accounts, entry)
			}
		}
	}
	return accounts, nil
}

// accountKey holds the account of a user's latest login, for a strategy whose names are kept elsewhere.
func accountKey(strategy, kuid string) string { return "account/" + strategy + "/" + digest(kuid) }

// entryKeys hold the entry that an account led to at its latest attempt and at its latest login: it may
// have moved in between. Strangers can make the first, so it lasts only as long as their failures count.
func (s *Service) entryKeys(account string) (tried, proved string) {
	name := s.Logins.Key("entry of " + account)
	return "entry/tried/" + name, "entry/proved/" + name
}

const accountMemory = 180 * 24 * time.Hour

// Unlock forgets a user's failed logins. Those counted by address stay.
func (s *Service) Unlock(ctx context.Context, kuid string) error {
	user, err := s.Dir.User(ctx, kuid)
	if err != nil {
		return err
	}
	limited, err := s.limitedAs(ctx, user)
	for _, account := range limited {
		if err := s.Logins.Lift(ctx, account); err != nil {
			return err
		}
	}
	return err
}

// SetDisabled refuses or admits a user again. Disabling ends their sessions and reset links for good, and holds their API keys.
func (s *Service) SetDisabled(ctx context.Context, kuid string, disabled bool) error {
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		user, err := s.Dir.User(ctx, kuid)
		if err == nil {
			err = s.Dir.ChangeState(ctx, kuid, func(state *identity.State) { state.Disabled = disabled })
		}
		if err != nil || !disabled {
			return err
		}
		if slices.Contains(user.Profiles, identity.Admin) {
			if err := s.Dir.RequireAdmin(ctx); err != nil {
				return err
			}
		}
		if local, ok := s.Strategies[LocalStrategy].(passwordKeeper); ok {
			if err := local.VoidResets(ctx, kuid); err != nil {
				return err
			}
		}
		return s.Sessions.EndSessions(ctx, kuid, "")
	})
}

// Listing asks for a page of accounts.
type Listing struct {
	// Text, if set, is a kuid or the start of a username.
	Text string
	// Profile, if set, is one that they hold.
	Profile string
	// After is the Next of the page before.
	After string
	Size  int
}

// Accounts is a page of them. With Text, Total counts usernames before Profile narrows them.
type Accounts struct {
	Hits  []Summary `json:"hits"`
	Total int       `json:"total"`
	Next  string    `json:"next,omitempty"`
}

// List finds accounts, reading no more of them than it shows.
func (s *Service) List(ctx context.Context, l Listing) (Accounts, error) {
	page := Accounts{Hits: []Summary{}}
	kuids, err := s.find(ctx, l, &page)
	if err != nil {
		return page, err
	}
	for i, kuid := range kuids {
		user, err := s.Dir.User(ctx, kuid)
		if err != nil && !fault.UserNotFound.Is(err) {
			return page, err
		}
		if err == nil && !slices.Contains(kuids[:i], kuid) && (l.Profile == "" || slices.Contains(user.Profiles, l.Profile)) {
			page.Hits = append(page.Hits, s.summarize(user))
		}
	}
	if l.After == "" && page.Next == "" {
		page.Total = len(page.Hits)
	}
	return page, nil
}

var wildcards = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`)

func (s *Service) find(ctx context.Context, l Listing, page *Accounts) (kuids []string, err error) {
	var docs []docstore.Doc
	if l.Text == "" {
		q := search.And()
		if l.Profile != "" {
			q = search.Term(identity.ProfilesKey, l.Profile)
		}
		docs, page.Total, page.Next, err = s.Dir.DB.ByID(ctx, docstore.Users, q, l.After, l.Size)
		for _, doc := range docs {
			kuids = append(kuids, doc.ID)
		}
		return kuids, err
	}
	if l.After == "" {
		kuids = []string{l.Text}
	}
	q := search.WildcardQuery{Field: "username", Pattern: wildcards.Replace(l.Text) + "*", FoldCase: true}
	docs, page.Total, page.Next, err = s.Dir.DB.ByID(ctx, docstore.Credentials, q, l.After, l.Size)
	for i := 0; err == nil && i < len(docs); i++ {
		var owner label
		err = json.Unmarshal(docs[i].Body, &owner)
		kuids = append(kuids, owner.Kuid)
	}
	return kuids, err
}

// kuidOf returns the kuid that has a username under a strategy, or "".
func (s *Service) kuidOf(ctx context.Context, strategy, username string) (string, error) {
	var owner label
	info, err := s.CredentialsByID(ctx, strategy, username)
	if err == nil {
		_ = json.Unmarshal(jsonx.Raw(info), &owner) // a strategy need not say
	} else if fault.From(err).Status < 500 {
		err = nil
	}
	return owner.Kuid, err
}
