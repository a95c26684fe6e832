package factor

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/kuidgate/kuidgate/internal/identity"
)

// ChallengeLife is how long a person has to answer their browser's prompt.
const ChallengeLife = 5 * time.Minute

// Party is a site as WebAuthn sees it.
type Party struct {
	// Domain is what passkeys are bound to: the host name of Origin, or a domain above it.
	Domain, Origin, Name string
	// Secret signs challenges, so that handing one out stores nothing.
	Secret string
	Now    time.Time
}

// Usable reports whether browsers offer passkeys for the domain, which an IP address is not.
func (p Party) Usable() bool { return protocol.ValidateRPID(p.Domain) == nil }

func (p Party) library() (*webauthn.WebAuthn, error) {
	limit := webauthn.TimeoutConfig{Timeout: ChallengeLife, TimeoutUVD: ChallengeLife}
	return webauthn.New(&webauthn.Config{
		RPID: p.Domain, RPDisplayName: p.Name, RPOrigins: []string{p.Origin}, Timeouts: webauthn.TimeoutsConfig{Login: limit, Registration: limit},
		// Password managers add outputs of their own, and none is read.
		ExtensionsUnsolicitedOutputPolicy: protocol.UnsolicitedOutputPolicyIgnore,
	})
}

// A challenge is its expiry, random bytes, and a MAC of both with the origin and what it is for.
const challengeHead = 8 + 16

func (p Party) challenge(purpose string) []byte {
	head := binary.BigEndian.AppendUint64(nil, uint64(p.Now.Add(ChallengeLife).Unix())) //nolint:gosec // not before 1970
	return p.seal(append(head, rand.Text()[:16]...), purpose)
}

func (p Party) seal(head []byte, purpose string) []byte {
	mac := hmac.New(sha256.New, []byte(p.Secret))
	mac.Write(head)
	mac.Write([]byte(p.Origin + "\x00" + purpose))
	return mac.Sum(slices.Clone(head))
}

func (p Party) checkChallenge(text, purpose string) error {
	raw, err := base64.RawURLEncoding.Strict().DecodeString(text)
	if err != nil || len(raw) < challengeHead || !hmac.Equal(raw, p.seal(raw[:challengeHead], purpose)) || encode(raw) != text {
		return errors.New("the challenge was not made for this site and session")
	}
	if uint64(p.Now.Unix()) >= binary.BigEndian.Uint64(raw) { //nolint:gosec // not before 1970
		return errors.New("the challenge has expired")
	}
	return nil
}

func encode(raw []byte) string { return base64.RawURLEncoding.EncodeToString(raw) }

// holder is a user with their passkeys for one domain.
type holder struct {
	identity.User
	domain string
}

func (h holder) WebAuthnID() []byte          { return []byte(h.State.Incarnation) }
func (h holder) WebAuthnName() string        { return h.Name() }
func (h holder) WebAuthnDisplayName() string { return h.Name() }

func (h holder) WebAuthnCredentials() (credentials []webauthn.Credential) {
	for _, key := range h.State.Factors.Passkeys {
		id, err := base64.RawURLEncoding.DecodeString(key.ID)
		if err != nil || key.Domain != h.domain {
			continue
		}
		c := webauthn.Credential{
			ID: id, PublicKey: key.PublicKey, Flags: webauthn.NewCredentialFlags(protocol.AuthenticatorFlags(key.Flags)),
			Authenticator: webauthn.Authenticator{SignCount: key.Counter},
		}
		for _, transport := range key.Transports {
			c.Transport = append(c.Transport, protocol.AuthenticatorTransport(transport))
		}
		credentials = append(credentials, c)
	}
	return credentials
}

func (h holder) descriptors() []protocol.CredentialDescriptor {
	return webauthn.Credentials(h.WebAuthnCredentials()).CredentialDescriptors()
}

// Creation returns the options for navigator.credentials.create, for one session of a user.
func (p Party) Creation(user identity.User, session string) (*protocol.CredentialCreation, error) {
	w, err := p.library()
	if err != nil {
		return nil, err
	}
	h := holder{user, p.Domain}
	options, _, err := w.BeginRegistration(h, webauthn.WithExclusions(h.descriptors()), webauthn.WithAuthenticatorSelection(protocol.AuthenticatorSelection{
		ResidentKey: protocol.ResidentKeyRequirementPreferred, UserVerification: protocol.VerificationPreferred,
	}))
	if err == nil {
		options.Response.Challenge = p.challenge("create " + session)
	}
	return options, err
}

// Register checks the answer to Creation. The caller must see that its challenge is spent once.
func (p Party) Register(user identity.User, session string, answer []byte) (key identity.Passkey, challenge string, err error) {
	parsed, err := protocol.ParseCredentialCreationResponseBytes(answer)
	if err != nil {
		return key, "", err
	}
	challenge, h := parsed.Response.CollectedClientData.Challenge, holder{user, p.Domain}
	w, err := p.library()
	if err = errors.Join(err, p.checkChallenge(challenge, "create "+session)); err != nil {
		return key, "", err
	}
	c, err := w.CreateCredential(h, webauthn.SessionData{Challenge: challenge, UserID: h.WebAuthnID(), CredParams: webauthn.CredentialParametersDefault()}, parsed)
	if err != nil {
		return key, "", err
	}
	key = identity.Passkey{
		ID: encode(c.ID), Domain: p.Domain, CreatedAt: p.Now.UnixMilli(),
		PublicKey: c.PublicKey, Flags: byte(c.Flags.ProtocolValue()), Counter: c.Authenticator.SignCount,
	}
	for _, transport := range []protocol.AuthenticatorTransport{protocol.USB, protocol.NFC, protocol.BLE, protocol.Hybrid, protocol.Internal} {
		if slices.Contains(c.Transport, transport) {
			key.Transports = append(key.Transports, string(transport))
		}
	}
	return key, challenge, nil
}

// A passkey with no session is the whole login, so its device must check a PIN or the like.
func verification(session string) protocol.UserVerificationRequirement {
	if session == "" {
		return protocol.VerificationRequired
	}
	return protocol.VerificationPreferred
}

// Request returns the options for navigator.credentials.get: for one session of a
// user or, where both are zero, for a login by whoever has a passkey.
func (p Party) Request(user identity.User, session string) (*protocol.CredentialAssertion, error) {
	w, err := p.library()
	if err != nil {
		return nil, err
	}
	options, _, err := w.BeginDiscoverableLogin(webauthn.WithChallenge(p.challenge("get "+session)),
		webauthn.WithUserVerification(verification(session)), webauthn.WithAllowedCredentials(holder{user, p.Domain}.descriptors()))
	return options, err
}

// Answer is a browser's answer to Request, not yet checked.
type Answer struct {
	parsed *protocol.ParsedCredentialAssertionData
}

// ParseAnswer reads a PublicKeyCredential in JSON.
func ParseAnswer(raw []byte) (Answer, error) {
	parsed, err := protocol.ParseCredentialRequestResponseBytes(raw)
	return Answer{parsed}, err
}

// Handle is the incarnation of the user whom the answer claims to be from.
func (a Answer) Handle() string { return string(a.parsed.Response.UserHandle) }

// Challenge is what the caller must see spent once.
func (a Answer) Challenge() string { return a.parsed.Response.CollectedClientData.Challenge }

// withBackupFlags returns a copy of a user whose passkeys have the backup flags of an answer. The library refuses
// a change of eligibility, which comes when a device or a password manager starts or stops syncing. Nothing here rests on it.
func withBackupFlags(user identity.User, flags protocol.AuthenticatorFlags) identity.User {
	const backup = byte(protocol.FlagBackupEligible | protocol.FlagBackupState)
	keys := slices.Clone(user.State.Factors.Passkeys)
	for i := range keys {
		keys[i].Flags = keys[i].Flags&^backup | byte(flags)&backup
	}
	user.State.Factors.Passkeys = keys
	return user
}

// Prove checks an answer, and notes the use in the user's passkey.
func (p Party) Prove(user identity.User, session string, a Answer) error {
	w, err := p.library()
	if err = errors.Join(err, p.checkChallenge(a.Challenge(), "get "+session)); err != nil {
		return err
	}
	signed := a.parsed.Response.AuthenticatorData
	h := holder{withBackupFlags(user, signed.Flags), p.Domain}
	c, err := w.ValidateLogin(h, webauthn.SessionData{Challenge: a.Challenge(), UserID: h.WebAuthnID(), UserVerification: verification(session)}, a.parsed)
	if err != nil {
		return err
	}
	// A passkey that has begun to be synced is on several devices, which then stop counting.
	stoppedCounting := signed.Counter == 0 && signed.Flags.HasBackupEligible()
	if c.Authenticator.CloneWarning && !stoppedCounting {
		return errors.New("the passkey's counter went back, so it may have been copied")
	}
	for i := range user.State.Factors.Passkeys {
		if key := &user.State.Factors.Passkeys[i]; key.ID == encode(c.ID) {
			key.Counter, key.UsedAt = c.Authenticator.SignCount, p.Now.UnixMilli()
			key.Alone = key.Alone || session == ""
		}
	}
	return nil
}
