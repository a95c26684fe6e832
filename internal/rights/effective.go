package rights

import (
	"cmp"
	"maps"
	"slices"
)

// The values of a Right.
const (
	allowed     = "allowed"
	denied      = "denied"
	conditional = "conditional"
)

// entryName is a controller and an action, either of which may be Any.
type entryName struct{ controller, action string }

// place is an index and one of its collections. Without a collection it is the whole index, and without either, everywhere.
type place struct{ index, collection string }

func comparePlaces(a, b place) int {
	return cmp.Or(cmp.Compare(a.index, b.index), cmp.Compare(a.collection, b.collection))
}

// Effective returns what Decide says of every action that the roles name, with all the policies
// taken together. Any stands for the controllers or actions that have no line of their own, and a line
// for a place overrides that for a wider one. An empty Index is everywhere, and an empty Collection the whole index.
//
// The gateway's own actions are asked for without an index, so no restriction holds for them.
func (s Set) Effective(own Catalogue) []Right {
	var lines []Right
	names := s.entryNames(own)
	for _, name := range names {
		_, ours := own[name.controller]
		everywhere := s.line(name, place{}, !ours)
		var exceptions []Right
		if !ours {
			exceptions = s.exceptions(name, everywhere.Value)
		}
		// A refusal goes without saying beside the places that allow, unless a wildcard could be taken to apply.
		if everywhere.Value != denied || exceptions == nil || hasWider(names, name) {
			lines = append(lines, everywhere)
		}
		lines = append(lines, exceptions...)
	}
	return lines
}

// line decides as a rule of the gate does if strict is set, and else as the API does.
func (s Set) line(name entryName, at place, strict bool) Right {
	req := Request{Controller: name.controller, Action: name.action, Index: at.index, Collection: at.collection, Strict: strict}
	switch verdict := s.Decide(req); {
	case verdict.Allowed():
		return Right{req, allowed}
	case verdict.Pending():
		return Right{req, conditional}
	}
	return Right{req, denied}
}

// exceptions returns a line for each place where the answer differs from that for the next wider place.
func (s Set) exceptions(name entryName, everywhere string) []Right {
	places := map[place]bool{}
	for _, g := range s.grants {
		if granted, test := g.role.entry(name.controller, name.action); !granted && test == nil {
			continue
		}
		for index, collections := range g.scope {
			places[place{index, ""}] = true
			for _, collection := range collections {
				places[place{index, collection}] = true
			}
		}
	}
	var lines []Right
	var wholeIndex string
	for _, at := range slices.SortedFunc(maps.Keys(places), comparePlaces) {
		line, wider := s.line(name, at, true), wholeIndex
		if at.collection == "" {
			wholeIndex, wider = line.Value, everywhere
		}
		if line.Value != wider {
			lines = append(lines, line)
		}
	}
	return lines
}

// entryNames lists, sorted, the entries of the roles and those that a wildcard would misstate.
func (s Set) entryNames(own Catalogue) []entryName {
	names := map[entryName]bool{}
	for _, g := range s.grants {
		for controller, entry := range g.role.Controllers {
			for action := range entry.Actions {
				names[entryName{controller, action}] = true
			}
		}
		if _, hasWildcard := g.role.Controllers[Any]; !hasWildcard {
			continue
		}
		// An entry for a controller hides the role's wildcard from all of that controller's actions.
		for controller := range g.role.Controllers {
			names[entryName{controller, Any}] = true
		}
		for controller := range own {
			if g.scope != nil {
				names[entryName{controller, Any}] = true
			}
		}
	}
	return slices.SortedFunc(maps.Keys(names), compareNames)
}

func compareNames(a, b entryName) int {
	return cmp.Or(cmp.Compare(a.controller, b.controller), cmp.Compare(a.action, b.action))
}

func hasWider(sorted []entryName, name entryName) bool {
	for _, wider := range []entryName{{name.controller, Any}, {Any, Any}} {
		if _, found := slices.BinarySearchFunc(sorted, wider, compareNames); found && wider != name {
			return true
		}
	}
	return false
}
