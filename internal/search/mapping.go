package search

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// The limits of one mapping.
const (
	maxFields       = 1000
	maxMappingDepth = 20
	maxFieldName    = 255
	maxCopies       = 16 // targets of one copy_to
)

// InfoField holds who wrote a document, and when. It is never strict.
const InfoField = "_kuzzle_info"

// Type is the type of a field.
type Type string

// The types. A plain object has the zero Type.
const (
	TypeObject  Type = ""
	TypeNested  Type = "nested"
	TypeKeyword Type = "keyword"
	TypeText    Type = "text"
	TypeBoolean Type = "boolean"
	TypeDate    Type = "date"
	TypeLong    Type = "long"
	TypeInteger Type = "integer"
	TypeShort   Type = "short"
	TypeByte    Type = "byte"
	TypeDouble  Type = "double"
	TypeFloat   Type = "float"
)

var integerBits = map[Type]int{TypeLong: 64, TypeInteger: 32, TypeShort: 16, TypeByte: 8}

func (t Type) container() bool { return t == TypeObject || t == TypeNested }
func (t Type) textual() bool   { return t == TypeKeyword || t == TypeText }
func (t Type) sortable() bool {
	return integerBits[t] > 0 || slices.Contains([]Type{TypeKeyword, TypeBoolean, TypeDate, TypeDouble, TypeFloat}, t)
}
func (t Type) String() string { return cmp.Or(string(t), "object") }

// Dynamic says what becomes of unmapped fields. The zero value inherits or,
// in a patch, changes nothing.
type Dynamic string

const (
	// Lenient stores unmapped fields, which then cannot be searched.
	Lenient Dynamic = "false"
	// Strict refuses a document that has one.
	Strict Dynamic = "strict"
)

// Mapping says which fields of a collection can be searched, and as what.
type Mapping struct {
	Properties Properties      `json:"properties"`
	Dynamic    Dynamic         `json:"dynamic"`
	Meta       json.RawMessage `json:"_meta,omitempty"`
}

// Properties are fields by name.
type Properties map[string]Field

// Field is the definition of one field.
type Field struct {
	Type Type `json:"type,omitempty"`
	// Properties and Dynamic are for objects, nested or not.
	Properties Properties `json:"properties,omitzero"`
	Dynamic    Dynamic    `json:"dynamic,omitempty"`
	// Fields index the same value again, as other types.
	Fields Properties `json:"fields,omitempty"`
	// IgnoreAbove, if set, leaves longer keywords out of the index.
	IgnoreAbove int `json:"ignore_above,omitempty"`
	// CopyTo names other fields, by their paths, that index the same value too.
	CopyTo []string `json:"copy_to,omitempty"`
}

// ParseMapping reads a patch for Merge. Its errors are of package fault.
func ParseMapping(body jsonx.Object) (Mapping, error) {
	if key, found := stranger(body, "properties", "dynamic", "_meta"); found {
		return Mapping{}, fault.InvalidMapping.New(`Invalid mapping property %q: expected "properties", "dynamic" or "_meta".`, key)
	}
	var m Mapping
	var err error
	if m.Dynamic, err = parseDynamic(body); err != nil {
		return Mapping{}, err
	}
	if body.Has("_meta") {
		if m.Meta = body["_meta"]; first(m.Meta) != '{' {
			return Mapping{}, fault.InvalidMapping.New("Invalid mapping property %q: expected an object.", "_meta")
		}
	}
	if m.Properties, err = new(mappingParser).properties(body, "properties", ""); err != nil {
		return Mapping{}, err
	}
	if m.Properties[InfoField].Dynamic == Strict {
		return Mapping{}, fault.InvalidMapping.New("The field %q cannot be strict.", InfoField)
	}
	return m, nil
}

func parseDynamic(o jsonx.Object) (Dynamic, error) {
	if !o.Has("dynamic") {
		return "", nil
	}
	v, _ := scalar(o["dynamic"], "dynamic")
	if d := Dynamic(v.Text); d == Lenient || d == Strict {
		return d, nil
	}
	return "", fault.InvalidMapping.New(`The value %q of "dynamic" is not supported. Use "false" or "strict", and list the fields to search in "properties".`, v.Text)
}

type mappingParser struct{ fields int }

// properties reads the definitions in parent[key]. Prefix is empty or ends with a dot.
func (p *mappingParser) properties(parent jsonx.Object, key, prefix string) (Properties, error) {
	properties := Properties{}
	if !parent.Has(key) {
		return properties, nil
	}
	o, err := object(parent[key], key)
	if err != nil {
		return nil, fault.WrongMappingProperty.New("In a mapping, %q must be an object.", prefix+key)
	}
	if p.fields += len(o); p.fields > maxFields {
		return nil, tooManyFields()
	}
	if len(o) > 0 && strings.Count(prefix, ".") >= maxMappingDepth {
		return nil, fault.InvalidMapping.New("A mapping can nest at most %d levels deep.", maxMappingDepth)
	}
	for _, name := range sortedKeys(o) {
		path := prefix + name
		if strings.TrimSpace(name) == "" || len(name) > maxFieldName || strings.ContainsAny(name, ".*\x00") {
			return nil, fault.WrongMappingProperty.New(`Invalid field name %q: it needs 1 to %d bytes and no "." or "*". Put inner fields in "properties".`, path, maxFieldName)
		}
		if path == IDField || path == "_doc" || slices.Contains(reservedNames, path) {
			return nil, fault.DuplicateFieldMapping.New("The field %q is built in and cannot be mapped.", path)
		}
		if properties[name], err = p.field(o[name], path); err != nil {
			return nil, err
		}
		if f := properties[name]; key == "fields" && (f.Type.container() || len(f.Fields) > 0) {
			return nil, fault.InvalidMappingType.New(`The field %q is in "fields", so it needs a simple type and no "fields" of its own.`, path)
		}
	}
	return properties, nil
}

func (p *mappingParser) field(raw json.RawMessage, path string) (Field, error) {
	o, err := object(raw, path)
	if err != nil {
		return Field{}, fault.WrongMappingProperty.New(`The definition of %q must be an object, such as {"type": "keyword"}.`, path)
	}
	var f Field
	if o.Has("type") {
		name, _ := text(o["type"], "type")
		if f.Type = Type(name); name == "object" {
			f.Type = TypeObject
		} else if !f.Type.sortable() && f.Type != TypeText && f.Type != TypeNested {
			return Field{}, fault.InvalidMappingType.New("The field %q has the type %q, which is not supported.", path, name)
		}
	}
	if o, err = withoutInert(o, f.Type, path); err != nil {
		return Field{}, err
	}
	allowed := []string{"type", "fields", "copy_to"}
	if f.Type.container() {
		allowed = []string{"type", "properties", "dynamic"}
	} else if f.Type == TypeKeyword {
		allowed = append(allowed, "ignore_above")
	}
	if key, found := stranger(o, allowed...); found {
		return Field{}, fault.UnexpectedProperties.New("The field %q has the option %q, which is not supported for the type %s.", path, key, f.Type)
	}
	if f.Type.container() {
		if f.Dynamic, err = parseDynamic(o); err != nil {
			return Field{}, err
		}
		f.Properties, err = p.properties(o, "properties", path+".")
		return f, err
	}
	if f.IgnoreAbove, err = jsonx.Optional[int](o, "ignore_above"); err != nil || o.Has("ignore_above") && f.IgnoreAbove < 1 {
		return Field{}, fault.WrongMappingProperty.New(`"ignore_above" of %q must be a positive integer.`, path)
	}
	if f.CopyTo, err = parseCopyTo(o, path); err != nil {
		return Field{}, err
	}
	if o.Has("fields") {
		f.Fields, err = p.properties(o, "fields", path+".")
	}
	return f, err
}

func tooManyFields() error {
	return fault.InvalidMapping.New("A mapping can have at most %d fields.", maxFields)
}

// Merge returns m with the fields and settings of patch, and changes neither.
// A field keeps its type for ever. A patch's _meta replaces the old one.
func (m Mapping) Merge(patch Mapping) (Mapping, error) {
	properties, err := m.Properties.merge(patch.Properties, "")
	if err != nil {
		return Mapping{}, err
	}
	merged := Mapping{Properties: properties, Dynamic: cmp.Or(patch.Dynamic, m.Dynamic, Lenient), Meta: m.Meta}
	if patch.Meta != nil {
		merged.Meta = patch.Meta
	}
	schema := merged.Schema()
	if len(schema.fields) > maxFields {
		return Mapping{}, tooManyFields()
	}
	if err := schema.checkCopies(); err != nil {
		return Mapping{}, err
	}
	return merged, nil
}

func (p Properties) merge(patch Properties, prefix string) (Properties, error) {
	merged := Properties{}
	maps.Copy(merged, p)
	for _, name := range sortedKeys(patch) {
		f := patch[name]
		if old, exists := p[name]; exists {
			var err error
			if f, err = old.merge(f, prefix+name); err != nil {
				return nil, err
			}
		}
		merged[name] = f
	}
	return merged, nil
}

func (f Field) merge(patch Field, path string) (Field, error) {
	if f.Type != patch.Type {
		return Field{}, fault.CannotChangeMapping.New("The field %q has the type %s, which cannot change to %s.", path, f.Type, patch.Type)
	}
	var err error
	if f.Type.container() {
		f.Dynamic = cmp.Or(patch.Dynamic, f.Dynamic)
		f.Properties, err = f.Properties.merge(patch.Properties, path+".")
		return f, err
	}
	f.IgnoreAbove, f.CopyTo = patch.IgnoreAbove, patch.CopyTo
	if len(patch.Fields) > 0 {
		f.Fields, err = f.Fields.merge(patch.Fields, path+".")
	}
	return f, err
}

// Schema is a Mapping made ready to index documents and plan searches.
type Schema struct {
	root   Field
	fields map[string]scopedField // by dotted path
}

type scopedField struct {
	Field
	// scope is the path of the innermost nested field above this one, if any.
	scope string
	// indexesAgain is set for one of another field's Fields.
	indexesAgain bool
}

// Schema prepares the mapping for use.
func (m Mapping) Schema() *Schema {
	s := &Schema{root: Field{Properties: m.Properties, Dynamic: m.Dynamic}, fields: map[string]scopedField{}}
	s.add(m.Properties, "", "")
	return s
}

// Scope returns the path of the innermost nested field above a field, if any.
func (s *Schema) Scope(field string) string { return s.fields[field].scope }

// Textual reports whether a field is a keyword or a text.
func (s *Schema) Textual(field string) bool { return s.fields[field].Type.textual() }

func (s *Schema) add(properties Properties, prefix, scope string) {
	for name, f := range properties {
		path := prefix + name
		s.fields[path] = scopedField{Field: f, scope: scope}
		for inner, again := range f.Fields {
			s.fields[path+"."+inner] = scopedField{Field: again, scope: scope, indexesAgain: true}
		}
		if f.Type == TypeNested {
			s.add(f.Properties, path+".", path)
		} else {
			s.add(f.Properties, path+".", scope)
		}
	}
}
