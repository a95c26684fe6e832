package api

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/rights"
)

// action is one row of the table. The transports, /_publicApi, the OpenAPI
// document and the reference in the docs are all derived from it.
type action struct {
	controller, name string
	// http lists routes such as "GET /users/:_id", separated by commas.
	http string
	// args lists names from params; a "?" marks an optional one.
	args string
	// body describes the body, if there is one; a "?" at its end marks an optional one.
	body string
	// right, if set, is the action of the same controller whose right this one needs in place of its own.
	right   string
	traits  trait
	run     func(*call, context.Context) (any, error)
	summary string
}

type trait int

const (
	// needsLogin refuses the anonymous user, whatever the roles say.
	needsLogin trait = 1 << iota
	// atTheDoor marks a way in or out, which a stale cookie must not block.
	atTheDoor
	// unmetered is not counted against a profile's rateLimit.
	unmetered
	// opensSetup takes the set-up secret in place of a right.
	opensSetup
	// onEverySite is served on gated sites too, as is the whole auth controller.
	onEverySite
	// zeroIsDefault reads an expiresIn of 0 or "" as absent.
	zeroIsDefault
	// bareResult is sent over HTTP without the envelope.
	bareResult
	// unfinished takes a token that waits for a second factor.
	unfinished
	// harmless takes a token that the portal handed over to one site.
	harmless
	// sensitive wants a recent login from a session that began on the pages. Every change of an admin's does.
	sensitive
	// defensive exempts a change that only shuts someone out, or ends a lock, from that.
	defensive
	// unrecorded adds nothing to the audit trail: it changes nothing that lasts, or records itself.
	unrecorded
	// argsInBody takes strategy and expiresIn from the body if there is no argument strategy, as Kuzzle's older guides have it.
	argsInBody
)

func (a *action) has(t trait) bool { return a != nil && a.traits&t != 0 }

func (a *action) needsBody() bool { return a.body != "" && !strings.HasSuffix(a.body, "?") }

type table struct {
	all    []*action
	byName map[[2]string]*action
}

var actions = sync.OnceValue(func() *table {
	t := &table{byName: map[[2]string]*action{}}
	add := func(controller string, traits trait, rows ...[]action) {
		for _, a := range slices.Concat(rows...) {
			a.controller, a.traits = controller, a.traits|traits
			if (controller == "security" || controller == "admin") && a.eventType() == audit.Change && !a.has(defensive) {
				a.traits |= sensitive
			}
			t.all = append(t.all, &a)
			t.byName[[2]string{controller, a.name}] = &a
		}
	}
	add("auth", onEverySite, sessionActions, selfActions, myAccountActions, factorActions)
	add("security", 0, userActions, credentialActions, keyActions, roleActions, profileActions, searchActions, accountActions, auditActions)
	add("server", 0, serverActions)
	add("admin", 0, adminActions, assertionActions, secretActions)
	add(identity.PasswordController, 0, passwordActions)
	return t
})

func (t *table) find(controller, name string) *action { return t.byName[[2]string{controller, name}] }

func (t *table) notFound(controller, name string) error {
	if slices.ContainsFunc(t.all, func(a *action) bool { return a.controller == controller }) {
		return fault.ActionNotFound.New("Controller %q has no action %q.", controller, name)
	}
	return fault.ControllerNotFound.New("There is no controller %q.", controller)
}

// Catalogue lists the actions of each controller, for checking roles.
func Catalogue() rights.Catalogue {
	catalogue := rights.Catalogue{}
	for _, a := range actions().all {
		catalogue[a.controller] = append(catalogue[a.controller], a.name)
	}
	return catalogue
}
