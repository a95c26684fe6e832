package local

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/strategies"
)

// unsalted is Kuzzle's cheapest form of "password".
const unsalted = `"userPassword":"5e884898da28047151d0e56f8dc6292773603d0d6aabbdd62a11ef721d1542d8","userSalt":"","algorithm":"sha256","stretching":false,"encryption":"hash"`

func TestKuzzlesDocumentsImport(t *testing.T) {
	var file struct {
		Vectors []struct {
			Password         string
			HistoryPasswords []string
			Document         struct {
				ID     json.RawMessage `json:"_id"`
				Source jsonx.Object    `json:"_source"`
			}
		}
	}
	r := withPolicies(t, `{"forbidReusedPasswordCount":3}`)
	text, err := os.ReadFile("../../internal/passhash/testdata/password-vectors.json")
	r.want(err, "ok")
	r.want(json.Unmarshal(text, &file), "ok")
	for i, v := range file.Vectors {
		kuid := fmt.Sprint("kuid-vector-", i+1)
		r.host.PutUser(strategies.User{Kuid: kuid})
		v.Document.Source["username"] = v.Document.ID
		r.want(r.create("", kuid, string(jsonx.Raw(v.Document.Source))), "ok")
		r.want(r.login(fmt.Sprintf("user%02d", i+1), v.Password), "ok")
		for _, earlier := range v.HistoryPasswords {
			r.want(r.update(kuid, kuid, pair("renamed", earlier)), "400 reused_password")
		}
	}
	if got := strings.Count(fmt.Sprint(r.host.Stored()), `"hash":"$argon2id$`); got == 0 || got != len(file.Vectors) {
		t.Errorf("%d of %d hashes were upgraded", got, len(file.Vectors))
	}
}

func TestAnUpgradeIsNoChangeOfPassword(t *testing.T) {
	r := withPolicies(t, `{"expiresAfter":"2h","mustChangePasswordIfSetByAdmin":true}`)
	anHourAgo := r.host.Now().Add(-time.Hour).UnixMilli()
	r.want(r.create("root", "ada", fmt.Sprintf(`{"username":"ada",%s,"updater":"ada","_kuzzle_info":{"createdAt":1,"updatedAt":%d}}`, unsalted, anHourAgo)), "ok")
	r.want(r.login("ada", "password"), "ok")
	r.host.Advance(61 * time.Minute)
	r.want(r.login("ada", "password"), "401 expired_password")

	r.want(r.create("root", "bob", `{"username":"bob",`+unsalted+`,"updater":null}`), "ok")
	r.want(r.login("bob", "password"), "401 must_change_password")
	r.want(r.login("bob", "password"), "401 must_change_password")

	r.want(r.create("", "root", `{"username":"root",`+unsalted+`,"_kuzzle_info":{"createdAt":1,"updatedAt":null}}`), "ok")
	r.want(r.login("root", "password"), "401 expired_password")
	if stored := fmt.Sprint(r.host.Stored()); strings.Contains(stored, "$kuzzle$") || r.host.Ended("ada") != 0 {
		t.Errorf("ended = %d, stored = %s", r.host.Ended("ada"), stored)
	}
}

func TestConfiguredSettingsDescribeHashesThatNameNone(t *testing.T) {
	r := newRig(t, `{"imported_hashes":{"algorithm":"sha256","encryption":"hash","stretching":false},
		"password_policies":[{"appliesTo":"*","forbidReusedPasswordCount":2}]}`)
	bare := func(password string) string {
		return fmt.Sprintf(`"userSalt":"","userPassword":"%x"`, sha256.Sum256([]byte(password)))
	}
	r.want(r.create("root", "ada", `{"username":"ada",`+bare("present")+`,"passwordHistory":[{`+bare("earlier")+`}]}`), "ok")
	r.want(r.login("ada", "present"), "ok")
	r.want(r.update("ada", "ada", pair("ada", "earlier")), "400 reused_password")

	own := fmt.Sprintf(`{"username":"bob","userSalt":"","algorithm":"sha512","userPassword":"%x"}`, sha512.Sum512([]byte("present")))
	r.want(r.create("root", "bob", own), "ok")
	r.want(r.login("bob", "present"), "ok")
}

func TestImportRefusals(t *testing.T) {
	r := withPolicies(t, `{"forbidReusedPasswordCount":2}`)
	good := `{"username":"ada",` + unsalted + `}`
	r.want(r.create("ada", "ada", good), "403")
	r.want(r.create("root", "ada", `{`+unsalted+`}`), "400")
	for _, extra := range []string{
		`"password":"pw"`, `"kuid":"bob"`, `"pepper":true`, `"digest":"base64"`, `"algorithm":"md5"`,
		`"stretching":"no"`, `"userPassword":""`, `"passwordHistory":[{}]`, `"_kuzzle_info":{"createdAt":"then"}`,
	} {
		r.want(r.create("root", "ada", `{"username":"ada",`+unsalted+`,`+extra+`}`), "400")
	}
	r.want(r.create("root", "ada", good), "ok")
	r.want(r.update("ada", "ada", good), "403")
	r.want(r.update("root", "ada", good), "400")
}
