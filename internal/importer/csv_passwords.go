package importer

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
)

// How a cell is told to be a password, a hash, or neither.

var (
	// maskedPassword is what exports write in place of a password that they do not give away.
	maskedPassword = regexp.MustCompile(`^([*•●]+|(?i:[<\[(]?redacted[>\])]?|[<\[(](hidden|none|null)[>\])]|#N/A))$`)
	// lockedPassword is what /etc/passwd, /etc/shadow and Django hold for an account that has none.
	lockedPassword = regexp.MustCompile(`^([!*]+|x|\*(LK|NP)\*|![A-Za-z0-9]{40})$`)
	// bareHash is MD5, SHA-1 or SHA-2 in hex: alone, as MySQL, PostgreSQL and SQL Server write it, or with a salt after it.
	bareHash = regexp.MustCompile(`(?i)^(\*|md5|[0\\]x)?([\da-f]{32}|[\da-f]{40}|[\da-f]{56}|[\da-f]{64}|[\da-f]{96}|[\da-f]{128})(:.+)?$`)
	// clearWords, in the name of a column of passwords or as a hash function, say that nothing is hashed.
	clearWords = vocabularyOf("clear cleartext plain plaintext")
)

func isPlaceholder(cell string) bool {
	return noValue[strings.ToLower(cell)] || maskedPassword.MatchString(cell) || lockedPassword.MatchString(cell)
}

func (c column) fillPassword(who *person, raw string) string {
	switch cell := strings.TrimSpace(raw); {
	case isPlaceholder(cell):
	case who.password+who.hash != "":
		return "The row has both a password and a hash. Keep one."
	case c.meaning == meansHash, looksHashed(cell):
		who.hash = cell
	case cell != raw:
		return "The password starts or ends with a space. Remove it, or set that password with `users set-password`."
	default:
		who.password = cell
	}
	return ""
}

// checkClear refuses a password of the column that may be a hash, with which whoever has seen the file could log in.
func (c column) checkClear(password string) string {
	if c.inClear || !bareHash.MatchString(password) {
		return ""
	}
	ifSHA1 := ""
	if len(password) == sha1Digits {
		ifSHA1 = fmt.Sprintf(" If it is SHA-1 without a salt, write SHA-1 in a column %s.", meansHashFunction)
	}
	return fmt.Sprintf("The password looks like a hash in hex that does not say how it was made. Empty the cell, and give the user a reset link.%s "+
		"If the column holds passwords in clear, add --column '%s=clear_password'.", ifSHA1, c.heading)
}

const sha1Digits = 40

// applyHashFunction keeps a hash that has no mark of its own from being taken for a password in clear.
func (who *person) applyHashFunction(name string) string {
	name = lettersOf(name)
	if name == "none" || clearWords[name] || who.password+who.hash == "" {
		return ""
	}
	who.hash, who.password = who.password+who.hash, ""
	if looksHashed(who.hash) {
		return ""
	}
	sum, err := hex.DecodeString(who.hash)
	if name != "sha1" || err != nil {
		return "The password's hash function is not supported: only SHA-1 and crypt are. Empty the password, and give the user a reset link."
	}
	who.hash = "{SHA}" + base64.StdEncoding.EncodeToString(sum)
	return ""
}
