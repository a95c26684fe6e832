package api

import "github.com/kuidgate/kuidgate/internal/search"

// withObjectTypes names the type of each object that has no mapped fields, as Elasticsearch does.
// Kuzzle's clients expect every field to have a type or fields of its own.
func withObjectTypes(properties search.Properties) search.Properties {
	if properties == nil {
		return nil
	}
	shown := search.Properties{}
	for name, field := range properties {
		if field.Type == search.TypeObject && len(field.Properties) == 0 {
			field.Type = search.Type(search.TypeObject.String())
		}
		field.Properties = withObjectTypes(field.Properties)
		shown[name] = field
	}
	return shown
}
