// Package rights decides whether a set of policies allows an action. It knows
// the shape of roles and profiles, and nothing of where they are stored.
package rights

import (
	"cmp"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/closure"
)

// Any is the wildcard for a controller or an action.
const Any = "*"

// Role says which actions of which controllers are granted.
type Role struct {
	Controllers map[string]Controller `json:"controllers"`
}

// Controller is a role's entry for one controller.
type Controller struct {
	// Actions is false for an action that has a closure.
	Actions  map[string]bool `json:"actions"`
	closures map[string]*closure.Closure
}

// Profile is what a user holds: roles, each perhaps restricted.
type Profile struct {
	Policies []Policy `json:"policies"`
	// RateLimit is the number of API calls allowed each second; 0 is no limit.
	RateLimit int `json:"rateLimit"`
	// RequireSecondFactor refuses the sessions of its holders until they have shown one.
	RequireSecondFactor bool `json:"requireSecondFactor,omitempty"`
}

// Policy applies a role, everywhere or to some indexes.
type Policy struct {
	RoleID       string        `json:"roleId"`
	RestrictedTo []Restriction `json:"restrictedTo,omitempty"`
	// ProfileID names the profile that holds the policy, for Compile.
	ProfileID string `json:"-"`
}

// Restriction names an index, and perhaps some of its collections.
type Restriction struct {
	Index       string   `json:"index"`
	Collections []string `json:"collections,omitempty"`
}

// Request is something that a caller wants to do. Index and Collection may be empty.
type Request struct {
	Controller string `json:"controller"`
	Action     string `json:"action"`
	Index      string `json:"index"`
	Collection string `json:"collection"`
	// Strict makes a restricted policy refuse a request that lacks the index or
	// the collection which it restricts. Kuzzle lets such a request pass.
	Strict bool `json:"-"`
}

// Right is one line of a rights list.
type Right struct {
	Request
	Value string `json:"value"`
}

// Grants reports whether the role grants an action outright, with no closure.
func (r Role) Grants(controller, action string) bool {
	granted, _ := r.entry(controller, action)
	return granted
}

// entry returns the role's value for an action. An exact entry hides the wildcard beside it, at both levels.
func (r Role) entry(controller, action string) (bool, *closure.Closure) {
	c, ok := r.Controllers[controller]
	if !ok {
		c = r.Controllers[Any]
	}
	granted, ok := c.Actions[action]
	if !ok {
		action, granted = Any, c.Actions[Any]
	}
	if granted {
		return true, nil
	}
	return false, c.closures[action]
}

// Set is the compiled, immutable rights of some policies.
type Set struct{ grants []grant }

type grant struct {
	role    Role
	roleID  string
	profile closure.Profile
	// scope maps an index to its collections, where none means all. Nil is unrestricted.
	scope map[string][]string
}

// Compile joins policies with their roles. A role that is absent grants nothing.
func Compile(policies []Policy, roles map[string]Role) Set {
	rolesOf := map[string][]string{}
	for _, policy := range policies {
		if !slices.Contains(rolesOf[policy.ProfileID], policy.RoleID) {
			rolesOf[policy.ProfileID] = append(rolesOf[policy.ProfileID], policy.RoleID)
		}
	}
	var set Set
	for _, policy := range policies {
		g := grant{role: roles[policy.RoleID], roleID: policy.RoleID, profile: closure.Profile{ID: policy.ProfileID, Roles: rolesOf[policy.ProfileID]}}
		for _, r := range policy.RestrictedTo {
			if g.scope == nil {
				g.scope = map[string][]string{}
			}
			g.scope[r.Index] = append(g.scope[r.Index], r.Collections...)
		}
		set.grants = append(set.grants, g)
	}
	return set
}

// Allows reports whether any policy grants the request outright, with no closure.
func (s Set) Allows(req Request) bool { return s.Decide(req).Allowed() }

// HasClosures reports whether any verdict of the set can be pending.
func (s Set) HasClosures() bool {
	for _, g := range s.grants {
		for _, c := range g.role.Controllers {
			if len(c.closures) > 0 {
				return true
			}
		}
	}
	return false
}

func (g *grant) covers(req Request) bool {
	if g.scope == nil {
		return true
	}
	if req.Index == "" {
		return !req.Strict
	}
	collections, listed := g.scope[req.Index]
	if !listed || len(collections) == 0 {
		return listed
	}
	if req.Collection == "" {
		return !req.Strict
	}
	return slices.Contains(collections, req.Collection)
}

// List returns one line for each entry of each role and each place that it
// applies to, sorted, with wildcards left as they are.
func (s Set) List() []Right {
	lines := map[Right]bool{}
	for _, g := range s.grants {
		for _, place := range g.places() {
			for controller, entry := range g.role.Controllers {
				for action, granted := range entry.Actions {
					line := Right{Request{Controller: controller, Action: action, Index: place.Index, Collection: place.Collection}, denied}
					if granted {
						line.Value = allowed
					} else if entry.closures[action] != nil {
						line.Value = conditional
					}
					lines[line] = true
				}
			}
		}
	}
	return slices.SortedFunc(maps.Keys(lines), func(a, b Right) int {
		return cmp.Or(cmp.Compare(a.Controller, b.Controller), cmp.Compare(a.Action, b.Action),
			cmp.Compare(a.Index, b.Index), cmp.Compare(a.Collection, b.Collection), cmp.Compare(a.Value, b.Value))
	})
}

func (g *grant) places() []Request {
	if g.scope == nil {
		return []Request{{Index: Any, Collection: Any}}
	}
	var places []Request
	for index, collections := range g.scope {
		if len(collections) == 0 {
			collections = []string{Any}
		}
		for _, collection := range collections {
			places = append(places, Request{Index: index, Collection: collection})
		}
	}
	return places
}
