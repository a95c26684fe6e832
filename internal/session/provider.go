package session

import (
	"context"

	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// fewLogins is how many tokens are worth a write each.
const fewLogins = 10

// EndLogins ends those of a user's sessions that began with a strategy and,
// unless that is empty, with one session at its provider.
func (m *Manager) EndLogins(ctx context.Context, kuid, strategy, providerSession string) error {
	records, err := m.loginsOf(ctx, kuid, strategy, providerSession)
	if err == nil && len(records) > fewLogins {
		if err = m.remove(ctx, kuid, records); err == nil {
			// What is left was made meanwhile, by a refresh for instance.
			records, err = m.loginsOf(ctx, kuid, strategy, providerSession)
		}
	}
	if err != nil {
		return fault.Outage(err)
	}
	for _, record := range records {
		if err := m.Logout(ctx, &Token{Digest: record.Digest, Kuid: kuid, Session: record.Session}); err != nil {
			return err
		}
	}
	return nil
}

func (m *Manager) loginsOf(ctx context.Context, kuid, strategy, providerSession string) (logins []tokenstore.Token, _ error) {
	records, err := m.store.List(ctx, kuid)
	if err != nil {
		return nil, err
	}
	for _, record := range records {
		t, err := tokenOf(record)
		if err != nil {
			return nil, err
		}
		if t.Strategy == strategy && (providerSession == "" || t.ProviderSession == providerSession) {
			logins = append(logins, record)
		}
	}
	return logins, nil
}
