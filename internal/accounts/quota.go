package accounts

import (
	"context"
	"time"

	"github.com/kuidgate/kuidgate/internal/fault"
)

// Quota bounds how much of one kind an account can leave in the token store, so that it cannot fill it.
type Quota struct {
	// Name is the plural that a refusal uses.
	Name   string
	Most   int
	Window time.Duration
}

var (
	// handovers wait for hopLife, with the link that they lead to.
	handovers = Quota{Name: "sign-ins to sites", Most: 1000, Window: hopLife}
	// providerLogins each leave the provider's session and logout link, which can outlast their token.
	providerLogins = Quota{Name: "sign-ins through a provider", Most: 10_000, Window: 24 * time.Hour}
	// totpSecrets wait for their first code, one for each session.
	totpSecrets = Quota{Name: "set-ups of an authenticator app", Most: 100, Window: enrolLife}
)

// Charge counts one against an account's quota, and refuses past it.
func (s *Service) Charge(ctx context.Context, q Quota, kuid string) error {
	count, err := s.Store.Increment(ctx, "quota/"+digest(q.Name+"/"+kuid), q.Window)
	if err == nil && count.N > q.Most {
		wait := count.ResetsAt.Sub(s.Dir.Now())
		return fault.TooManyRequests.New("This account has started too many %s. Try again later.", q.Name).After(wait)
	}
	return fault.Outage(err)
}
