package audit

import (
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"time"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/search"
)

// Filter selects events. An empty field selects all.
type Filter struct {
	Type Type
	// User is the actor or the target.
	User, Address string
	// Since and Until are in Unix milliseconds; Until is not included.
	Since, Until int64
}

func (f Filter) query() search.Query {
	var all []search.Query
	for _, term := range [...][2]string{{"type", string(f.Type)}, {"who", f.User}, {"address", f.Address}} {
		if term[1] != "" {
			all = append(all, search.Term(term[0], term[1]))
		}
	}
	bound := func(at int64, inclusive bool) *search.Bound {
		if at == 0 {
			return nil
		}
		return &search.Bound{Value: search.Value{Text: strconv.FormatInt(at, 10), Bare: true}, Inclusive: inclusive}
	}
	if f.Since != 0 || f.Until != 0 {
		all = append(all, search.RangeQuery{Field: "at", Lower: bound(f.Since, true), Upper: bound(f.Until, false)})
	}
	return search.And(all...)
}

// Page is some events, the newest first.
type Page struct {
	Hits  []Event `json:"hits"`
	Total int     `json:"total"`
	// Next, if set, asks for the older ones.
	Next string `json:"next,omitempty"`
}

var errNotStored = fault.Precondition.New("The audit trail is not stored, only logged. An operator can give it a retention.")

// ready makes this node's latest events searchable.
func (t *Trail) ready(ctx context.Context) error {
	if t.config.Retention == 0 {
		return errNotStored
	}
	return t.store.flush(ctx)
}

// Search returns up to size events, after the Next of an earlier page if that is set.
func (t *Trail) Search(ctx context.Context, f Filter, after string, size int) (Page, error) {
	if f.Type != "" && !slices.Contains(Types(), f.Type) {
		return Page{}, fault.UnexpectedArgument.New("Unexpected value for %q: expected one of %q.", "type", Types())
	}
	if err := t.ready(ctx); err != nil {
		return Page{}, err
	}
	docs, total, next, err := t.store.db.ByID(ctx, docstore.Audit, f.query(), after, size)
	page := Page{Hits: make([]Event, len(docs)), Total: total, Next: next}
	for i := 0; err == nil && i < len(docs); i++ {
		err = json.Unmarshal(docs[i].Body, &page.Hits[i])
	}
	return page, err
}

// Day counts the logins of one day in UTC.
type Day struct {
	Date     string `json:"date"`
	Logins   int    `json:"logins"`
	Failures int    `json:"failures"`
}

// Days returns the last n days, today last.
func (t *Trail) Days(ctx context.Context, n int) ([]Day, error) {
	if err := t.ready(ctx); err != nil {
		return nil, err
	}
	days := make([]Day, n)
	for i := range days {
		at := t.now().UTC().AddDate(0, 0, i+1-n)
		days[i].Date = at.Format(time.DateOnly)
		for kind, count := range map[Type]*int{Login: &days[i].Logins, LoginFailed: &days[i].Failures} {
			page, err := t.store.db.Search(ctx, docstore.Audit, search.Request{Query: search.Term("tally", tally(at, kind))})
			if err != nil {
				return nil, err
			}
			*count = page.Total
		}
	}
	return days, nil
}
