package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/dustin/go-humanize"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/gate"
	"github.com/kuidgate/kuidgate/internal/rights"
)

// The option require.

const (
	ruleUsage   = "[<matcher>] user|profile|role <id…> | right <controller> <action> [<index> [<collection>]] | second_factor"
	defaultBody = 64 << 10
)

// ruleConfig has users, profiles and roles, or else a right, or else a second factor.
type ruleConfig struct {
	Match        caddyhttp.RawMatcherSets `json:"match,omitempty"`
	Users        []string                 `json:"users,omitempty"`
	Profiles     []string                 `json:"profiles,omitempty"`
	Roles        []string                 `json:"roles,omitempty"`
	Right        *rightConfig             `json:"right,omitempty"`
	SecondFactor bool                     `json:"second_factor,omitempty"`
}

type rightConfig struct {
	Controller string `json:"controller"`
	Action     string `json:"action"`
	Index      string `json:"index,omitempty"`
	Collection string `json:"collection,omitempty"`
	ID         string `json:"id,omitempty"`
	// ReadBody is a size in bytes.
	ReadBody int64 `json:"read_body,omitempty"`
}

func ruleName(i int) string { return "require " + strconv.Itoa(i+1) }

func (c *gateConfig) readRule(h httpcaddyfile.Helper, r *reader) (fits bool, err error) {
	delete(c.Sources, r.path)
	c.Sources.note(ruleName(len(c.Require)), r.Dispenser)
	var rule ruleConfig
	defer func() { c.Require = append(c.Require, rule) }()
	if rule.Match, err = optionalMatcher(h); err != nil || !r.NextArg() {
		return false, err
	}
	switch r.Val() {
	case "second_factor":
		rule.SecondFactor = true
		return true, nil
	case "right":
		rule.Right = &rightConfig{}
		return rule.Right.read(r)
	}
	r.Prev()
	return r.choose(map[string]*[]string{"user": &rule.Users, "profile": &rule.Profiles, "role": &rule.Roles})
}

func (c *rightConfig) read(r *reader) (bool, error) {
	args := r.RemainingArgs()
	if len(args) < 2 || len(args) > 4 {
		return false, nil
	}
	args = append(args, "", "")
	c.Controller, c.Action, c.Index, c.Collection = args[0], args[1], args[2], args[3]
	return true, block{
		"id": text("<placeholder>", &c.ID),
		"read_body": {usage: "[<size, like 64KiB>]", read: func(r *reader) (bool, error) {
			if c.ReadBody = defaultBody; !r.NextArg() {
				return true, nil
			}
			size, err := humanize.ParseBytes(r.Val())
			c.ReadBody = int64(min(size, api.MaxBody+1))
			return err == nil && size > 0, nil
		}},
	}.parse(&reader{Dispenser: r.Dispenser, sources: sources{}})
}

func (c *gateConfig) addRule(ctx caddy.Context, i int, config ruleConfig) (err error) {
	rule := gate.Rule{Users: config.Users, Profiles: config.Profiles, Roles: config.Roles, SecondFactor: config.SecondFactor}
	ids := slices.Concat(config.Users, config.Profiles, config.Roles)
	switch kinds := slices.DeleteFunc([]bool{len(ids) > 0, config.Right != nil, config.SecondFactor}, func(has bool) bool { return !has }); {
	case len(kinds) == 0 || slices.Contains(ids, ""):
		return errors.New("a rule that names nobody refuses everybody; list users, profiles or roles")
	case len(kinds) > 1:
		return errors.New("a rule has ids, a right or second_factor, not several; make a rule of each")
	case config.Right != nil:
		if rule.Right, err = config.Right.load(config.Match); err != nil {
			return err
		}
	}
	if rule.When, err = loadGuard(ctx, config.Match); err != nil {
		return err
	}
	if rule.Name = "require " + config.String(); c.Sources[ruleName(i)] != "" {
		rule.Name += " (" + c.Sources[ruleName(i)] + ")"
	}
	named := &c.app.config.Named
	named.Users, named.Profiles, named.Roles = append(named.Users, config.Users...), append(named.Profiles, config.Profiles...), append(named.Roles, config.Roles...)
	c.site.Rules = append(c.site.Rules, rule)
	return nil
}

// String is what the rule demands, as a Caddyfile says it.
func (c ruleConfig) String() string {
	if c.Right != nil {
		return strings.TrimSpace(strings.Join([]string{"right", c.Right.Controller, c.Right.Action, c.Right.Index, c.Right.Collection}, " "))
	}
	var words []string
	for i, ids := range [][]string{c.Users, c.Profiles, c.Roles} {
		if len(ids) > 0 {
			words = slices.Concat(words, []string{[]string{"user", "profile", "role"}[i]}, ids)
		}
	}
	return cmp.Or(strings.Join(words, " "), "second_factor")
}

var anyPlaceholder = regexp.MustCompile(`\{([^{}]*)\}`)

// load takes the matchers of the right's rule, whose captures it may use.
func (c *rightConfig) load(match caddyhttp.RawMatcherSets) (*gate.Right, error) {
	all := strings.Join([]string{c.Controller, c.Action, c.Index, c.Collection, c.ID}, " ")
	own, isOwn := api.Catalogue()[c.Controller]
	switch {
	case c.Controller == "" || c.Action == "" || c.Controller == rights.Any || c.Action == rights.Any:
		return nil, errors.New("a right is one action of one controller; name both, and keep * for roles")
	case c.Index == "" && c.Collection != "":
		return nil, errors.New("a collection needs its index; name that too")
	case isOwn && !strings.Contains(c.Action, "{") && !slices.Contains(own, c.Action):
		return nil, fmt.Errorf("the controller %s has no action %s, so no role can grant it; check the spelling, or name a controller of your app", c.Controller, c.Action)
	case c.ReadBody < 0 || c.ReadBody > api.MaxBody:
		return nil, errors.New("read_body holds the body in memory, so it takes at most 1MiB; lower it")
	}
	right := &gate.Right{ID: c.ID, MaxBody: c.ReadBody, Request: rights.Request{Controller: c.Controller, Action: c.Action, Index: c.Index, Collection: c.Collection}}
	for _, use := range anyPlaceholder.FindAllStringSubmatch(all, -1) {
		if key, isKey := strings.CutPrefix(use[1], queryKeyPrefix); isKey {
			right.QueryKeys = append(right.QueryKeys, key)
		} else if captures(match, use[1]) {
			right.Reads |= gate.Path
		} else {
			right.Reads |= partsOfPlaceholder(use[1])
		}
		right.Fill = func(r *http.Request, text string) string { return replacerOf(r).ReplaceAll(text, "") }
	}
	return right, refuseCaller(all)
}

var callerPlaceholder = regexp.MustCompile(`\{(kuidgate|http\.auth\.user)\.[^{}"]*\}`)

// refuseCaller refuses a placeholder that would be empty, and so would quietly turn its rule off.
func refuseCaller(config string) error {
	if use := callerPlaceholder.FindString(config); use != "" {
		return fmt.Errorf("%s has no value yet when the gate picks its rules; use require user, profile or role, or $currentUserId in a closure", use)
	}
	return nil
}
