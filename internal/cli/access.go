package cli

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/search"
	"github.com/kuidgate/kuidgate/internal/session"
)

// Sessions, API keys, and what a user may reach.

func (a *app) listSessions() *cobra.Command {
	return a.forUser("list <user>", "Lists a user's sessions", func(who user, _ []string) error {
		var found struct{ Hits []session.Summary }
		if err := a.security("listSessions", fields{"_id": who.kuid}, nil, &found); err != nil {
			return err
		}
		return table(a, found.Hits, []string{"SESSION", "STRATEGY", "ADDRESS", "LAST SEEN", "EXPIRES", "DEVICE"}, func(s session.Summary) []string {
			return []string{s.ID, s.Strategy, s.Address, when(s.LastSeen), when(s.ExpiresAt), s.Agent}
		})
	})
}

func (a *app) revokeSessions() *cobra.Command {
	var all bool
	cmd := a.forUser("revoke <user> [<session>]", "Ends one of a user's sessions, or all", func(who user, rest []string) error {
		// An id that a script left out must not end every session.
		if all == (len(rest) > 0) {
			return usage("give either the id of a session or --all")
		}
		action, args, done := "revokeTokens", fields{"_id": who.kuid}, "Ended all sessions of %s. API keys stay valid."
		if !all {
			action, args["sessionId"], done = "revokeSession", rest[0], "Ended that session of %s."
		}
		if err := a.security(action, args, nil, nil); err != nil {
			return err
		}
		return a.say(changed{who.kuid}, fmt.Sprintf(done, who))
	})
	cmd.Flags().BoolVar(&all, "all", false, "End all of them")
	return cmd
}

type apiKey struct {
	ID     string `json:"_id"`
	Source struct {
		identity.Key
		Token string `json:"token,omitempty"`
	} `json:"_source"`
}

func (a *app) listKeys() *cobra.Command {
	return a.forUser("list <user>", "Lists a user's API keys", func(who user, _ []string) error {
		var found struct{ Hits []apiKey }
		if err := a.security("searchApiKeys", fields{"userId": who.kuid, "size": search.MaxWindow}, nil, &found); err != nil {
			return err
		}
		if len(found.Hits) == search.MaxWindow {
			fmt.Fprintf(a.err, "Only the first %d keys are listed.\n", search.MaxWindow)
		}
		return table(a, found.Hits, []string{"KEY", "EXPIRES", "DESCRIPTION"}, func(k apiKey) []string {
			return []string{k.ID, when(k.Source.ExpiresAt), k.Source.Description}
		})
	})
}

func (a *app) createKey() *cobra.Command {
	var id, expiresIn string
	cmd := a.forUser("create <user> <description>", "Makes an API key, and prints it this once", func(who user, rest []string) error {
		var key apiKey
		if err := a.security("createApiKey", fields{"userId": who.kuid, "_id": id, "expiresIn": expiresIn}, fields{"description": rest[0]}, &key); err != nil {
			return err
		}
		fmt.Fprintf(a.err, "Made the key %s, which expires %s. It cannot be shown again.\n", plain(key.ID), when(key.Source.ExpiresAt))
		if warning := lifetimeWarning(expiresIn); warning != "" && key.Source.ExpiresAt >= 0 {
			fmt.Fprintln(a.err, "Warning:", warning)
		}
		return a.say(key, key.Source.Token)
	})
	cmd.Flags().StringVar(&id, "id", "", "The key's id (default: a random one)")
	cmd.Flags().StringVar(&expiresIn, "expires-in", "", "Its lifetime, such as 90d, 12h or 30m; a number alone is milliseconds (default: endless)")
	return cmd
}

// lifetimeWarning is for a lifetime that the server has taken, and that is probably far shorter than was meant.
func lifetimeWarning(text string) string {
	number := strings.TrimRight(text, "M ")
	if n, err := strconv.ParseFloat(number, 64); err != nil || n <= 0 {
		return ""
	}
	if strings.HasSuffix(text, "M") {
		return fmt.Sprintf("M means minutes, so the key lasts %s min. For months, give days, like --expires-in 90d.", number)
	}
	return fmt.Sprintf("a number alone means milliseconds, so the key lasts %s ms. For days, write --expires-in %[1]sd.", number)
}

func (a *app) deleteKey() *cobra.Command {
	return a.forUser("delete <user> <key>", "Deletes an API key, by its id", func(who user, rest []string) error {
		if session.Ours(rest[0]) {
			return usage("give the key's id, which `keys list` shows, and not the key")
		}
		var deleted changed
		if err := a.security("deleteApiKey", fields{"userId": who.kuid, "_id": rest[0]}, nil, &deleted); err != nil {
			return err
		}
		return a.say(deleted, fmt.Sprintf("Deleted the key %s of %s.", rest[0], who))
	})
}

func (a *app) explain() *cobra.Command {
	return a.forUser("explain <user> <method> <url>", "Says whether the gate lets a user's request through, and why", func(who user, rest []string) error {
		var e api.Explanation
		if err := a.security("explain", fields{"_id": who.kuid, "method": strings.ToUpper(rest[0]), "url": rest[1]}, nil, &e); err != nil {
			return err
		}
		lines := []string{"Refused."}
		if e.Allowed {
			lines[0] = "Allowed."
		}
		for _, reason := range e.Reasons {
			lines = append(lines, "  "+reason)
		}
		return a.say(e, lines...)
	})
}
