package rights

import "slices"

// What a restriction cannot confine.

// Administration lists the actions of security and admin that the role grants, outright or by a closure, each as controller:action.
func (r Role) Administration(own Catalogue) (reached []string) {
	for _, controller := range []string{"security", "admin"} {
		for _, action := range own[controller] {
			if granted, test := r.entry(controller, action); granted || test != nil {
				reached = append(reached, controller+":"+action)
			}
		}
	}
	return reached
}

// Restricts reports whether the profile has a role, and only with a restriction.
func (p Profile) Restricts(role string) bool {
	has := func(policy Policy) bool { return policy.RoleID == role }
	hasEverywhere := func(policy Policy) bool { return has(policy) && len(policy.RestrictedTo) == 0 }
	return slices.ContainsFunc(p.Policies, has) && !slices.ContainsFunc(p.Policies, hasEverywhere)
}
