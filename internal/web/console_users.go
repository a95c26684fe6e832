package web

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
	"github.com/kuidgate/kuidgate/internal/session"
)

const (
	profilePrefix  = "profile:"
	fieldPrefix    = "field:"
	searchProfiles = "security:searchProfiles"
	// incarnationField is the hidden field that ties a form to the user whom the page showed.
	incarnationField = "incarnation"
)

func (v *visit) usersPage(*fault.Error) *fault.Error {
	view := struct {
		accounts.Accounts
		Pager         pager
		Text, Profile string
		Profiles      []choice
	}{Text: v.query("q"), Profile: v.query("profile")}
	var problem, failure *fault.Error
	view.Accounts, problem = ask[accounts.Accounts](v, "security:listAccounts", texts("q", view.Text, "profileId", view.Profile, "after", v.query("after")), nil)
	if problem != nil && problem.Kind != fault.InvalidArgument {
		return problem
	}
	if view.Profiles, failure = v.choices(searchProfiles, nil); failure == nil {
		view.Pager = v.pager(view.Next)
		v.render("users", view, problem)
	}
	return failure
}

func (v *visit) invitePage(problem *fault.Error) *fault.Error {
	// The page has no data of its own, so this keeps it from those who cannot use the console.
	if failure := v.do("security:listAccounts", texts("size", "1"), nil).Err; failure != nil {
		return failure
	}
	profiles, failure := v.choices(searchProfiles, []string{identity.Default})
	if failure == nil {
		v.render("invite", struct {
			Profiles []choice
			Mails    bool
		}{profiles, v.server.Mailer != nil}, problem)
	}
	return failure
}

var errNoProfile = fault.BadRequest.New("Choose at least one profile.")

// userContent lays the form's profiles and e-mail address over content.
func (v *visit) userContent(content jsonx.Object) (jsonx.Object, *fault.Error) {
	profiles := v.ticked(profilePrefix)
	if len(profiles) == 0 {
		return nil, errNoProfile
	}
	content = jsonx.Merge(content, texts(accounts.EmailKey, strings.TrimSpace(v.field("email"))))
	content[identity.ProfilesKey] = jsonx.Raw(profiles)
	return content, nil
}

type linkView struct {
	accounts.Invitation
	Invited bool
}

func (v *visit) invite(again func(*fault.Error)) {
	var invitation accounts.Invitation
	content, problem := v.userContent(jsonx.Object{})
	if problem == nil {
		body := jsonx.Object{"username": jsonx.Raw(v.field("username")), "content": jsonx.Raw(content)}
		invitation, problem = ask[accounts.Invitation](v, "security:inviteUser", texts("_id", strings.TrimSpace(v.field("kuid"))), body)
	}
	if problem != nil {
		again(problem)
		return
	}
	v.render("secret-link", linkView{invitation, true}, nil)
}

type userView struct {
	accounts.Account
	Choices []choice
	Address string
	Content string
	Base    string
	// Doubts are the trusted values that no admin has saved.
	Doubts   []doubt
	Sessions section[session.Summary]
	Keys     section[document[identity.Key]]
	Rights   rightsTable
	// CanReset is set if the user has a password.
	CanReset bool
	// Gone is set if the user was deleted under a form, of which the page then shows no more than what was typed.
	Gone bool
}

// doubt is an unconfirmed value as JSON, with the digest that ties a confirmation to it.
type doubt struct {
	accounts.Unconfirmed
	Text, Digest string
}

func userParts(source jsonx.Object) parts {
	p := parts{}.add(fieldPrefix, source.Without(identity.ProfilesKey, search.InfoField))
	for _, id := range profilesOf(source) {
		p[profilePrefix+id] = jsonx.Raw(true)
	}
	return p
}

func profilesOf(source jsonx.Object) []string {
	profiles, _ := jsonx.Optional[[]string](source, identity.ProfilesKey) // the store and the form both make a list
	return profiles
}

func (v *visit) goneUserPage(problem *fault.Error) *fault.Error {
	view := userView{Gone: true}
	view.Kuid, view.Name, view.Incarnation = v.query("id"), v.query("id"), v.field(incarnationField)
	choices, failure := v.choices(searchProfiles, v.ticked(profilePrefix))
	if failure == nil {
		view.Choices = choices
		v.render("user", view, problem)
	}
	return failure
}

var errUserReplaced = fault.StaleVersion.New("Nothing was saved, because someone else has deleted this user. Another user now has the same kuid.")

// isReplacement reports whether the form was for an earlier user with the account's kuid.
func (v *visit) isReplacement(account accounts.Account) bool {
	return v.form.Has(incarnationField) && v.field(incarnationField) != account.Incarnation
}

// checkSameUser refuses a form whose user has been replaced. One who is missing, or may not be read, is for the action to refuse.
func (v *visit) checkSameUser(kuid string) *fault.Error {
	account, failure := ask[accounts.Account](v, "security:getAccount", texts("_id", kuid), nil)
	switch {
	case failure == nil && v.isReplacement(account):
		return errUserReplaced
	case failure == nil, isMissing(failure), failure.Kind == fault.Forbidden:
		return nil
	}
	return failure
}

func (v *visit) userPage(problem *fault.Error) *fault.Error {
	id := texts("_id", v.query("id"))
	account, failure := ask[accounts.Account](v, "security:getAccount", id, nil)
	if v.lostItsDocument(failure) {
		return v.goneUserPage(fault.UserNotFound.New("Nothing was saved, because someone else has deleted this user."))
	}
	if failure != nil {
		return failure
	}
	if v.isReplacement(account) && v.form.Has(baseField) {
		return v.goneUserPage(errUserReplaced)
	}
	view := userView{Account: account, CanReset: account.Usernames[accounts.LocalStrategy] != ""}
	var failures [5]*fault.Error
	var user document[jsonx.Object]
	user, failures[0] = ask[document[jsonx.Object]](v, "security:getUser", id, nil)
	view.Choices, failures[1] = v.choices(searchProfiles, append(profilesOf(user.Source), v.ticked(profilePrefix)...))
	view.Sessions, failures[2] = askSection[session.Summary](v, "security:listSessions", id, nil)
	view.Keys, failures[3] = askSection[document[identity.Key]](v, "security:searchApiKeys", jsonx.Merge(everything, texts("userId", account.Kuid)), nil)
	view.Rights, failures[4] = v.askRights("security:getUserRights", account.Kuid)
	if failure = cmp.Or(failures[:]...); failure != nil {
		return failure
	}
	shown := userParts(user.Source)
	address, content := splitAddress(shown.under(fieldPrefix))
	view.Address, view.Content, view.Base = address, indented(content), shown.base().String()
	for _, unconfirmed := range account.Unconfirmed {
		value := unconfirmed.Value(user.Source, account.Usernames)
		view.Doubts = append(view.Doubts, doubt{unconfirmed, indented(value), jsonx.Digest(value)})
	}
	v.render("user", view, problem)
	return nil
}

// splitAddress divides content between the form's two fields. An address that its field would
// not send back as it is stays in the JSON, so that saving changes nothing.
func splitAddress(content jsonx.Object) (address string, rest jsonx.Object) {
	address, _ = jsonx.Optional[string](content, accounts.EmailKey)
	if address == "" || address != strings.TrimSpace(address) || strings.ContainsFunc(address, unicode.IsControl) {
		return "", content
	}
	return address, content.Without(accounts.EmailKey)
}

func (v *visit) showUser(p parts) {
	v.showTicks(profilePrefix, p)
	address, content := splitAddress(p.under(fieldPrefix))
	v.form["email"] = jsonx.Raw(address)
	v.showObject("content", content)
}

// saveUser makes one attempt, for saveFresh. The admin answers only for the fields that they changed.
func (v *visit) saveUser(kuid string, typed parts) (overtaken bool, problem *fault.Error) {
	user, problem := ask[editable](v, "security:getUser", texts("_id", kuid), nil)
	if problem != nil {
		return false, v.unread("security:replaceUser", kuid, problem)
	}
	// After the read, so that the version covers a replacement that comes later.
	if problem := v.checkSameUser(kuid); problem != nil {
		return false, problem
	}
	merged, problem := v.reconcile(typed, userParts(user.Source), editor{profilePrefix, v.showUser})
	if problem != nil {
		return false, problem
	}
	// Those that stay keep their order, in which their closures run.
	added := merged.under(profilePrefix)
	kept := slices.DeleteFunc(profilesOf(user.Source), func(id string) bool { return !added.Has(id) })
	content := merged.under(fieldPrefix)
	content[identity.ProfilesKey] = jsonx.Raw(append(kept, slices.Sorted(maps.Keys(added.Without(kept...)))...))
	args := texts("_id", kuid, "version", user.Version)
	args["confirm"] = jsonx.Raw([]string{})
	return v.write("security:replaceUser", args, content)
}

// confirmValue saves a trusted value as it is, provided that it is still the one that the page showed.
func (v *visit) confirmValue(kuid string) *fault.Error {
	id := texts("_id", kuid)
	account, accountProblem := ask[accounts.Account](v, "security:getAccount", id, nil)
	user, userProblem := ask[editable](v, "security:getUser", id, nil)
	if problem := cmp.Or(accountProblem, userProblem); problem != nil {
		return v.unread("security:updateUser", kuid, problem)
	}
	asked := accounts.Unconfirmed{Field: v.field("field"), Strategy: v.field("strategy")}
	value := asked.Value(user.Source, account.Usernames)
	if value == nil || jsonx.Digest(value) != v.field("digest") {
		return fault.StaleVersion.New("That value has changed since the page was shown. Check it again.")
	}
	body := jsonx.Object{asked.Field: value}
	if asked.Strategy != "" {
		return v.do("security:updateCredentials", texts("_id", kuid, "strategy", asked.Strategy), body).Err
	}
	return v.do("security:updateUser", texts("_id", kuid, "version", user.Version), body).Err
}

// switches are the buttons of a user's page that run one action on the user.
var switches = map[string]string{
	"disable": "security:disableUser", "enable": "security:enableUser", "unlock": "security:unlockLogin",
	"end-all": "security:revokeTokens", "reset-factors": "security:resetSecondFactors",
}

func (v *visit) changeUser(again func(*fault.Error)) {
	kuid := v.query("id")
	id, here := texts("_id", kuid), withID(userPath, kuid)
	if problem := v.checkSameUser(kuid); problem != nil {
		again(problem)
		return
	}
	switch do := v.field("do"); do {
	case "save":
		content, problem := v.objectField("content")
		if problem == nil {
			content, problem = v.userContent(content)
		}
		if problem == nil {
			problem = saveFresh(func() (bool, *fault.Error) { return v.saveUser(kuid, userParts(content)) })
		}
		v.conclude(problem, again, here, "saved")
	case "confirm":
		v.conclude(v.confirmValue(kuid), again, here, "saved")
	case "end-session":
		v.conclude(v.do("security:revokeSession", texts("_id", kuid, "sessionId", v.field("id")), nil).Err, again, here, "ended")
	case "delete-key":
		v.conclude(v.do("security:deleteApiKey", texts("userId", kuid, "_id", v.field("id")), nil).Err, again, here, "removed")
	case "reset-link":
		if link, problem := ask[accounts.Invitation](v, "security:createResetLink", id, nil); problem != nil {
			again(problem)
		} else {
			v.render("secret-link", linkView{Invitation: link}, nil)
		}
	case "delete":
		v.conclude(v.do("security:deleteUser", id, nil).Err, again, consolePath, "removed")
	default:
		if switches[do] == "" {
			again(errUnknownForm)
			return
		}
		v.conclude(v.do(switches[do], id, nil).Err, again, here, "done")
	}
}
