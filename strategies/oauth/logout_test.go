package oauth

import (
	"net/http"
	"testing"
	"time"
)

func TestALogoutTokenWithoutExpiryIsTakenWithinTheLimitOnAge(t *testing.T) {
	t.Parallel()
	w := startOpenID(t)
	session := w.session(person{claims: object{"sub": "ada", "sid": "one"}})
	dated := func(age time.Duration, expiry any) string {
		return w.logoutToken(object{"sid": "one", "iat": w.Now().Add(-age).Unix(), "exp": expiry})
	}
	for _, token := range []string{
		dated(maxTokenAge+time.Second, nil),
		dated(-skew-time.Second, nil),
		dated(0, w.Now().Add(-skew-time.Second).Unix()),
		dated(0, 0),
		w.logoutToken(object{"sid": "one", "iat": nil, "exp": nil}),
	} {
		w.announce(token).Is(http.StatusBadRequest)
	}
	session.App().Get("/").Reached()

	w.announce(dated(maxTokenAge, nil)).OK()
	session.App().Get("/").Is(http.StatusUnauthorized)
}

func TestALogoutThatFailedInTheStoreCanBeSentAgainUntilItHasWorked(t *testing.T) {
	t.Parallel()
	w := startOpenID(t)
	session, token := w.session(ada), w.logoutToken(ada.claims)

	listed, release := w.Probe.Hold("tokens.List")
	go func() {
		<-listed
		w.Probe.TokensDown.Store(true)
		release()
	}()
	w.announce(token).Is(http.StatusServiceUnavailable)
	w.Probe.TokensDown.Store(false)
	session.App().Get("/").Reached()

	w.announce(token).OK()
	session.App().Get("/").Is(http.StatusUnauthorized)

	later := w.session(ada)
	w.announce(token).Is(http.StatusBadRequest)
	later.App().Get("/").Reached()
}

func TestALogoutEndsManyTokensInFewWrites(t *testing.T) {
	t.Parallel()
	w := startOpenID(t)
	session := w.session(ada)
	password := w.Session(w.kuid(ada))
	var tokens []string
	for range 100 {
		tokens = append(tokens, session.Post("/_createToken", nil).OK().Text("result.token"))
		session.Bearer(tokens[len(tokens)-1]).App().Get("/").Reached()
	}
	before := w.Probe.Calls.Load()
	w.announce(w.logoutToken(ada.claims)).OK()
	if calls := w.Probe.Calls.Load() - before; calls > 30 {
		t.Errorf("the logout took %d calls to the stores", calls)
	}
	for _, token := range tokens {
		session.Bearer(token).App().Get("/").Is(http.StatusUnauthorized)
	}
	password.App().Get("/").Reached()
}
