package accounts

import (
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
)

// Reading the writes of a transaction as changes to accounts.

// accountChange is all that one transaction does to one account.
type accountChange struct {
	kuid string
	// before and after are zero where the user does not exist. Both are if the user's own document is not written.
	before, after identity.User
	credentials   []credentialChange
	keys          []keyChange
}

// credentialChange is the write of one entry of a strategy's storage. A value is nil where there is no entry.
type credentialChange struct {
	strategy      string
	before, after json.RawMessage
}

type keyChange struct {
	identity.Key
	id      string
	deleted bool
}

func (a accountChange) created() bool { return a.before.Source == nil && a.after.Source != nil }
func (a accountChange) deleted() bool { return a.before.Source != nil && a.after.Source == nil }

// renewed reports whether the user was created, deleted, or deleted and created again.
func (a accountChange) renewed() bool {
	return a.before.State.Incarnation != a.after.State.Incarnation
}

// confirmedFields lists, sorted, those that the user wrote and that an admin has saved unchanged, which makes them trusted.
func (a accountChange) confirmedFields() []string {
	var fields []string
	for field, by := range a.before.State.FieldWriters {
		confirmed := by.IsUser() && a.after.State.FieldWriter(field) == identity.ByAdmin
		if confirmed && jsonx.Same(a.before.Source[field], a.after.Source[field]) {
			fields = append(fields, field)
		}
	}
	slices.Sort(fields)
	return fields
}

// accountChanges groups writes by the account that they belong to, in the order of kuids.
func accountChanges(changes []docstore.Change) ([]*accountChange, error) {
	byKuid := map[string]*accountChange{}
	of := func(kuid string) *accountChange {
		if byKuid[kuid] == nil {
			byKuid[kuid] = &accountChange{kuid: kuid}
		}
		return byKuid[kuid]
	}
	var failures []error
	for _, c := range changes {
		switch c.Collection {
		case docstore.Users:
			a := of(c.ID)
			failures = append(failures, decodeUser(c.Before, &a.before), decodeUser(c.After, &a.after))
		case docstore.Credentials:
			var before, after label
			failures = append(failures, decodeStored(c.Before.Body, &before), decodeStored(c.After.Body, &after))
			entry := credentialChange{cmp.Or(after.Strategy, before.Strategy), c.Before.Private, c.After.Private}
			for _, owner := range slices.Compact([]string{before.Kuid, after.Kuid}) {
				of(owner).credentials = append(of(owner).credentials, entry)
			}
		case docstore.APIKeys:
			key := keyChange{id: c.ID, deleted: c.After.Body == nil}
			failures = append(failures, decodeStored(c.Before.Body, &key.Key), decodeStored(c.After.Body, &key.Key))
			of(key.UserID).keys = append(of(key.UserID).keys, key)
		}
	}
	delete(byKuid, "") // a strategy's entry need not have an owner
	byName := func(a, b *accountChange) int { return cmp.Compare(a.kuid, b.kuid) }
	return slices.SortedFunc(maps.Values(byKuid), byName), errors.Join(failures...)
}

// decodeStored leaves into alone for a document that does not exist.
func decodeStored(raw json.RawMessage, into any) error {
	if raw == nil {
		return nil
	}
	return json.Unmarshal(raw, into)
}

func decodeUser(doc docstore.Doc, user *identity.User) error {
	if err := errors.Join(decodeStored(doc.Body, &user.Source), decodeStored(doc.Private, &user.State)); err != nil {
		return err
	}
	return decodeStored(user.Source[identity.ProfilesKey], &user.Profiles)
}

// changedFields lists, sorted, the fields that differ between two sources, without the note of who wrote them.
func changedFields(before, after jsonx.Object) []string {
	var fields []string
	for _, name := range keysOfBoth(before, after) {
		if name != search.InfoField && !jsonx.Same(before[name], after[name]) {
			fields = append(fields, name)
		}
	}
	return fields
}

func keysOfBoth[M ~map[string]V, V any](a, b M) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
}
