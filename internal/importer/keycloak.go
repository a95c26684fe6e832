package importer

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// keycloakUser is what matters here of Keycloak's UserRepresentation.
type keycloakUser struct {
	Username        string                     `json:"username"`
	Enabled         bool                       `json:"enabled"`
	Email           string                     `json:"email"`
	EmailVerified   bool                       `json:"emailVerified"`
	FirstName       string                     `json:"firstName"`
	LastName        string                     `json:"lastName"`
	Attributes      map[string]json.RawMessage `json:"attributes"`
	Groups          []string                   `json:"groups"`
	RequiredActions []string                   `json:"requiredActions"`
	Credentials     []keycloakCredential       `json:"credentials"`
	ServiceAccount  string                     `json:"serviceAccountClientId"`
}

type keycloakCredential struct {
	Type string `json:"type"`
	// Value is a password in clear, as files that were written for an import have it.
	Value     string `json:"value"`
	Temporary bool   `json:"temporary"`
	// SecretData and CredentialData are JSON within a string.
	SecretData     string `json:"secretData"`
	CredentialData string `json:"credentialData"`
}

// ReadKeycloak reads the export of one realm, one of its files of users, or a list of users as its admin API returns it.
func ReadKeycloak(text []byte, d Defaults, emit Emit) error {
	users, err := keycloakUsers(text)
	if err != nil {
		return err
	}
	screen, groups := newScreen(emit, d.Keep, keepRemedy), groupMapper{given: d.Groups}
	var counts tally
	// lost counts users by what cannot be taken of them.
	lost := map[string]int{}
	for i, raw := range users {
		var user keycloakUser
		err := json.Unmarshal(raw, &user)
		who := person{place: placeOf(User, cmp.Or(user.Username, fmt.Sprint("number ", i+1))), profiles: slices.Clone(d.Profiles)}
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			emit(problem(who.place, "The field %q has the wrong type.", wrong.Field))
		} else if user.ServiceAccount != "" {
			emit(note(who.place, "It is the service account of a client, and is left out."))
		} else if why := user.fill(&who, lost); why != "" {
			emit(problem(who.place, "%s", why))
		} else {
			groups.apply(&who, user.Groups)
			counts.add(who)
			screen.emit(who.entry(d))
		}
	}
	screen.finish()
	groups.tell(emit)
	counts.tell(emit)
	for _, what := range slices.Sorted(maps.Keys(lost)) {
		emit(note("", "Users who are taken without %s: %d.", what, lost[what]))
	}
	return nil
}

func keycloakUsers(text []byte) ([]json.RawMessage, error) {
	if err := jsonx.Check(text); err != nil {
		return nil, fmt.Errorf("%w; give a file that `kc.sh export` wrote, or import a table with `import csv`", err)
	}
	var list []json.RawMessage
	if json.Unmarshal(text, &list) != nil {
		list = []json.RawMessage{text}
	}
	var realms [][]json.RawMessage
	for _, item := range list {
		var realm struct {
			Users    []json.RawMessage `json:"users"`
			Username string            `json:"username"`
		}
		_ = json.Unmarshal(item, &realm) // anything else has no users
		if realm.Username != "" {
			return list, nil
		}
		if len(realm.Users) > 0 {
			realms = append(realms, realm.Users)
		}
	}
	switch len(realms) {
	case 0:
		return nil, errors.New("it has no users, as no export from Keycloak's console has; run `kc.sh export --realm <name> --file <file>`")
	case 1:
		return realms[0], nil
	}
	return nil, errors.New("it has the users of several realms; export one, with `kc.sh export --realm <name> --file <file>`")
}

// fill returns what is wrong with a user, if anything.
func (u keycloakUser) fill(who *person, lost map[string]int) string {
	who.username, who.content = u.Username, u.content()
	// As in Keycloak's own import, a user who is not said to be enabled is not.
	who.restrictions = append(who.restrictions, when(!u.Enabled, disabledAccount))
	for _, action := range u.RequiredActions {
		if action == "UPDATE_PASSWORD" {
			who.restrictions = append(who.restrictions, temporaryPassword)
		} else {
			lost[fmt.Sprintf("the required action %.64q", action)]++
		}
	}
	for _, c := range u.Credentials {
		switch {
		case c.Type == "password-history":
		case c.Type != "password":
			lost[fmt.Sprintf("their credential of the type %.64q, and must enrol again", c.Type)]++
		case c.Value != "":
			who.password = c.Value
		case c.SecretData != "":
			if who.hash = c.hash(); who.hash == "" {
				return "The password's hash is neither Argon2id nor PBKDF2. Remove it from the file, and give the user a reset link."
			}
		}
		who.restrictions = append(who.restrictions, when(c.Temporary, temporaryPassword))
	}
	return ""
}

func (u keycloakUser) content() jsonx.Object {
	content := jsonx.Object{}
	for name, raw := range u.Attributes {
		var values []json.RawMessage
		if content[name] = raw; json.Unmarshal(raw, &values) == nil && len(values) == 1 {
			content[name] = values[0]
		}
	}
	// Users may have written their attributes themselves, so none can stand in for these.
	content = content.Without("email", "emailVerified", "groups")
	for name, value := range map[string]string{"email": u.Email, "firstName": u.FirstName, "lastName": u.LastName} {
		if value != "" {
			content[name] = jsonx.Raw(value)
		}
	}
	if u.Email != "" {
		content["emailVerified"] = jsonx.Raw(u.EmailVerified)
	}
	if len(u.Groups) > 0 {
		content["groups"] = jsonx.Raw(u.Groups)
	}
	return content
}

// hash writes a stored password as passhash.Import reads it, or returns "".
func (c keycloakCredential) hash() string {
	var secret struct{ Value, Salt string }
	var settings struct {
		Algorithm            string
		HashIterations       int
		AdditionalParameters struct{ Type, Version, Memory, Parallelism []string }
	}
	if json.Unmarshal([]byte(c.SecretData), &secret) != nil || json.Unmarshal([]byte(c.CredentialData), &settings) != nil {
		return ""
	}
	saltAndSum := strings.TrimRight(secret.Salt, "=") + "$" + strings.TrimRight(secret.Value, "=")
	switch more := settings.AdditionalParameters; {
	case strings.HasPrefix(settings.Algorithm, "pbkdf2"):
		return fmt.Sprintf("$%s$%d$%s", settings.Algorithm, settings.HashIterations, saltAndSum)
	case settings.Algorithm == "argon2" && cmp.Or(more.Type...) == "id" && cmp.Or(more.Version...) == "1.3":
		costs := fmt.Sprintf("m=%s,t=%d,p=%s", cmp.Or(more.Memory...), settings.HashIterations, cmp.Or(more.Parallelism...))
		return "$argon2id$v=19$" + costs + "$" + saltAndSum
	}
	return ""
}
