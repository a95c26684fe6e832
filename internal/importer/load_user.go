package importer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

func (p *pass) takeUser(ctx context.Context, e Entry) error {
	if err := p.once(e); err != nil {
		return err
	}
	user, err := p.Dir.User(ctx, e.ID)
	exists := err == nil
	if !exists && !fault.UserNotFound.Is(err) {
		return err
	}
	from, known, err := p.recall(ctx, e)
	wasAdmin := false
	switch {
	case err != nil:
		return err
	case p.Existing == accounts.Overwrite:
		if exists {
			if wasAdmin, err = p.Displace(ctx, e.ID); err != nil {
				return err
			}
		}
	case known && (!exists || from.Incarnation != user.State.Incarnation):
		p.report.Skipped.Users++
		p.report.note(e.Place, "An earlier run took this user, who has since been deleted here.")
		return nil
	case known:
		p.report.Skipped.Users++
		return p.equip(ctx, e, from, false)
	case exists && p.Migration:
		// Their keys would otherwise open the account of whoever has the kuid here.
		return fault.UserExists.New("Another user has this kuid here. Delete that one, or add --existing overwrite.")
	case exists && p.Existing == accounts.Skip:
		p.report.Skipped.Users++
		return nil
	case exists:
		return fault.UserExists.New("The user %q exists already. Add --existing skip or --existing overwrite.", e.ID)
	}
	return p.createUser(ctx, e, wasAdmin)
}

func (p *pass) createUser(ctx context.Context, e Entry, wasAdmin bool) error {
	edit := identity.Edit{Mode: identity.Create, ID: e.ID, Body: e.Body}
	if e.FromKuzzle {
		edit.By = identity.ByUnknown
	}
	user, err := p.Dir.SaveUser(ctx, edit)
	if err == nil {
		_, err = p.schemas[docstore.Users].Entries(jsonx.Raw(user.Source))
	}
	if err != nil {
		return err
	}
	p.report.Imported.Users++
	isAdmin := slices.Contains(user.Profiles, identity.Admin)
	if err := p.equip(ctx, e, origin{Incarnation: user.State.Incarnation}, isAdmin); err != nil {
		return err
	}
	if e.Disabled {
		if err := p.Dir.ChangeState(ctx, e.ID, func(s *identity.State) { s.Disabled = true }); err != nil {
			return err
		}
	}
	if err := p.requirePasswordChange(ctx, e); err != nil {
		return err
	}
	if isAdmin {
		p.admins = append(p.admins, e.ID)
	}
	if wasAdmin {
		return p.Dir.RequireAdmin(ctx, p.admins...)
	}
	return nil
}

type passwordRetirer interface {
	RequirePasswordChange(ctx context.Context, kuid string) error
}

func (p *pass) requirePasswordChange(ctx context.Context, e Entry) error {
	if !e.MustChangePassword || e.Credentials[accounts.LocalStrategy] == nil {
		return nil
	}
	local, ok := p.Strategies[accounts.LocalStrategy].(passwordRetirer)
	if !ok {
		return fault.BadRequest.New("The user must change their password, which the strategy %q cannot ask for.", accounts.LocalStrategy)
	}
	// The check creates few credentials, and a migration goes on without those that it cannot take.
	user, err := p.Dir.User(ctx, e.ID)
	if err != nil || user.State.Names[accounts.LocalStrategy] == "" {
		return err
	}
	return local.RequirePasswordChange(ctx, e.ID)
}

// once refuses an entry whose kuid or username an earlier one has.
func (p *pass) once(e Entry) error {
	if p.seen == nil {
		return nil
	}
	claim := func(key, what string) error {
		if place, taken := p.seen[key]; taken {
			return fault.BadRequest.New("The same %s is at %s.", what, place)
		}
		p.seen[key] = e.Place
		return nil
	}
	for strategy, credentials := range e.Credentials {
		// A migration goes on without the credentials: see give.
		if account := p.AccountOf(strategy, credentials); account != "" && !p.Migration {
			if err := claim(account, "username, in this or another case,"); err != nil {
				return err
			}
		}
	}
	return claim("/"+e.ID, "kuid")
}

// equip gives a user those of their credentials and keys that no earlier run has.
func (p *pass) equip(ctx context.Context, e Entry, from origin, isAdmin bool) error {
	had := len(from.Taken)
	add := func(part, what string, count func(*Counts), give func(context.Context) error) (err error) {
		if slices.Contains(from.Taken, part) {
			count(&p.report.Skipped)
			return nil
		}
		taken := true
		if p.Migration {
			taken, err = p.try(ctx, e.Place, "Taken without "+what+". ", give)
		} else {
			err = give(ctx)
		}
		if taken {
			from.Taken = append(from.Taken, part)
			count(&p.report.Imported)
		}
		return err
	}
	for _, strategy := range slices.Sorted(maps.Keys(e.Credentials)) {
		err := add("credentials/"+strategy, fmt.Sprintf("the credentials for %q", strategy), func(c *Counts) { c.Credentials++ },
			func(ctx context.Context) error { return p.give(ctx, e, strategy, isAdmin) })
		if err != nil {
			return err
		}
	}
	for _, id := range slices.Sorted(maps.Keys(e.Keys)) {
		err := add("key/"+id, fmt.Sprintf("the API key %q", id), func(c *Counts) { c.Keys++ },
			func(ctx context.Context) error { return p.addKey(ctx, e.ID, id, e.Keys[id]) })
		if err != nil {
			return err
		}
	}
	if had > 0 && had == len(from.Taken) {
		return nil
	}
	return p.remember(ctx, e, from)
}

// give creates credentials. The check only validates them, which spares it the
// hashing, unless it must see that an admin can log in.
func (p *pass) give(ctx context.Context, e Entry, strategy string, isAdmin bool) error {
	change := accounts.Change{Strategy: strategy, Kuid: e.ID, Credentials: e.Credentials[strategy]}
	if p.Strategies[strategy] == nil {
		return fault.UnknownStrategy.New("No strategy has the name %q here. Configure it, and import again.", strategy)
	}
	if account := p.AccountOf(strategy, change.Credentials); p.seen != nil && p.Migration && account != "" {
		if place, taken := p.seen[account]; taken {
			return fault.Precondition.New("This username is taken, by %s.", place)
		}
		p.seen[account] = e.Place
	}
	if p.seen != nil && !isAdmin {
		return p.ValidateCredentials(ctx, change)
	}
	if _, err := p.CreateCredentials(ctx, change); err != nil || !e.FromKuzzle {
		return err
	}
	// Kuzzle lets users choose their usernames, and keeps no record of who did.
	return p.Dir.ChangeState(ctx, e.ID, func(s *identity.State) { delete(s.NameWriters, strategy) })
}

func (p *pass) addKey(ctx context.Context, kuid, id string, key identity.Key) error {
	if !fingerprintForm.MatchString(key.Fingerprint) {
		return fault.BadRequest.New("It has no fingerprint to recognise it by.")
	}
	if _, err := p.db.Get(ctx, docstore.Fingerprints, key.Fingerprint); err == nil {
		return fault.DocumentExists.New("Another key has the same fingerprint.")
	} else if !errors.Is(err, docstore.ErrNotFound) {
		return err
	}
	key.UserID = kuid
	return p.Dir.AddKey(ctx, id, key)
}
