package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/operator"
)

type fields = operator.Fields

const usersPerPage = 1000

// changed is what --json prints for a change to a user.
type changed struct {
	Kuid string `json:"_id"`
}

// kuidOf finds the one user who has a kuid or a username.
func (a *app) kuidOf(name string) (string, error) {
	var found changed
	err := a.security("getKuid", fields{"name": name}, nil, &found)
	return found.Kuid, err
}

// user is the one whom an argument names.
type user struct{ kuid, typed string }

// String gives the name that was typed too, since a provider's user has a kuid that nobody knows.
func (u user) String() string {
	if strings.TrimPrefix(u.typed, "kuid:") == u.kuid {
		return u.kuid
	}
	return fmt.Sprintf("%s (%s)", u.typed, u.kuid)
}

// forUser is a command whose first argument names a user.
func (a *app) forUser(use, short string, run func(who user, rest []string) error) *cobra.Command {
	return a.command(use, short, func(args []string) error {
		kuid, err := a.kuidOf(args[0])
		if err != nil {
			return err
		}
		return run(user{kuid, args[0]}, args[1:])
	})
}

func (a *app) users() []*cobra.Command {
	simple := func(name, action, short, done string) *cobra.Command {
		return a.forUser(name+" <user>", short, func(who user, _ []string) error {
			if err := a.security(action, fields{"_id": who.kuid}, nil, nil); err != nil {
				return err
			}
			return a.say(changed{who.kuid}, fmt.Sprintf(done, who))
		})
	}
	return []*cobra.Command{
		a.listUsers(), a.addUser(), a.setPassword(), a.setProfiles(), a.resetLink(), a.confirm(),
		simple("disable", "disableUser", "Ends a user's sessions, and refuses their logins and keys", "Disabled %s."),
		simple("enable", "enableUser", "Lets a disabled user in again", "Enabled %s."),
		simple("delete", "deleteUser", "Deletes a user with their credentials, keys and sessions", "Deleted %s."),
		simple("unlock", "unlockLogin", "Forgets a user's failed logins", "Forgot the failed logins of %s."),
		simple("reset-factors", "resetSecondFactors", "Removes a user's second factors and passkeys", "Removed the second factors of %s."),
	}
}

// findUsers reads every page of a list. The text and the profile may be empty.
func (a *app) findUsers(text, profile string) ([]accounts.Summary, error) {
	defer a.bar.clear()
	var users []accounts.Summary
	query := fields{"size": usersPerPage, "q": text, "profileId": profile}
	for {
		var page accounts.Accounts
		if err := a.security("listAccounts", query, nil, &page); err != nil {
			return nil, err
		}
		users = append(users, page.Hits...)
		if page.Next == "" {
			return users, nil
		}
		query["after"] = page.Next
		a.bar.show("Listing", len(users), page.Total)
	}
}

func (a *app) listUsers() *cobra.Command {
	var profile string
	cmd := a.command("list [<start>]", "Lists users, or those with this kuid or this start of a username", func(args []string) error {
		users, err := a.findUsers(strings.Join(args, ""), profile)
		if err != nil {
			return err
		}
		return table(a, users, []string{"KUID", "NAME", "PROFILES", "STATE"}, func(u accounts.Summary) []string {
			state := "enabled"
			if u.Disabled {
				state = "disabled"
			}
			if u.SecondFactor {
				state += ", second factor"
			}
			for _, value := range u.Unconfirmed {
				if value.Withheld {
					state += ", " + value.Field + " withheld"
				}
			}
			return []string{u.Kuid, u.Name, strings.Join(u.Profiles, ","), state}
		})
	})
	cmd.Flags().StringVar(&profile, "profile", "", "Only those who hold this profile")
	return cmd
}

func (a *app) addUser() *cobra.Command {
	var kuid string
	var profiles, set []string
	var invite bool
	cmd := a.command("add <username>", "Creates a user, with a password from a prompt or standard input", func(args []string) error {
		content := fields{}
		for _, pair := range set {
			name, value, ok := strings.Cut(pair, "=")
			if !ok || name == "" {
				return usage("write --set like --set email=ada@example.com")
			}
			content[name] = value
		}
		content[identity.ProfilesKey] = profiles
		id := fields{"_id": cmp.Or(kuid, strings.TrimSpace(args[0]))}
		if invite {
			var invitation accounts.Invitation
			if err := a.security("inviteUser", id, fields{"username": args[0], "content": content}, &invitation); err != nil {
				return err
			}
			return a.say(invitation, invitation.Link)
		}
		password, err := a.password("Password for "+args[0], true)
		if err != nil {
			return err
		}
		var made changed
		credentials := fields{accounts.LocalStrategy: fields{"username": args[0], "password": password}}
		if err := a.security("createUser", id, fields{"content": content, "credentials": credentials}, &made); err != nil {
			return err
		}
		return a.say(made, fmt.Sprintf("Created %s.", made.Kuid))
	})
	cmd.Flags().StringVar(&kuid, "kuid", "", "The id that apps are told (default: the username)")
	cmd.Flags().StringSliceVar(&profiles, "profile", []string{identity.Default}, "A profile to hold; repeatable")
	cmd.Flags().StringArrayVar(&set, "set", nil, "A field of the user's content, as name=value; repeatable")
	cmd.Flags().BoolVar(&invite, "invite", false, "Print a link with which the user chooses the password")
	return cmd
}

func (a *app) setPassword() *cobra.Command {
	var username string
	cmd := a.forUser("set-password <user>", "Sets a password, ends the user's sessions and forgets their failed logins", func(who user, _ []string) error {
		whose := fields{"strategy": accounts.LocalStrategy, "_id": who.kuid}
		var has bool
		if err := a.security("hasCredentials", whose, nil, &has); err != nil {
			return err
		}
		password, err := a.password("New password for "+who.String(), true)
		if err != nil {
			return err
		}
		action, credentials := "updateCredentials", fields{"password": password} //nolint:gosec // the name of an action
		if !has {
			action, username = "createCredentials", cmp.Or(username, who.kuid)
		}
		if username != "" {
			credentials["username"] = username
		}
		if err := a.security(action, whose, credentials, nil); err != nil {
			return err
		}
		if err := a.security("unlockLogin", fields{"_id": who.kuid}, nil, nil); err != nil {
			return fmt.Errorf("the password is set, but failed logins still count: %w", err)
		}
		return a.say(changed{who.kuid}, fmt.Sprintf("Set the password of %s.", who))
	})
	cmd.Flags().StringVar(&username, "username", "", "A new username (default: the present one, or else the kuid)")
	return cmd
}

func (a *app) setProfiles() *cobra.Command {
	return a.forUser("set-profiles <user> <profile>…", "Replaces the profiles that a user holds", func(who user, profiles []string) error {
		if err := a.security("updateUser", fields{"_id": who.kuid}, fields{identity.ProfilesKey: profiles}, nil); err != nil {
			return err
		}
		return a.say(changed{who.kuid}, fmt.Sprintf("%s now holds %s.", who, strings.Join(profiles, ", ")))
	})
}

func (a *app) resetLink() *cobra.Command {
	return a.forUser("reset-link <user>", "Prints a link that sets a user's password, once", func(who user, _ []string) error {
		var invitation accounts.Invitation
		if err := a.security("createResetLink", fields{"_id": who.kuid}, nil, &invitation); err != nil {
			return err
		}
		return a.say(invitation, invitation.Link)
	})
}
