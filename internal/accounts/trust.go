package accounts

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/strategies"
)

// Values that the configuration trusts, and that no admin has saved.

// Unconfirmed is such a value.
type Unconfirmed struct {
	Field string `json:"field"`
	// Strategy is set for a username, as opposed to a field of the content.
	Strategy string `json:"strategy,omitempty"`
	// Withheld is set if the user wrote it. Otherwise its writer is unknown, and it is trusted.
	Withheld bool `json:"withheld"`
}

// Withheld returns the fields of a stored user that no app or closure may see.
func (s *Service) Withheld(user docstore.Doc) ([]string, error) {
	if len(s.TrustedFields) == 0 {
		return nil, nil
	}
	return identity.WithheldIn(user, s.TrustedFields)
}

// notingName makes an operation on credentials record who chose the username.
func (s *Service) notingName(c Change, do operation) operation {
	return func(ctx context.Context, strategy strategies.Strategy, change strategies.Change) (any, error) {
		before, err := s.Dir.User(ctx, c.Kuid)
		if err != nil {
			return nil, err
		}
		result, err := do(ctx, strategy, change)
		if err != nil {
			return nil, err
		}
		return result, s.Dir.ChangeState(ctx, c.Kuid, func(state *identity.State) {
			switch name := state.Names[c.Strategy]; {
			case name == "":
			case c.Self && name != before.State.Names[c.Strategy]:
				state.SetNameWriter(c.Strategy, identity.ByUser)
			case !c.Self && c.Credentials.Has(session.UsernameField):
				state.SetNameWriter(c.Strategy, identity.ByAdmin)
			}
		})
	}
}

// writerOf is who answers for what the visitor writes on an account with an admin's action.
// A temporary credential does not vouch for its own user, since the field may come to be trusted later.
func writerOf(ctx context.Context, kuid string) identity.Writer {
	if isTemporaryOwner(ctx, kuid) {
		return identity.ByUser
	}
	return identity.ByAdmin
}

// SaveUser replaces or merges into a user's content, for an admin.
func (s *Service) SaveUser(ctx context.Context, e identity.Edit) (identity.User, error) {
	e.By = writerOf(ctx, e.ID)
	return s.Dir.SaveUser(ctx, e)
}

// withholds reports whether a value counts for nothing, given who wrote it.
func (s *Service) withholds(field string, by identity.Writer) bool {
	if slices.Contains(s.TrustedFields, field) {
		return by.IsUser()
	}
	// An address given at sign-up is from whoever made the account. A later one may be from anyone who had a session for a moment.
	return s.isMailed(field) && by == identity.ByUser
}

func (s *Service) isMailed(field string) bool { return field == EmailKey && s.Mailer != nil }

// mailAddress is emailOf without an email that is withheld. A username is never withheld
// from mail: whoever could change it could have changed the password.
func (s *Service) mailAddress(user identity.User) string {
	if s.withholds(EmailKey, user.State.FieldWriter(EmailKey)) {
		user.Source = user.Source.Without(EmailKey)
	}
	return emailOf(user)
}

// unconfirmed lists the values of a user that are withheld, or trusted without a known writer.
func (s *Service) unconfirmed(user identity.User) []Unconfirmed {
	var found []Unconfirmed
	add := func(field, strategy string, by identity.Writer) {
		isRelied := slices.Contains(s.TrustedFields, field) || s.isMailed(field)
		if withheld := s.withholds(field, by); withheld || isRelied && by == identity.ByUnknown {
			found = append(found, Unconfirmed{field, strategy, withheld})
		}
	}
	for _, field := range slices.Compact(slices.Sorted(slices.Values(append([]string{EmailKey}, s.TrustedFields...)))) {
		if user.Source.Has(field) && field != identity.ProfilesKey {
			add(field, "", user.State.FieldWriter(field))
		}
	}
	for _, strategy := range slices.Sorted(maps.Keys(user.State.Names)) {
		// A provider's names have never been the user's to write here.
		if by := user.State.NameWriter(strategy); strategy == LocalStrategy || by != identity.ByUnknown {
			add(session.UsernameField, strategy, by)
		}
	}
	return found
}

const (
	// surveyWait is how long a load waits for the survey, which then goes on by itself.
	surveyWait = time.Second
	// surveyExamples is how many users a warning names.
	surveyExamples = 5
)

// tally is the users who have one kind of unconfirmed value.
type tally struct {
	users            int
	examples, fields []string
}

func (t *tally) add(kuid string, values []Unconfirmed, withheld bool) {
	counted := false
	for _, value := range values {
		if value.Withheld != withheld {
			continue
		}
		counted = true
		if !slices.Contains(t.fields, value.Field) {
			t.fields = append(t.fields, value.Field)
		}
	}
	if !counted {
		return
	}
	t.users++
	if t.users <= surveyExamples {
		t.examples = append(t.examples, kuid)
	}
}

// warnOfUnconfirmed reads every user, for as long as ctx lasts.
func (s *Service) warnOfUnconfirmed(ctx context.Context) {
	if len(s.TrustedFields) == 0 && s.Mailer == nil {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := s.survey(ctx); err != nil && ctx.Err() == nil {
			s.Log.Warn("could not check who wrote the trusted values", "error", err)
		}
	}()
	select {
	case <-done:
	case <-time.After(surveyWait):
	}
}

func (s *Service) survey(ctx context.Context) error {
	var unknown, withheld tally
	for doc, err := range s.Dir.DB.Each(ctx, docstore.Users, nil) {
		if err != nil {
			return err
		}
		user, err := identity.DecodeUser(doc)
		if err != nil {
			return err
		}
		values := s.unconfirmed(user)
		unknown.add(user.ID, values, false)
		withheld.add(user.ID, values, true)
	}
	warn := func(t tally, message string) {
		if t.users > 0 {
			s.Log.Warn(message, "fields", t.fields, "users", t.users, "examples", t.examples)
		}
	}
	warn(unknown, "some trusted values have an unknown author, who may be their user; they are still trusted: "+
		"check them, then run `caddy kuidgate users confirm --all`")
	warn(withheld, "some trusted values were written by their users, and are withheld until an admin saves them: "+
		"see each user in the console, or run `caddy kuidgate users confirm <user> <field>`")
	return nil
}

// Value returns the value in a user's content or among their usernames.
func (u Unconfirmed) Value(content jsonx.Object, usernames map[string]string) json.RawMessage {
	if u.Strategy != "" {
		return jsonx.Raw(usernames[u.Strategy])
	}
	return content[u.Field]
}
