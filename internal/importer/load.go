package importer

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
	"github.com/kuidgate/kuidgate/internal/search"
)

// MaxEntries bounds one import.
const MaxEntries = 1_000_000

// A step takes entries until it reaches either of these. Every commit rewrites
// pages all over SQLite's indexes, so few large steps are much cheaper than many
// small ones. But the longer one runs, the likelier another writer conflicts with it.
const (
	stepEntries = 4000
	stepTime    = time.Second
)

// pass is one walk through the entries: the check, or the one that writes.
type pass struct {
	*accounts.Service
	Options
	db      *docstore.DB
	own     rights.Catalogue
	schemas map[docstore.Collection]*search.Schema
	report  Report
	// seen is set for the check, which forgets each batch. It holds the place of every kuid and account.
	seen map[string]string
	// admins are those whom the import has made, and searches may not find yet.
	admins []string
}

// Load applies the entries that a bulk.Writer wrote. It first checks them all,
// and unless it is a migration, writes nothing if that finds a problem. After
// an error, too, the store is as it was. Own lists the gateway's own actions.
func Load(ctx context.Context, service *accounts.Service, own rights.Catalogue, input []byte, o Options, progress bulk.Progress) (Report, error) {
	total, later, err := survey(input)
	if err != nil {
		return Report{}, err
	}
	p := &pass{Service: service, Options: o, db: service.Dir.DB, own: own, schemas: map[docstore.Collection]*search.Schema{}}
	for _, c := range []docstore.Collection{docstore.Roles, docstore.Profiles, docstore.Users} {
		mapping, err := p.db.Mapping(ctx, c)
		if err != nil {
			return Report{}, err
		}
		p.schemas[c] = mapping.Schema()
	}
	walk := func(ctx context.Context, phase string, take func(context.Context, []Entry) (taken int, err error)) error {
		p.report, p.admins = Report{Problems: []Remark{}, Notes: []Remark{}}, nil
		done := 0
		for batch, err := range bulk.Batches[Entry](bytes.NewReader(input), stepEntries) {
			for taken := 0; err == nil && len(batch) > 0; batch, done = batch[taken:], done+taken {
				progress(phase, done, total)
				taken, err = take(ctx, batch)
			}
			if err != nil {
				return err
			}
		}
		progress(phase, done, total)
		return nil
	}
	if o.DryRun || !o.Migration {
		p.seen = map[string]string{}
		err := p.db.Rehearse(ctx, func(ctx context.Context) error { return walk(ctx, "Checking", p.check) })
		if p.seen = nil; err != nil {
			return Report{}, err
		}
		if o.DryRun || len(p.report.Problems) > 0 {
			p.finish(ctx, later)
			return p.report, nil
		}
	}
	err = bulk.Run(ctx, p.db, bulk.Import, func(job *bulk.Job) error {
		// Only the steps are recorded so: an undo has its own event.
		audited, recordRest := p.AuditedImport(ctx, audit.Event{Type: audit.Change, Action: "operator:import", Actor: audit.Operator, Address: o.Address})
		defer recordRest()
		return walk(audited, "Importing", func(ctx context.Context, batch []Entry) (int, error) { return p.write(ctx, job, batch) })
	})
	if err != nil {
		return Report{}, err
	}
	p.report.Applied = true
	p.finish(context.WithoutCancel(ctx), later)
	return p.report, nil
}

// survey counts the entries, and sets aside those that no journal can undo.
func survey(input []byte) (total int, later []Entry, err error) {
	type outline struct {
		Kind Kind `json:"kind"`
	}
	mappings := false
	for batch, err := range bulk.Batches[outline](bytes.NewReader(input), stepEntries) {
		if err != nil {
			return 0, nil, err
		}
		if total += len(batch); total > MaxEntries {
			return 0, nil, fault.WriteLimitExceeded.New("An import takes at most %d entries. Split it.", MaxEntries)
		}
		for _, e := range batch {
			mappings = mappings || e.Kind == Mapping
		}
	}
	if !mappings {
		return total, nil, nil
	}
	for batch, err := range bulk.Batches[Entry](bytes.NewReader(input), stepEntries) {
		if err != nil {
			return 0, nil, err
		}
		for _, e := range batch {
			if e.Kind == Mapping {
				later = append(later, e)
			}
		}
	}
	return total, later, nil
}

// check takes the first entries that are of one sort. It keeps roles and
// profiles in its transaction, for users to name, and forgets the users.
func (p *pass) check(ctx context.Context, batch []Entry) (taken int, err error) {
	for taken < len(batch) && isDefinition(batch[taken]) == isDefinition(batch[0]) {
		taken++
	}
	run := p.db.Rehearse
	if isDefinition(batch[0]) {
		run = p.db.Update
	}
	return taken, run(ctx, func(ctx context.Context) error {
		for _, e := range batch[:taken] {
			if err := p.tryEntry(ctx, e); err != nil {
				return err
			}
		}
		return nil
	})
}

func isDefinition(e Entry) bool { return e.Kind == Role || e.Kind == Profile }

// write commits the first entries as one step.
func (p *pass) write(ctx context.Context, job *bulk.Job, batch []Entry) (taken int, err error) {
	before := p.report
	err = job.Step(ctx, func(ctx context.Context) error {
		p.report, taken = before, 0 // a conflict repeats the step
		for start := time.Now(); taken < len(batch) && time.Since(start) < stepTime; taken++ {
			if err := p.tryEntry(ctx, batch[taken]); err != nil {
				return err
			}
		}
		if p.Migration || len(p.report.Problems) == 0 {
			return nil
		}
		first := p.report.Problems[0]
		return fault.Precondition.New("Nothing was imported, since a problem came up after the check. At %s: %s", first.Place, first.Text)
	})
	return taken, err
}

func (p *pass) tryEntry(ctx context.Context, e Entry) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	_, err := p.try(ctx, e.Place, "", func(ctx context.Context) error { return p.take(ctx, e) })
	return err
}

// try runs a change whose refusal is a problem to report. It returns only outages.
func (p *pass) try(ctx context.Context, place, lead string, change func(context.Context) error) (taken bool, outage error) {
	imported, skipped := p.report.Imported, p.report.Skipped
	err := p.db.Attempt(ctx, change)
	if err == nil {
		return true, nil
	}
	refusal := fault.From(err)
	if refusal.Status >= http.StatusInternalServerError && refusal.Kind != fault.UserNoProfile {
		return false, err
	}
	p.report.Imported, p.report.Skipped = imported, skipped
	p.report.problem(place, lead+refusal.Message)
	return false, nil
}

func (p *pass) take(ctx context.Context, e Entry) error {
	switch e.Kind {
	case Problem:
		p.report.problem(e.Place, e.Text)
	case Note:
		p.report.note(e.Place, e.Text)
	case Role:
		return p.define(ctx, e, docstore.Roles, p.Dir.SaveRole, func(c *Counts) { c.Roles++ })
	case Profile:
		return p.define(ctx, e, docstore.Profiles, p.Dir.SaveProfile, func(c *Counts) { c.Profiles++ })
	case User:
		return p.takeUser(ctx, e)
	case Secret:
		return p.Dir.AcceptSecret(ctx, e.Text)
	case Mapping:
	default:
		return fault.BadRequest.New("The server does not know entries of the kind %q. Run the command with the server's binary.", e.Kind)
	}
	return nil
}

// define overwrites a role or profile, as admin:loadSecurities does. A migration keeps one that is there.
func (p *pass) define(ctx context.Context, e Entry, c docstore.Collection, save func(context.Context, identity.Edit) (identity.Document, error), count func(*Counts)) error {
	old, err := p.Dir.Get(ctx, c, e.ID)
	if err != nil && !fault.RoleNotFound.Is(err) && !fault.ProfileNotFound.Is(err) {
		return err
	}
	keep := false
	if err == nil && p.Migration && p.Existing != accounts.Overwrite {
		if keep, err = p.definedBefore(ctx, e); err != nil {
			return err
		}
	}
	if !keep && e.FromKuzzle {
		if e.Body, err = p.fit(ctx, e, old.Source); err != nil {
			return err
		}
		keep = e.Body == nil
	}
	if keep {
		count(&p.report.Skipped)
		return nil
	}
	doc, err := save(ctx, identity.Edit{Mode: identity.CreateOrReplace, ID: e.ID, Body: e.Body})
	if err == nil {
		_, err = p.schemas[c].Entries(jsonx.Raw(doc.Source))
	}
	if err == nil && c == docstore.Profiles {
		err = p.noteUnconfined(ctx, e.Place, doc.Source)
	}
	if count(&p.report.Imported); err != nil {
		return err
	}
	return p.remember(ctx, e, origin{})
}

func (p *pass) noteUnconfined(ctx context.Context, place string, profile jsonx.Object) error {
	roles, err := p.Dir.Unconfined(ctx, profile)
	for _, role := range roles {
		p.report.note(place, fmt.Sprintf("Its users administer kuidgate in spite of the restriction of the role %q, "+
			"which grants actions of security or admin.", role))
	}
	return err
}

// finish adds the mappings. One that does not fit loses no data, so it is only noted.
func (p *pass) finish(ctx context.Context, mappings []Entry) {
	for _, e := range mappings {
		patch, err := search.ParseMapping(jsonx.Object{"properties": jsonx.Raw(map[string]jsonx.Object{e.ID: e.Body})})
		if err == nil && p.report.Applied {
			_, err = p.db.ExtendMapping(ctx, docstore.Users, patch)
		}
		if err != nil {
			p.report.note(e.Place, "The field is kept, but cannot be searched. "+fault.From(err).Message)
		}
	}
}
