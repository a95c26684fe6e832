package session

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/headertext"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// UsernameField is the trusted field that stands for the name a user logs in with.
const UsernameField = "username"

// Principal is all that a request needs to know of a user, built ahead. An edit makes a new one.
type Principal struct {
	// KuidHeader is Kuid as it goes into a header.
	KuidHeader string
	*Access
	disabled, hasFactor bool
	// generation is that of the caches which hold it, and 0 once they do not.
	generation atomic.Uint32
	// Assertions is what has been signed for this user. It lasts as long as the rest holds.
	Assertions atomic.Pointer[Assertion]

	Kuid                     string
	epoch, keep, incarnation string
	// names and fields are nil unless they are trusted. Their values are ready for a header.
	names, fields map[string]string
	// content is nil unless a closure may read it.
	content jsonx.Object
}

// Assertion is one in a list of those signed for a user.
type Assertion struct {
	Token string
	Until time.Time
	For   Audience
	Next  *Assertion
}

// Audience is a gate, and the address under which it was called.
type Audience struct {
	Site   any
	Host   string
	Secure bool
}

// Access is shared by all users with the same profiles.
type Access struct {
	*identity.Access
	ProfilesHeader, RolesHeader string
}

// Caller is who makes a request. Token is nil for the anonymous user.
type Caller struct {
	*Principal
	Token *Token
}

// LoggedIn reports whether the caller showed a valid token.
func (c Caller) LoggedIn() bool { return c.Token != nil }

// Strategy names the strategy that the caller logged in with, if any.
func (c Caller) Strategy() string {
	if c.Token == nil {
		return ""
	}
	return c.Token.Strategy
}

// Field returns a trusted field, ready for a header.
func (c Caller) Field(name string) string {
	if name == UsernameField {
		return cmp.Or(c.names[c.Strategy()], c.fields[name])
	}
	return c.fields[name]
}

// Anonymous returns the caller who has no token.
func (m *Manager) Anonymous(ctx context.Context) (Caller, error) {
	p, err := m.principal(ctx, m.current(), identity.AnonymousKuid)
	return Caller{Principal: p}, err
}

// principal returns nil for a user who does not exist.
func (m *Manager) principal(ctx context.Context, c *caches, kuid string) (*Principal, error) {
	if p, ok := c.principals.GetIfPresent(kuid); ok {
		return p, nil
	}
	return fill(ctx, m, c.principals, kuid, func(ctx context.Context, kuid string) (*Principal, error) {
		user, err := m.dir.UserOrAnonymous(ctx, kuid)
		if fault.UserNotFound.Is(err) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		p := newPrincipal(user)
		p.generation.Store(c.generation)
		user.Source = user.Source.Without(user.State.Withheld(m.config.TrustedFields)...)
		p.trust(user, m.config.TrustedFields)
		if p.Access, err = m.access(ctx, c, user.Profiles); err == nil && p.Rights.HasClosures() {
			p.content = user.Source
		}
		return p, err
	})
}

func newPrincipal(user identity.User) *Principal {
	s := user.State
	return &Principal{
		Kuid: user.ID, KuidHeader: headertext.Encode(user.ID),
		epoch: s.Epoch, keep: s.Keep, incarnation: s.Incarnation, disabled: s.Disabled, hasFactor: s.Factors.Any(),
	}
}

// Suppose returns a user as a caller who has shown every factor that they have, for
// asking what they could do. Its token is no credential.
func (m *Manager) Suppose(ctx context.Context, kuid string) (Caller, error) {
	p, err := m.principal(ctx, m.current(), kuid)
	switch {
	case err != nil:
		return Caller{}, fault.Outage(err)
	case p == nil:
		return Caller{}, fault.UserNotFound.New("User %q not found.", kuid)
	case p.Kuid == identity.AnonymousKuid:
		return Caller{Principal: p}, nil
	}
	return Caller{Principal: p, Token: &Token{Kuid: kuid, terms: terms{Strong: p.hasFactor}}}, nil
}

// Disabled reports whether the user is.
func (p *Principal) Disabled() bool { return p.disabled }

func (m *Manager) access(ctx context.Context, c *caches, profiles []string) (*Access, error) {
	return fill(ctx, m, c.accesses, headertext.List(profiles), func(ctx context.Context, _ string) (*Access, error) {
		a, err := m.dir.Access(ctx, profiles)
		if err != nil {
			return nil, err
		}
		return &Access{Access: a, ProfilesHeader: headertext.List(a.Profiles), RolesHeader: headertext.List(a.Roles)}, nil
	})
}

func (p *Principal) trust(user identity.User, trusted []string) {
	if len(trusted) == 0 {
		return
	}
	p.fields = map[string]string{}
	for _, name := range trusted {
		if user.Source.Has(name) {
			p.fields[name] = fieldText(user.Source[name])
		}
	}
	if !slices.Contains(trusted, UsernameField) {
		return
	}
	// With a key, or a strategy that has no names, the first strategy's name stands in.
	p.names = map[string]string{}
	for _, strategy := range slices.Backward(slices.Sorted(maps.Keys(user.State.Names))) {
		if user.State.NameWriter(strategy).IsUser() {
			continue
		}
		p.names[strategy] = headertext.Encode(user.State.Names[strategy])
		p.fields[UsernameField] = p.names[strategy]
	}
}

// fieldText shows a string as it is, an array as a list, and anything else as JSON.
func fieldText(raw json.RawMessage) string {
	var items []json.RawMessage
	if json.Unmarshal(raw, &items) != nil {
		items = []json.RawMessage{raw}
	}
	texts := make([]string, len(items))
	for i, item := range items {
		if json.Unmarshal(item, &texts[i]) != nil {
			texts[i] = strings.TrimSpace(string(item))
		}
	}
	return headertext.List(texts)
}
