package api_test

import (
	"cmp"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/session"
)

// power is a group of calls that a credential may make all or none of. Every holder is an admin, so no right is missing.
type power string

const (
	leave      power = "log out"
	endAll     power = "end all sessions by logging out"
	challenge  power = "ask for a passkey's challenge"
	seeFactors power = "list second factors"
	stepUp     power = "show a second factor"
	onSite     power = "ask what a gated site needs"
	renew      power = "refresh"
	use        power = "read, make tokens, edit ordinary content and shut others out"
	endOwn     power = "revoke its user's sessions"
	administer power = "make keys, and change others"
	lockOwn    power = "change its own account in a way that needs no recent login"
	takeOwn    power = "change how its own account is entered"
	factors    power = "change second factors"
)

var (
	everyPower = []power{leave, endAll, challenge, seeFactors, stepUp, onSite, renew, use, endOwn, administer, lockOwn, takeOwn, factors}
	asKey      = []power{leave, endAll, challenge, seeFactors, onSite, use, endOwn, administer}
	asTicket   = []power{leave, challenge, seeFactors, onSite, use, administer}
)

func but(powers []power, lacking ...power) []power {
	return slices.DeleteFunc(slices.Clone(powers), func(p power) bool { return slices.Contains(lacking, p) })
}

func and(powers []power, more ...power) []power { return slices.Concat(powers, more) }

// credentialKinds is the rule: each kind of credential, and all that it may do.
var credentialKinds = []struct {
	name string
	mint mint
	may  []power
}{
	{"page session", fromPage, everyPower},
	{"page session, later", later(fromPage), but(everyPower, administer, takeOwn, factors)},
	{"token of a page session", tokenOf(fromPage), everyPower},
	{"token of a page session, later", later(tokenOf(fromPage)), but(everyPower, administer, takeOwn, factors)},
	{"API token", fromAPI, everyPower},
	{"API token with a second factor", strong, everyPower},
	{"token of an API token", tokenOf(fromAPI), everyPower},
	{"token of an API token, later", later(tokenOf(fromAPI)), but(everyPower, factors)},
	{"token of an API token with a second factor", tokenOf(strong), everyPower},
	{"cookieAuth cookie", cookieAuth, everyPower},
	{"cookieAuth cookie, later", later(cookieAuth), but(everyPower, factors)},
	{"token of a cookieAuth cookie", tokenOf(cookieAuth), everyPower},
	// These two cannot make a token, which is part of use.
	{"half-finished login", halfLogin, []power{leave, challenge, seeFactors, stepUp}},
	{"handed-over cookie", handedOver, []power{leave, endAll, challenge, onSite, renew}},
	{"single-use token", singleUseOf(fromAPI), asTicket},
	{"single-use token of a page session", singleUseOf(fromPage), asTicket},
	{"single-use token of an endless key", singleUseOf(keyOf("")), asTicket},
	{"single-use token of an expiring key", singleUseOf(keyOf("?expiresIn=1h")), asTicket},
	{"token of a single-use token", tokenOf(singleUseOf(fromAPI)), and(asTicket, renew)},
	{"token of a page session's single-use token", tokenOf(singleUseOf(fromPage)), and(asTicket, renew)},
	{"endless key", keyOf(""), and(asKey, lockOwn, takeOwn)},
	{"token of an endless key", tokenOf(keyOf("")), and(asKey, lockOwn, takeOwn, renew)},
	{"expiring key", keyOf("?expiresIn=1h"), asKey},
	{"token of an expiring key", tokenOf(keyOf("?expiresIn=1h")), and(asKey, renew)},
	{"cookieAuth cookie of an expiring key's token", inCookie(tokenOf(keyOf("?expiresIn=1h"))), and(asKey, renew)},
	{"key of an expiring key", endlessKeyOf(keyOf("?expiresIn=1h")), asKey},
}

// The fields of a token. Some kind above sets each of the first, and the others cannot change what it may do.
var (
	decidingFields = strings.Fields("expiresAt Session Page SingleUse ViaSingleUse Strong Half ViaPage Ceiling Key Site ProvedAt")
	otherFields    = strings.Fields("owner lastSeen recorded terms Kuid Digest Idle Asked Strategy ProviderSession Epoch")
)

// attempt is one call. In its arguments, $me is the holder's kuid and $session that of another of their sessions.
type attempt struct {
	action, args, body string
	// status is the answer to a credential that may make the call, if that is not 200.
	status int
	// refusedAs is the status for one that may not, where the refusal of the call before leaves nothing to refuse.
	refusedAs int
	// setUp is what the holder's account needs first.
	setUp need
}

type need int

const (
	// sharesUser leaves the account good for the next call. Any other need gets a user of its own.
	sharesUser need = iota
	ownUser
	withPassword
	withEndlessKey
)

const (
	resets = identity.PasswordController
	// hashed spares the hashing. No password matches it.
	hashed    = `"userSalt": "", "algorithm": "sha1", "encryption": "hash", "userPassword": "0000000000000000000000000000000000000000"`
	newName   = `{"username": "$me-2"}`
	newEmail  = `{"email": "holder@example.com"}`
	ofDefault = `{"profileIds": ["default"]}`
	ownLocal  = "strategy=local&_id=$me"
	adasLocal = "strategy=local&_id=ada"
)

// callsOf holds every action, and again for each target that changes the answer.
var callsOf = map[power][]attempt{
	leave:  {{action: "auth:logout", setUp: ownUser}},
	endAll: {{action: "auth:logout", args: "global", setUp: ownUser}},
	renew:  {{action: "auth:refreshToken", setUp: ownUser}},
	stepUp: {{action: "auth:verifySecondFactor", body: `{"code": "wrong"}`, status: fault.SecondFactorWrong.Status}},

	challenge:  {{action: "auth:getPasskeyChallenge"}},
	seeFactors: {{action: "auth:getMyFactors"}},
	onSite: append(plain("auth:checkToken auth:getStrategies auth:getCurrentUser auth:getMyRights server:publicApi", "", ""),
		attempt{action: "auth:checkRights", body: readerWish},
		attempt{action: "auth:login", args: "strategy=local", status: fault.LoginRefused.Status},
		attempt{action: resets + ":reset", body: `{"password": "x", "token": "x"}`, status: 400},
		attempt{action: resets + ":requestReset", body: `{"username": "ada"}`, status: 412},
	),
	use: slices.Concat(
		plain(`auth:createToken auth:searchApiKeys auth:getMyAccount auth:listMySessions
			security:getAllCredentialFields security:searchUsers security:searchProfiles security:searchRoles
			security:getUserMapping security:getProfileMapping security:getRoleMapping security:listAccounts
			security:searchAudit security:getAuditStats admin:revokeAssertionKeys
			server:adminExists server:capabilities server:healthCheck server:info server:now server:openapi`, "", ""),
		plain(`security:getUser security:getUserRights security:getUserStrategies security:getAccount security:listSessions
			security:revokeTokens security:unlockLogin security:disableUser`, "_id=ada", ""),
		plain("security:getRole security:getProfile security:getProfileRights", "_id=default", ""),
		plain("security:mGetUsers security:mGetRoles security:mGetProfiles", "", `{"ids": ["default"]}`),
		plain(`auth:credentialsExist security:hasCredentials security:getCredentials security:getCredentialsById
			security:getCredentialFields security:searchUsersByCredentials`, adasLocal, ""),
		plain("auth:validateMyCredentials security:validateCredentials", ownLocal, newCredentials),
		[]attempt{
			{action: "auth:updateSelf", body: `{"theme": "dark"}`},
			{action: "auth:getMyCredentials", args: ownLocal, setUp: withPassword},
			{action: "security:checkRights", args: "userId=ada", body: readerWish},
			{action: "security:getKuid", args: "name=ada"},
			{action: "security:searchApiKeys", args: "userId=ada"},
			{action: "security:refresh", args: "collection=users"},
			{action: "security:explain", args: "_id=ada&method=GET&url=https://app.example.com/"},
			{action: "security:scrollUsers", args: "scrollId=x", status: 404},
			{action: "security:scrollProfiles", args: "scrollId=x", status: 404},
			{action: "security:revokeSession", args: "_id=ada&sessionId=x", status: 404},
			{action: "security:deleteApiKey", args: "userId=ada&_id=x", status: 404},
			{action: "security:createFirstAdmin", body: "{}", status: 412},
		},
	),
	endOwn: {
		{action: "auth:revokeMySession", args: "sessionId=$session", setUp: ownUser},
		{action: "security:revokeSession", args: "_id=$me&sessionId=$session", setUp: ownUser},
		{action: "security:revokeTokens", args: "_id=$me", setUp: ownUser},
	},
	administer: slices.Concat(
		plain("auth:createApiKey security:createApiKey", "userId=$me", describedKey),
		plain("security:createApiKey", "userId=ada", describedKey),
		plain("security:createRole security:createOrReplaceRole security:updateRole security:deleteRole", "_id=new", readerRole),
		plain("security:createProfile security:createOrReplaceProfile security:updateProfile security:deleteProfile",
			"_id=new", readerProfile),
		plain("security:mDeleteUsers security:mDeleteRoles security:mDeleteProfiles", "", `{"ids": []}`),
		plain("security:updateUserMapping security:updateProfileMapping security:updateRoleMapping", "", teamMapping),
		plain("security:createUser security:upsertUser", "_id=new", plainUser),
		plain("security:updateUser security:replaceUser", "_id=new", ofDefault),
		plain("security:createCredentials", "strategy=local&_id=new", `{"username": "new", `+hashed+`}`),
		plain("security:updateCredentials", "strategy=local&_id=new", `{"username": "newer"}`),
		plain("security:createResetLink "+resets+":getResetPasswordToken security:enableUser security:resetSecondFactors", "_id=new", ""),
		plain("security:deleteCredentials security:deleteUser", "strategy=local&_id=new", ""),
		plain("security:updateUser", "_id=$me", `{"theme": "light"}`),
		plain(`security:createRestrictedUser security:restrictDefaultRights admin:loadSecurities
			admin:rotateAssertionKeys admin:rotateSecret`, "", "{}"),
		[]attempt{
			{action: "security:inviteUser", args: "_id=ada", body: `{"username": "ada"}`, status: 412},
			{action: "admin:dropOldSecrets", setUp: ownUser},
		},
	),
	lockOwn: {
		{action: "auth:updateSelf", body: newEmail, setUp: ownUser},
		{action: "auth:deleteApiKey", args: "_id=$me", setUp: withEndlessKey},
		{action: "security:deleteApiKey", args: "userId=$me&_id=$me", setUp: withEndlessKey},
		{action: "security:unlockLogin", args: "_id=$me"},
		{action: "security:disableUser", args: "_id=$me", setUp: ownUser},
	},
	takeOwn: {
		{action: "auth:createMyCredentials", args: ownLocal, body: newCredentials, setUp: withPassword, status: 412},
		{action: "auth:updateMyCredentials", args: ownLocal, body: newName, setUp: withPassword},
		{action: "auth:deleteMyCredentials", args: ownLocal, status: 412},
		{action: "security:createCredentials", args: ownLocal, body: `{"username": "$me", ` + hashed + `}`, setUp: ownUser},
		{action: "security:updateCredentials", args: ownLocal, body: newName, setUp: withPassword},
		{action: "security:deleteCredentials", args: ownLocal, setUp: withPassword},
		{action: "security:createResetLink", args: "_id=$me", setUp: withPassword},
		{action: resets + ":getResetPasswordToken", args: "_id=$me", setUp: withPassword},
		{action: "security:updateUser", args: "_id=$me", body: newEmail, setUp: ownUser},
		{action: "security:replaceUser", args: "_id=$me", body: ofDefault, setUp: ownUser},
		{action: "security:upsertUser", args: "_id=$me", body: plainUser, setUp: ownUser},
		{action: "security:resetSecondFactors", args: "_id=$me", setUp: ownUser},
		{action: "security:deleteUser", args: "_id=$me", setUp: ownUser},
		{action: "security:mDeleteUsers", body: `{"ids": ["$me"]}`, setUp: ownUser},
		{action: "admin:loadSecurities", args: "onExistingUsers=overwrite", body: `{"users": {"$me": ` + plainUser + `}}`, setUp: ownUser},
		{action: "admin:resetSecurity", setUp: ownUser},
	},
	factors: {
		{action: "auth:beginTotp"},
		{action: "auth:confirmTotp", body: `{"code": "wrong"}`, status: fault.SecondFactorWrong.Status, refusedAs: 412},
		{action: "auth:beginPasskey"},
		{action: "auth:confirmPasskey", body: `{"passkey": {}}`, status: fault.SecondFactorWrong.Status},
		{action: "auth:deleteTotp", status: 404},
		{action: "auth:deletePasskey", args: "_id=x", status: 404},
		{action: "auth:createRecoveryCodes", status: 412},
	},
}

// plain is the same call of several actions, in order.
func plain(actions, args, body string) (list []attempt) {
	for action := range strings.FieldsSeq(actions) {
		list = append(list, attempt{action: action, args: args, body: body})
	}
	return list
}

func TestWhatEachKindOfCredentialMayDo(t *testing.T) {
	t.Parallel()
	rows := map[string]api.Row{}
	for _, row := range api.Rows() {
		rows[row.Name()] = row
	}
	t.Run("every action is listed", func(t *testing.T) {
		for name := range rows {
			if !slices.ContainsFunc(everyPower, func(p power) bool {
				return slices.ContainsFunc(callsOf[p], func(a attempt) bool { return a.action == name })
			}) {
				t.Errorf("add %s to callsOf, under the power that it belongs to", name)
			}
		}
	})
	t.Run("every field of a token is listed", checkTokenFields)
	for _, kind := range credentialKinds {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			// The reset, which takes away everyone, comes last.
			for _, p := range append(but(everyPower, takeOwn), takeOwn) {
				for _, a := range callsOf[p] {
					h := w.holder(kind.mint, a.setUp)
					r := h.send(rows[a.action], a)
					allowed := r.Status == cmp.Or(a.status, http.StatusOK) && !refusesCredential(r)
					if p == endAll {
						allowed = h.other.Get("/_me/factors").Kind() == fault.TokenInvalid
					} else if !allowed && !refusesCredential(r) && r.Status != a.refusedAs {
						t.Errorf("%s was neither allowed nor refused\n%s", a.action, r)
						continue
					}
					if want := slices.Contains(kind.may, p); allowed != want {
						t.Errorf("%s (to %s): allowed is %v, want %v\n%s", a.action, p, allowed, want, r)
					}
				}
			}
		})
	}
}

// checkTokenFields fails when tokens gain a field, which may make a new kind of credential.
func checkTokenFields(t *testing.T) {
	w, set := newWorld(t), map[string]bool{}
	for _, kind := range credentialKinds {
		raw := w.holder(kind.mint, ownUser).credential().Token
		caller, err := w.server().Sessions.Resolve(t.Context(), session.Place{Host: siteHost, Unfinished: true}, raw)
		if err != nil {
			t.Fatalf("%s: %v", kind.name, err)
		}
		for _, name := range decidingFields {
			set[name] = set[name] || !reflect.ValueOf(caller.Token).Elem().FieldByName(name).IsZero()
		}
	}
	for _, field := range reflect.VisibleFields(reflect.TypeFor[session.Token]()) {
		if !set[field.Name] && !slices.Contains(otherFields, field.Name) {
			t.Errorf("no kind of credential sets %s: add one to credentialKinds, or the field to otherFields", field.Name)
		}
	}
}

// refusesCredential tells a refusal of the credential from an action's own errors.
func refusesCredential(r *enginetest.Response) bool {
	refusals := []fault.Kind{fault.TokenInvalid, fault.SecondFactorRequired, fault.Forbidden, fault.LoginTooOld, fault.RefreshForbidden}
	return slices.Contains(refusals, r.Kind()) ||
		r.Text("error.errors.0.id") == fault.Forbidden.ID ||
		strings.HasPrefix(r.Text("error.message"), "Only a login can")
}
