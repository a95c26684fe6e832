package web

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
	"github.com/kuidgate/kuidgate/internal/search"
)

// The console's profiles and roles. A page with no id is for a new one.

const (
	rolePrefix       = "role:"
	scopePrefix      = "scope:"
	settingPrefix    = "setting:"
	controllerPrefix = "controller:"
	// The settings of a profile.
	rateKey   = "rateLimit"
	factorKey = "requireSecondFactor"
)

func (v *visit) profilesPage(*fault.Error) *fault.Error {
	found, failure := ask[list[document[rights.Profile]]](v, searchProfiles, everything, nil)
	if failure == nil {
		v.render("profiles", found, nil)
	}
	return failure
}

func policiesOf(profile rights.Profile, role string) []rights.Policy {
	return slices.DeleteFunc(slices.Clone(profile.Policies), func(p rights.Policy) bool { return p.RoleID != role })
}

// stored returns the profile or role that the page is about. A new one, or one
// that was deleted under a form, has an empty source and no version.
func (v *visit) stored(get string) (editable, *fault.Error) {
	none := editable{Source: jsonx.Object{}}
	if v.query("id") == "" {
		return none, nil
	}
	doc, failure := ask[editable](v, get, texts("_id", v.query("id")), nil)
	if v.lostItsDocument(failure) {
		return none, nil
	}
	doc.Source = doc.Source.Without(search.InfoField)
	return doc, failure
}

func profileOf(source jsonx.Object) rights.Profile {
	profile, _ := rights.ParseProfile(source) // a new one has no policies yet
	return profile
}

func profileSettings(rate int, factor bool) parts {
	return parts{settingPrefix + rateKey: jsonx.Raw(rate), settingPrefix + factorKey: jsonx.Raw(factor)}
}

func profileParts(profile rights.Profile) parts {
	if len(profile.Policies) == 0 {
		return parts{} // it is not stored
	}
	p := profileSettings(profile.RateLimit, profile.RequireSecondFactor)
	for _, policy := range profile.Policies {
		p[rolePrefix+policy.RoleID] = jsonx.Raw(scopeOf(policiesOf(profile, policy.RoleID)))
	}
	return p
}

func (v *visit) profilePage(problem *fault.Error) *fault.Error {
	type role struct {
		choice
		Scope string
		// Unconfined is set if the role administers the gateway in spite of its Scope.
		Unconfined bool
	}
	view := struct {
		ID, Base string
		Exists   bool
		rights.Profile
		Roles  []role
		Rights rightsTable
	}{ID: v.query("id")}
	doc, failure := v.stored("security:getProfile")
	if failure != nil {
		return failure
	}
	view.Profile, view.Exists = profileOf(doc.Source), doc.Version != ""
	view.Base = profileParts(view.Profile).base().String()
	var held []string
	for _, policy := range view.Policies {
		held = append(held, policy.RoleID)
	}
	if failure = v.do(searchProfiles, texts("size", "0"), nil).Err; failure != nil {
		return failure
	}
	// A role that was ticked stays on the form, even if it has been deleted since.
	choices, failure := v.choices("security:searchRoles", append(held, v.ticked(rolePrefix)...))
	for _, c := range choices {
		r := role{choice: c, Scope: scopeOf(policiesOf(view.Profile, c.ID))}
		if r.Scope != "" && failure == nil {
			r.Unconfined, failure = v.administers(c.ID)
		}
		view.Roles = append(view.Roles, r)
	}
	if failure == nil && view.Exists {
		view.Rights, failure = v.askRights("security:getProfileRights", view.ID)
	}
	if failure == nil {
		v.render("profile", view, problem)
	}
	return failure
}

func (v *visit) typedProfile() (parts, *fault.Error) {
	limit, err := strconv.Atoi(cmp.Or(strings.TrimSpace(v.field("rate")), "0"))
	if err != nil {
		return nil, fault.BadRequest.New("The rate limit must be a whole number.")
	}
	roles := v.ticked(rolePrefix)
	if len(roles) == 0 {
		return nil, fault.BadRequest.New("Choose at least one role.")
	}
	typed := profileSettings(limit, v.form.Has("factor"))
	for _, role := range roles {
		typed[rolePrefix+role] = jsonx.Raw(v.field(scopePrefix + role))
	}
	return typed, nil
}

// checkUntickedScopes refuses a restriction that saving would drop. One that the page had filled in goes with its role.
func (v *visit) checkUntickedScopes(stored parts) *fault.Error {
	shown := v.shown()
	for _, role := range v.ticked(scopePrefix) {
		key, scope := rolePrefix+role, v.field(scopePrefix+role)
		filledIn := jsonx.Digest(jsonx.Raw(scope)) == shown[key] || scope == scopeIn(stored[key])
		if !v.form.Has(key) && strings.TrimSpace(scope) != "" && !filledIn {
			return fault.BadRequest.New("The role %s has a restriction beside it, but is not ticked. Tick it, or empty that field.", role)
		}
	}
	return nil
}

// scopeIn reads the part of a role, which may be absent.
func scopeIn(part json.RawMessage) (scope string) {
	_ = json.Unmarshal(part, &scope)
	return scope
}

func (v *visit) showProfile(p parts) {
	v.showTicks(rolePrefix, p)
	for _, role := range append(v.ticked(scopePrefix), v.ticked(rolePrefix)...) {
		v.form[scopePrefix+role] = jsonx.Raw(scopeIn(p[rolePrefix+role]))
	}
	v.form["rate"] = jsonx.Raw(string(p[settingPrefix+rateKey]))
	v.showTick("factor", string(p[settingPrefix+factorKey]) == "true")
}

// editProfile applies the form to a profile's source.
func (v *visit) editProfile(source jsonx.Object) *fault.Error {
	before := profileOf(source)
	stored := profileParts(before)
	typed, problem := v.typedProfile()
	if problem != nil {
		return problem
	}
	if problem := v.checkUntickedScopes(stored); problem != nil {
		return problem
	}
	merged, problem := v.reconcile(typed, stored, editor{rolePrefix, v.showProfile})
	if problem != nil {
		return problem
	}
	// What was not retyped stays as it is stored, even where the short form could not say it.
	stays := func(role string) bool { return jsonx.Same(merged[rolePrefix+role], stored[rolePrefix+role]) }
	policies := slices.DeleteFunc(before.Policies, func(p rights.Policy) bool { return !stays(p.RoleID) })
	for _, role := range slices.Sorted(maps.Keys(merged.under(rolePrefix))) {
		if stays(role) {
			continue
		}
		policy, problem := parseScope(role, v.field(scopePrefix+role))
		if problem == nil && len(policy.RestrictedTo) > 0 {
			problem = v.checkConfinable(role)
		}
		if problem != nil {
			return problem
		}
		policies = append(policies, policy)
	}
	maps.Copy(source, merged.under(settingPrefix))
	source["policies"] = jsonx.Raw(policies)
	return nil
}

func (v *visit) changeProfile(again func(*fault.Error)) {
	v.changeDocument("Profile", profilePath, profilesPath, v.editProfile, again)
}

// changeDocument deletes a profile or a role, or saves what edit makes of its source.
func (v *visit) changeDocument(kind, path, listPath string, edit func(jsonx.Object) *fault.Error, again func(*fault.Error)) {
	id := v.query("id")
	if v.field("do") == "delete" {
		v.conclude(v.do("security:delete"+kind, texts("_id", id), nil).Err, again, listPath, "removed")
		return
	}
	if id == "" {
		id = strings.TrimSpace(v.field("name"))
	}
	problem := saveFresh(func() (bool, *fault.Error) {
		action := "security:createOrReplace"
		doc, problem := v.stored("security:get" + kind)
		if problem != nil {
			return false, v.unread(action+kind, id, problem)
		}
		if doc.Version == "" {
			action = "security:create"
			if problem := v.startAnew(); problem != nil {
				return false, problem
			}
		}
		if problem := edit(doc.Source); problem != nil {
			return false, problem
		}
		return v.write(action+kind, texts("_id", id, "version", doc.Version), doc.Source)
	})
	v.conclude(problem, again, withID(path, id), "saved")
}

// startAnew lets a form create its document. If that was deleted under the form, the person is told first.
func (v *visit) startAnew() *fault.Error {
	nothing := base{}
	if v.query("id") == "" || v.field(baseField) == nothing.String() {
		return nil
	}
	v.setBase(nothing)
	return fault.StaleVersion.New("Nothing was saved, because someone else has deleted this. Save again to create it anew.")
}

func (v *visit) rolesPage(*fault.Error) *fault.Error {
	type role struct {
		ID          string
		Controllers []string
	}
	found, failure := ask[list[document[struct{ Controllers jsonx.Object }]]](v, "security:searchRoles", everything, nil)
	view := list[role]{Total: found.Total}
	for _, hit := range found.Hits {
		view.Hits = append(view.Hits, role{hit.ID, slices.Sorted(maps.Keys(hit.Source.Controllers))})
	}
	if failure == nil {
		v.render("roles", view, nil)
	}
	return failure
}

const exampleRole = `{
  "document": {
    "actions": { "get": true, "update": true }
  }
}`

func roleParts(source jsonx.Object) parts {
	controllers, _ := jsonx.Optional[jsonx.Object](source, "controllers") // a stored role has been checked
	return parts{}.add(controllerPrefix, controllers)
}

func (v *visit) rolePage(problem *fault.Error) *fault.Error {
	doc, failure := v.stored("security:getRole")
	view := struct {
		ID, Controllers, Base string
		Exists                bool
	}{v.query("id"), exampleRole, roleParts(doc.Source).base().String(), doc.Version != ""}
	if view.ID == "" {
		failure = v.do("security:searchRoles", texts("size", "0"), nil).Err
	} else {
		view.Controllers = indented(doc.Source["controllers"])
	}
	if failure == nil {
		v.render("role", view, problem)
	}
	return failure
}

// editRole applies the form to a role's source.
func (v *visit) editRole(source jsonx.Object) *fault.Error {
	controllers, problem := v.objectField("controllers")
	if problem != nil {
		return problem
	}
	show := func(p parts) { v.showObject("controllers", p.under(controllerPrefix)) }
	merged, problem := v.reconcile(parts{}.add(controllerPrefix, controllers), roleParts(source), editor{show: show})
	if problem != nil {
		return problem
	}
	before := maps.Clone(source)
	source["controllers"] = jsonx.Raw(merged.under(controllerPrefix))
	return v.checkStaysConfined(v.query("id"), before, source)
}

func (v *visit) changeRole(again func(*fault.Error)) {
	v.changeDocument("Role", rolePath, rolesPath, v.editRole, again)
}
