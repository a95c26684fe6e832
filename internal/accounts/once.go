package accounts

import (
	"context"

	"github.com/kuidgate/kuidgate/internal/budget"
	"github.com/kuidgate/kuidgate/internal/factor"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/session"
)

// What works once must not be used up by an attempt that fails through no fault of its sender.

// Spent reports whether Once has had a key within its ttl, and spends nothing.
// With it, a strategy can do work that is safe to repeat first, and call Once after.
func (h host) Spent(ctx context.Context, key string) (bool, error) {
	count, err := h.Store.Count(ctx, h.onceKey(key))
	return count.N > 0, fault.Outage(err)
}

func (h host) onceKey(key string) string { return "once/" + h.tag(key) }

// returnRecoveryCode gives back a code that bought nothing. Left is what spending it left of the codes.
func (s *Service) returnRecoveryCode(ctx context.Context, caller session.Caller, code string, left []string) {
	// The failure may have used up the request's time.
	ctx = budget.Fresh(context.WithoutCancel(ctx))
	err := s.editFactors(ctx, caller, func(_ context.Context, user *identity.User) error {
		factor.ReturnRecovery(&user.State.Factors, code, left)
		return nil
	})
	if err != nil {
		s.Log.Warn("a recovery code was spent on a login that then failed", "kuid", caller.Kuid, "error", err)
	}
}
