// Package ldap checks passwords against a directory: it finds the person's
// entry with a service account, binds as that entry, and reads their groups.
// Package federation then decides which user that is.
package ldap

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"strings"
	"unicode"

	goldap "github.com/go-ldap/ldap/v3"
	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/kuidgate/kuidgate/internal/federation"
	"github.com/kuidgate/kuidgate/strategies"
)

const maxUsernameBytes, maxPasswordBytes = 256, 1024

// Strategy is one directory.
type Strategy struct {
	*federation.Accounts
	config    Config
	directory *directory
}

// New checks a configuration and reads its files. It does not call the directory.
func New(config Config) (*Strategy, error) {
	s := &Strategy{config: config.withDefaults()}
	if err := s.config.check(); err != nil {
		return nil, err
	}
	fields, err := s.config.StoredNames(idField, usernameField, passwordField)
	if err != nil {
		return nil, err
	}
	if s.directory, err = newDirectory(s.config); err != nil {
		return nil, err
	}
	schema := federation.Schema{IDField: idField, Fields: fields}
	if attribute := strings.ToLower(s.config.IdentifierAttribute); strings.HasSuffix(attribute, "uuid") || strings.HasSuffix(attribute, "guid") {
		schema.CanonicalID = strings.ToLower
	}
	s.Accounts, err = federation.New(s.config.Config, schema)
	return s, err
}

// Init implements strategies.Strategy.
func (s *Strategy) Init(host strategies.Host) error {
	if s.config.AllowPlaintext {
		host.Logger().Warn("allow_plaintext is set: passwords go to ldap:// servers unencrypted")
	}
	return s.Accounts.Init(host)
}

// Describe implements strategies.Describer.
func (s *Strategy) Describe() strategies.Description {
	return strategies.Description{Label: cmp.Or(s.config.Label, s.Host().Name()), Inputs: []string{usernameField, passwordField}}
}

// read returns an empty string for a field that is never sent to the directory.
func (s *Strategy) read(credentials json.RawMessage) (username, password string) {
	given, _ := federation.ParseClaims(credentials)
	username, _ = given[usernameField].(string)
	password, _ = given[passwordField].(string)
	if _, name, qualified := strings.Cut(username, `\`); qualified && s.config.ActiveDirectory {
		username = name
	}
	if username = strings.TrimSpace(username); len(username) > maxUsernameBytes || strings.ContainsFunc(username, unicode.IsControl) {
		username = ""
	}
	// A server that ends strings at a NUL could take such a password for an empty one.
	if len(password) > maxPasswordBytes || strings.ContainsRune(password, 0) {
		password = ""
	}
	return username, password
}

// Account implements strategies.AccountNamer. Directories overlook case,
// spacing, width and sometimes accents, so none of them earns more guesses.
func (s *Strategy) Account(login strategies.Login) string {
	username, _ := s.read(login.Credentials)
	return strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.White_Space, unicode.M, unicode.C) {
			return -1
		}
		return r
	}, norm.NFKD.String(cases.Fold().String(strings.ToLower(norm.NFKD.String(username)))))
}

// Verify implements strategies.Strategy.
func (s *Strategy) Verify(ctx context.Context, login strategies.Login) (string, error) {
	proof, err := s.authenticate(ctx, login.Credentials)
	if err != nil {
		return "", err
	}
	return s.Admit(ctx, proof)
}

func wrongLogin(cause error) error {
	return &strategies.Rejection{Message: "Wrong username or password.", Cause: cause}
}

func (s *Strategy) authenticate(ctx context.Context, credentials json.RawMessage) (proof json.RawMessage, err error) {
	username, password := s.read(credentials)
	if username == "" || password == "" { // many servers let any DN bind with an empty password
		return nil, wrongLogin(errors.New("the username or the password is empty or malformed"))
	}
	account := s.Account(strategies.Login{Credentials: credentials})
	var outage error
	err = s.directory.visit(ctx, func(conn *goldap.Conn) error {
		entry, err := s.config.find(conn, username)
		if err != nil && !namesNoOne(err) {
			return err
		}
		if err, outage = s.guess(ctx, conn, account, password, entry, err); err == nil && outage == nil {
			proof, err = s.prove(conn, entry)
		}
		return err
	})
	return proof, cmp.Or(err, outage)
}

// guess tries a password under its entry's count. Where there is no entry, refusal says why.
// An outage is one of our own stores, for which the directory is not to blame.
func (s *Strategy) guess(ctx context.Context, conn *goldap.Conn, account, password string, entry *goldap.Entry, refusal error) (answer, outage error) {
	name := "none/" + account // counted too, so that it takes as long
	if entry != nil {
		name = "dn/" + entry.DN
		disabled, err := s.isDisabled(ctx, entry)
		if err != nil {
			return nil, err
		}
		if disabled {
			refusal = errDisabled // before the bind, or the work after it would confirm the password
		}
	}
	locked, err := s.Host().LimitEntry(ctx, account, name, func() error {
		if refusal != nil {
			answer = bindNobody(conn, s.config.BaseDN, refusal)
		} else {
			answer = bind(conn, entry, password)
		}
		return answer
	})
	switch {
	case locked:
		return bindNobody(conn, s.config.BaseDN, errLocked), nil
	case !errors.Is(err, answer):
		return nil, err
	}
	return answer, nil
}

var (
	errLocked   = errors.New("the entry has had too many failed logins under its names together")
	errDisabled = errors.New("the entry's user is disabled")
)

func (s *Strategy) isDisabled(ctx context.Context, entry *goldap.Entry) (bool, error) {
	claims, _ := s.config.describe(entry) // prove refuses what cannot be read
	return s.Disabled(ctx, claims.Text(s.config.IdentifierAttribute))
}

// bindNobody refuses a login after as many round trips as a wrong password.
func bindNobody(conn *goldap.Conn, baseDN string, cause error) error {
	_ = conn.Bind("cn="+rand.Text()+","+baseDN, rand.Text()) // whatever comes of it
	return wrongLogin(cause)
}

func (s *Strategy) prove(conn *goldap.Conn, entry *goldap.Entry) (json.RawMessage, error) {
	claims, err := s.config.describe(entry)
	if err == nil && s.config.GroupBaseDN != "" {
		// People often may not read groups themselves.
		if err = s.directory.bindService(conn); err == nil {
			err = s.config.addGroups(conn, entry.DN, claims)
		}
	}
	if err != nil {
		return nil, err
	}
	who, err := s.config.identity(entry.DN, claims)
	if err != nil {
		return nil, err
	}
	return s.Prove(who)
}
