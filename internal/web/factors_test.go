package web_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-webauthn/webauthn/protocol"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/gate"
)

const verifyRoute = "/_me/factors/_verify"

// halfLogin is the first step of a login over the API.
func halfLogin(g *enginetest.Gateway, username string) enginetest.Client {
	r := g.Anonymous().Login(username, enginetest.Password).Fails(fault.SecondFactorRequired).Has("result", "null")
	return g.Anonymous().Bearer(r.Text("error.props.0"))
}

func jwtOf(c enginetest.Client, r *enginetest.Response) enginetest.Client {
	return c.Bearer(r.OK().Text("result.jwt"))
}

func TestAHalfFinishedLoginOpensNothing(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	phone, _, _ := enrolApp(g, g.Account("root", "admin"))
	half := halfLogin(g, "root")

	open := " auth:logout auth:verifySecondFactor auth:getMyFactors auth:getPasskeyChallenge auth:confirmTotp auth:confirmPasskey "
	for controller, actions := range api.Catalogue() {
		for _, action := range actions {
			if !strings.Contains(open, " "+controller+":"+action+" ") {
				half.Post("/_query", object{"controller": controller, "action": action}).Fails(fault.SecondFactorRequired)
			}
		}
	}
	half.App().Get("/page").Fails(fault.SecondFactorRequired)
	g.Anonymous().Post("/_checkToken", object{"token": half.Token}).Has("result.valid", "false")
	half.Cookie(half.Token).Browser().Get("/page").HasHeader("Location", "/_auth/verify?next=%2Fpage")
	for _, page := range []string{"/_auth/account", "/_auth/admin", "/_auth/totp", "/_auth/passkey"} {
		if to := half.Cookie(half.Token).Get(page).Is(http.StatusFound).Header.Get("Location"); !strings.HasPrefix(to, "/_auth/verify?") {
			t.Errorf("%s leads to %s", page, to)
		}
	}

	done := half.Post(verifyRoute, object{"code": phone.next()}).Has("result.ttl", "3600000")
	jwtOf(half, done).App().Get("/page").Reached()
	half.App().Get("/page").Is(http.StatusUnauthorized)

	late := halfLogin(g, "root")
	g.Advance(10*time.Minute - time.Millisecond)
	late.Get("/_me/factors").OK()
	g.Advance(time.Millisecond)
	late.Post(verifyRoute, object{"code": phone.at(0)}).Fails(fault.TokenInvalid)
}

func TestNoPathGoesRoundTheSecondFactor(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) {
		o.Site.Rules = []gate.Rule{{Name: "billing", SecondFactor: true, When: &gate.Matcher{
			Match: func(r *http.Request, _ bool) (bool, error) { return r.URL.Path == "/billing", nil },
		}}}
	})
	root, ada := g.Admin("root"), g.Account("ada")
	newKey := func(c enginetest.Client) enginetest.Client {
		return c.Bearer(c.Post("/api-keys/_create", object{"description": "script"}).OK().Text("result._source.token"))
	}
	delegate := func(c enginetest.Client) enginetest.Client {
		return c.Bearer(c.Post("/_createToken", nil).OK().Text("result.token"))
	}
	other, weakKey, weakToken := g.Session("ada"), newKey(ada), delegate(ada)
	ada.App().Get("/billing").Fails(fault.SecondFactorRequired)
	ada.Browser().Get("/billing").HasHeader("Location", "/_auth/verify?next=%2Fbilling")

	phone, strong, _ := enrolApp(g, ada)
	for _, c := range []enginetest.Client{strong, newKey(strong), delegate(strong), jwtOf(strong, strong.Post("/_refreshToken", nil))} {
		c.App().Get("/billing").Reached()
	}
	for _, c := range []enginetest.Client{other, weakToken} {
		c.App().Get("/page").Fails(fault.SecondFactorRequired)
		c.Post("/_refreshToken", nil).Fails(fault.SecondFactorRequired)
	}
	// A script's key goes on working, and never becomes more than it was.
	for _, c := range []enginetest.Client{weakKey, newKey(weakKey), delegate(weakKey)} {
		c.App().Get("/page").Reached()
		c.App().Get("/billing").Fails(fault.SecondFactorRequired)
		c.Post(verifyRoute, object{"code": phone.at(30 * time.Second)}).Fails(fault.BadRequest)
		c.Delete("/_me/factors/totp").Fails(fault.SecondFactorRequired)
	}
	jwtOf(other, other.Post(verifyRoute, object{"code": phone.next()})).App().Get("/billing").Reached()

	token := root.Get("/_/password/resetToken/ada").OK().Text("result.resetToken")
	reset := g.Anonymous().Post("/_/password/reset", object{"token": token, "password": "a phrase of the thief's"}).Fails(fault.SecondFactorRequired)
	ada.Bearer(reset.Text("error.props.0")).Get("/_me").Fails(fault.SecondFactorRequired)
}

func TestACodeWorksOnce(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) { o.PerAccount.Failures = 0 })
	phone, ada, recovery := enrolApp(g, g.Account("ada"))
	g.Session("ada").Post(verifyRoute, object{"code": phone.at(0)}).Fails(fault.SecondFactorWrong)
	for _, code := range []string{phone.next(), strings.ToUpper(strings.ReplaceAll(recovery, "-", " "))} {
		var logins [8]enginetest.Client
		for i := range logins {
			logins[i] = g.Session("ada")
		}
		if got := enginetest.Race(8, func(i int) *enginetest.Response { return logins[i].Post(verifyRoute, object{"code": code}) }); got[200] != 1 || got[403] != 7 {
			t.Errorf("statuses %v, want one winner", got)
		}
	}
	ada.Get("/_me/factors").Has("result.recoveryCodes", "9").Lacks(phone.secret)

	g.Advance(5 * time.Minute)
	for _, offset := range []time.Duration{-time.Minute, time.Minute} {
		g.Session("ada").Post(verifyRoute, object{"code": phone.at(offset)}).Fails(fault.SecondFactorWrong)
	}
	for _, offset := range []time.Duration{-30 * time.Second, 30 * time.Second} {
		g.Session("ada").Post(verifyRoute, object{"code": phone.at(offset)}).OK()
	}
	if log := g.Log(); strings.Contains(log, phone.secret) || strings.Contains(log, recovery) {
		t.Errorf("a secret is in the log:\n%s", log)
	}
}

func TestWrongCodesAddUpAcrossLoginsUntilTheLockIsLifted(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, func(o *enginetest.Options) { o.PerAccount.Failures = 3 })
	root := g.Admin("root")
	phone, _, _ := enrolApp(g, g.Account("ada"))
	inOneStep := func(code string) *enginetest.Response {
		return g.Anonymous().Post("/_login/local", object{"username": "ada", "password": enginetest.Password, "secondFactor": code})
	}
	halfLogin(g, "ada").Post(verifyRoute, object{"code": "wrong"}).Fails(fault.SecondFactorWrong)
	inOneStep("wrong").Fails(fault.SecondFactorWrong).Lacks("kauth-")
	g.Restart()
	halfLogin(g, "ada").From("192.0.2.9").Post(verifyRoute, object{"code": "wrong"}).Fails(fault.SecondFactorWrong)
	inOneStep(phone.next()).Fails(fault.TooManyLogins)

	root.Get("/users/ada/_account").Has("result.locked", "true")
	root.Post("/users/ada/_unlock", nil).OK()
	root.Get("/users/ada/_account").Has("result.locked", "false")
	jwtOf(root, inOneStep(phone.next())).Get("/_me").Has("result._id", "ada")
}

func TestAProfileCanDemandASecondFactor(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	root := g.Admin("root")
	// Its role grants nothing of the gateway's, and enrolling still works.
	root.Put("/roles/app", object{"controllers": object{"wiki": object{"actions": object{"*": true}}}}).OK()
	root.Put("/profiles/staff", object{"policies": []object{{"roleId": "app"}}}).OK()
	ada := g.Account("ada", "staff")
	key := ada.Bearer(root.Post("/users/ada/api-keys/_create", object{"description": "old"}).OK().Text("result._source.token"))
	root.Put("/profiles/staff/_update", object{"requireSecondFactor": "yes"}).Fails(fault.InvalidType)
	root.Put("/profiles/staff/_update", object{"requireSecondFactor": true}).OK()
	for _, c := range []enginetest.Client{ada, key} {
		c.App().Get("/page").Fails(fault.SecondFactorRequired)
	}
	key.Post("/_me/factors/totp/_begin", nil).Fails(fault.LoginTooOld)

	rival := halfLogin(g, "ada")
	theirs := app{g, rival.Post("/_me/factors/totp/_begin", nil).OK().Text("result.secret")}
	_, strong, _ := enrolApp(g, halfLogin(g, "ada"))
	strong.App().Get("/page").Reached()
	rival.Post("/_me/factors/totp/_confirm", object{"code": theirs.at(0)}).Fails(fault.SecondFactorRequired)

	root.Put("/users/ada/_update", object{"profileIds": []string{"staff", "default"}}).OK()
	strong.Delete("/_me/factors/totp").Fails(fault.Precondition)
	root.Delete("/users/ada/factors").OK()
	strong.Get("/_me").Fails(fault.TokenInvalid)
	halfLogin(g, "ada").Get("/_me/factors").Has("result.totp", "false").Has("result.recoveryCodes", "0")
}

func TestManagingFactorsNeedsARecentLogin(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	phone, ada, recovery := enrolApp(g, g.Account("ada"))
	g.Advance(10 * time.Minute)
	for _, route := range []string{"totp/_begin", "passkeys/_begin", "recovery/_create"} {
		ada.Post("/_me/factors/"+route, nil).Fails(fault.LoginTooOld)
	}
	ada.Delete("/_me/factors/totp").Fails(fault.LoginTooOld)

	ada = jwtOf(ada, halfLogin(g, "ada").Post(verifyRoute, object{"code": phone.next()}))
	ada.Post("/_me/factors/recovery/_create", nil).OK()
	halfLogin(g, "ada").Post(verifyRoute, object{"code": recovery}).Fails(fault.SecondFactorWrong)
	ada.Delete("/_me/factors/totp").OK()
	ada.Get("/_me/factors").Has("result.recoveryCodes", "0")
	g.Anonymous().Login("ada", enginetest.Password).OK()
}

func withPasskeys(o *enginetest.Options) { o.Strategies["passkey"] = &accounts.Passkeys{} }

func TestPasskeys(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, withPasskeys)
	anyone, ada, laptop := g.Anonymous(), g.Account("ada"), newDevice()
	ada = ada.Bearer(addPasskey(ada, laptop).OK().Text("result.login.jwt"))
	addPasskey(ada, laptop).Fails(fault.Precondition)
	loginOptions := func() *enginetest.Response { return anyone.Post("/passkeys/_challenge?strategy=passkey", nil) }

	onPage := signIn(g, "ada")
	onPage = onPage.Cookie(cookieOf(onPage.Post(verifyRoute, laptop.get(onPage.Post("/passkeys/_challenge", nil))).OK()))
	onPage.Delete("/_me/credentials/local").Fails(fault.Precondition).Contains("passkey alone")
	answer := laptop.get(loginOptions())
	jwtOf(anyone, anyone.Post("/_login/passkey", answer)).Get("/_me/sessions").Has("result.hits.0.secondFactor", "true")
	anyone.Post("/_login/passkey", answer).Fails(fault.LoginRefused)

	for name, spoil := range map[string]func(*device){
		"another origin":    func(d *device) { d.origin = "https://app.example.com.evil.test" },
		"another domain":    func(d *device) { d.domain = "example.com" },
		"another key":       func(d *device) { d.key = newDevice().key },
		"no PIN":            func(d *device) { d.flags = protocol.FlagUserPresent },
		"a copy's counter":  func(d *device) { d.counter = 0 },
		"an unknown handle": func(d *device) { d.handle = encode([]byte("nobody")) },
	} {
		spoilt := *laptop
		spoil(&spoilt)
		t.Run(name, func(t *testing.T) {
			anyone.In(t).Post("/_login/passkey", spoilt.get(loginOptions())).Fails(fault.LoginRefused)
		})
	}
	stale := loginOptions()
	g.Advance(5 * time.Minute)
	anyone.Post("/_login/passkey", laptop.get(stale)).Fails(fault.LoginRefused)

	// As a second factor, a touch is enough, and a challenge is for one session.
	laptop.flags = protocol.FlagUserPresent
	half, other := halfLogin(g, "ada"), halfLogin(g, "ada")
	half.Post(verifyRoute, laptop.get(other.Post("/passkeys/_challenge", nil))).Fails(fault.SecondFactorWrong)
	half.Post(verifyRoute, laptop.get(loginOptions())).Fails(fault.SecondFactorWrong)
	stranger, bob := newDevice(), g.Account("bob")
	addPasskey(bob, stranger).OK()
	half.Post(verifyRoute, stranger.get(half.Post("/passkeys/_challenge", nil))).Fails(fault.SecondFactorWrong)
	ada = jwtOf(half, half.Post(verifyRoute, laptop.get(half.Post("/passkeys/_challenge", nil))))

	ada.Delete("/_me/credentials/passkey").Fails(fault.BadRequest)
	ada.Delete("/_me/credentials/local").OK()
	ada.Delete("/_me/factors/passkeys/" + encode([]byte(laptop.id))).Fails(fault.Precondition).Contains("last way")
	g.Admin("root").Delete("/users/bob").OK()
	anyone.Post("/_login/passkey", stranger.get(loginOptions())).Fails(fault.LoginRefused)
}

func TestAPasskeyWithoutACounterStillAnswersOnce(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t, withPasskeys)
	anyone, synced := g.Anonymous(), newDevice()
	const beforeZero = 1<<32 - 1
	synced.counter = beforeZero
	addPasskey(g.Account("ada"), synced).OK()
	synced.counter = beforeZero
	answer := synced.get(anyone.Post("/passkeys/_challenge?strategy=passkey", nil))
	if got := enginetest.Race(4, func(int) *enginetest.Response { return anyone.Post("/_login/passkey", answer) }); got[200] != 1 || got[401] != 3 {
		t.Errorf("statuses %v, want one winner", got)
	}
}

func TestPasskeyLimits(t *testing.T) {
	t.Parallel()
	g := enginetest.Start(t)
	_, ada, _ := enrolApp(g, g.User("ada"))
	body := newDevice().create(ada.Post("/_me/factors/passkeys/_begin", nil))
	body["name"] = strings.Repeat("é", 65)
	ada.Post("/_me/factors/passkeys/_confirm", body).Fails(fault.BadRequest)
	body["name"] = strings.Repeat("é", 64)
	ada.Post("/_me/factors/passkeys/_confirm", body).OK()
	for range 19 {
		addPasskey(ada, newDevice()).OK()
	}
	addPasskey(ada, newDevice()).Fails(fault.Precondition)
	g.Anonymous().Post("/passkeys/_challenge?strategy=local", nil).Fails(fault.UnknownStrategy)
}
