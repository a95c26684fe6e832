package local

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/kuidgate/kuidgate/internal/passhash"
	"github.com/kuidgate/kuidgate/strategies"
)

// kuzzleDocument is what Kuzzle's local plugin stores for a user.
type kuzzleDocument struct {
	passhash.Kuzzle
	// Hash, if set, is another program's hash, and stands in for Kuzzle's.
	Hash    *string           `json:"passwordHash"`
	Kuid    string            `json:"kuid"`
	Pepper  bool              `json:"pepper"`
	Updater string            `json:"updater"`
	History []passhash.Kuzzle `json:"passwordHistory"`
	Info    struct {
		CreatedAt int64 `json:"createdAt"`
		UpdatedAt int64 `json:"updatedAt"`
	} `json:"_kuzzle_info"`
}

// importAccount starts an account from a hash. No policy can judge the
// password behind it, so users may not do this for themselves.
func (s *Strategy) importAccount(change strategies.Change, b body) (acct account, err error) {
	switch {
	case change.Self:
		return acct, forbidden("Only an administrator may import a password hash.")
	case change.Partial:
		return acct, badRequest("A password hash can only be imported into new credentials. Delete the existing ones first.")
	case b.Has("password"), b.Has("userPassword") && b.Has("passwordHash"):
		return acct, badRequest(`Give only one of "password", "passwordHash" and "userPassword".`)
	}
	var doc kuzzleDocument
	if err := json.Unmarshal(change.Credentials, &doc); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return acct, badRequest("Cannot import the password hash: %q has the wrong type.", wrong.Field)
		}
		return acct, err
	}
	switch {
	case doc.Kuid != "" && change.User.Kuid != "" && doc.Kuid != change.User.Kuid:
		return acct, badRequest(`Cannot import the password hash: its "kuid" is another user's.`)
	case doc.Pepper:
		return acct, badRequest(`Cannot import the password hash: "pepper" must be false.`)
	}
	now := s.host.Now().UnixMilli()
	acct = account{
		Kuid:  change.User.Kuid,
		SetAt: min(cmp.Or(doc.Info.UpdatedAt, doc.Info.CreatedAt, now), now),
		SetBy: cmp.Or(doc.Updater, change.Actor),
	}
	if doc.Hash != nil {
		acct.Hash, err = passhash.Import(*doc.Hash)
	} else {
		acct.Hash, err = s.importedHashes.complete(doc.Kuzzle).Import()
	}
	if err != nil {
		return acct, badRequest("Cannot import the password hash: %v.", err)
	}
	for i, earlier := range doc.History[:min(len(doc.History), s.historyLen)] {
		hash, err := s.importedHashes.complete(earlier).Import()
		if err != nil {
			return acct, badRequest("Cannot import passwordHistory[%d]: %v.", i, err)
		}
		acct.History = append(acct.History, hash)
	}
	return acct, nil
}
