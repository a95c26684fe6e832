package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/session"
)

// chartDays is how far getAuditStats looks back.
const chartDays = 14

var auditActions = []action{
	{name: "searchAudit", http: "GET /audit", args: "type? userId? address? since? until? after? size?",
		run: (*call).searchAudit, summary: "Lists audit events, the newest first. `since` and `until` are Unix milliseconds."},
	{name: "getAuditStats", http: "GET /audit/_stats",
		run: (*call).getAuditStats, summary: "Counts logins and failures for each of the last 14 days."},
}

func (c *call) searchAudit(ctx context.Context) (any, error) {
	size, err := c.pageSize()
	if err != nil {
		return nil, err
	}
	filter := audit.Filter{Type: audit.Type(c.eventType), User: c.userID, Address: c.address, Since: c.since, Until: c.until}
	return c.Audit.Search(ctx, filter, c.after, size)
}

func (c *call) getAuditStats(ctx context.Context) (any, error) { return c.Audit.Days(ctx, chartDays) }

// readers start the names of actions that change nothing. Any other is recorded unless it says otherwise.
var readers = strings.Fields("get mGet search scroll list check has validate explain credentialsExist refresh")

func (a *action) eventType() audit.Type {
	isRead := slices.ContainsFunc(readers, func(verb string) bool { return strings.HasPrefix(a.name, verb) })
	switch {
	case a.name == "logout":
		return audit.Logout
	case strings.HasPrefix(a.name, "revoke"), a.name == "deleteApiKey":
		return audit.Revocation
	case a.name != "getResetPasswordToken" && (isRead || a.controller == "server" || a.has(unrecorded)):
		return ""
	}
	return audit.Change
}

// event is what all records of this call have in common. Its Type is empty if the call is not recorded.
func (c *call) event() audit.Event {
	if c.action == nil {
		return audit.Event{}
	}
	e := audit.Event{Type: c.action.eventType(), Action: c.Controller + ":" + c.Action}
	// A call that is refused may name anything, of any length.
	if c.Strategies[c.strategy] != nil {
		e.Strategy = c.strategy
	}
	switch {
	case c.operator:
		e.Actor = audit.Operator
	case c.caller.LoggedIn():
		e.Actor = c.caller.Kuid
	case e.Type == audit.Logout:
		return audit.Event{}
	}
	return e
}

// target is what the request is aimed at. It reads only declared arguments, and does not need them bound.
func (c *call) target() string {
	if c.action == nil {
		return ""
	}
	if c.Controller == "auth" {
		return c.caller.Kuid
	}
	declared := strings.Fields(strings.ReplaceAll(c.action.args, "?", ""))
	for _, name := range []string{"userId", "_id"} {
		if slices.Contains(declared, name) {
			id, _ := jsonx.Optional[string](c.Args, name) // what is not text names nothing
			return id
		}
	}
	return ""
}

// runRecorded runs the action. The trail gets what it stores, as each transaction commits, so also if it fails halfway.
// An action that succeeds and changes no user, profile or role gets one event without a detail.
func (c *call) runRecorded(ctx context.Context) (any, error) {
	e := c.event()
	if e.Type == "" {
		return c.action.run(c, ctx)
	}
	audited, recorded := c.Audited(ctx, e)
	result, err := c.action.run(c, audited)
	if deleted, isBulk := result.(deletedIDs); isBulk && err != nil {
		c.recordUndeleted(ctx, deleted, fault.From(err).Errors)
	} else if err != nil {
		c.recordRefusal(ctx, c.target(), err)
	} else if !recorded() {
		e.Target = c.target()
		c.Record(ctx, e)
	}
	return result, err
}

// recordUndeleted records the failures of an mDelete, which come in the order of its ids.
func (c *call) recordUndeleted(ctx context.Context, deleted deletedIDs, failures []*fault.Error) {
	ids, _ := jsonx.Optional[[]string](c.Body, "ids") // the action has checked it
	for _, id := range ids {
		if len(deleted) > 0 && deleted[0] == id {
			deleted = deleted[1:]
		} else if len(failures) > 0 {
			c.recordRefusal(ctx, id, failures[0])
			failures = failures[1:]
		}
	}
}

// RecordRefusal notes a change that a page could not ask for, since its caller may not read what it would change.
func (s *Server) RecordRefusal(ctx context.Context, caller session.Caller, req Request, err error) {
	c := &call{Server: s, caller: caller, Request: req, action: s.table.find(req.Controller, req.Action)}
	c.recordRefusal(ctx, c.target(), err)
}

// recordRefusal notes a change that a signed-in user did not get. It quotes the error, which holds no secret, and never the body.
func (c *call) recordRefusal(ctx context.Context, target string, err error) {
	e, refusal := c.event(), fault.From(err)
	isChange := e.Type == audit.Change || e.Type == audit.Revocation
	if !isChange || !c.caller.LoggedIn() || c.caller.Unfinished() || refusal.Status >= http.StatusInternalServerError {
		return
	}
	e.Type, e.Target = audit.Refused, target
	e.Detail = cmp.Or(refusal.ID, strconv.Itoa(refusal.Status)) + ": " + refusal.Message
	c.Record(ctx, e)
}
