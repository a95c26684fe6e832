package identity

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"slices"
	"unicode/utf8"

	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// Secret returns this installation's random secret of a given name, which is
// made on first use. Parallel callers get the same one.
func (d *Directory) Secret(ctx context.Context, name string) (secret string, err error) {
	err = d.DB.Update(ctx, func(ctx context.Context) error {
		doc, err := d.DB.Get(ctx, docstore.Config, secretID(name))
		if err == nil {
			return json.Unmarshal(doc.Private, &secret)
		}
		if !errors.Is(err, docstore.ErrNotFound) {
			return err
		}
		secret = newSecret()
		return d.putSecret(ctx, name, jsonx.Raw(secret))
	})
	return secret, err
}

func newSecret() string { return rand.Text() + rand.Text() }

func (d *Directory) putSecret(ctx context.Context, name string, value json.RawMessage) error {
	return d.DB.Put(ctx, docstore.Config, docstore.Doc{ID: secretID(name), Body: json.RawMessage("{}"), Private: value})
}

// ForgetSecret makes the next call of Secret give a new one.
func (d *Directory) ForgetSecret(ctx context.Context, name string) error {
	return d.DB.Delete(ctx, docstore.Config, secretID(name))
}

func secretID(name string) string { return "secret/" + name }

// The secret that signs tokens, and the list of those that are only accepted.
const (
	signingName  = "tokens"
	acceptedName = "tokens-accepted"
	// MaxAcceptedSecrets bounds the work that a forged token causes.
	MaxAcceptedSecrets = 32
)

func isSigningSecret(id string) bool {
	return id == secretID(signingName) || id == secretID(acceptedName)
}

// SigningSecrets returns the secret that signs tokens, followed by those that are only accepted.
func (d *Directory) SigningSecrets(ctx context.Context) (secrets []string, err error) {
	err = d.DB.Update(ctx, func(ctx context.Context) error {
		signing, err := d.Secret(ctx, signingName)
		if err != nil {
			return err
		}
		var accepted []string
		doc, err := d.DB.Get(ctx, docstore.Config, secretID(acceptedName))
		if err == nil {
			err = json.Unmarshal(doc.Private, &accepted)
		} else if errors.Is(err, docstore.ErrNotFound) {
			err = nil
		}
		secrets = append([]string{signing}, accepted...)
		return err
	})
	return secrets, err
}

// changeSecrets replaces what SigningSecrets returns.
func (d *Directory) changeSecrets(ctx context.Context, change func(old []string) []string) error {
	return d.DB.Update(ctx, func(ctx context.Context) error {
		old, err := d.SigningSecrets(ctx)
		if err != nil {
			return err
		}
		secrets := change(slices.Clone(old))
		if slices.Equal(secrets, old) {
			return nil
		}
		if len(secrets) > 1+MaxAcceptedSecrets {
			return fault.BadRequest.New("%d old secrets are accepted already. Call admin:dropOldSecrets first.", MaxAcceptedSecrets)
		}
		if err := d.putSecret(ctx, signingName, jsonx.Raw(secrets[0])); err != nil {
			return err
		}
		return d.putSecret(ctx, acceptedName, jsonx.Raw(secrets[1:]))
	})
}

// AcceptSecret makes every node accept the signature of a secret that signs
// nothing here. A token or key still needs its record. It may be repeated.
func (d *Directory) AcceptSecret(ctx context.Context, secret string) error {
	if secret == "" || !utf8.ValidString(secret) {
		return fault.InvalidArgument.New("A signing secret must be text, and cannot be empty.")
	}
	return d.changeSecrets(ctx, func(old []string) []string {
		if slices.Contains(old, secret) {
			return old
		}
		return append(old, secret)
	})
}

// RotateSecret signs with a new secret from now on, and goes on accepting the
// old ones. It commits twice, so that all nodes accept the new one before any signs with it.
func (d *Directory) RotateSecret(ctx context.Context) error {
	ctx, next := d.DB.Detach(ctx), newSecret()
	if err := d.AcceptSecret(ctx, next); err != nil {
		return err
	}
	return d.changeSecrets(ctx, func(old []string) []string {
		return append([]string{next}, slices.DeleteFunc(old, func(s string) bool { return s == next })...)
	})
}

// DropOldSecrets stops accepting all secrets but the one that signs, and returns how many they were.
func (d *Directory) DropOldSecrets(ctx context.Context) (dropped int, err error) {
	if err := bulk.RequireIdle(ctx, d.DB); err != nil {
		return 0, err
	}
	err = d.changeSecrets(ctx, func(old []string) []string {
		dropped = len(old) - 1
		return old[:1]
	})
	return dropped, err
}
