package tests

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// facebookLike consents to everything. Its code is the PKCE challenge, so it needs no memory.
func facebookLike(t *testing.T) string {
	mux := http.NewServeMux()
	mux.HandleFunc("/dialog/oauth", func(w http.ResponseWriter, r *http.Request) {
		q := r.URL.Query()
		w.Header().Set("Location", q.Get("redirect_uri")+"?"+url.Values{"code": q["code_challenge"], "state": q["state"]}.Encode())
		w.WriteHeader(http.StatusFound)
	})
	mux.HandleFunc("/oauth/access_token", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if r.ParseForm() != nil || r.Form.Get("client_secret") != harness.Password || r.Form.Get("code") != oauth2.S256ChallengeFromVerifier(r.Form.Get("code_verifier")) {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		_, _ = io.WriteString(w, `{"access_token":"granted","token_type":"bearer","expires_in":5000}`)
	})
	mux.HandleFunc("/me", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"id":"1","email":"ada@example.com","first_name":"Ada","last_name":"L","picture":{"data":{"url":"https://pictures.example/ada.png"}}}`)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}

const kuzzleOAuthBlock = `{"kuzzle-plugin-auth-passport-oauth": {
	"strategies": {"facebook": {
		"passportStrategy": "facebook",
		"credentials": {
			"clientID": "gate", "clientSecret": "{env.TEST_PASSWORD}", "profileFields": ["id", "name", "picture", "email"],
			"authorizationURL": "%[1]s/dialog/oauth", "tokenURL": "%[1]s/oauth/access_token", "profileURL": "%[1]s/me"
		},
		"persist": ["email", "first_name", "picture.data.url"],
		"scope": ["email", "public_profile"],
		"kuzzleAttributesMapping": {"picture.data.url": "avatar_url"},
		"identifierAttribute": "email"
	}},
	"defaultProfiles": ["default"]
}}`

func TestOAuthWithKuzzlesBlockAndSDK(t *testing.T) {
	t.Parallel()
	harness.NodeModules(t)
	s := harness.Start(t, caddyfile("", "http://127.0.0.1:{$SDK_PORT} {\nkuidgate_api\n}"))
	const plugins = "/config/apps/kuidgate/plugins"
	block := json.RawMessage(fmt.Sprintf(kuzzleOAuthBlock, facebookLike(t)))
	s.CaddyAPI(http.MethodPost, plugins, block).Want(http.StatusOK)
	s.WaitLog("sign-up is closed")
	s.CaddyAPI(http.MethodPost, plugins+"/kuzzle-plugin-auth-passport-oauth/sign_up", harness.Object{"anyone": true}).Want(http.StatusOK)
	s.CaddyAPI(http.MethodPost, "/config/apps/kuidgate/strategies/facebook", harness.Object{"type": "oauth"}).WantText("keep one")

	runSDKScript(t, "../oauth/sdk.js", "WebSocket", s.Port("SDK_PORT"))
	runSDKScript(t, "../oauth/sdk.js", "Http", s.Port("SDK_PORT"))
	s.API.Login("admin")
}

func TestOAuthMistakesNameTheirLine(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, caddyfile("", ""))
	for lines, want := range map[string]string{
		"issuer id.example.com":         "write it as `issuer <url",
		"map a b\nmap a c":              "map a is given twice",
		"signing_key TEAM":              "<team id> <key id> <file>",
		"sign_up email_domain @example": "not one domain",
		"client_secret {env.UNSET}":     "UNSET",
		"client_secret {$PASSWORD}":     "client_id is missing",
	} {
		err := s.Reload(caddyfile("strategy local\nstrategy oauth github {\n"+lines+"\n}", ""))
		var answer struct{ Error string }
		if err == nil || json.Unmarshal([]byte(err.Error()[max(0, strings.Index(err.Error(), `{"error"`)):]), &answer) != nil ||
			!strings.Contains(answer.Error, want) || !strings.Contains(answer.Error, "Caddyfile:") {
			t.Errorf("%q: got %v, want %q and a line", lines, err, want)
		}
	}
}
