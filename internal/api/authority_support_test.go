package api_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
)

// world is a gateway with an admin who stays, the user ada, and the holders of one kind of credential.
type world struct {
	t      *testing.T
	g      *enginetest.Gateway
	anyone enginetest.Client
	users  int
	// shared is the holder whose account no call has spoilt yet, if there is one.
	shared *holder
}

// holder is an admin with one credential under test, and another session.
type holder struct {
	*world
	kuid       string
	credential func() enginetest.Client
	// forSite is set if the credential works only on the gated site.
	forSite      bool
	other        enginetest.Client
	otherSession string
}

func newWorld(t *testing.T) *world {
	g := enginetest.Start(t)
	w := &world{t: t, g: g, anyone: g.Anonymous()}
	w.createUser("root", identity.Admin, true)
	w.createUser("ada", identity.Default, true)
	return w
}

func (w *world) server() *api.Server { return w.g.Engine.Gate.Server }

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) createUser(kuid, profile string, hasPassword bool) {
	user := accounts.NewUser{Kuid: kuid, Content: jsonx.Object{identity.ProfilesKey: jsonx.Raw([]string{profile})}}
	if hasPassword {
		user.Credentials = jsonx.Object{accounts.LocalStrategy: json.RawMessage(`{"username": "` + kuid + `", ` + hashed + `}`)}
	}
	_, err := w.server().CreateUser(w.t.Context(), user)
	w.must(err)
}

// holder returns one whose account suits a call. Only the latest is used, since a mint may move the clock.
func (w *world) holder(give mint, setUp need) *holder {
	if setUp == sharesUser && w.shared != nil {
		return w.shared
	}
	w.users++
	h := &holder{world: w, kuid: fmt.Sprint("holder-", w.users)}
	w.createUser(h.kuid, identity.Admin, setUp == withPassword)
	other := h.login(session.Wish{})
	h.other, h.otherSession = w.anyone.Bearer(other.Token), other.Record.Session
	if setUp == withEndlessKey {
		newKey(h.other, "?_id="+h.kuid)
	}
	give(h)
	if w.shared = nil; setUp == sharesUser {
		w.shared = h
	}
	return h
}

func (h *holder) hold(c enginetest.Client) { h.credential = func() enginetest.Client { return c } }

func (h *holder) login(wish session.Wish) session.Issued {
	user, err := h.server().Dir.User(h.t.Context(), h.kuid)
	h.must(err)
	issued, err := h.server().Sessions.Login(h.t.Context(), user, accounts.LocalStrategy, wish)
	h.must(err)
	return issued
}

// send makes a call by its last route, on a gated site if the credential is for one and the action is served there.
func (h *holder) send(row api.Row, a attempt) *enginetest.Response {
	c, routes := h.credential(), row.Routes
	if h.forSite && len(row.GatedRoutes) > 0 {
		c, routes = c.App(), row.GatedRoutes
	}
	route := routes[len(routes)-1]
	fill := strings.NewReplacer("$me", h.kuid, "$session", h.otherSession)
	query := fill.Replace(a.args)
	args, err := url.ParseQuery(query)
	if err != nil {
		h.t.Fatal(err)
	}
	path := placeholder.ReplaceAllStringFunc(route[1], func(name string) string { return args.Get(name[1:]) })
	return c.Do(route[0], path+"?"+query, fill.Replace(a.body))
}

// A mint gives a holder one kind of credential.
type mint func(h *holder)

const siteHost = "app.example.com"

func fromAPI(h *holder) { h.hold(h.anyone.Bearer(h.login(session.Wish{}).Token)) }

func fromPage(h *holder) { h.hold(h.anyone.Cookie(h.login(session.Wish{Page: true}).Token)) }

func strong(h *holder) { h.hold(h.anyone.Bearer(h.login(session.Wish{Strong: true}).Token)) }

func cookieAuth(h *holder) { inCookie(fromAPI)(h) }

// inCookie trades a token for a cookie.
func inCookie(parent mint) mint {
	return func(h *holder) {
		parent(h)
		h.hold(h.anyone.Cookie(h.credential().Post("/_refreshToken?cookieAuth", nil).OK().SetCookie("authToken").Value))
	}
}

func halfLogin(h *holder) {
	h.must(h.server().Dir.ChangeState(h.t.Context(), h.kuid, func(s *identity.State) { s.Factors.TOTP = "JBSWY3DPEHPK3PXP" }))
	fromAPI(h)
}

func handedOver(h *holder) {
	issued, err := h.server().Sessions.HandOver(h.t.Context(), h.login(session.Wish{Page: true}).Record.Digest, siteHost)
	h.must(err)
	h.hold(h.anyone.Cookie(issued.Token))
	h.forSite = true
}

func keyOf(query string) mint {
	return func(h *holder) { h.hold(newKey(h.other, query)) }
}

// endlessKeyOf asks for a key that never expires, which is not what it must get.
func endlessKeyOf(parent mint) mint {
	return func(h *holder) {
		parent(h)
		h.hold(newKey(h.credential(), ""))
	}
}

func tokenOf(parent mint) mint {
	return func(h *holder) {
		parent(h)
		h.hold(newToken(h.credential(), "").With("Cookie"))
	}
}

// singleUseOf makes a new token for each call.
func singleUseOf(parent mint) mint {
	return func(h *holder) {
		parent(h)
		maker := h.credential()
		h.credential = func() enginetest.Client { return newToken(maker, "?singleUse").With("Cookie") }
	}
}

// later waits until the login is no longer recent.
func later(m mint) mint {
	return func(h *holder) {
		m(h)
		h.g.Advance(session.Recent + time.Second)
	}
}
