package local

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/passhash"
	"github.com/kuidgate/kuidgate/strategies"
	"github.com/kuidgate/kuidgate/strategies/strategytest"
)

func TestConformance(t *testing.T) {
	strategytest.Run(t, strategytest.Suite{
		New: func(t *testing.T) strategies.Strategy {
			s, err := New(Config{})
			if err != nil {
				t.Fatal(err)
			}
			return s
		},
		Sample: func(n int) strategytest.Sample {
			name, password := fmt.Sprint("user", n), fmt.Sprint("secret-", n)
			return strategytest.Sample{Credentials: pair(name, password), WrongLogin: pair(name, "wrong"), Secret: password, ID: name}
		},
	})
}

func pair(username, password string) string {
	return string(jsonx.Raw(map[string]string{"username": username, "password": password}))
}

// rig has the users ada and bob, with the profile staff and the role editor
// for ada, and root, who has the role admin.
type rig struct {
	*testing.T
	s    *Strategy
	host *strategytest.Host
}

func newRig(t *testing.T, config string) rig {
	t.Helper()
	s, err := load(config)
	r := rig{t, s, strategytest.NewHost("local")}
	r.want(err, "ok")
	r.want(s.Init(r.host), "ok")
	r.host.PutUser(strategies.User{Kuid: "ada", Profiles: []string{"staff"}, Roles: []string{"default", "editor"}})
	r.host.PutUser(strategies.User{Kuid: "bob", Profiles: []string{"default"}, Roles: []string{"default"}})
	r.host.PutUser(strategies.User{Kuid: "root", Profiles: []string{"admin"}, Roles: []string{"admin"}})
	return r
}

func load(text string) (*Strategy, error) {
	var config Config
	if err := json.Unmarshal([]byte(text), &config); err != nil {
		return nil, err
	}
	return New(config)
}

func (r rig) change(actor, kuid, body string) strategies.Change {
	user, _ := r.host.User(r.Context(), kuid)
	return strategies.Change{User: user, Credentials: []byte(body), Actor: actor, Self: actor == kuid}
}

func (r rig) create(actor, kuid, body string) error {
	_, err := r.host.Apply(r.Context(), r.s, r.change(actor, kuid, body))
	return err
}

func (r rig) update(actor, kuid, body string) error {
	change := r.change(actor, kuid, body)
	change.Partial = true
	_, err := r.host.Apply(r.Context(), r.s, change)
	return err
}

func (r rig) delete(actor, kuid, body string) error {
	return r.host.Transact(r.Context(), func(ctx context.Context) error { return r.s.Delete(ctx, r.change(actor, kuid, body)) })
}

func (r rig) login(username, password string) error {
	_, err := r.host.Verify(r.Context(), r.s, strategies.Login{Credentials: []byte(pair(username, password))})
	return err
}

// want compares an outcome with "ok", "refused" for a failed login, a status,
// or a status and the end of an id. It returns the rejection's reset token.
func (r rig) want(err error, want string) string {
	r.Helper()
	got, token := "ok", ""
	if rejection, is := errors.AsType[*strategies.Rejection](err); is {
		id := strings.TrimPrefix(rejection.ID, "plugin.kuzzle-plugin-auth-passport-local.")
		got, token = strings.TrimSpace(fmt.Sprint(rejection.Status, " ", id)), rejection.ResetToken
		if rejection.Status == 0 && token == "" {
			got = "refused"
		}
	} else if err != nil {
		got = "fault"
	}
	if got != want {
		r.Fatalf("got %s (%v), want %s", got, err, want)
	}
	return token
}

func TestUsernamesAreComparedLooselyAndShownAsTyped(t *testing.T) {
	r := newRig(t, `{}`)
	r.want(r.create("root", "ada", pair(" Zoe\u0308 Straße\n", "pw")), "ok")
	for _, spelling := range []string{"zoë straße", "\tZOE\u0308 STRASSE "} {
		r.want(r.login(spelling, "pw"), "ok")
		r.want(r.create("root", "bob", pair(spelling, "pw")), "412")
		if got, err := r.s.GetByID(t.Context(), spelling); got != (info{"Zo\u00eb Straße", "ada"}) {
			t.Errorf("GetByID(%q) = %v, %v", spelling, got, err)
		}
		if got := r.s.Account(strategies.Login{Credentials: []byte(pair(spelling, ""))}); got != "zoë strasse" {
			t.Errorf("Account(%q) = %q", spelling, got)
		}
	}
	r.want(r.login("zoe straße", "pw"), "refused")
	r.want(r.login("zoë straße", "PW"), "refused")
	for _, same := range [][2]string{{"ΟΔΟΣ", "οδος"}, {"Ꭰ", "ꭰ"}, {"\u212a", "k"}} {
		if fold(same[0]) != fold(same[1]) {
			t.Errorf("%q fold apart", same)
		}
	}
}

func TestRenameKeepsThePasswordAndSessions(t *testing.T) {
	r := newRig(t, `{}`)
	r.want(r.create("root", "ada", pair("ada", "pw")), "ok")
	r.want(r.update("ada", "ada", `{"username":"ADA"}`), "ok")
	r.want(r.login("ada", "pw"), "ok")
	r.want(r.update("ada", "ada", `{"username":"countess"}`), "ok")
	r.want(r.login("countess", "pw"), "ok")
	r.want(r.login("ada", "pw"), "refused")
	if r.host.Ended("ada") != 0 || len(r.host.Stored()) != 2 {
		t.Errorf("ended = %d, stored = %v", r.host.Ended("ada"), r.host.Stored())
	}
}

func TestBadCredentials(t *testing.T) {
	r := newRig(t, `{}`)
	for _, body := range []string{
		`{"username":"ada"}`, `{"password":"pw"}`, `{"username":"ada","password":1}`, `{"USERNAME":"ada","password":"pw"}`,
		`{"username":"ada","password":"pw","kuid":"root"}`, `[]`,
		pair("  ", "pw"), pair("a\x00b", "pw"), pair("a\nb", "pw"), pair("a\u202eb", "pw"), pair("a\u200bb", "pw"), pair("ada", ""),
		pair(strings.Repeat("é", 257), "pw"), pair(strings.Repeat("e\u0301", 100000), "pw"), pair("ada", strings.Repeat("p", 4097)),
	} {
		r.want(r.create("root", "ada", body), "400")
	}
	r.want(r.update("root", "ada", `{"password":"pw"}`), "412")
	r.want(r.delete("root", "ada", `{}`), "412")

	name, password := strings.Repeat("e\u0301", 256), strings.Repeat("p", 4096)
	r.want(r.create("root", "ada", pair(name, password)), "ok")
	r.want(r.login(name, password), "ok")
	r.want(r.login(name, password+"p"), "refused")
	r.want(r.create("root", "ada", pair("other", "pw")), "412")
	for _, body := range []string{`{}`, `{"username":""}`, `{"kuid":"root","username":"ada"}`} {
		r.want(r.update("root", "ada", body), "400")
	}
}

func TestEveryRefusedLoginCostsTheSame(t *testing.T) {
	r := newRig(t, `{}`)
	r.want(r.create("root", "ada", pair("ada", "pw")), "ok")
	r.want(r.create("root", "bob", `{"username":"bob",`+unsalted+`}`), "ok")
	for _, username := range []string{"ada", "bob", "nobody"} {
		if work := passhash.Measure(func() { r.want(r.login(username, "wrong"), "refused") }); work != (passhash.Work{Argon2: 1, PBKDF2: 1}) {
			t.Errorf("%s: work = %+v", username, work)
		}
	}
	r.host.PutUser(strategies.User{Kuid: "ada", Disabled: true})
	if work := passhash.Measure(func() { r.want(r.login("ada", "pw"), "refused") }); work != (passhash.Work{Argon2: 1, PBKDF2: 1}) {
		t.Errorf("a disabled user's right password: work = %+v", work)
	}
}

func TestRequirePassword(t *testing.T) {
	r := newRig(t, `{"require_password":true,"password_policies":[{"forbid_reused_password_count":1}]}`)
	r.want(r.create("ada", "ada", pair("Ada", "first")), "ok")
	r.want(r.update("ada", "ada", `{"password":"second"}`), "400")
	r.want(r.update("ada", "ada", `{"username":"countess"}`), "400")
	r.want(r.delete("ada", "ada", `{}`), "400")
	r.want(r.delete("ada", "ada", `{"currentPassword":"wrong"}`), "403")
	// The right guess is in "password", and must not show as reused_password.
	r.want(r.update("ada", "ada", `{"username":"fresh","password":"first","currentPassword":"wrong"}`), "403")
	r.want(r.s.Validate(t.Context(), r.change("ada", "ada", pair("ada", "first"))), "ok")
	if got := r.host.Failures("ada"); got != 2 {
		t.Errorf("two wrong guesses counted as %d", got)
	}

	work := passhash.Measure(func() { r.want(r.update("ada", "ada", `{"password":"second","currentPassword":"first"}`), "ok") })
	if work.Argon2 != 3 {
		t.Errorf("work = %+v, want one hash each to confirm, to check reuse and to store", work)
	}
	if stored := fmt.Sprint(r.host.Stored()); strings.Contains(stored, "first") {
		t.Errorf("currentPassword is stored: %s", stored)
	}
	r.want(r.update("root", "ada", `{"password":"third"}`), "ok")
	r.want(r.delete("ada", "ada", `{"currentPassword":"third"}`), "ok")
}

func TestCurrentPasswordIsThrottled(t *testing.T) {
	r := newRig(t, `{"require_password":true}`)
	r.want(r.create("root", "ada", `{"username":"ada",`+unsalted+`}`), "ok")
	for range strategytest.MaxFailures {
		r.want(r.delete("ada", "ada", `{"currentPassword":"wrong"}`), "403")
	}
	if err := r.delete("ada", "ada", `{"currentPassword":"password"}`); !errors.Is(err, strategytest.ErrLimited) {
		t.Errorf("err = %v, want ErrLimited", err)
	}
}

func TestSearch(t *testing.T) {
	r := newRig(t, `{}`)
	r.want(r.create("root", "ada", `{"username":"Ada",`+unsalted+`}`), "ok")
	r.want(r.create("root", "bob", `{"username":"userSalt",`+unsalted+`}`), "ok")
	hits, err := r.s.Search(t.Context(), strategies.Query{Body: []byte(`{"query":{"term":{"username":"userSalt"}}}`), Size: 10})
	if err != nil || hits.Total != 1 || hits.Hits[0].Kuid != "bob" {
		t.Errorf("Search = %+v, %v", hits, err)
	}
	_, err = r.s.Search(t.Context(), strategies.Query{Body: []byte(`{"query":{"term":{"userSalt":"0"}}}`)})
	r.want(err, "403")

	for _, c := range [][3]string{
		{"elasticsearch", `{"query":{"bool":{"must":[{"prefix":{"username":{"value":"a","boost":2}}}]}},"sort":["kuid",{"username":{"order":"desc"}}]}`, "ok"},
		{"elasticsearch", `{"query":{"bool":{"should":[{"prefix":{"userPassword":"a"}}]}}}`, "403"},
		{"elasticsearch", `{"query":{"wildcard":{"passwordHistory.userSalt":"a*"}}}`, "403"},
		{"elasticsearch", `{"query":{"term":{"kuid":"ada"}}}`, "403"},
		{"elasticsearch", `{"sort":"userPassword"}`, "403"},
		{"elasticsearch", `{"sort":[{"userSalt":"asc"}]}`, "403"},
		{"elasticsearch", `{"sort":["hash"]}`, "400"},
		{"elasticsearch", `{"query":{"match_all":{}}}`, "400"},
		{"elasticsearch", `{"query":{"equals":{"username":"a"}}}`, "400"},
		{"elasticsearch", `{"aggs":{}}`, "400"},
		{"elasticsearch", `[]`, "400"},
		{"koncorde", `{"query":{"or":[{"equals":{"username":"a"}},{"not":{"in":{"username":["b"]}}}]}}`, "ok"},
		{"koncorde", `{"query":{"equals":{"userPassword":"a"}}}`, "403"},
		{"koncorde", `{"query":{"exists":"userPassword"}}`, "400"},
	} {
		t.Run(c[1], func(t *testing.T) {
			rig{T: t}.want(checkSearch(strategies.Query{Lang: c[0], Body: []byte(c[1])}), c[2])
		})
	}
}
