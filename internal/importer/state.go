package importer

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// restriction is what a value says of an account.
type restriction int

const (
	unrestricted restriction = iota
	disabledAccount
	temporaryPassword
	// notUnderstood is a value that may well restrict the account.
	notUnderstood
)

var (
	yesWords = vocabularyOf("true t yes y 1 on x ja oui si sí sim wahr vrai verdadero verdadeiro はい 是")
	noWords  = vocabularyOf("false f no n 0 off nein non não falsch faux falso いいえ 否")
	// noValue is how exports write an empty cell.
	noValue = vocabularyOf(`null nil none never n/a na - \n 0000-00-00 9223372036854775807`)

	// Okta's accounts that are provisioned, or pending user action, wait only for their owner to choose a password.
	openStatuses = vocabularyOf(`active enabled activated allowed unlocked unblocked ok normal approved confirmed verified registered current
		invited provisioned pendinguseraction aktiv actif activo`)
	closedStatuses    = vocabularyOf("staged closed removed cancelled canceled rejected ldapblocked")
	temporaryStatuses = vocabularyOf("passwordexpired passwordreset recovery forcechangepassword resetrequired")
)

var dateForm = regexp.MustCompile(`^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b|^\d{4}-\d\d-\d\dt`)

// accountDisabledFlag is the bit ACCOUNTDISABLE of userAccountControl.
const accountDisabledFlag = 2

func (m meaning) isState() bool {
	return slices.Contains([]meaning{
		meansDisabled, meansEnabled, meansStatus, meansMustChange, meansPossibleStatus,
		meansDisabledSince, meansExpiry, meansControlFlags, meansRequiredActions,
	}, m)
}

// restriction reads a value of a meaning that isState.
func (m meaning) restriction(value string) restriction {
	value = strings.ToLower(strings.TrimSpace(value))
	if first, _, _ := strings.Cut(value, " "); value == "" || noValue[value] || first == "0000-00-00" {
		return unrestricted
	}
	yes, no := yesWords[value], noWords[value]
	switch m {
	case meansPossibleStatus:
		return when(statusRestriction(value) == disabledAccount, disabledAccount)
	case meansDisabledSince:
		return when(!no, disabledAccount)
	case meansExpiry:
		return when(!no && value != "-1", notUnderstood)
	case meansRequiredActions:
		return when(strings.Contains(value, "update_password"), temporaryPassword)
	case meansControlFlags:
		flags, err := strconv.ParseUint(value, 0, 32)
		if err != nil {
			return notUnderstood
		}
		return when(flags&accountDisabledFlag != 0, disabledAccount)
	case meansMustChange:
		if !yes && !no {
			return notUnderstood
		}
		return when(yes, temporaryPassword)
	}
	// Some exports give the time of the event, as Okta's does under "activated".
	if m != meansStatus && dateForm.MatchString(value) {
		return when(m == meansDisabled, disabledAccount)
	}
	// A status of 0 is an open account in WordPress, and a blocked one in Drupal.
	if !yes && !no || m == meansStatus && len(value) == 1 {
		return statusRestriction(value)
	}
	return when(yes == (m == meansDisabled), disabledAccount)
}

func when(applies bool, r restriction) restriction {
	if applies {
		return r
	}
	return unrestricted
}

func statusRestriction(value string) restriction {
	words := wordsOf(value)
	switch letters := strings.Join(words, ""); {
	case openStatuses[letters]:
		return unrestricted
	case temporaryStatuses[letters]:
		return temporaryPassword
	case closedStatuses[letters], disabledWords[letters], len(words) > 0 && disabledWords[words[0]]:
		return disabledAccount
	}
	return notUnderstood
}

// restrict applies a restriction. Of several, all hold.
func (e *Entry) restrict(r restriction) {
	e.Disabled = e.Disabled || r == disabledAccount
	e.MustChangePassword = e.MustChangePassword || r == temporaryPassword
}
