package identity

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// Writer says who wrote a field of a user's content, or one of their usernames. It is
// recorded for every field, since the operator may come to trust any of them later.
type Writer string

// The writers.
const (
	// ByAdmin also stands for the operator, the configuration, an imported file and a provider.
	ByAdmin Writer = "admin"
	ByUser  Writer = "user"
	// BySignUp is the user, in the request that created the account.
	BySignUp Writer = "signUp"
	// ByUnknown wrote what was stored without a record.
	ByUnknown Writer = "unknown"
)

// IsUser reports whether the value is the user's own word.
func (w Writer) IsUser() bool { return w == ByUser || w == BySignUp }

// FieldWriter returns who wrote a top-level field of the content.
func (s State) FieldWriter(field string) Writer { return cmp.Or(s.FieldWriters[field], ByUnknown) }

// NameWriter returns who chose the username under a strategy.
func (s State) NameWriter(strategy string) Writer { return cmp.Or(s.NameWriters[strategy], ByUnknown) }

// SetNameWriter records who chose the username under a strategy.
func (s *State) SetNameWriter(strategy string, by Writer) {
	if s.NameWriters == nil {
		s.NameWriters = map[string]Writer{}
	}
	s.NameWriters[strategy] = by
}

// TopField returns the field that a key of the content belongs to: a search takes "org.team" for a part of "org".
func TopField(key string) string {
	top, _, _ := strings.Cut(key, ".")
	return top
}

// Withheld returns those of the trusted fields that the user wrote themselves.
func (s State) Withheld(trusted []string) []string {
	var withheld []string
	for field, by := range s.FieldWriters {
		if by.IsUser() && slices.Contains(trusted, TopField(field)) {
			withheld = append(withheld, field)
		}
	}
	return withheld
}

// WithheldIn is State.Withheld for a user as the store has them.
func WithheldIn(doc docstore.Doc, trusted []string) ([]string, error) {
	var state State
	err := json.Unmarshal(doc.Private, &state)
	return state.Withheld(trusted), err
}

// writersAfter returns the writer of each field, once an edit has made the content after of the user's.
func writersAfter(user User, after jsonx.Object, e Edit) map[string]Writer {
	writers := map[string]Writer{}
	for field, value := range after.Without(ProfilesKey, infoKey) {
		writer := user.State.FieldWriter(field)
		if e.takesOver(field, user.Source[field], value) {
			writer = cmp.Or(e.By, ByAdmin)
		}
		if writer != ByUnknown {
			writers[field] = writer
		}
	}
	return writers
}

// takesOver reports whether the edit's writer answers for a field from now on.
func (e Edit) takesOver(field string, before, after json.RawMessage) bool {
	sent, isSent := e.Body[field]
	if !isSent {
		return false
	}
	changed := !jsonx.Same(before, after)
	// A client that sends back all that it has read must not cost its user the trust in it.
	if e.By.IsUser() {
		return changed
	}
	// A merge into an object may leave parts of it that someone else wrote.
	if !jsonx.Same(sent, after) {
		return false
	}
	return changed || e.Confirm == nil || slices.Contains(e.Confirm, field)
}
