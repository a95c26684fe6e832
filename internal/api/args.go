package api

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/duration"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// args holds the arguments that an action declares, checked before it runs.
type args struct {
	id, userID, strategy, scrollID, lang, collection string
	kuidStyle, onAssignedUsers, onExistingUsers      string
	sessionID, profileID, q, after, method, url      string
	eventType, address, version, name                string
	since, until                                     int64
	from, size                                       *int
	expiresIn, scroll                                time.Duration
	cookieAuth, global, singleUse, reset, strict     bool
	effective                                        bool
	ids, services, confirm                           []string
}

type param struct {
	// kind is the type in the OpenAPI document.
	kind string
	bind func(c *call, name string, raw json.RawMessage) error
}

var params = map[string]param{
	"_id":             text(func(c *call) *string { return &c.id }),
	"userId":          text(func(c *call) *string { return &c.userID }),
	"strategy":        text(func(c *call) *string { return &c.strategy }),
	"scrollId":        text(func(c *call) *string { return &c.scrollID }),
	"lang":            text(func(c *call) *string { return &c.lang }),
	"sessionId":       text(func(c *call) *string { return &c.sessionID }),
	"profileId":       text(func(c *call) *string { return &c.profileID }),
	"q":               text(func(c *call) *string { return &c.q }),
	"after":           text(func(c *call) *string { return &c.after }),
	"method":          text(func(c *call) *string { return &c.method }),
	"url":             text(func(c *call) *string { return &c.url }),
	"type":            text(func(c *call) *string { return &c.eventType }),
	"address":         text(func(c *call) *string { return &c.address }),
	"version":         text(func(c *call) *string { return &c.version }),
	"name":            text(func(c *call) *string { return &c.name }),
	"since":           instant(func(c *call) *int64 { return &c.since }),
	"until":           instant(func(c *call) *int64 { return &c.until }),
	"kuid":            choice(func(c *call) *string { return &c.kuidStyle }, "human", "uuid"),
	"collection":      choice(func(c *call) *string { return &c.collection }, "users", "profiles", "roles"),
	"onAssignedUsers": choice(func(c *call) *string { return &c.onAssignedUsers }, "fail", "remove"),
	"onExistingUsers": choice(func(c *call) *string { return &c.onExistingUsers }, "fail", "skip", "overwrite"),
	"from":            integer(func(c *call) **int { return &c.from }),
	"size":            integer(func(c *call) **int { return &c.size }),
	"expiresIn":       span(func(c *call) *time.Duration { return &c.expiresIn }),
	"scroll":          span(func(c *call) *time.Duration { return &c.scroll }),
	"cookieAuth":      flag(func(c *call) *bool { return &c.cookieAuth }),
	"global":          flag(func(c *call) *bool { return &c.global }),
	"singleUse":       flag(func(c *call) *bool { return &c.singleUse }),
	"reset":           flag(func(c *call) *bool { return &c.reset }),
	"strict":          flag(func(c *call) *bool { return &c.strict }),
	"effective":       flag(func(c *call) *bool { return &c.effective }),
	"confirm":         list(func(c *call) *[]string { return &c.confirm }),
	"ids":             list(func(c *call) *[]string { return &c.ids }),
	"services":        list(func(c *call) *[]string { return &c.services }),
}

func (c *call) bind() error {
	for declared := range strings.FieldsSeq(c.action.args) {
		name, optional := strings.CutSuffix(declared, "?")
		if !optional && (!c.Args.Has(name) || string(c.Args[name]) == `""`) {
			return fault.MissingArgument.New("Missing argument %q.", name)
		}
		if c.Args.Has(name) {
			if err := params[name].bind(c, name, c.Args[name]); err != nil {
				return err
			}
		}
	}
	if c.Body == nil && c.action.needsBody() {
		return fault.BodyRequired.New("The request needs a body.")
	}
	if c.strategy != "" {
		_, err := c.Strategy(c.strategy)
		return err
	}
	return nil
}

func text(field func(*call) *string) param {
	return param{"string", func(c *call, name string, raw json.RawMessage) (err error) {
		*field(c), err = jsonx.As[string](raw, name)
		return err
	}}
}

func choice(field func(*call) *string, values ...string) param {
	return param{"string", func(c *call, name string, raw json.RawMessage) error {
		err := text(field).bind(c, name, raw)
		if err == nil && !slices.Contains(values, *field(c)) {
			err = fault.UnexpectedArgument.New("Unexpected value for %q: expected one of %q.", name, values)
		}
		return err
	}}
}

// flag is true in a URL if it is present, unless it says false.
func flag(field func(*call) *bool) param {
	return param{"boolean", func(c *call, name string, raw json.RawMessage) (err error) {
		if c.inURL {
			*field(c) = !strings.EqualFold(string(raw), `"false"`)
			return nil
		}
		*field(c), err = jsonx.As[bool](raw, name)
		return err
	}}
}

func integer(field func(*call) **int) param {
	return param{"integer", func(c *call, name string, raw json.RawMessage) error {
		n, err := strconv.Atoi(strings.Trim(string(raw), `"`))
		if err != nil {
			return fault.InvalidType.New("Wrong type for %q: expected %s.", name, "an integer")
		}
		*field(c) = &n
		return nil
	}}
}

func instant(field func(*call) *int64) param {
	return param{"integer", func(c *call, name string, raw json.RawMessage) (err error) {
		if *field(c), err = strconv.ParseInt(strings.Trim(string(raw), `"`), 10, 64); err != nil {
			return fault.InvalidType.New("Wrong type for %q: expected %s.", name, "an integer")
		}
		return nil
	}}
}

func span(field func(*call) *time.Duration) param {
	return param{"string", func(c *call, name string, raw json.RawMessage) error {
		if c.action.has(zeroIsDefault) && (string(raw) == "0" || string(raw) == `""`) {
			return nil
		}
		d, ok := duration.FromJSON(raw)
		if !ok || d == 0 {
			return fault.InvalidArgument.New("Invalid argument %q: expected milliseconds, or a duration such as 30m.", name)
		}
		*field(c) = d
		return nil
	}}
}

// list is an array, or text that holds one or has commas between the items.
func list(field func(*call) *[]string) param {
	return param{"string", func(c *call, name string, raw json.RawMessage) (err error) {
		var text string
		if json.Unmarshal(raw, &text) != nil {
			*field(c), err = jsonx.As[[]string](raw, name)
		} else if json.Unmarshal([]byte(text), field(c)) != nil {
			*field(c) = strings.Split(text, ",")
		}
		return err
	}}
}
