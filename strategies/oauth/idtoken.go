package oauth

import (
	"context"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/kuidgate/kuidgate/internal/federation"
)

const (
	// skew is how far the provider's clock may be from ours.
	skew = 2 * time.Minute
	// maxTokenAge allows for Entra ID, which dates its tokens five minutes back.
	maxTokenAge = 5*time.Minute + skew
)

// expiryRule says whether a token must have the claim exp. One that has it is held to it.
type expiryRule bool

const expiryRequired, expiryOptional expiryRule = true, false

// open checks a token's signature, and returns its claims with the verifier that must still judge them.
func (s *Strategy) open(
	ctx context.Context, at endpoints, token string, rule expiryRule,
) (federation.Claims, *oidc.IDTokenVerifier, error) {
	good, err := s.checkSignature(ctx, at, token)
	if err != nil {
		return nil, nil, err
	}
	claims, err := federation.ParseClaims(good.payload)
	if err != nil {
		return nil, nil, distrust("the token's claims cannot be read: %w", err)
	}
	issuer := at.Issuer
	if s.preset.tenants {
		if issuer, err = s.tenantIssuer(at, claims.Text("tid"), good.keyIssuer); err != nil {
			return nil, nil, err
		}
	}
	return claims, oidc.NewVerifier(issuer, good, &oidc.Config{
		ClientID: s.config.ClientID, SupportedSigningAlgs: []string{good.algorithm},
		SkipExpiryCheck: rule == expiryOptional && claims["exp"] == nil,
		Now:             func() time.Time { return s.Host().Now().Add(-skew) },
	}), nil
}

func (s *Strategy) checkAge(issued time.Time) error {
	if now := s.Host().Now(); issued.After(now.Add(skew)) || issued.Before(now.Add(-maxTokenAge)) {
		return distrust("the token is dated %s, and the time here is %s; check both clocks", issued.UTC().Format(time.RFC3339), now.UTC().Format(time.RFC3339))
	}
	return nil
}

func (s *Strategy) verifyIDToken(ctx context.Context, at endpoints, raw, nonce string) (federation.Claims, error) {
	if raw == "" {
		return nil, distrust("the provider sent no ID token; it must allow this client the scope openid")
	}
	claims, verifier, err := s.open(ctx, at, raw, expiryRequired)
	if err != nil {
		return nil, err
	}
	token, err := verifier.Verify(ctx, raw)
	switch party := claims.Text("azp"); {
	case err != nil:
		return nil, distrust("the ID token is refused: %.500s", err.Error())
	case token.Subject == "":
		return nil, distrust("the ID token lacks the claim sub")
	case token.Nonce != nonce:
		return nil, distrust("the ID token's nonce is not that of this login")
	case party != s.config.ClientID && (party != "" || len(token.Audience) > 1):
		return nil, distrust("the ID token was issued to another client: its azp is %.200q", party)
	}
	return claims, s.checkAge(token.IssuedAt)
}
