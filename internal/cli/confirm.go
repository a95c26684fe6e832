package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// confirmed is a trusted value that the operator has saved as it was.
type confirmed struct {
	Kuid  string `json:"_id"`
	Field string `json:"field"`
	// Value is JSON.
	Value string `json:"value"`
}

func (a *app) confirm() *cobra.Command {
	var all bool
	cmd := a.command("confirm [<user>] [<field>…]", "Vouches for trusted values that no admin has saved", func(args []string) error {
		var done []confirmed
		var err error
		switch {
		case all && len(args) == 0:
			done, err = a.confirmUnknown()
		case !all && len(args) > 1:
			done, err = a.confirmFields(args[0], args[1:])
		default:
			return usage("give either a user and their fields, or --all")
		}
		if err != nil {
			return err
		}
		return table(a, done, []string{"KUID", "FIELD", "VALUE"}, func(c confirmed) []string { return []string{c.Kuid, c.Field, c.Value} })
	})
	cmd.Flags().BoolVar(&all, "all", false, "Every value of unknown author, but none that a user is known to have written")
	return cmd
}

func (a *app) confirmUnknown() ([]confirmed, error) {
	users, err := a.findUsers("", "")
	if err != nil {
		return nil, err
	}
	defer a.bar.clear()
	var done []confirmed
	for i, user := range users {
		if len(user.Unconfirmed) == 0 {
			continue
		}
		a.bar.show("Confirming", i, len(users))
		more, err := a.confirmValues(user.Kuid, func(values []accounts.Unconfirmed) ([]accounts.Unconfirmed, error) {
			return slices.DeleteFunc(values, func(value accounts.Unconfirmed) bool { return value.Withheld }), nil
		})
		if err != nil {
			return nil, fmt.Errorf("stopped at the user %q, after %d values: %w", user.Kuid, len(done), err)
		}
		done = append(done, more...)
	}
	return done, nil
}

func (a *app) confirmFields(name string, names []string) ([]confirmed, error) {
	kuid, err := a.kuidOf(name)
	if err != nil {
		return nil, err
	}
	return a.confirmValues(kuid, func(values []accounts.Unconfirmed) ([]accounts.Unconfirmed, error) {
		for _, field := range names {
			if !slices.ContainsFunc(values, func(value accounts.Unconfirmed) bool { return value.Field == field }) {
				return nil, fmt.Errorf("%s has no trusted field %q that waits for an admin", kuid, field)
			}
		}
		return slices.DeleteFunc(values, func(value accounts.Unconfirmed) bool { return !slices.Contains(names, value.Field) }), nil
	})
}

// confirmValues saves those of a user's unconfirmed values that choose returns.
func (a *app) confirmValues(kuid string, choose func([]accounts.Unconfirmed) ([]accounts.Unconfirmed, error)) ([]confirmed, error) {
	var user struct {
		Source  jsonx.Object `json:"_source"`
		Version string       `json:"_version"`
	}
	if err := a.security("getUser", fields{"_id": kuid}, nil, &user); err != nil {
		return nil, err
	}
	var account accounts.Account
	if err := a.security("getAccount", fields{"_id": kuid}, nil, &account); err != nil {
		return nil, err
	}
	values, err := choose(account.Unconfirmed)
	if err != nil {
		return nil, err
	}
	var done []confirmed
	for _, unconfirmed := range values {
		value := unconfirmed.Value(user.Source, account.Usernames)
		body := fields{unconfirmed.Field: value}
		if unconfirmed.Strategy != "" {
			err = a.security("updateCredentials", fields{"_id": kuid, "strategy": unconfirmed.Strategy}, body, nil)
		} else {
			err = a.security("updateUser", fields{"_id": kuid, "version": user.Version}, body, &user)
		}
		if err != nil {
			return nil, err
		}
		done = append(done, confirmed{kuid, unconfirmed.Field, jsonx.Readable(value)})
	}
	return done, nil
}
