package ldap

import (
	"errors"
	"fmt"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/kuidgate/kuidgate/strategies"
)

// A directory lets a temporary or expired password bind so that its owner can replace it, and leaves
// it to the application to allow nothing else. It tells of either only when the password was right.

// resetAttribute is TRUE while an entry has a password that an administrator chose.
const resetAttribute = "pwdReset"

const (
	mustChange = "This password is temporary. Change it in the directory, then sign in with the new one."
	expired    = "This password has expired. Change it in the directory, then sign in with the new one."
)

// bind checks an entry's password, and that the directory does not want it replaced.
func bind(conn *goldap.Conn, entry *goldap.Entry, password string) error {
	result, err := conn.SimpleBind(&goldap.SimpleBindRequest{
		Username: entry.DN, Password: password, Controls: []goldap.Control{goldap.NewControlBeheraPasswordPolicy()},
	})
	if message := objection(entry, result, err); message != "" {
		return &strategies.Rejection{Message: message, Cause: fmt.Errorf("the directory wants a new password for %q", entry.DN)}
	}
	if err == nil {
		return nil
	}
	// Servers differ in how they refuse an account that is locked, disabled or without a password.
	refused := goldap.IsErrorAnyOf(err, goldap.LDAPResultInvalidCredentials, goldap.LDAPResultInappropriateAuthentication,
		goldap.LDAPResultConstraintViolation, goldap.LDAPResultUnwillingToPerform, goldap.LDAPResultInsufficientAccessRights,
		goldap.LDAPResultNoSuchObject)
	err = fmt.Errorf("binding as %q: %w", entry.DN, err)
	if refused {
		return wrongLogin(err)
	}
	return err
}

// objection returns what to tell someone whose password was right and must be replaced, or "".
// It passes over a lock, of which directories tell anyone.
func objection(entry *goldap.Entry, result *goldap.SimpleBindResult, err error) string {
	if result == nil {
		return ""
	}
	policy, ok := goldap.FindControl(result.Controls, goldap.ControlTypeBeheraPasswordPolicy).(*goldap.ControlBeheraPasswordPolicy)
	if !ok {
		policy = goldap.NewControlBeheraPasswordPolicy() // says nothing
	}
	if err != nil {
		return objectionInFailure(policy, err)
	}
	switch {
	case policy.Error == goldap.BeheraPasswordExpired, policy.Grace >= 0:
		return expired
	case policy.Error == goldap.BeheraChangeAfterReset,
		goldap.FindControl(result.Controls, goldap.ControlTypeVChuPasswordMustChange) != nil,
		strings.EqualFold(entry.GetEqualFoldAttributeValue(resetAttribute), "TRUE"):
		return mustChange
	}
	return ""
}

func objectionInFailure(policy *goldap.ControlBeheraPasswordPolicy, err error) string {
	failure, ok := errors.AsType[*goldap.Error](err)
	if !ok || failure.ResultCode != goldap.LDAPResultInvalidCredentials {
		return ""
	}
	// Active Directory puts a Windows error code into its message.
	switch message := failure.Error(); {
	case policy.Error == goldap.BeheraPasswordExpired, strings.Contains(message, ", data 532,"):
		return expired
	case strings.Contains(message, ", data 773,"):
		return mustChange
	}
	return ""
}
