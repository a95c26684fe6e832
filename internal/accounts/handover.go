package accounts

import (
	"context"
	"crypto/rand"

	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/tokenstore"
)

// handover is a login at the portal on its way to a site.
type handover struct {
	Trip  Trip
	Token tokenstore.Digest
}

func handoverKey(code string) string { return "handover/" + digest(code) }

// OfferLogin returns a code that works once, for a moment, on the site and in the browser of a trip.
func (s *Service) OfferLogin(ctx context.Context, caller session.Caller, trip Trip) (string, error) {
	if err := s.Charge(ctx, handovers, caller.Kuid); err != nil {
		return "", err
	}
	code := rand.Text()
	return code, s.keep(ctx, handoverKey(code), handover{trip, caller.Token.Digest}, hopLife)
}

func parkedLogoutKey(secret string) string { return "parked-logout/" + digest(secret) }

// ParkProviderLogout keeps what ProviderLogout returned, while the browser that holds secret goes by the portal.
func (s *Service) ParkProviderLogout(ctx context.Context, secret, location string) error {
	if location == "" {
		return nil
	}
	return s.keep(ctx, parkedLogoutKey(secret), location, hopLife)
}

// CollectProviderLogout takes what was parked under one of secrets, if anything.
func (s *Service) CollectProviderLogout(ctx context.Context, secrets []string) (location string, err error) {
	for _, secret := range secrets {
		if found, err := s.take(ctx, parkedLogoutKey(secret), &location); found || err != nil {
			return location, err
		}
	}
	return "", nil
}

// TakeLogin spends such a code at a site, for a browser that holds secrets. It
// returns a token for that site alone, and where the trip leads.
func (s *Service) TakeLogin(ctx context.Context, code, origin, hostHeader string, secrets []string) (issued session.Issued, next string, err error) {
	var h handover
	found, err := s.take(ctx, handoverKey(code), &h)
	if err != nil {
		return issued, "", err
	}
	if !found || h.Trip.Origin != origin || !h.Trip.IsBoundTo(secrets) {
		return issued, h.Trip.Next, ErrStaleFlow
	}
	if issued, err = s.Sessions.HandOver(ctx, h.Token, hostHeader); session.IsRefusal(err) {
		err = ErrStaleFlow
	}
	return issued, h.Trip.Next, err
}
