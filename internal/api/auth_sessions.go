package api

import (
	"context"
	"errors"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
)

var sessionActions = []action{
	{name: "login", http: "GET /_login/:strategy, POST /_login/:strategy, POST " + bareLogin,
		args: "strategy expiresIn? cookieAuth?", body: "credentials?",
		traits: harmless | unrecorded | atTheDoor | unmetered | zeroIsDefault | argsInBody, run: (*call).login,
		summary: "Logs in. Returns `{_id, jwt, expiresAt, ttl}`."},
	{name: "logout", http: "POST /_logout", args: "global? cookieAuth?",
		traits: harmless | unfinished | atTheDoor | unmetered, run: (*call).logout, summary: "Ends this session, or with `global` all of the user's."},
	{name: "checkToken", http: "POST /_checkToken", args: "cookieAuth?", body: "{token?}?",
		traits: harmless | atTheDoor, run: (*call).checkToken, summary: "Returns `{valid, kuid, expiresAt}` or `{valid, state}` for a token or the cookie."},
	{name: "refreshToken", http: "POST /_refreshToken", args: "expiresIn? cookieAuth?",
		traits: harmless | needsLogin, run: (*call).refreshToken, summary: "Replaces the token. The old one lasts for the grace period."},
	{name: "createToken", http: "POST /_createToken", args: "expiresIn? singleUse?",
		traits: needsLogin, run: (*call).createToken, summary: "Makes another token. Returns `{token, expiresAt, ttl, singleUse}`."},
	{name: "getStrategies", http: "GET /strategies",
		traits: harmless | atTheDoor, run: (*call).getStrategies, summary: "Lists the ways to log in."},
}

var passwordActions = []action{
	{name: "getResetPasswordToken", http: "GET /_plugin/" + identity.PasswordController + "/resetToken/:_id, GET /_/password/resetToken/:_id", args: "_id",
		traits: sensitive, run: (*call).getResetPasswordToken, summary: "Returns `{resetToken}`, which sets a user's password once."},
	{name: "reset", http: "POST /_plugin/" + identity.PasswordController + "/reset, POST /_/password/reset", args: "cookieAuth?", body: "{password, token}",
		traits: harmless | unrecorded | atTheDoor | onEverySite, run: (*call).resetPassword, summary: "Sets a password with a reset token, and logs in."},
	{name: "requestReset", http: "POST /_/password/_forgot", body: "{username}", right: "reset",
		traits: atTheDoor | onEverySite | harmless | unrecorded, run: (*call).requestReset, summary: "Mails a reset link. The answer is the same whether or not the account exists."},
}

type loginResult struct {
	ID        string `json:"_id"`
	JWT       string `json:"jwt,omitempty"`
	ExpiresAt int64  `json:"expiresAt"`
	TTL       int64  `json:"ttl"`
}

type acknowledged struct {
	Acknowledged bool `json:"acknowledged"`
}

var errCookieOnSocket = fault.CookieUnsupported.New("A WebSocket cannot set a cookie: make this call over HTTP.")

// enter answers with the session that start begins, in the body or in the cookie.
func (c *call) enter(ctx context.Context, inCookie bool, start func(session.Wish) (accounts.Entry, error)) (any, error) {
	inCookie = inCookie || c.Page
	if inCookie && c.onSocket {
		return nil, errCookieOnSocket
	}
	wish := session.Wish{TTL: c.expiresIn, Page: c.Page, Site: c.confinedTo}
	if inCookie && c.byCookie {
		wish.Replaces = c.caller.Token
	}
	entry, err := start(wish)
	if err == nil && entry.Record.Half {
		entry, err = c.finishLogin(ctx, entry)
	}
	if err != nil {
		return nil, err
	}
	if entry.Record.Half && !inCookie {
		// An error, so that no client takes it for a login. Kuzzle's SDK keeps only the props of one.
		refusal := *session.ErrUnfinished
		refusal.Props = []string{entry.Token}
		return nil, &refusal
	}
	if c.reply.Entry, c.reply.InCookie = &entry, inCookie; entry.Record.Half {
		return nil, session.ErrUnfinished
	}
	result := loginResult{ID: entry.Kuid, ExpiresAt: entry.ExpiresAt, TTL: entry.TTL}
	if !inCookie {
		result.JWT = entry.Token
	}
	return result, nil
}

// takeArgsFromBody reads the older form of a login.
func (c *call) takeArgsFromBody() {
	if c.Args.Has("strategy") || !c.Body.Has("strategy") {
		return
	}
	moved := jsonx.Object{"strategy": c.Body["strategy"]}
	if c.Body.Has("expiresIn") && !c.Args.Has("expiresIn") {
		moved["expiresIn"] = c.Body["expiresIn"]
	}
	c.Args, c.Body = jsonx.Merge(c.Args, moved), c.Body.Without("strategy", "expiresIn")
}

func (c *call) login(ctx context.Context) (any, error) {
	if redirector := c.Redirector(c.strategy); redirector != nil {
		return c.loginAtProvider(ctx, redirector)
	}
	if c.Body == nil || c.byLink {
		// Not counted as a failure, or any page could lock its visitors out with images.
		return nil, fault.LoginRefused.New("Missing credentials: send them in the body of a POST.")
	}
	return c.enter(ctx, c.cookieAuth, func(wish session.Wish) (accounts.Entry, error) {
		return c.Login(ctx, c.strategy, c.Body.Without(secondFactorKey), wish)
	})
}

func (c *call) logout(ctx context.Context) (any, error) {
	// Without a session nobody's others can be ended, and the answer must not say that they were.
	if !c.caller.LoggedIn() && (c.global || !c.cookieAuth) {
		c.reply.ClearCookie = c.staleCookie
		if c.staleCookie {
			return nil, session.ErrInvalid
		}
		return nil, c.refusal()
	}
	var err error
	if c.global && c.caller.MayEndOthers() {
		err = c.Sessions.EndSessions(ctx, c.caller.Kuid, "")
	} else {
		err = c.Sessions.Leave(ctx, c.caller.Token)
	}
	if err == nil && (c.cookieAuth || c.byCookie) {
		// During an outage the cookie stays, so that its owner can try again.
		err = c.logoutCookies(ctx)
		c.reply.ClearCookie = err == nil
	}
	return acknowledged{true}, err
}

// logoutCookies ends the session of every cookie of our name: a browser may hold several.
func (c *call) logoutCookies(ctx context.Context) error {
	for _, raw := range c.Cookies {
		caller, err := c.Sessions.Resolve(ctx, c.place(), raw)
		if err == nil {
			err = c.Sessions.Leave(ctx, caller.Token)
		} else if errors.Is(err, session.ErrInvalid) {
			err = c.Sessions.EndDormant(ctx, raw)
		}
		if err != nil && !errors.Is(err, session.ErrInvalid) {
			return err
		}
	}
	return nil
}

func (c *call) checkToken(ctx context.Context) (any, error) {
	type valid struct {
		Valid     bool   `json:"valid"`
		Kuid      string `json:"kuid"`
		ExpiresAt *int64 `json:"expiresAt"`
	}
	type invalid struct {
		Valid bool   `json:"valid"`
		State string `json:"state"`
	}
	tokens := c.Cookies
	if !c.cookieAuth {
		token, err := jsonx.Optional[string](c.Body, "token")
		if err != nil {
			return nil, err
		}
		if tokens = nil; token != "" {
			tokens = []string{token}
		}
	}
	if len(tokens) == 0 {
		return valid{Valid: true, Kuid: identity.AnonymousKuid}, nil
	}
	caller, err := c.Sessions.Resolve(ctx, c.place(), tokens...)
	if session.IsRefusal(err) {
		return invalid{State: fault.From(err).Message}, nil
	}
	if err != nil {
		return nil, err
	}
	expiresAt := int64(-1)
	if at := caller.Token.ExpiresAt(); !at.IsZero() {
		expiresAt = at.UnixMilli()
	}
	return valid{Valid: true, Kuid: caller.Kuid, ExpiresAt: &expiresAt}, nil
}

func (c *call) refreshToken(ctx context.Context) (any, error) {
	strategy, err := jsonx.Optional[string](c.Args, "strategy")
	if err != nil {
		return nil, err
	}
	if strategy != "" && strategy != accounts.LocalStrategy {
		return nil, fault.RefreshForbidden.New("A token cannot be refreshed through the strategy %q. Leave the argument out.", strategy)
	}
	// What came in a cookie goes back in one, or the browser would keep a dying token.
	return c.enter(ctx, c.cookieAuth || c.byCookie, func(wish session.Wish) (accounts.Entry, error) {
		issued, err := c.Sessions.Refresh(ctx, c.caller, wish.TTL)
		return accounts.Entry{Issued: issued}, err
	})
}

func (c *call) createToken(ctx context.Context) (any, error) {
	issued, err := c.Sessions.Delegate(ctx, c.caller, c.Client.Where(), c.expiresIn, c.singleUse)
	return struct {
		Token     string `json:"token"`
		ExpiresAt int64  `json:"expiresAt"`
		TTL       int64  `json:"ttl"`
		SingleUse bool   `json:"singleUse"`
	}{issued.Token, issued.ExpiresAt, issued.TTL, c.singleUse}, err
}

func (c *call) getStrategies(context.Context) (any, error) { return orEmpty(c.StrategyNames()), nil }

func (c *call) getResetPasswordToken(ctx context.Context) (any, error) {
	token, err := c.ResetToken(ctx, c.id)
	return struct {
		ResetToken string `json:"resetToken"`
	}{token}, err
}

func (c *call) resetPassword(ctx context.Context) (any, error) {
	password, errPassword := jsonx.Required[string](c.Body, "password")
	token, errToken := jsonx.Required[string](c.Body, "token")
	if errPassword != nil || errToken != nil {
		return nil, fault.BadRequest.New("The body needs a password and a token, both as text.")
	}
	return c.enter(ctx, c.cookieAuth, func(wish session.Wish) (accounts.Entry, error) {
		return c.ResetPassword(ctx, token, password, wish)
	})
}

func (c *call) requestReset(ctx context.Context) (any, error) {
	username, err := jsonx.Required[string](c.Body, "username")
	if err != nil {
		return nil, err
	}
	return acknowledged{true}, c.RequestReset(ctx, username)
}

// orEmpty keeps a list from being written as null.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}
