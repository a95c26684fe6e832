package oauth

import (
	"context"
	"encoding/json"
)

const logoutEvent = "http://schemas.openid.net/event/backchannel-logout"

// logoutToken is what a provider says in a back-channel logout.
type logoutToken struct {
	ID        string                     `json:"jti"`
	Subject   string                     `json:"sub"`
	SessionID string                     `json:"sid"`
	Events    map[string]json.RawMessage `json:"events"`
	Nonce     json.RawMessage            `json:"nonce"`
}

// verifyLogoutToken takes one without exp, which the library's own check does not: the first
// edition of the standard asked for none, and Ory Hydra sends none. Its age limits it all the same.
func (s *Strategy) verifyLogoutToken(ctx context.Context, at endpoints, raw string) (token logoutToken, _ error) {
	_, verifier, err := s.open(ctx, at, raw, expiryOptional)
	if err != nil {
		return token, err
	}
	verified, err := verifier.Verify(ctx, raw)
	if err == nil {
		err = verified.Claims(&token)
	}
	switch {
	case err != nil:
		return token, distrust("the logout token is refused: %.500s", err.Error())
	case token.Events[logoutEvent] == nil:
		return token, distrust("the logout token is missing required %s in 'events'", logoutEvent)
	case token.Nonce != nil:
		return token, distrust("the logout token has the claim 'nonce', so it may be an ID token")
	case token.ID == "":
		return token, distrust("the logout token lacks the claim 'jti'")
	case token.Subject == "" && token.SessionID == "":
		return token, distrust("the logout token has neither 'sub' nor 'sid'")
	}
	return token, s.checkAge(verified.IssuedAt)
}
