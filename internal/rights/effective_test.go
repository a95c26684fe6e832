package rights_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kuidgate/kuidgate/internal/rights"
)

// readTable answers a request from the lines alone: by the most specific name, then the narrowest place.
func readTable(lines []rights.Right, req rights.Request) bool {
	for _, name := range [][2]string{{req.Controller, req.Action}, {req.Controller, rights.Any}, {rights.Any, rights.Any}} {
		isNamed := func(line rights.Right) bool { return line.Controller == name[0] && line.Action == name[1] }
		if !slices.ContainsFunc(lines, isNamed) {
			continue
		}
		for _, place := range [][2]string{{req.Index, req.Collection}, {req.Index, ""}, {"", ""}} {
			for _, line := range lines {
				if isNamed(line) && line.Index == place[0] && line.Collection == place[1] {
					return line.Value == "allowed"
				}
			}
		}
		return false
	}
	return false
}

func drawSet(random *rand.Rand) rights.Set {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	roles := map[string]rights.Role{}
	var policies []rights.Policy
	for _, id := range []string{"a", "b", "c"}[:1+random.IntN(3)] {
		role := rights.Role{Controllers: map[string]rights.Controller{}}
		for range 1 + random.IntN(3) {
			controller, actions := pick("*", "document", "security"), map[string]bool{}
			for range 1 + random.IntN(2) {
				action := rights.Any
				if controller != rights.Any {
					action = pick("*", "get", "set")
				}
				actions[action] = random.IntN(3) > 0
			}
			role.Controllers[controller] = rights.Controller{Actions: actions}
		}
		policy := rights.Policy{RoleID: id}
		for range random.IntN(3) {
			collections := []string{pick("x", "y", "*")}[:random.IntN(2)]
			policy.RestrictedTo = append(policy.RestrictedTo, rights.Restriction{Index: pick("i", "j", "*"), Collections: collections})
		}
		roles[id], policies = role, append(policies, policy)
	}
	return rights.Compile(policies, roles)
}

func TestTheEffectiveLinesAnswerAsDecideDoes(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	own := rights.Catalogue{"security": {"get", "set", "other"}}
	for range 2000 {
		set := drawSet(random)
		lines := set.Effective(own)
		for _, controller := range []string{"document", "security", "other"} {
			for _, action := range own["security"] {
				for _, place := range [][2]string{{"", ""}, {"i", ""}, {"i", "x"}, {"i", "z"}, {"j", "y"}, {"k", "x"}} {
					req := rights.Request{Controller: controller, Action: action, Index: place[0], Collection: place[1], Strict: true}
					if own[controller] != nil {
						req = rights.Request{Controller: controller, Action: action}
					}
					if got, want := readTable(lines, req), set.Allows(req); got != want {
						t.Fatalf("%+v is allowed: %v, but the lines say %v:\n%+v", req, want, got, lines)
					}
				}
			}
		}
	}
}
