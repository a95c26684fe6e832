package gate

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/closure"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/reading"
	"github.com/kuidgate/kuidgate/internal/rights"
	"github.com/kuidgate/kuidgate/internal/session"
)

// Right is an action that a rule asks the caller's roles about.
type Right struct {
	rights.Request
	// ID is the document's, for closures.
	ID string
	// Fill, if set, replaces the placeholders in one of those texts.
	Fill func(r *http.Request, text string) string
	// Reads says where they look, apart from those that stand for one of QueryKeys.
	Reads     Parts
	QueryKeys []string
	// MaxBody, unless 0, shows closures a JSON body of up to so many bytes.
	MaxBody int64
}

// maxClosureReadings bounds how often closures run for the readings of one request.
const maxClosureReadings = 64

// filled is a Right as one reading of a request fills it in.
type filled struct {
	rights.Request
	id string
	// doubtful is set if the app might take other values from the request than we did.
	doubtful bool
}

// asked is what a request asks of a Right, and what closures made of that.
type asked struct {
	filled
	// paths are the readings that ask it, if the request has several.
	paths []string
	// request is what closures saw, kept for as long as the request runs.
	request *closure.Request
	// grantedTo is the user, as they were when a closure last granted it.
	grantedTo *session.Principal
}

// isInDoubt reports whether a placeholder looks where the app may read something else.
func (right *Right) isInDoubt(v view) bool {
	differs := func(key string) bool { return !reading.IsPlainKey(v.r.URL.RawQuery, key) }
	return right.Reads&v.doubtful != 0 || v.doubtful&Query != 0 && slices.ContainsFunc(right.QueryKeys, differs)
}

func (right *Right) asWritten() *asked {
	return &asked{filled: filled{Request: right.Request, id: right.ID}}
}

func (right *Right) ask(r *http.Request, doubtful bool) *asked {
	a := right.asWritten()
	a.doubtful = doubtful
	for _, text := range [...]*string{&a.Controller, &a.Action, &a.Index, &a.Collection, &a.id} {
		if strings.Contains(*text, "{") && !doubtful {
			*text = right.Fill(r, *text)
		}
	}
	return a
}

func describe(wish rights.Request) string {
	text := fmt.Sprintf("%q", wish.Controller+":"+wish.Action)
	if place := strings.Trim(wish.Index+"/"+wish.Collection, "/"); place != "" {
		text += fmt.Sprintf(" on %q", place)
	}
	return text
}

const twoReadings = "servers read this URL or method in different ways, and the rule depends on it"

func (q *inquiry) checkRight(ctx context.Context, d *demand) (err error) {
	right := d.rule.Right
	wish := right.Request
	if d.asked != nil {
		if wish = d.asked.Request; d.asked.doubtful {
			return &refusal{demand{rule: d.rule}, twoReadings}
		}
	}
	if wish.Controller == "" || wish.Action == "" {
		return &refusal{*d, "a placeholder left the controller or the action empty"}
	}
	// Left to a wildcard, /DELETE would pass where a role refuses /delete.
	if (wish.Controller != right.Controller || wish.Action != right.Action) && q.caller.Rights.NamesOtherwise(wish.Controller, wish.Action) {
		return &refusal{*d, "a role spells " + describe(wish) + " in another case"}
	}
	wish.Strict = true
	verdict := q.caller.Rights.Decide(wish)
	if verdict.Pending() {
		// Not again for the same user and roles: the request itself may have changed or deleted what the closure fetches.
		if d.asked != nil && d.asked.grantedTo == q.caller.Principal {
			return nil
		}
		if verdict, err = q.settle(ctx, d, verdict); err != nil {
			return err
		}
		if verdict.Allowed() {
			d.asked.grantedTo = q.caller.Principal
		}
	}
	switch {
	case verdict.Allowed():
		if q.tell != nil {
			profile, role := verdict.By()
			q.held(d.rule, "the role", role, "of the profile", profile, "grants", describe(wish))
		}
		return nil
	case verdict.Reason() != "":
		return &refusal{*d, verdict.Reason()}
	}
	return &refusal{*d, fmt.Sprintf("none of the roles %q grants %s", q.caller.Roles, describe(wish))}
}

func (q *inquiry) settle(ctx context.Context, d *demand, verdict rights.Verdict) (rights.Verdict, error) {
	if d.asked == nil {
		d.asked = d.rule.Right.asWritten()
	}
	if r := q.r; r != nil {
		q.closureReadings += len(d.asked.paths)
		if d.doubtful&(Path|Host|Method) != 0 || q.closureReadings > maxClosureReadings {
			return verdict, &refusal{demand{rule: d.rule}, twoReadings}
		}
		if limit := d.rule.Right.MaxBody; limit != q.bodyLimit {
			body, err := peekBody(r, limit)
			if err != nil {
				return verdict, err
			}
			q.body, q.bodyLimit = body, limit
		}
		d.asked.request = &closure.Request{
			ID: d.asked.id, Body: q.body, Header: r.Header.Clone(), RequestID: uuid.NewString(),
			Method: r.Method, Host: r.Host, Path: r.URL.Path, RawQuery: r.URL.RawQuery,
		}
	}
	request := d.asked.request
	if request == nil {
		return verdict, &refusal{*d, "only a closure could grant it now, and the request began without one"}
	}
	input := closure.Input{
		Request: *request, Connection: closure.Connection{ID: request.RequestID, Type: "http"},
		Caller: q.caller.ForClosure(), Now: q.svc.Server.Dir.Now(),
	}
	ctx = budget.Start(ctx)
	if len(d.asked.paths) == 0 {
		return verdict.Settle(ctx, q.svc.Server.Closures, input)
	}
	// A closure may look at the path, so it must grant each reading.
	var settled rights.Verdict
	for _, path := range d.asked.paths {
		input.Request.Path = path
		var err error
		if settled, err = verdict.Settle(ctx, q.svc.Server.Closures, input); err != nil || !settled.Allowed() {
			return settled, err
		}
	}
	return settled, nil
}

// peekBody returns a JSON body, and leaves it for the app to read. It refuses any
// other: the app would act on what the closure has not seen.
func peekBody(r *http.Request, limit int64) ([]byte, error) {
	if limit == 0 || r.Body == nil || r.ContentLength == 0 {
		return nil, nil
	}
	tooLarge := fault.RequestTooLarge.New("The body is larger than %d bytes.", limit)
	if r.ContentLength > limit {
		return nil, tooLarge
	}
	data, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(data), r.Body), r.Body}
	kind, options, _ := mime.ParseMediaType(r.Header.Get("Content-Type")) // what does not parse is not JSON
	switch charset := options["charset"]; {
	case err != nil:
		return nil, fault.BodyParseFailed.New("The body did not arrive whole.")
	case int64(len(data)) > limit:
		return nil, tooLarge
	case len(data) == 0:
		return nil, nil
	case kind != "application/json" && !strings.HasSuffix(kind, "+json"), charset != "" && !strings.EqualFold(charset, "utf-8"),
		len(r.Header["Content-Type"]) > 1, r.Header["Content-Encoding"] != nil:
		return nil, fault.UnsupportedContent.New("Access here depends on the body, so it must be uncompressed JSON in UTF-8, and say so in Content-Type.")
	}
	if err := jsonx.CheckUnambiguous(data); err != nil {
		return nil, fault.BodyParseFailed.New("The body cannot be read: %s.", err.Error())
	}
	return data, nil
}
