package importer

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// ReadAuthelia reads the users file of Authelia.
func ReadAuthelia(text []byte, d Defaults, emit Emit) error {
	var file struct{ Users yaml.Node }
	if err := yaml.Unmarshal(text, &file); err != nil {
		if _, quotesValues := errors.AsType[*yaml.TypeError](err); !quotesValues {
			return fmt.Errorf("it is not valid YAML: %s", strings.TrimPrefix(err.Error(), "yaml: "))
		}
	}
	if file.Users.Kind != yaml.MappingNode {
		return errors.New(`it has no section "users:" with a user in it; give Authelia's users file, not its configuration`)
	}
	screen, groups := newScreen(emit, d.Keep, keepRemedy), groupMapper{given: d.Groups}
	for pair := range slices.Chunk(file.Users.Content, 2) {
		who := person{place: onLine(pair[0].Line), username: pair[0].Value, profiles: slices.Clone(d.Profiles), content: jsonx.Object{}}
		theirs, why := fillFromAuthelia(&who, pair[1])
		if why != "" {
			emit(problem(who.place, "%s", why))
			continue
		}
		groups.apply(&who, theirs)
		screen.emit(who.entry(d))
	}
	screen.finish()
	groups.tell(emit)
	return nil
}

func fillFromAuthelia(who *person, node *yaml.Node) (groups []string, why string) {
	var fields map[string]yaml.Node
	if node.Decode(&fields) != nil {
		return nil, "Expected a user's fields, each of them once."
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		var err error
		switch field := fields[key]; strings.ToLower(key) {
		case "password":
			err = field.Decode(&who.hash)
		case "disabled":
			var disabled bool
			err = field.Decode(&disabled)
			who.restrictions = append(who.restrictions, when(disabled, disabledAccount))
		case "groups":
			err = field.Decode(&groups)
			if len(groups) > 0 {
				who.content["groups"] = jsonx.Raw(groups)
			}
		default:
			var value any = field.Value // a date or a telephone number stays as written
			if field.Kind != yaml.ScalarNode {
				err = field.Decode(&value)
			}
			if err == nil && value != "" && field.Tag != "!!null" {
				who.content[key], err = json.Marshal(value)
			}
		}
		if err != nil {
			return nil, fmt.Sprintf("The field %q has the wrong type.", key)
		}
	}
	if who.hash = strings.TrimSpace(who.hash); who.hash == "" {
		return nil, "The user has no password."
	}
	return groups, ""
}
