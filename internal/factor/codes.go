// Package factor checks second factors: one-time codes and passkeys. It changes
// the values that it is given, and leaves storing them to its caller.
package factor

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base32"
	"encoding/hex"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/pquerna/otp/totp"

	"github.com/kuidgate/kuidgate/internal/identity"
)

const (
	// period is that of RFC 6238's defaults, the only ones that every app follows.
	period        = 30
	recoveryCodes = 10
)

// NewSecret returns 160 random bits in base32.
func NewSecret() string {
	var secret [20]byte
	_, _ = rand.Read(secret[:]) // it never fails
	return base32.StdEncoding.EncodeToString(secret[:])
}

// URI is what an authenticator app scans.
func URI(issuer, account, secret string) string {
	// A colon parts the two in the label, and apps read a plus as itself.
	plain := func(text string) string {
		return strings.ReplaceAll(url.QueryEscape(strings.ReplaceAll(text, ":", " ")), "+", "%20")
	}
	return "otpauth://totp/" + plain(issuer) + ":" + plain(account) + "?secret=" + secret + "&issuer=" + plain(issuer)
}

// tidy forgives the case, and the spaces and dashes that codes are shown with.
func tidy(code string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '-' {
			return -1
		}
		return unicode.ToUpper(r)
	}, code)
}

// SpendTOTP takes the code of the present period or one next to it, unless that or a later one was spent.
func SpendTOTP(f *identity.Factors, code string, now time.Time) bool {
	present := now.Unix() / period
	// Latest first: should two periods share a code, it is spent for both.
	for step := present + 1; f.TOTP != "" && step >= present-1 && step > f.TOTPStep; step-- {
		want, err := totp.GenerateCode(f.TOTP, time.Unix(step*period, 0))
		if err == nil && subtle.ConstantTimeCompare([]byte(want), []byte(tidy(code))) == 1 {
			f.TOTPStep = step
			return true
		}
	}
	return false
}

// A recovery code has 80 random bits, so a plain digest protects it.
func digest(code string) string {
	sum := sha256.Sum256([]byte(tidy(code)))
	return hex.EncodeToString(sum[:])
}

// NewRecovery replaces the recovery codes, and returns the new ones.
func NewRecovery(f *identity.Factors) []string {
	codes := make([]string, recoveryCodes)
	f.Recovery = make([]string, recoveryCodes)
	for i := range codes {
		text := strings.ToLower(rand.Text())
		codes[i] = strings.Join([]string{text[:4], text[4:8], text[8:12], text[12:16]}, "-")
		f.Recovery[i] = digest(codes[i])
	}
	return codes
}

// SpendRecovery takes a recovery code, once.
func SpendRecovery(f *identity.Factors, code string) bool {
	i := slices.Index(f.Recovery, digest(code))
	if i >= 0 {
		f.Recovery = slices.Delete(f.Recovery, i, i+1)
	}
	return i >= 0
}

// ReturnRecovery undoes SpendRecovery, unless the codes have changed from what that left.
func ReturnRecovery(f *identity.Factors, code string, left []string) {
	if f.Any() && slices.Equal(f.Recovery, left) {
		f.Recovery = append(f.Recovery, digest(code))
	}
}
