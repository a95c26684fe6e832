package gate

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/kuidgate/kuidgate/internal/session"
)

// Matcher selects requests.
type Matcher struct {
	// Match is asked about each reading of a request. For folded, see reading.Path.
	Match func(r *http.Request, folded bool) (bool, error)
	// Reads is the parts of a request that its answer may depend on.
	Reads Parts
}

// fits gives the answer inDoubt where the matcher fails, or looks at a part whose readings cannot be shown to it.
func (m *Matcher) fits(v view, inDoubt bool) (fits, sure bool) {
	if m.Reads&v.doubtful != 0 {
		return inDoubt, false
	}
	fits, err := m.Match(v.r, v.folded)
	if err != nil {
		return inDoubt, false
	}
	return fits, true
}

// Rule demands a right, or a second factor, or else one of its users, profiles or roles.
type Rule struct {
	// Name tells the operator which rule this is.
	Name string
	// When, if set, narrows the requests that the rule is for.
	When                   *Matcher
	Users, Profiles, Roles []string
	Right                  *Right
	SecondFactor           bool
}

// demand is a rule that applies to a request.
type demand struct {
	rule *Rule
	// asked is set once a Right has needed something from the request.
	asked *asked
	// unsure is set if the rule applies only because the request can be read in two ways.
	unsure bool
	// doubtful is as in view.
	doubtful Parts
}

// repeats reports whether two readings of a request ask the same of its caller.
func (d demand) repeats(other demand) bool {
	return d.rule == other.rule && (d.asked == nil || d.asked.filled == other.asked.filled)
}

// level is how much a request needs a login. The lowest is the strictest.
type level int

const (
	guarded level = iota
	// public needs none.
	public
	// unguarded is outside the gate's matcher, so the gate never refuses it.
	unguarded
)

// classify returns a request's level, and appends the rules that it must satisfy.
// Those are the strictest level and all the rules of any of its readings.
func (s *Site) classify(r *http.Request, demands []demand) (level, []demand) {
	if s.Guard == nil && len(s.Public) == 0 && len(s.Rules) == 0 {
		return guarded, nil
	}
	sent, others := readingsOf(r)
	if len(others) == 0 {
		return s.classifyReading(sent, demands)
	}
	strictest := unguarded
	include := func(v view) {
		level, found := s.classifyReading(v, nil)
		strictest = min(strictest, level)
		for _, d := range found {
			if d.rule.Right != nil && d.asked == nil {
				d.asked = d.rule.Right.asWritten()
			}
			i := slices.IndexFunc(demands, d.repeats)
			if i < 0 {
				i, demands = len(demands), append(demands, d)
			}
			demands[i].unsure = d.unsure
			if a := demands[i].asked; a != nil {
				a.paths = append(a.paths, r.URL.Path)
			}
		}
	}
	for _, path := range others {
		sent.as(path, include)
	}
	include(sent) // last, so that later handlers find what the matchers captured from it
	return strictest, demands
}

func (s *Site) classifyReading(v view, demands []demand) (level, []demand) {
	if s.Guard != nil {
		if fits, _ := s.Guard.fits(v, true); !fits {
			return unguarded, nil
		}
	}
	for i := range s.Rules {
		rule, fits, sure := &s.Rules[i], true, true
		if rule.When != nil {
			fits, sure = rule.When.fits(v, true)
		}
		if !fits {
			continue
		}
		d := demand{rule: rule, unsure: !sure || v.other, doubtful: v.doubtful}
		if rule.Right != nil && rule.Right.Fill != nil {
			// At once, since the next matcher may overwrite what this one captured.
			d.asked = rule.Right.ask(v.r, !sure || rule.Right.isInDoubt(v))
		}
		demands = append(demands, d)
	}
	for i := 0; len(demands) == 0 && i < len(s.Public); i++ {
		if fits, _ := s.Public[i].fits(v, false); fits {
			return public, nil
		}
	}
	return guarded, demands
}

// inquiry is one check of a caller against demands.
type inquiry struct {
	svc    *Services
	caller session.Caller
	// r is nil when a request is checked again while it runs.
	r *http.Request
	// tell, if set, hears why each rule that holds does.
	tell func(string)
	// closureReadings counts the readings that closures have been shown.
	closureReadings int
	// body is what peekBody gave for bodyLimit, so that all readings share one copy.
	body      []byte
	bodyLimit int64
}

// refusal is why a rule does not hold. It is for the operator.
type refusal struct {
	demand
	why string
}

func (r *refusal) Error() string {
	text := r.rule.Name + " refuses: " + r.why
	if r.unsure {
		text += " (it applies because servers read this URL or method in different ways)"
	}
	return text
}

// check returns a *refusal, or the error of an outage or of a body that cannot be read.
func (q *inquiry) check(ctx context.Context, demands []demand) error {
	var stepUp error
	for i := range demands {
		d := &demands[i]
		switch rule := d.rule; {
		case rule.SecondFactor && !q.caller.Token.Strong:
			// Last, so that nobody is asked for a factor only to be refused.
			stepUp = &refusal{*d, "the session has not shown a second factor"}
		case rule.SecondFactor:
			q.held(rule, "the user has a", "second factor")
		case rule.Right != nil:
			if err := q.checkRight(ctx, d); err != nil {
				return err
			}
		case !q.checkNames(rule):
			return &refusal{*d, fmt.Sprintf("the user has the profiles %q and the roles %q", q.caller.Profiles, q.caller.Roles)}
		}
	}
	return stepUp
}

func (q *inquiry) checkNames(rule *Rule) bool {
	has := func(what string, wanted, held []string) bool {
		i := slices.IndexFunc(wanted, func(id string) bool { return slices.Contains(held, id) })
		if i >= 0 {
			q.held(rule, what, wanted[i])
		}
		return i >= 0
	}
	return has("the user is", rule.Users, []string{q.caller.Kuid}) ||
		has("the user has the profile", rule.Profiles, q.caller.Profiles) || has("the user has the role", rule.Roles, q.caller.Roles)
}

func (q *inquiry) held(rule *Rule, words ...string) {
	if q.tell != nil {
		q.tell(rule.Name + " holds: " + strings.Join(words, " "))
	}
}
