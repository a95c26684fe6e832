package importer

import (
	"fmt"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// Securities gathers files with the body of admin:loadSecurities, and Kourou's dumps, in any order.
type Securities struct {
	// Keep is as in Defaults.
	Keep    []string
	entries map[Kind][]Entry
}

var sections = map[string]Kind{"roles": Role, "profiles": Profile, "users": User}

// Add reads one file.
func (s *Securities) Add(text []byte) error {
	if err := jsonx.Check(text); err != nil {
		return fmt.Errorf("%w; it must be plain JSON, with straight quotes and no comments or trailing commas", err)
	}
	body, err := jsonx.As[jsonx.Object](text, "the file")
	if err != nil {
		return err
	}
	if s.entries == nil {
		s.entries = map[Kind][]Entry{}
	}
	if body.Has("type") && body.Has("content") {
		return s.addDump(body)
	}
	for _, name := range slices.Sorted(maps.Keys(body)) {
		if sections[name] == "" {
			return fmt.Errorf("it has the key %q, but securities have only roles, profiles and users", name)
		}
		section, err := jsonx.Optional[jsonx.Object](body, name)
		if err != nil {
			return err
		}
		s.addSection(sections[name], section, false)
	}
	return nil
}

func (s *Securities) addDump(dump jsonx.Object) error {
	name, err := jsonx.Required[string](dump, "type")
	if err != nil {
		return err
	}
	content, err := jsonx.Required[jsonx.Object](dump, "content")
	switch {
	case err != nil:
		return err
	case sections[name] != "":
		s.addSection(sections[name], content, true)
		return nil
	case name != "usersMappings":
		return fmt.Errorf("it is a dump of %q, and not of roles, profiles, users or their mappings", name)
	}
	fields, err := jsonx.Required[jsonx.Object](content, "mapping")
	s.entries[Mapping] = append(s.entries[Mapping], mappingEntries(fields)...)
	return err
}

func mappingEntries(fields jsonx.Object) (entries []Entry) {
	for _, name := range slices.Sorted(maps.Keys(fields.Without("profileIds", kuzzleInfo))) {
		definition, _ := jsonx.As[jsonx.Object](fields[name], name) // the server says what is wrong with it
		entries = append(entries, Entry{Kind: Mapping, Place: placeOf("field", name), ID: name, Body: definition})
	}
	return entries
}

func (s *Securities) addSection(kind Kind, section jsonx.Object, fromKuzzle bool) {
	for _, id := range slices.Sorted(maps.Keys(section)) {
		e := Entry{Kind: kind, Place: placeOf(kind, id), ID: id, FromKuzzle: fromKuzzle}
		var err error
		if e.Body, err = jsonx.As[jsonx.Object](section[id], id); err == nil && kind == User {
			err = e.splitUser()
		}
		if err != nil {
			e = problem(e.Place, "%s", err)
		}
		s.entries[kind] = append(s.entries[kind], e)
	}
}

// splitUser reads Body as that of createUser, beside which it may give the account's state.
func (e *Entry) splitUser() error {
	for _, name := range slices.Sorted(maps.Keys(e.Body)) {
		if m := meaningOf(name); m.isState() {
			r := m.restriction(textOf(e.Body[name]))
			if r == notUnderstood {
				return fault.BadRequest.New("The field %q may restrict the account, and its value is not understood. "+
					"Write \"disabled\": true, or remove it.", name)
			}
			e.restrict(r)
		}
	}
	user, err := accounts.ParseNewUser(e.Body)
	e.Body, e.Credentials = user.Content, map[string]jsonx.Object{}
	for name, raw := range user.Credentials {
		if err == nil {
			e.Credentials[name], err = jsonx.As[jsonx.Object](raw, "credentials."+name)
		}
	}
	return err
}

// Emit gives the entries of all files.
func (s *Securities) Emit(emit Emit) {
	screen, locked := newScreen(emit, s.Keep, keepRemedy), 0
	for _, kind := range []Kind{Role, Profile, User, Mapping} {
		for _, e := range s.entries[kind] {
			if e.Kind == User && len(e.Credentials) == 0 {
				locked++
			}
			screen.emit(e)
		}
	}
	screen.finish()
	if locked > 0 {
		emit(note("", "Users without credentials: %d. Kourou's dumps hold no passwords; `import kuzzle` brings those.", locked))
	}
}
