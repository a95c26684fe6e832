package api_test

import (
	"net/http"
	"net/url"

	"github.com/pquerna/otp/totp"

	"github.com/kuidgate/kuidgate/internal/enginetest"
)

// pageSession signs in on the login page, and returns a client of the API site that has the cookie.
func pageSession(g *enginetest.Gateway, username string) enginetest.Client {
	form := url.Values{"username": {username}, "password": {enginetest.Password}}
	r := g.Anonymous().Browser().With("Origin", enginetest.Origin).Post("/_auth/login", form).Is(http.StatusSeeOther)
	return g.Anonymous().Cookie(r.SetCookie("authToken").Value)
}

// withSecondFactor adds an authenticator app, and returns a client with the token that has shown it.
func withSecondFactor(g *enginetest.Gateway, c enginetest.Client) enginetest.Client {
	secret := c.Post("/_me/factors/totp/_begin", nil).OK().Text("result.secret")
	code, _ := totp.GenerateCode(secret, g.Now()) // a bad secret gives a code that is refused
	return c.Bearer(c.Post("/_me/factors/totp/_confirm", object{"code": code}).OK().Text("result.login.jwt"))
}
