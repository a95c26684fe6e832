// Package importer brings users, profiles and roles in from elsewhere.
//
// Readers turn a file or a Kuzzle installation into entries; the command line
// runs them. Load applies entries on the server, under the rules of the API.
package importer

import (
	"fmt"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// Kind is what an entry holds.
type Kind string

// The kinds. Readers give roles before profiles, and profiles before users.
const (
	Role    Kind = "role"
	Profile Kind = "profile"
	User    Kind = "user"
	// Mapping makes one field of users searchable.
	Mapping Kind = "mapping"
	// Secret is the one that Kuzzle signed its API keys with.
	Secret Kind = "secret"
	// Problem is something that a reader could not make an entry of, and Note something to know.
	Problem Kind = "problem"
	Note    Kind = "note"
)

// Entry is one thing to import.
type Entry struct {
	Kind Kind `json:"kind"`
	// Place says where it comes from, such as "line 3".
	Place string `json:"place,omitempty"`
	ID    string `json:"id,omitempty"`
	// Text is a problem, a note or a secret.
	Text string `json:"text,omitempty"`
	// Body is a role, a profile, a field's mapping or a user's content.
	Body jsonx.Object `json:"body,omitempty"`

	// Credentials are by strategy, and Keys by id.
	Credentials map[string]jsonx.Object `json:"credentials,omitempty"`
	Keys        map[string]identity.Key `json:"keys,omitempty"`
	Disabled    bool                    `json:"disabled,omitempty"`
	// MustChangePassword makes the local password good only for choosing another.
	MustChangePassword bool `json:"mustChangePassword,omitempty"`

	// FromKuzzle marks a role or profile that must be made fit for a front door, and a user who may have written their own content.
	FromKuzzle bool `json:"fromKuzzle,omitempty"`
}

// Emit takes what a reader finds.
type Emit func(Entry)

func problem(place, format string, values ...any) Entry {
	return Entry{Kind: Problem, Place: place, Text: fmt.Sprintf(format, values...)}
}

func note(place, format string, values ...any) Entry {
	return Entry{Kind: Note, Place: place, Text: fmt.Sprintf(format, values...)}
}

func onLine(n int) string { return fmt.Sprint("line ", n) }

func placeOf(kind Kind, id string) string { return fmt.Sprintf("%s %.256q", kind, id) }

// Options steer Load.
type Options struct {
	DryRun bool
	// Existing says what becomes of a user whose kuid is taken.
	Existing accounts.OnExisting
	// Migration takes what it can in place of all or nothing, and remembers what it took, for the next run.
	Migration bool
	// Address is the operator's, for the audit trail.
	Address string
}

// Counts says how many things of each kind.
type Counts struct {
	Roles       int `json:"roles"`
	Profiles    int `json:"profiles"`
	Users       int `json:"users"`
	Credentials int `json:"credentials"`
	Keys        int `json:"keys"`
}

// Remark is a problem or a note.
type Remark struct {
	Place string `json:"place,omitempty"`
	Text  string `json:"text"`
}

// Report is what an import did or, unless Applied, would have done.
type Report struct {
	Applied  bool   `json:"applied"`
	Imported Counts `json:"imported"`
	// Skipped counts what was there already.
	Skipped  Counts   `json:"skipped"`
	Problems []Remark `json:"problems"`
	Notes    []Remark `json:"notes"`
	// Unlisted counts the problems beyond maxRemarks.
	Unlisted int `json:"unlistedProblems,omitempty"`
}

const maxRemarks = 100_000

func (r *Report) problem(place, text string) {
	if len(r.Problems) >= maxRemarks {
		r.Unlisted++
		return
	}
	r.Problems = append(r.Problems, Remark{place, text})
}

func (r *Report) note(place, text string) {
	if len(r.Notes) < maxRemarks {
		r.Notes = append(r.Notes, Remark{place, text})
	}
}
