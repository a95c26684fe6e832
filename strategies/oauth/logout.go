package oauth

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/kuidgate/kuidgate/strategies"
)

const (
	backChannelPath = "backchannel_logout"
	// maxHint keeps the logout URL within what servers take.
	maxHint = 4 << 10
)

// logoutURL ends the person's session at the provider, if it has a page for that.
func (s *Strategy) logoutURL(at endpoints, idToken string) string {
	if at.Logout == "" || s.config.LocalLogout {
		return ""
	}
	params := url.Values{"client_id": {s.config.ClientID}}
	if len(idToken) <= maxHint {
		params.Set("id_token_hint", idToken)
	}
	if s.config.PostLogoutURL != "" {
		params.Set("post_logout_redirect_uri", s.config.PostLogoutURL)
	}
	return withParams(at.Logout, params)
}

// sessionName lets the subject stand for a session that the provider did not name.
func sessionName(subject, sid string) string {
	if sid == "" {
		return "sub/" + subject
	}
	return "sid/" + sid
}

// proof adds the subject, by which a provider announces a logout whatever the identifier is.
type proof struct {
	Verdict json.RawMessage `json:"verdict"`
	Subject string          `json:"subject,omitempty"`
}

func subjectKey(subject string) string { return fmt.Sprintf("sub/%x", sha256.Sum256([]byte(subject))) }

// Admit implements strategies.Redirector.
func (s *Strategy) Admit(ctx context.Context, raw json.RawMessage) (string, error) {
	var p proof
	if err := json.Unmarshal(raw, &p); err != nil {
		return "", err
	}
	kuid, err := s.Accounts.Admit(ctx, p.Verdict)
	if err != nil || p.Subject == "" {
		return kuid, err
	}
	if known, err := s.kuidOfSubject(ctx, p.Subject); err != nil || known == kuid {
		return kuid, err
	}
	return kuid, s.Host().Storage().Put(ctx, subjectKey(p.Subject), strategies.Entry{Value: kuid, Owner: kuid})
}

// Link implements strategies.Redirector.
func (s *Strategy) Link(ctx context.Context, raw json.RawMessage, user strategies.User) error {
	var p proof
	if err := json.Unmarshal(raw, &p); err != nil {
		return err
	}
	return s.Accounts.Link(ctx, p.Verdict, user)
}

// kuidOfSubject returns whom a subject last logged in as, or "".
func (s *Strategy) kuidOfSubject(ctx context.Context, subject string) (kuid string, err error) {
	if err = s.Host().Storage().Get(ctx, subjectKey(subject), &kuid); errors.Is(err, strategies.ErrNotFound) {
		err = nil
	}
	return kuid, err
}

// ServeEndpoint takes the logouts that an OpenID provider announces.
func (s *Strategy) ServeEndpoint(w http.ResponseWriter, r *http.Request, path, _ string) bool {
	if path != backChannelPath || !s.isOpenID() {
		return false
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		w.WriteHeader(http.StatusMethodNotAllowed)
		return true
	}
	err := s.endSessions(r.Context(), r.PostFormValue("logout_token"))
	if err == nil {
		return true
	}
	status, answer := http.StatusServiceUnavailable, `{"error":"temporarily_unavailable"}`
	if rejection, ok := errors.AsType[*strategies.Rejection](err); ok {
		status, answer, err = http.StatusBadRequest, `{"error":"invalid_request"}`, rejection.Cause
	}
	if s.complaints.Allow() {
		s.Host().Logger().Warn("back-channel logout refused", "cause", err.Error())
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write([]byte(answer)) // the provider may have left
	return true
}

func (s *Strategy) endSessions(ctx context.Context, raw string) error {
	if raw == "" {
		return distrust("the form has no logout_token, or is too large")
	}
	at, err := s.endpoints(ctx)
	if err != nil {
		return err
	}
	token, err := s.verifyLogoutToken(ctx, at, raw)
	if err != nil {
		return err
	}
	// A provider that hangs up must not stop the work.
	ctx = context.WithoutCancel(ctx)
	return s.once(ctx, "logout/"+token.ID, func() error { return s.endLogins(ctx, token) })
}

// once refuses a replay, which would end sessions that began since. Where the host
// allows, the key is spent only after the work, so that a failure can be tried again.
func (s *Strategy) once(ctx context.Context, key string, work func() error) error {
	const memory = maxTokenAge + 2*skew
	replay := distrust("the logout token was used already")
	reader, ok := s.Host().(spentReader)
	if !ok {
		if first, err := s.Host().Once(ctx, key, memory); err != nil || !first {
			return cmp.Or(err, replay)
		}
		return work()
	}
	if spent, err := reader.Spent(ctx, key); err != nil || spent {
		return cmp.Or(err, replay)
	}
	if err := work(); err != nil {
		return err
	}
	_, err := s.Host().Once(ctx, key, memory)
	return err
}

// spentReader is a strategies.Host that can tell what Once would say, without spending the key.
type spentReader interface {
	Spent(ctx context.Context, key string) (bool, error)
}

func (s *Strategy) endLogins(ctx context.Context, token logoutToken) error {
	kuid, err := s.kuidOfSubject(ctx, token.Subject)
	if err != nil {
		return err
	}
	if token.SessionID != "" {
		err = s.Host().EndLogins(ctx, kuid, sessionName("", token.SessionID))
	}
	if kuid == "" {
		return err
	}
	if token.SessionID == "" {
		return s.Host().EndLogins(ctx, kuid, "")
	}
	return errors.Join(err, s.Host().EndLogins(ctx, kuid, sessionName(token.Subject, "")))
}
