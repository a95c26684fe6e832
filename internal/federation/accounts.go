package federation

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/kuidgate/kuidgate/strategies"
)

// Identity is a person as a provider describes them.
type Identity struct {
	// ID is the provider's lasting name for them, and the only key to their user.
	ID string
	// Username is what they are called there. It counts only under Config.TrustUsername.
	Username string
	// Email is set only if the provider vouches for it.
	Email string
	// Claims are what the rules look at. They are not kept.
	Claims Claims
	// IgnoreCase makes the rules compare values without ASCII case, as a directory does.
	IgnoreCase bool
	// Stored becomes their credentials when they sign up or link.
	Stored Claims
}

// Schema describes a strategy's credentials.
type Schema struct {
	// IDField is the path of the identifier in the credentials that an administrator gives.
	IDField string
	// Fields names what else they may hold.
	Fields []string
	// CanonicalID, if set, gives one spelling to all those of an identifier.
	CanonicalID func(id string) string
}

// Accounts keeps the links between one provider's identities and users.
type Accounts struct {
	config Config
	schema Schema
	host   strategies.Host
}

// New checks a configuration.
func New(config Config, schema Schema) (*Accounts, error) {
	if len(config.DefaultProfiles) == 0 {
		config.DefaultProfiles = []string{"default"}
	}
	if schema.CanonicalID == nil {
		schema.CanonicalID = func(id string) string { return id }
	}
	return &Accounts{config: config, schema: schema}, config.Check()
}

// Init implements strategies.Strategy.
func (a *Accounts) Init(host strategies.Host) error {
	a.host = host
	if a.config.isClosed() {
		host.Logger().Info("sign-up is closed: only identities that are linked to a user can log in; the option sign_up opens it")
	}
	return nil
}

// Host returns what Init was given.
func (a *Accounts) Host() strategies.Host { return a.host }

// Verify refuses. A strategy that takes credentials has its own, which calls Prove and Admit.
func (*Accounts) Verify(context.Context, strategies.Login) (string, error) {
	return "", strategies.Reject("This strategy signs in at its provider, and takes no credentials.")
}

// verdict is a proof: what the rules made of an Identity, whose claims may be large.
type verdict struct {
	ID       string          `json:"id"`
	Username string          `json:"username,omitempty"`
	Email    string          `json:"email,omitempty"`
	SignUp   bool            `json:"sign_up,omitempty"`
	Profiles []string        `json:"profiles,omitempty"`
	Stored   json.RawMessage `json:"stored"`
}

// Refuse returns a rejection that shows the person a message, and the operator a cause.
func Refuse(message, format string, args ...any) error {
	return &strategies.Rejection{Message: message, Cause: fmt.Errorf(format, args...)}
}

// Prove applies the rules to a person, and returns the proof for Admit or Link.
func (a *Accounts) Prove(who Identity) (json.RawMessage, error) {
	const unusable = "The provider's description of your account cannot be used here."
	v := verdict{ID: a.schema.CanonicalID(who.ID), Email: who.Email, SignUp: a.config.signUp().admits(who)}
	if !isName(v.ID) {
		return nil, Refuse(unusable, "the identifier is missing, or is not plain text of at most %d bytes", maxName)
	}
	if who.Email != "" && (domainOf(who.Email) == "" || !isName(who.Email)) {
		return nil, Refuse(unusable, "the e-mail address %.100q of %q is malformed", who.Email, v.ID)
	}
	if isName(who.Username) {
		v.Username = who.Username
	}
	for _, grant := range a.config.Grant {
		if !slices.Contains(v.Profiles, grant.Profile) && grant.holds(who) {
			v.Profiles = append(v.Profiles, grant.Profile)
		}
	}
	var err error
	if v.Stored, err = json.Marshal(who.Stored); err != nil {
		return nil, err
	}
	if len(v.Stored) > maxStored {
		return nil, Refuse(unusable, "the attributes to store for %q exceed %d bytes; persist fewer", v.ID, maxStored)
	}
	return json.Marshal(v)
}

// Admit implements strategies.Redirector.
func (a *Accounts) Admit(ctx context.Context, proof json.RawMessage) (string, error) {
	var v verdict
	if err := json.Unmarshal(proof, &v); err != nil {
		return "", err
	}
	l, err := a.byID(ctx, v.ID)
	isNew := errors.Is(err, strategies.ErrNotFound)
	if isNew {
		l, err = a.signUp(ctx, v)
	}
	if err != nil {
		return "", err
	}
	if name, nickname := a.username(l, v), a.nicknameOf(v); isNew || name != l.Username || nickname != l.Nickname {
		if err := a.moveNickname(ctx, l.ID, l.Nickname, nickname); err != nil {
			return "", err
		}
		l.Username, l.Nickname = name, nickname
		if err := a.save(ctx, l); err != nil {
			return "", err
		}
	}
	return l.Kuid, a.host.SyncProfiles(ctx, l.Kuid, v.Profiles)
}

func (a *Accounts) signUp(ctx context.Context, v verdict) (link, error) {
	if !v.SignUp {
		return link{}, Refuse("You signed in at the provider, but have no account here. Ask an administrator for one.",
			"no user is linked to the identifier %q (verified e-mail %q), and no sign_up rule admits it", v.ID, v.Email)
	}
	kuid, err := a.host.CreateUser(ctx, a.config.DefaultProfiles)
	return link{ID: v.ID, Kuid: kuid, Stored: v.Stored, Version: 1, SignedUp: true}, err
}

// username is what apps may be told to trust. A provider's own names can
// change hands or copy a local one, so by default they play no part in it.
func (a *Accounts) username(l link, v verdict) string {
	switch {
	case a.config.TrustUsername && v.Username != "":
		return v.Username
	case l.SignedUp:
		return a.host.Name() + ":" + l.ID
	}
	return "" // a user who was here before keeps the name they had
}

// Disabled reports whether an identifier is linked to a user who is disabled.
func (a *Accounts) Disabled(ctx context.Context, id string) (bool, error) {
	var user strategies.User
	l, err := a.byID(ctx, a.schema.CanonicalID(id))
	if err == nil {
		user, err = a.host.User(ctx, l.Kuid)
	}
	if errors.Is(err, strategies.ErrNotFound) {
		err = nil
	}
	return user.Disabled, err
}

// Link implements strategies.Redirector.
func (a *Accounts) Link(ctx context.Context, proof json.RawMessage, user strategies.User) error {
	var v verdict
	if err := json.Unmarshal(proof, &v); err != nil {
		return err
	}
	l, err := a.byID(ctx, v.ID)
	if err != nil || l.Kuid != user.Kuid {
		err = a.add(ctx, link{ID: v.ID, Kuid: user.Kuid, Stored: v.Stored, Version: 1})
	}
	if err != nil {
		return err
	}
	return a.host.SyncProfiles(ctx, user.Kuid, v.Profiles)
}
