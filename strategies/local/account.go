package local

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"

	"github.com/kuidgate/kuidgate/strategies"
)

// account is a user's credentials. A second entry, at nameKey, holds the kuid
// and reserves the username. Times are in Unix milliseconds.
type account struct {
	Kuid     string `json:"kuid"`
	Username string `json:"username"`
	Hash     string `json:"hash"`
	// SetAt and SetBy tell when the password was chosen, and by which kuid.
	SetAt int64  `json:"setAt"`
	SetBy string `json:"setBy"`
	// History holds the hashes of earlier passwords, newest first.
	History []string `json:"history,omitempty"`
	// Resets are the unspent reset tokens, oldest first.
	Resets []reset `json:"resets,omitempty"`
	// Placeholder is the digest of the Hash that an invitation set, whose password nobody knows.
	Placeholder string `json:"placeholder,omitempty"`
}

// info is what a client may see of an account.
type info struct {
	Username string `json:"username"`
	Kuid     string `json:"kuid"`
}

type nameClaim struct {
	Kuid string `json:"kuid"`
}

func (a account) info() info { return info{a.Username, a.Kuid} }

// latestHashes returns up to n hashes, starting with the current one.
func (a account) latestHashes(n int) []string {
	all := append([]string{a.Hash}, a.History...)
	return all[:min(n, len(all))]
}

func accountKey(kuid string) string { return "user:" + kuid }

// nameKey is a digest, so that any store can take any username as a key.
func nameKey(username string) string { return "name:" + digest(fold(username)) }

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

func (s *Strategy) get(ctx context.Context, key string, into any) (found bool, err error) {
	err = s.host.Storage().Get(ctx, key, into)
	if errors.Is(err, strategies.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (s *Strategy) byKuid(ctx context.Context, kuid string) (acct account, found bool, err error) {
	found, err = s.get(ctx, accountKey(kuid), &acct)
	if s.hasUnmarkedInvitation(acct) {
		acct.Placeholder = digest(acct.Hash)
	}
	return acct, found, err
}

// byUsername reads twice whether or not the name exists, to take the same time.
func (s *Strategy) byUsername(ctx context.Context, username string) (acct account, found bool, err error) {
	var claim nameClaim
	claimed, err := s.get(ctx, nameKey(username), &claim)
	if err != nil {
		return acct, false, err
	}
	acct, found, err = s.byKuid(ctx, claim.Kuid)
	return acct, claimed && found, err
}

// existing rejects a user who has no account.
func (s *Strategy) existing(ctx context.Context, kuid string) (account, error) {
	acct, found, err := s.byKuid(ctx, kuid)
	if err == nil && !found {
		err = precondition("This user has no password.")
	}
	return acct, err
}

func (s *Strategy) save(ctx context.Context, acct account) error {
	return s.host.Storage().Put(ctx, accountKey(acct.Kuid), strategies.Entry{Value: acct, Owner: acct.Kuid, Username: acct.Username})
}

// checkFree rejects a username that another user has.
func (s *Strategy) checkFree(ctx context.Context, username, kuid string) error {
	var claim nameClaim
	claimed, err := s.get(ctx, nameKey(username), &claim)
	if claimed && claim.Kuid != kuid {
		return precondition("This username is taken.")
	}
	return err
}

// rename moves the reservation to a name that checkFree has passed in this transaction.
func (s *Strategy) rename(ctx context.Context, acct *account, username string) error {
	previous := acct.Username
	acct.Username = username
	if previous != "" {
		if nameKey(previous) == nameKey(username) {
			return nil
		}
		if err := s.host.Storage().Delete(ctx, nameKey(previous)); err != nil {
			return err
		}
	}
	return s.host.Storage().Put(ctx, nameKey(username), strategies.Entry{Value: nameClaim{acct.Kuid}, Owner: acct.Kuid})
}
