package accounts

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/audit"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/i18n"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/mailer"
	"github.com/kuidgate/kuidgate/internal/throttle"
	"github.com/kuidgate/kuidgate/strategies"
)

// Links that let someone choose a password: invitations and resets.

const (
	// ResetPath is the page that takes such a link.
	ResetPath = "/_auth/reset"
	// EmailKey is the field of a user that mail goes to.
	EmailKey   = "email"
	inviteLife = 7 * 24 * time.Hour
	// In an hour, so many resets may be asked for from one address, and mailed to one account.
	maxResetsByAddress = 20
	maxResetsByAccount = 3
	// maxMails bounds the reset mails that are on their way.
	maxMails = 32
)

// passwordKeeper is what the built-in strategy local can do beyond the public contract.
type passwordKeeper interface {
	Invite(ctx context.Context, kuid, username string, life time.Duration) (token string, err error)
	VoidResets(ctx context.Context, kuid string) error
	Rules(user strategies.User) []string
	NeedsCurrentPassword() bool
}

// emailOf is the field email, or else a local username that is an address.
func emailOf(user identity.User) string {
	field, _ := jsonx.Optional[string](user.Source, EmailKey) // what is not text is no address
	for _, address := range []string{field, user.State.Names[LocalStrategy]} {
		if mailer.IsAddress(address) {
			return address
		}
	}
	return ""
}

// linkBase is the visitor's site only if the configuration spells that out: anyone can choose a Host header.
func (s *Service) linkBase(ctx context.Context) string {
	origin := visitorOf(ctx).Site.Origin
	if s.Portal == "" && slices.Contains(s.SiteURLs, origin) {
		return origin
	}
	_, host, _ := strings.Cut(origin, "://")
	return cmp.Or(s.Portal, s.OuterURLs[host], s.SiteURL)
}

func (s *Service) resetURL(ctx context.Context, token string) string {
	return s.linkBase(ctx) + ResetPath + "?token=" + url.QueryEscape(token)
}

// ResetLink returns a link that sets a user's password, once.
func (s *Service) ResetLink(ctx context.Context, kuid string) (string, error) {
	if _, err := s.Dir.User(ctx, kuid); err != nil {
		return "", err
	}
	token, err := s.ResetToken(ctx, kuid)
	return s.resetURL(ctx, token), err
}

// Invitation is a new user, and the link that lets them in.
type Invitation struct {
	Kuid string `json:"_id"`
	Link string `json:"link"`
	// MailedTo is set if the link went out by mail, and MailError if that failed.
	MailedTo  string `json:"mailedTo,omitempty"`
	MailError string `json:"mailError,omitempty"`
}

// Invite creates a user who has a username and is yet to choose a password. If it can, it mails them the link.
func (s *Service) Invite(ctx context.Context, u NewUser, username string) (invitation Invitation, err error) {
	local, ok := s.Strategies[LocalStrategy].(passwordKeeper)
	if !ok {
		return invitation, fault.UnknownStrategy.New("An invitation sets a password, and there is no strategy %q.", LocalStrategy)
	}
	if address, _ := jsonx.Optional[string](u.Content, EmailKey); u.Content.Has(EmailKey) && !mailer.IsAddress(address) {
		return invitation, fault.BadRequest.New("That is not an e-mail address.")
	}
	var user identity.User
	err = s.Dir.DB.Update(ctx, func(ctx context.Context) (err error) {
		if user, err = s.CreateUser(ctx, u); err != nil {
			return err
		}
		token, err := answer(local.Invite(ctx, user.ID, username, inviteLife))
		if err != nil {
			return err
		}
		invitation = Invitation{Kuid: user.ID, Link: s.resetURL(ctx, token) + "&welcome"}
		user, err = s.Dir.User(ctx, user.ID)
		return err
	})
	if to := emailOf(user); err == nil && s.Mailer != nil && to != "" {
		// The user exists by now, so the admin gets the link either way.
		if s.mail(ctx, to, inviteMail, user.Name(), invitation.Link) {
			invitation.MailedTo = to
		} else {
			invitation.MailError = "The mail could not be sent. The server's log has the cause."
		}
	}
	return invitation, err
}

// letter is an English mail. Its slots are the site, the username and the link.
type letter struct{ subject, text string }

var (
	inviteMail = letter{"You are invited to {0}", "An account named {1} is waiting for you at {0}. Choose its password here:\n\n{2}\n\nThe link works once, within 7 days.\n"}
	resetMail  = letter{"Reset your password for {0}", "Someone asked to reset the password of {1} at {0}. Choose a new one here:\n\n{2}\n\nThe link works once, and not for long. If you did not ask for it, ignore this mail: your password stays as it is.\n"}
)

func (s *Service) mail(ctx context.Context, to string, l letter, username, link string) (sent bool) {
	language, site := i18n.For(visitorOf(ctx).Languages), s.Title
	if base, err := url.Parse(s.linkBase(ctx)); site == "" && err == nil {
		site = base.Host
	}
	err := s.Mailer.Send(ctx, to, language.Say(l.subject, site), language.Say(l.text, site, username, link))
	if err != nil {
		s.Log.Error("a mail could not be sent", "error", err)
	}
	return err == nil
}

// RequestReset mails a reset link to the owner of a username, if there is one. Nothing
// that depends on the account happens before it returns, so not even its time tells.
func (s *Service) RequestReset(ctx context.Context, username string) error {
	if _, err := s.resetter(); err != nil || s.Mailer == nil {
		return fault.Precondition.New("This site sends no mail. Ask an administrator for a reset link.")
	}
	count, err := s.Store.Increment(ctx, "resets/"+throttle.Network(visitorOf(ctx).Client.Address), time.Hour)
	if err != nil {
		return fault.Outage(err)
	}
	if count.N > maxResetsByAddress {
		return fault.TooManyRequests.New("Too many resets have been asked for. Try again later.").After(count.ResetsAt.Sub(s.Dir.Now()))
	}
	if s.mailing.Add(1) > maxMails {
		s.mailing.Add(-1)
		s.Log.Warn("a reset was dropped, since too many mails are waiting for the mail server")
		return nil
	}
	go func() {
		defer s.mailing.Add(-1)
		if err := s.mailReset(context.WithoutCancel(ctx), username); err != nil {
			s.Log.Error("a reset link could not be made", "error", err)
		}
	}()
	return nil
}

func (s *Service) mailReset(ctx context.Context, username string) error {
	kuid, err := s.kuidOf(ctx, LocalStrategy, username)
	if kuid == "" {
		return err
	}
	user, err := s.Dir.User(ctx, kuid)
	to := s.mailAddress(user)
	if err != nil || user.State.Disabled || to == "" {
		return err
	}
	if count, err := s.Store.Increment(ctx, "resets-of/"+digest(kuid), time.Hour); err != nil || count.N > maxResetsByAccount {
		return err
	}
	link, err := s.ResetLink(ctx, kuid)
	if err == nil && s.mail(ctx, to, resetMail, user.Name(), link) {
		s.Record(ctx, audit.Event{Type: audit.Change, Action: identity.PasswordController + ":requestReset", Target: kuid, Detail: "a reset link was mailed"})
	}
	return err
}
