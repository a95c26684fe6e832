package web

import (
	"bytes"
	"encoding/csv"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// maxExport bounds the rows of one CSV file, which is built in memory.
const maxExport = 10_000

type auditView struct {
	audit.Page
	Pager                           pager
	Types                           []audit.Type
	Type, User, Address, From, Till string
	Chart                           chart
}

// arguments reads the filter. Both of its days are included.
func (view auditView) arguments() (jsonx.Object, *fault.Error) {
	args := texts("type", view.Type, "userId", strings.TrimSpace(view.User), "address", strings.TrimSpace(view.Address))
	for _, bound := range []struct {
		name, day string
		shift     int
	}{{"since", view.From, 0}, {"until", view.Till, 1}} {
		if bound.day == "" {
			continue
		}
		day, err := time.Parse(time.DateOnly, bound.day)
		if err != nil {
			return nil, fault.BadRequest.New("Write a day like 2026-01-31.")
		}
		args[bound.name] = jsonx.Raw(strconv.FormatInt(day.AddDate(0, 0, bound.shift).UnixMilli(), 10))
	}
	return args, nil
}

// resolveUser turns the filter's user into a kuid. A name that nobody has stays: it may be a deleted user, a profile or a role.
func (v *visit) resolveUser(args jsonx.Object) *fault.Error {
	name, _ := jsonx.Optional[string](args, "userId") // arguments has made it text
	if name == "" {
		return nil
	}
	if id, isID := strings.CutPrefix(name, accounts.KuidPrefix); isID && id != "" {
		args["userId"] = jsonx.Raw(id)
		return nil
	}
	found, problem := ask[document[struct{}]](v, "security:getKuid", texts("name", name), nil)
	switch {
	case problem == nil:
		args["userId"] = jsonx.Raw(found.ID)
	case problem.Kind != fault.UserNotFound && problem.Kind != fault.Forbidden:
		return problem
	}
	return nil
}

func (v *visit) auditPage(*fault.Error) *fault.Error {
	days, failure := ask[[]audit.Day](v, "security:getAuditStats", nil, nil)
	if failure != nil {
		return failure
	}
	view := auditView{
		Types: audit.Types(), Chart: chartOf(days),
		Type: v.query("type"), User: v.query("user"), Address: v.query("address"), From: v.query("from"), Till: v.query("till"),
	}
	args, problem := view.arguments()
	if problem == nil {
		problem = v.resolveUser(args)
	}
	if problem == nil && v.has("csv") {
		return v.exportAudit(args)
	}
	if problem == nil {
		view.Page, problem = ask[audit.Page](v, "security:searchAudit", jsonx.Merge(args, texts("after", v.query("after"))), nil)
	}
	if problem != nil && problem.Status != http.StatusBadRequest {
		return problem
	}
	view.Pager = v.pager(view.Next)
	v.render("audit", view, problem)
	return nil
}

func (v *visit) exportAudit(args jsonx.Object) *fault.Error {
	rows := [][]string{{"time", "type", "action", "actor", "target", "address", "strategy", "detail", "before"}}
	for after, more := "", true; more; more = after != "" {
		page, failure := ask[audit.Page](v, "security:searchAudit", jsonx.Merge(jsonx.Merge(args, everything), texts("after", after)), nil)
		if failure != nil {
			return failure
		}
		if page.Total > maxExport {
			return fault.BadRequest.New("A file holds up to %d events. Narrow the filter.", maxExport)
		}
		for _, e := range page.Hits {
			at := time.UnixMilli(e.At).UTC().Format(time.RFC3339)
			row := []string{at, string(e.Type), e.Action, e.Actor, e.Target, e.Address, e.Strategy, e.Detail, e.Before}
			for i, cell := range row {
				row[i] = inert(cell)
			}
			rows = append(rows, row)
		}
		after = page.Next
	}
	// The mark tells Excel that the file is UTF-8.
	file := bytes.NewBufferString("\ufeff")
	_ = csv.NewWriter(file).WriteAll(rows) // a buffer takes everything
	v.w.Header().Set("Content-Disposition", `attachment; filename="audit.csv"`)
	v.send(http.StatusOK, "text/csv; charset=utf-8", file.Bytes())
	return nil
}

// inert keeps a spreadsheet from running a cell as a formula. Some split rows at
// semicolons or tabs too, so a cell may start after one of those as well.
func inert(cell string) string {
	var safe strings.Builder
	atStart := true
	for _, c := range cell {
		if atStart && strings.ContainsRune("=+-@＝＋－＠", c) {
			safe.WriteByte('\'')
		}
		safe.WriteRune(c)
		atStart = strings.ContainsRune(";\t\r\n", c) || atStart && (unicode.IsSpace(c) || c == '"')
	}
	return safe.String()
}

// chart is the logins and failures of some days, as bars whose heights are percentages.
type chart struct {
	Days                  []bars
	Top, Logins, Failures int
}

type bars struct {
	audit.Day
	Label                        string
	LoginsHeight, FailuresHeight int
}

func chartOf(days []audit.Day) chart {
	c := chart{Top: 1}
	for _, day := range days {
		c.Top, c.Logins, c.Failures = max(c.Top, day.Logins, day.Failures), c.Logins+day.Logins, c.Failures+day.Failures
	}
	// Rounded up, so that one event among thousands still shows.
	height := func(n int) int { return (100*n + c.Top - 1) / c.Top }
	for _, day := range days {
		c.Days = append(c.Days, bars{day, day.Date[len("2006-01-"):], height(day.Logins), height(day.Failures)})
	}
	return c
}
