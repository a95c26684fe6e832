package accounts

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/mailer"
	"github.com/kuidgate/kuidgate/internal/rights"
)

// Putting a change into words for the audit trail. Values are given only where they decide who gets in, or
// to what. Other content may be private, and credentials are secret, so those are only named.

// So many names of fields are listed, of so many bytes each. Any user can make up more and longer ones.
const maxFieldsNamed, maxFieldName = 8, 40

// difference describes the change of one user, profile or role, as it is after and as it was before.
type difference struct {
	target        string
	subject       subject
	after, before []string
	// created and deleted leave out the side that has nothing to say.
	created, deleted bool
}

// note adds a statement that has no earlier value.
func (d *difference) note(text string) {
	if !slices.Contains(d.after, text) {
		d.after = append(d.after, text)
	}
}

// compare adds a property if its values differ.
func (d *difference) compare(name string, before, after []string) {
	if slices.Equal(before, after) {
		return
	}
	if !d.created {
		d.before = append(d.before, name+": "+cmp.Or(strings.Join(before, ", "), "none"))
	}
	if !d.deleted {
		d.after = append(d.after, name+": "+cmp.Or(strings.Join(after, ", "), "none"))
	}
}

func (d *difference) compareValue(name string, before, after any) {
	d.compare(name, []string{fmt.Sprint(before)}, []string{fmt.Sprint(after)})
}

// nameFields lists the fields that changed, but for those that are described already.
func (d *difference) nameFields(before, after jsonx.Object, described ...string) {
	d.listFields("fields", changedFields(before.Without(described...), after.Without(described...)))
}

func (d *difference) listFields(heading string, fields []string) {
	if len(fields) == 0 || d.deleted {
		return
	}
	var names []string
	for _, field := range fields[:min(len(fields), maxFieldsNamed)] {
		names = append(names, quoteOdd(fault.Cut(field, maxFieldName)))
	}
	if more := len(fields) - len(names); more > 0 {
		names = append(names, fmt.Sprintf("and %d more", more))
	}
	d.note(heading + ": " + strings.Join(names, ", "))
}

var plainName = regexp.MustCompile(`^[\pL\pN_.@*+/-]+$`)

// quoteOdd keeps a name that someone chose from reading as a part of the description.
func quoteOdd(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	return strconv.Quote(name)
}

func quoteEach(names []string) []string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = quoteOdd(name)
	}
	return quoted
}

// differences describes each user, profile and role that a transaction has really changed. It spares
// itself the accounts whose subject is not wanted.
func differences(changes []docstore.Change, trusted []string, wanted func(subject) bool) ([]difference, error) {
	changed, err := accountChanges(changes)
	var all []difference
	for _, c := range changes {
		if c.Collection == docstore.Roles || c.Collection == docstore.Profiles {
			d, failure := rightsDifference(c)
			all, err = append(all, d), errors.Join(err, failure)
		}
	}
	for _, a := range changed {
		if wanted(a.subject()) {
			all = append(all, a.difference(trusted))
		}
	}
	return slices.DeleteFunc(all, func(d difference) bool { return len(d.after) == 0 }), err
}

func (a accountChange) difference(trusted []string) difference {
	d := difference{target: a.kuid, subject: a.subject(), created: a.created(), deleted: a.deleted()}
	switch {
	case d.created:
		d.note("created")
	case d.deleted:
		d.note("deleted")
	case a.renewed():
		d.note("replaced")
	}
	before, after := a.before.State, a.after.State
	d.compare("profiles", quoteEach(a.before.Profiles), quoteEach(a.after.Profiles))
	d.compare("usernames", usernames(before), usernames(after))
	d.compare("email", addressIn(a.before), addressIn(a.after))
	d.compareValue("disabled", before.Disabled, after.Disabled)
	d.compare("second factors", factorNames(before.Factors), factorNames(after.Factors))
	if d.deleted {
		return d
	}
	if len(after.Factors.Recovery) > 0 && !slices.Equal(before.Factors.Recovery, after.Factors.Recovery) {
		d.note("new recovery codes")
	}
	for _, entry := range a.credentials {
		if text := entry.describe(); text != "" {
			d.note(text)
		}
	}
	for _, key := range a.keys {
		d.note(key.describe())
	}
	if !a.renewed() && before.Epoch != after.Epoch {
		if after.Keep == "" {
			d.note("all sessions ended")
		} else {
			d.note("other sessions ended")
		}
	}
	d.compareContent(a.before, a.after, trusted)
	d.listFields("confirmed", a.confirmedFields())
	return d
}

// secretField matches a field that may hold what an app takes as a password.
var secretField = regexp.MustCompile(`(?i)pass|pwd|secret|token|key|credential|auth|cookie|hash`)

// compareContent gives the values of trusted fields, by which apps decide, and names the others.
func (d *difference) compareContent(before, after identity.User, trusted []string) {
	var secret, ordinary []string
	for _, field := range changedFields(before.Source, after.Source) {
		switch {
		case field == identity.ProfilesKey, field == EmailKey && !slices.Equal(addressIn(before), addressIn(after)):
			// Described already.
		case !slices.Contains(trusted, field):
			ordinary = append(ordinary, field)
		case secretField.MatchString(field):
			secret = append(secret, field)
		default:
			d.compare(field, []string{string(before.Source[field])}, []string{string(after.Source[field])})
		}
	}
	d.listFields("trusted fields", secret)
	d.listFields("fields", ordinary)
}

func usernames(state identity.State) (names []string) {
	for strategy, name := range state.Names {
		names = append(names, strategy+"/"+quoteOdd(name))
	}
	slices.Sort(names)
	return names
}

// addressIn is the field email, if mail could go there.
func addressIn(user identity.User) []string {
	address, _ := jsonx.Optional[string](user.Source, EmailKey) // what is not text is no address
	if !mailer.IsAddress(address) {
		return nil
	}
	return []string{quoteOdd(address)}
}

func factorNames(f identity.Factors) (names []string) {
	if f.TOTP != "" {
		names = append(names, "authenticator app")
	}
	for _, key := range f.Passkeys {
		names = append(names, "passkey "+quoteOdd(key.Name))
	}
	return names
}

// describe returns "" for an entry that says nothing more than the user's names do.
func (c credentialChange) describe() string {
	if c.strategy == LocalStrategy {
		var before, after struct{ Hash string }
		_ = errors.Join(decodeStored(c.before, &before), decodeStored(c.after, &after)) // not every entry has a hash
		switch {
		case before == after:
			return ""
		case before.Hash == "":
			return "password set"
		case after.Hash == "":
			return "password deleted"
		}
		return "password changed"
	}
	switch {
	case jsonx.Same(c.before, c.after):
		return ""
	case c.before == nil:
		return c.strategy + " credentials created"
	case c.after == nil:
		return c.strategy + " credentials deleted"
	}
	return c.strategy + " credentials changed"
}

func (k keyChange) describe() string {
	fate := "never expires"
	if k.deleted {
		fate = "deleted"
	} else if k.ExpiresAt >= 0 {
		fate = "expires " + time.UnixMilli(k.ExpiresAt).UTC().Format(time.RFC3339)
	}
	return fmt.Sprintf("key: %s (%s)", quoteOdd(k.id), fate)
}

// rightsDifference describes the change of a role or a profile. It says which, since the two share their ids.
func rightsDifference(c docstore.Change) (difference, error) {
	d := difference{target: c.ID, subject: definitions, created: c.Before.Body == nil, deleted: c.After.Body == nil}
	var before, after jsonx.Object
	err := errors.Join(decodeStored(c.Before.Body, &before), decodeStored(c.After.Body, &after))
	if err != nil || len(changedFields(before, after)) == 0 {
		return d, err
	}
	fate := "changed"
	if d.created {
		fate = "created"
	} else if d.deleted {
		fate = "deleted"
	}
	if c.Collection == docstore.Roles {
		d.note("role " + fate)
		err = d.compareRoles(c)
		d.nameFields(before, after, "controllers")
	} else {
		d.note("profile " + fate)
		err = d.compareProfiles(c)
		d.nameFields(before, after, "policies", "rateLimit", "requireSecondFactor")
	}
	return d, err
}

// compareRoles lists only the actions that differ, since a role may have hundreds.
func (d *difference) compareRoles(c docstore.Change) error {
	before, errBefore := actionsIn(c.Before.Body)
	after, errAfter := actionsIn(c.After.Body)
	var was, is []string
	for _, action := range changedFields(before, after) {
		was = append(was, action+"="+describeGrant(before[action]))
		is = append(is, action+"="+describeGrant(after[action]))
	}
	d.compare("actions", was, is)
	return errors.Join(errBefore, errAfter)
}

// actionsIn returns the entries of a stored role, by controller:action.
func actionsIn(body json.RawMessage) (jsonx.Object, error) {
	var role, controllers jsonx.Object
	if err := errors.Join(decodeStored(body, &role), decodeStored(role["controllers"], &controllers)); err != nil {
		return nil, err
	}
	all := jsonx.Object{}
	for controller, raw := range controllers {
		// Not a struct, which would also take a decoy such as "Actions".
		var entry, actions jsonx.Object
		if err := errors.Join(decodeStored(raw, &entry), decodeStored(entry["actions"], &actions)); err != nil {
			return nil, err
		}
		for action, grant := range actions {
			all[quoteOdd(controller)+":"+quoteOdd(action)] = grant
		}
	}
	return all, nil
}

// describeGrant stands a short digest in for a closure, whose source may hold a secret.
func describeGrant(grant json.RawMessage) string {
	switch text := string(grant); text {
	case "":
		return "unset"
	case "true", "false":
		return text
	default:
		return "closure " + digest(text)[:8]
	}
}

func (d *difference) compareProfiles(c docstore.Change) error {
	before, errBefore := profileIn(c.Before.Body)
	after, errAfter := profileIn(c.After.Body)
	d.compare("policies", policyNames(before), policyNames(after))
	d.compareValue("rateLimit", before.RateLimit, after.RateLimit)
	d.compareValue("requireSecondFactor", before.RequireSecondFactor, after.RequireSecondFactor)
	return errors.Join(errBefore, errAfter)
}

func profileIn(body json.RawMessage) (rights.Profile, error) {
	var source jsonx.Object
	if err := decodeStored(body, &source); err != nil || source == nil {
		return rights.Profile{}, err
	}
	return rights.ParseProfile(source)
}

// policyNames lists each role, once for each place that it is restricted to.
func policyNames(profile rights.Profile) (names []string) {
	for _, policy := range profile.Policies {
		role := quoteOdd(policy.RoleID)
		if len(policy.RestrictedTo) == 0 {
			names = append(names, role)
		}
		for _, place := range policy.RestrictedTo {
			onIndex := role + " on " + quoteOdd(place.Index)
			if len(place.Collections) == 0 {
				names = append(names, onIndex)
			}
			for _, collection := range place.Collections {
				names = append(names, onIndex+"/"+quoteOdd(collection))
			}
		}
	}
	return names
}
