package web

import (
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
)

// The short form of a role's restrictions, like "wiki, shop/orders". It is empty for everywhere.

// literal shows the name of an index or a collection. A stored * is no wildcard, so it gets quotes.
func literal(name string) string {
	if name == "" || strings.Contains(name, rights.Any) {
		return strconv.Quote(name)
	}
	return name
}

// scopeOf writes where some policies apply their role.
func scopeOf(policies []rights.Policy) string {
	var places []string
	for _, policy := range policies {
		if len(policy.RestrictedTo) == 0 {
			return ""
		}
		narrowed := map[string]bool{}
		for _, r := range policy.RestrictedTo {
			narrowed[r.Index] = narrowed[r.Index] || len(r.Collections) > 0
		}
		for _, r := range policy.RestrictedTo {
			// Within one policy, an entry with collections narrows another that names the whole index.
			if !narrowed[r.Index] {
				places = append(places, literal(r.Index))
			}
			for _, collection := range r.Collections {
				places = append(places, literal(r.Index)+"/"+literal(collection))
			}
		}
	}
	return strings.Join(places, ", ")
}

func isPlainName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(c rune) bool {
		return unicode.IsSpace(c) || !unicode.IsGraphic(c) || strings.ContainsRune(`*?/\;|"'{}[]，、`, c)
	})
}

// parseScope reads what an admin typed. A * stands for a whole index, or alone for everywhere.
func parseScope(role, scope string) (rights.Policy, *fault.Error) {
	policy := rights.Policy{RoleID: role}
	everywhere := strings.TrimSpace(scope) == ""
	var indexes []string
	whole, collections := map[string]bool{}, map[string][]string{}
	for place := range strings.SplitSeq(scope, ",") {
		index, collection, narrow := strings.Cut(place, "/")
		index, collection = strings.TrimSpace(index), strings.TrimSpace(collection)
		isWhole := !narrow || collection == rights.Any
		switch {
		case index == "" && !narrow:
			continue
		case index == rights.Any && isWhole:
			everywhere = true
			continue
		case !isPlainName(index), !isWhole && !isPlainName(collection):
			return policy, errScope(role, place)
		}
		if !slices.Contains(indexes, index) {
			indexes = append(indexes, index)
		}
		if isWhole {
			whole[index] = true
		} else if !slices.Contains(collections[index], collection) {
			collections[index] = append(collections[index], collection)
		}
	}
	if everywhere {
		return policy, nil
	}
	if indexes == nil {
		return policy, errScope(role, scope)
	}
	for _, index := range indexes {
		if whole[index] {
			delete(collections, index)
		}
		policy.RestrictedTo = append(policy.RestrictedTo, rights.Restriction{Index: index, Collections: collections[index]})
	}
	return policy, nil
}

func errScope(role, place string) *fault.Error {
	return fault.BadRequest.New(
		"The role %s cannot be restricted to “%s”. Write whole names, with commas between them, like wiki, shop/orders.",
		role, strings.TrimSpace(place))
}

// administers reports whether a role grants any action of security or admin. The answer
// is no for someone who may not read the role, whom the table of rights still tells.
func (v *visit) administers(id string) (bool, *fault.Error) {
	doc, failure := ask[editable](v, "security:getRole", texts("_id", id), nil)
	if isMissing(failure) || failure != nil && failure.Kind == fault.Forbidden {
		return false, nil
	}
	if failure != nil {
		return false, failure
	}
	return len(v.administration(doc.Source)) > 0, nil
}

// administration lists the actions of security and admin that a role's source grants.
func (v *visit) administration(source jsonx.Object) []string {
	role, _ := rights.ParseRole(source, nil) // the action that saves it says what is wrong
	return role.Administration(v.server.Dir.Catalogue())
}

// checkConfinable refuses to restrict a role that administers the gateway, which it would go on doing.
func (v *visit) checkConfinable(id string) *fault.Error {
	administers, failure := v.administers(id)
	if administers {
		return fault.BadRequest.New(
			"The role %s grants actions of security or admin, which no restriction can confine. Restrict a role that has none of those.",
			id)
	}
	return failure
}

// checkStaysConfined is checkConfinable in the other order: it refuses to give such actions to a role that a
// profile restricts. It lets through someone who may not search profiles.
func (v *visit) checkStaysConfined(id string, before, after jsonx.Object) *fault.Error {
	had := v.administration(before)
	if id == "" || !slices.ContainsFunc(v.administration(after), func(action string) bool { return !slices.Contains(had, action) }) {
		return nil
	}
	found, failure := askSection[document[rights.Profile]](v, searchProfiles, nil, jsonx.Object{"roles": jsonx.Raw([]string{id})})
	for _, profile := range found.Items {
		if profile.Source.Restricts(id) {
			return fault.BadRequest.New(
				"The profile %s restricts this role, and no restriction can confine actions of security or admin. Leave those out, or first lift the restriction.",
				profile.ID)
		}
	}
	return failure
}

// rightsTable is what the rights of a user or a profile come to.
type rightsTable struct {
	section[rights.Right]
	// HasLiteralStar is set if a restriction holds a *, which its writer may have taken for a wildcard.
	HasLiteralStar bool
}

func (v *visit) askRights(action, id string) (rightsTable, *fault.Error) {
	args := texts("_id", id)
	args["effective"] = []byte("true")
	found, failure := askSection[rights.Right](v, action, args, nil)
	table := rightsTable{section: found}
	for i := range found.Items {
		line := &found.Items[i]
		table.HasLiteralStar = table.HasLiteralStar || strings.Contains(line.Index+line.Collection, rights.Any)
		if line.Index != "" {
			line.Index = literal(line.Index)
		}
		if line.Collection != "" {
			line.Collection = literal(line.Collection)
		}
	}
	return table, failure
}
