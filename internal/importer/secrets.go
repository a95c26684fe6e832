package importer

import (
	"regexp"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/passhash"
)

// How a secret is told from other content: by the name of its field, or by its form.

var (
	secretWords = vocabularyOf(`pwd pw mdp pin salt hash hashes digest secret secrets token tokens jwt bearer cookie seed psk clave
		otp totp hotp otpauth mfa 2fa tfa authenticator credential credentials creds bcrypt argon2 md5 sha1 sha256 sha512 ntlm`)
	// secretsAlone are ordinary among other words, as in "ssh key".
	secretsAlone = vocabularyOf("key keys")
	numbering    = regexp.MustCompile(`\d+\b`)
	// secretPart is found in names that are written without any break.
	secretPart = regexp.MustCompile(`passw|passphrase|passcode|kennwort|motdepasse|contrase[ñn]a|wachtwoord|пароль|密码|密碼|パスワード|비밀번호|` +
		`(secret|token|pwd|(nt|lm|pw)hash)s?$|secretdata|(security|secret|recovery|challenge)(question)?answer|` +
		`(api|app|access|private|secret|recovery|session|signing|encryption|auth|activation|reset|shared|master|twofactor)keys?|` +
		`(recovery|backup|scratch|access|activation|reset|verification|security|auth|invite|invitation)codes?|` +
		`(reset|magic|invite|invitation|activation)(link|url)|sessionid|securitystamp`)
	// factWords mark a name that may be about a secret, as "Last Password Change" is.
	factWords = vocabularyOf(`last changed updated modified created set date time at expires expiry expiration expired age never
		enabled enrolled enforced status policy policies count`)
	// secondFactorWords name what people who had a second factor lose in an import.
	secondFactorWords = vocabularyOf("otp totp hotp otpauth mfa 2fa tfa authenticator")
	// describingWords end a name whose value only describes a secret, whatever its form.
	describingWords = vocabularyOf("status policy policies count method methods type enabled enrolled enforced provider")

	timeForm = regexp.MustCompile(`^(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([T ,].{0,40})?|\d{10}|\d{13}|\d{18}|\d{1,3}|` +
		`[A-Za-z]{3,9}\.? \d{1,2}, \d{4}.{0,40})$`)
	// otherHashes are those of phpass, Drupal, Django, Werkzeug, Spring, LDAP servers and a locked line of /etc/shadow.
	otherHashes = regexp.MustCompile(`^(\$[PHS]\$[./\w]{31,}$|\$wp\$2|(pbkdf2_sha\d+|argon2|bcrypt(_sha256)?|scrypt|sha1|md5)\$.+\$|` +
		`(pbkdf2|scrypt):[\w:]+\$.+\$|\{(?i:bcrypt|pbkdf2[\w-]*|argon2|scrypt)\}.|!+\$\w+\$.+\$)`)
	secretForm = regexp.MustCompile(`otpauth(-migration)?://|PRIVATE KEY( BLOCK)?-----|eyJ[\w-]{8,}\.[\w-]{2,}\.[\w-]{8,}|` +
		`\$(2[abxy]\$\d\d|argon2(id|i|d))\$|\b(gh[pousr]_\w{30}|github_pat_\w{20}|glpat-[\w-]{20}|xox[abpr]-[\w-]{10}|[sr]k_live_\w{10})|` +
		`://[^/\s:@]+:[^/\s@]+@`)
)

func looksHashed(value string) bool {
	return passhash.LooksHashed(value) || otherHashes.MatchString(value)
}

func looksSecret(value string) bool {
	const shortest = 12 // spares most cells the patterns
	return len(value) >= shortest && (looksHashed(value) || secretForm.MatchString(value))
}

// secrecy is what the name of a field says of its values.
type secrecy int

const (
	openName secrecy = iota
	// factName is secret, unless the value is a time or a small number.
	factName
	secretName
)

func secrecyOf(name string) secrecy {
	words := wordsOf(name)
	// A name may be numbered, as "pin2" is.
	words = append(words, wordsOf(numbering.ReplaceAllString(name, " "))...)
	label := wordsOf(numbering.ReplaceAllString(labelOf(name), " "))
	// A "pass" among other words is more often a ticket.
	isPassword := slices.ContainsFunc(words, func(word string) bool { return passwordWords[word] && word != "pass" })
	alone := passwordFiller.rest(label)
	mentioned := isPassword || secretWords.hasAny(words) || secretPart.MatchString(strings.Join(label, ""))
	switch {
	case !mentioned && !passwordWords[alone] && !secretsAlone[alone]:
		return openName
	case len(label) > 1 && describingWords[label[len(label)-1]]:
		return openName
	case factWords.hasAny(words), changeWords.hasAny(words):
		return factName
	}
	return secretName
}

// hides reports whether a value under such a name must be kept out of the content.
func (s secrecy) hides(value string) bool {
	lower := strings.ToLower(value)
	switch {
	case s == openName:
		return looksSecret(value)
	case value == "", yesWords[lower], noWords[lower], noValue[lower], lower == "enabled", lower == "disabled":
		return false
	}
	return s == secretName || !timeForm.MatchString(value)
}
