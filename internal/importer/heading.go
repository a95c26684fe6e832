package importer

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// meaning is what a column, or a field of a user in a file, holds.
type meaning string

// The meanings. Those that a file's author can give by name are spelled as that name.
const (
	meansContent  meaning = "content"
	meansNothing  meaning = "-"
	meansUsername meaning = "username"
	meansKuid     meaning = "kuid"
	meansProfiles meaning = "profiles"
	meansPassword meaning = "password"
	meansHash     meaning = "password_hash"
	// meansHashFunction says that the password beside it is hashed, and how.
	meansHashFunction meaning = "password_hash_function"

	meansDisabled   meaning = "disabled"
	meansEnabled    meaning = "enabled"
	meansStatus     meaning = "status"
	meansMustChange meaning = "must_change_password"
	// meansPossibleStatus is a status only where its value is one: "state" is more often part of an address.
	meansPossibleStatus meaning = "state"
	// meansDisabledSince holds a time, or nothing for an account that is not disabled.
	meansDisabledSince meaning = "disabled_at"
	meansExpiry        meaning = "expires"
	// meansControlFlags is Active Directory's userAccountControl, and meansRequiredActions Keycloak's list.
	meansControlFlags    meaning = "userAccountControl"
	meansRequiredActions meaning = "requiredActions"
)

// vocabulary is a set of words, or of headings without their spaces, in lower case.
type vocabulary map[string]bool

func vocabularyOf(words string) vocabulary {
	v := vocabulary{}
	for word := range strings.FieldsSeq(words) {
		v[word] = true
	}
	return v
}

func (v vocabulary) hasAny(words []string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return v[word] })
}

// rest joins the words that are not in v.
func (v vocabulary) rest(words []string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(words), func(word string) bool { return v[word] }), "")
}

var (
	// ownHeadings are the documented ones, which always mean what they say.
	ownHeadings = map[string]meaning{
		"username": meansUsername, "kuid": meansKuid,
		"profiles": meansProfiles, "profile": meansProfiles, "profileids": meansProfiles,
		"password": meansPassword, "passwd": meansPassword, "pass": meansPassword, "pwd": meansPassword,
		"passwordhash": meansHash, "hash": meansHash,
	}

	passwordWords = vocabularyOf(`password passwd pass pwd pw passphrase userpassword passwort kennwort motdepasse mdp contraseña contrasena
		senha wachtwoord hasło haslo heslo lösenord passord adgangskode salasana jelszó şifre sifre parola пароль 密码 密碼 パスワード 비밀번호`)
	passwordFiller = vocabularyOf(`user account login new initial temp temporary default current
		plain plaintext clear cleartext text required`)
	hashWords     = vocabularyOf("hash hashed digest encrypted crypt crypted bcrypt argon argon2 md5 sha sha1 sha256 sha512")
	functionWords = vocabularyOf("function algorithm algo type method scheme")
	changeWords   = vocabularyOf("change reset update renew")
	demandWords   = vocabularyOf("must force forced require requires required need needs should next first logon login signin")

	accountFiller = vocabularyOf("is has user account acct login log logon sign signin in credential access flag new current okta lifecycle")
	disabledWords = vocabularyOf(`disabled disable suspended suspend blocked block locked lock lockedout lockout nslock banned deactivated
		inactive archived deleted softdeleted terminated deprovisioned expired revoked frozen isdisabled issuspended isblocked islocked
		deny denied notactive notenabled notallowed cannot noaccess nologin isinactive isdeleted isarchived isbanned
		accountdisabled accountlocked nsaccountlock gesperrt deaktiviert inaktiv désactivé bloqué suspendu bloqueado desactivado suspendido`)
	enabledWords = vocabularyOf(`enabled enable active activated allowed allow can approved isactive isenabled accountenabled
		aktiv aktiviert actif activé activo habilitado`)
	sinceWords = vocabularyOf("at on since date time stamp timestamp")
	// closingWords name the event that disabled an account.
	closingWords = vocabularyOf("suspension deletion softdeletion deactivation pwdlocked")
	expiryWords  = vocabularyOf(`expires expire expiry expiration validuntil validto shadowexpire
		lockeduntil banneduntil suspendeduntil blockeduntil disableduntil lockoutend`)
)

var annotation = regexp.MustCompile(`(?i)\[[^\]]*\](\s*Required)?|\([^)]*\)`)

// labelOf removes what exports add to a heading, as in "Password [Required]".
func labelOf(heading string) string {
	label := annotation.ReplaceAllString(width.Fold.String(heading), " ")
	return strings.Trim(strings.Join(strings.Fields(label), " "), " *:")
}

// hasProperty reports whether a heading names one of Entra ID's properties, as its templates do in every language.
func hasProperty(heading, property string) bool {
	return strings.Contains(strings.ToLower(width.Fold.String(heading)), "["+strings.ToLower(property)+"]")
}

// wordsOf splits a name at punctuation and at the humps of camelCase, into lower case.
func wordsOf(name string) []string {
	var spaced strings.Builder
	runes := []rune(width.Fold.String(name))
	for i, r := range runes {
		afterLower := i > 0 && unicode.IsLower(runes[i-1])
		endsAcronym := i > 0 && unicode.IsUpper(runes[i-1]) && i+1 < len(runes) && unicode.IsLower(runes[i+1])
		if unicode.IsUpper(r) && (afterLower || endsAcronym) {
			spaced.WriteByte(' ')
		}
		spaced.WriteRune(unicode.ToLower(r))
	}
	return strings.FieldsFunc(spaced.String(), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

func lettersOf(name string) string { return strings.Join(wordsOf(name), "") }

// ownMeaning returns what a documented heading means, in any case and with any spaces, or "".
func ownMeaning(heading string) meaning {
	return ownHeadings[strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || unicode.IsSpace(r) {
			return -1
		}
		return r
	}, strings.ToLower(heading))]
}

// contentName lowers a heading's case, unless it is in camelCase.
func contentName(heading string) string {
	heading = strings.TrimSpace(heading)
	if first, _ := utf8.DecodeRuneInString(heading); unicode.IsLower(first) {
		return heading
	}
	return strings.ToLower(heading)
}

// meaningOf reads a heading. Whether content is secret is for a screen to say.
func meaningOf(heading string) meaning {
	if own := ownMeaning(heading); own != "" {
		return own
	}
	if hasProperty(heading, "passwordProfile") {
		return meansPassword
	}
	if m := passwordMeaning(wordsOf(labelOf(heading)), wordsOf(heading)); m != meansContent {
		return m
	}
	m := stateMeaning(wordsOf(labelOf(heading)))
	// Entra ID's template has "Block sign in (Yes/No) [accountEnabled]", where the property says the opposite of the values.
	if m == meansContent && labelOf(heading) != "" && hasProperty(heading, "accountEnabled") {
		return meansDisabled
	}
	return m
}

// passwordMeaning takes the words of a heading's label, and all its words.
func passwordMeaning(label, all []string) meaning {
	core := passwordFiller.rest(slices.DeleteFunc(slices.Clone(label), func(word string) bool { return hashWords[word] }))
	isPassword := passwordWords[core] || passwordWords[strings.Join(label, "")]
	switch mentioned := passwordWords.hasAny(label); {
	case isPassword && factWords.hasAny(all):
		return meansContent
	case isPassword && hashWords.hasAny(all):
		return meansHash
	case isPassword:
		return meansPassword
	case hashWords.hasAny(label) && functionWords.hasAny(label) && (mentioned || len(label) == 2):
		return meansHashFunction
	case mentioned && demandsChange(label), strings.Join(label, "") == "mustchangepassword":
		return meansMustChange
	}
	return meansContent
}

// demandsChange takes a label that mentions a password.
func demandsChange(label []string) bool {
	if rest := passwordWords.rest(label); rest == "expired" || rest == "istemporary" {
		return true
	}
	return changeWords.hasAny(label) && !slices.Contains(label, "last") && (demandWords.hasAny(label) || len(label) == 2)
}

func stateMeaning(words []string) meaning {
	whole, core := strings.Join(words, ""), accountFiller.rest(words)
	timeless := accountFiller.rest(slices.DeleteFunc(slices.Clone(words), func(word string) bool { return sinceWords[word] }))
	switch {
	case whole == "useraccountcontrol":
		return meansControlFlags
	case whole == "requiredactions":
		return meansRequiredActions
	case whole == "block": // alone, that is part of an address
		return meansContent
	case disabledWords[core], disabledWords[whole]:
		return meansDisabled
	case enabledWords[core]:
		return meansEnabled
	case core == "status", core == "statut", whole == "accountstatus", whole == "userstatus", core == "state" && whole == "accountstate":
		return meansStatus
	case core == "state", core == "estado", core == "employmentstatus", core == "employeestatus":
		return meansPossibleStatus
	case disabledWords[timeless], closingWords[timeless]:
		return meansDisabledSince
	case expiryWords[timeless]:
		return meansExpiry
	}
	return meansContent
}
