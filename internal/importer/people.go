package importer

import (
	"maps"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/passhash"
)

// MaxFile bounds a file to import, in bytes.
const MaxFile = 256 << 20

// Defaults complete what a list of people leaves open.
type Defaults struct {
	// Profiles are for whoever the file gives none.
	Profiles []string
	// Groups gives the profile for each of Authelia's or Keycloak's groups.
	Groups map[string]string
	// Columns say what the columns of a table hold, where their headings do not.
	Columns []Choice
	// Keep names fields that are ordinary content, though they are named like a secret or an account's state.
	Keep []string
}

// person is a user with local credentials.
type person struct {
	place, username, kuid string
	// With neither a password nor a hash, nobody can log in until a password is set.
	password, hash string
	profiles       []string
	content        jsonx.Object
	restrictions   []restriction
}

// entry gives the person their username as kuid unless they have one, since that is how apps know them.
func (who person) entry(d Defaults) Entry {
	if who.username = strings.TrimSpace(who.username); who.username == "" {
		return problem(who.place, "The username is empty.")
	}
	if who.kuid == "" {
		who.kuid = who.username
	}
	if len(who.profiles) == 0 {
		who.profiles = d.Profiles
	}
	content := who.content.Without()
	content[identity.ProfilesKey] = jsonx.Raw(who.profiles)
	local := jsonx.Object{"username": jsonx.Raw(who.username)}
	switch {
	case who.password != "":
		local["password"] = jsonx.Raw(who.password)
	case who.hash != "":
		// People chose these passwords, so no policy takes them for an administrator's.
		local["passwordHash"], local["updater"] = jsonx.Raw(who.hash), jsonx.Raw(who.kuid)
	default:
		local["passwordHash"] = jsonx.Raw(passhash.Unusable())
	}
	e := Entry{Kind: User, Place: who.place, ID: who.kuid, Body: content, Credentials: map[string]jsonx.Object{accounts.LocalStrategy: local}}
	for _, r := range who.restrictions {
		e.restrict(r)
	}
	return e
}

// tally counts the people who cannot simply sign in.
type tally struct{ disabled, temporary, withoutPassword int }

func (t *tally) add(who person) {
	switch {
	case slices.Contains(who.restrictions, disabledAccount):
		t.disabled++
	case who.password == "" && who.hash == "":
		t.withoutPassword++
	case slices.Contains(who.restrictions, temporaryPassword):
		t.temporary++
	}
}

func (t tally) tell(emit Emit) {
	if t.disabled > 0 {
		emit(note("", "Users who are disabled: %d.", t.disabled))
	}
	if t.temporary > 0 {
		emit(note("", "Users who must change their password at their first login: %d.", t.temporary))
	}
	if t.withoutPassword > 0 {
		emit(note("", "Users without a password: %d. Give each a link with `users reset-link`.", t.withoutPassword))
	}
}

// groupMapper gives a group's members a profile only where the operator says so: one named admin must not administer the gateway by chance.
type groupMapper struct {
	given map[string]string
	seen  []string
}

func (m *groupMapper) apply(who *person, groups []string) {
	for _, group := range groups {
		// Keycloak writes a group as its path.
		if _, given := m.given[group]; !given && m.given[strings.TrimPrefix(group, "/")] != "" {
			group = strings.TrimPrefix(group, "/")
		}
		if at, found := slices.BinarySearch(m.seen, group); !found {
			m.seen = slices.Insert(m.seen, at, group)
		}
		if profile := m.given[group]; profile != "" && !slices.Contains(who.profiles, profile) {
			who.profiles = append(who.profiles, profile)
		}
	}
}

func (m *groupMapper) tell(emit Emit) {
	for _, group := range slices.Sorted(maps.Keys(m.given)) {
		if !slices.Contains(m.seen, group) {
			emit(note("", "Nobody is in the group %q.", group))
		}
	}
	unmapped := slices.DeleteFunc(slices.Clone(m.seen), func(group string) bool { _, given := m.given[group]; return given })
	if len(unmapped) > 0 {
		emit(note("", "These groups give no profile: %q. Add --group <group>=<profile> for each that should.", unmapped))
	}
}
