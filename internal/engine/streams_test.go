package engine_test

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/internal/enginetest"
	"github.com/kuidgate/kuidgate/internal/redistest"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/internal/watch"
)

// crowd is many running requests that began with one token.
type crowd struct {
	sessions     *session.Manager
	first        *session.Token
	moved, ended atomic.Int64
}

// member is judged as the gate judges a stream under no rule.
type member struct {
	*crowd
	token *session.Token
	entry watch.Entry
}

func (m *member) Token() *session.Token { return m.token }
func (m *member) End(error)             { m.ended.Add(1) }

func (m *member) Check(ctx context.Context) (time.Time, error) {
	caller, until, err := m.sessions.Follow(ctx, m.token)
	if err == nil && caller.Token.Digest != m.token.Digest {
		m.token = caller.Token
		m.moved.Add(1)
	}
	return until, err
}

func gather(t *testing.T, g *enginetest.Gateway, c enginetest.Client, size int) *crowd {
	t.Helper()
	sessions, registry := g.Engine.Gate.Server.Sessions, g.Engine.Gate.Streams
	caller, err := sessions.Resolve(t.Context(), session.Place{}, c.Token)
	if err != nil {
		t.Fatal(err)
	}
	all, before := &crowd{sessions: sessions, first: caller.Token}, registry.Watched()
	for range size {
		m := &member{crowd: all, token: caller.Token}
		registry.Hold(&m.entry, m, 0)
		t.Cleanup(func() { registry.Release(&m.entry) })
	}
	redistest.Eventually(t, "the streams to be watched", func() bool { return registry.Watched() == before+size })
	return all
}

// hoard gives the crowd's user further tokens, each in a session of its own.
func (c *crowd) hoard(t *testing.T, g *enginetest.Gateway, tokens int) {
	t.Helper()
	record, err := g.Stores.Tokens.Get(t.Context(), c.first.Digest)
	for i := 0; i < tokens && err == nil; i++ {
		record.Session = rand.Text()
		record.Digest = sha256.Sum256([]byte(record.Session))
		err = g.Stores.Tokens.Put(t.Context(), record)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheWorkOfRevokingDependsNeitherOnStreamsNorOnOtherTokens(t *testing.T) {
	t.Parallel()
	const streams, tokens = 5000, 50
	noGrace := func(o *enginetest.Options) { o.Sessions.GracePeriod = 0 }
	for store, start := range map[string]func(*testing.T) *enginetest.Gateway{
		"SQLite": func(t *testing.T) *enginetest.Gateway { return enginetest.Start(t, noGrace) },
		"Redis":  func(t *testing.T) *enginetest.Gateway { return node(t, redistest.Single(t), t.TempDir(), noGrace) },
	} {
		t.Run(store, func(t *testing.T) {
			g := start(t)
			admin := g.Admin("root")
			for _, c := range []struct{ kuid, path string }{
				{"logout", "/_logout"}, {"refresh", "/_refreshToken"}, {"global", "/_logout?global"}, {"disabled", "/users/disabled/_disable"},
			} {
				caller := g.User(c.kuid)
				all := gather(t, g, caller, streams)
				all.hoard(t, g, tokens)
				if c.kuid == "disabled" {
					caller = admin
				}
				outcome := &all.ended
				if c.kuid == "refresh" {
					outcome = &all.moved
				}

				calls, listed := g.Probe.Calls.Load(), g.Probe.Listed.Load()
				caller.Post(c.path, nil).OK()
				redistest.Eventually(t, "the streams", func() bool { return all.ended.Load()+all.moved.Load() >= streams })
				calls, listed = g.Probe.Calls.Load()-calls, g.Probe.Listed.Load()-listed
				if outcome.Load() != streams || calls > streams/50 || listed >= tokens {
					t.Errorf("%s: %d streams ended and %d moved, after %d calls to the stores that listed %d tokens",
						c.kuid, all.ended.Load(), all.moved.Load(), calls, listed)
				}
			}
		})
	}
}

func TestStreamsFollowOneRefreshAfterAnotherAndEndWithTheLast(t *testing.T) {
	t.Parallel()
	const streams = 200
	g := enginetest.Start(t, func(o *enginetest.Options) { o.Sessions.GracePeriod = 0 })
	ada := g.User("ada")
	all, others := gather(t, g, ada, streams), gather(t, g, g.Session("ada"), 1)
	for i := range int64(3) {
		ada = ada.Bearer(ada.Post("/_refreshToken", nil).OK().Text("result.jwt"))
		redistest.Eventually(t, "the streams to move", func() bool { return all.moved.Load()+all.ended.Load() >= (i+1)*streams })
		if all.ended.Load() > 0 {
			t.Fatal("a refresh ended streams")
		}
	}
	ada.Post("/_logout", nil).OK()
	redistest.Eventually(t, "the streams to end", func() bool { return all.ended.Load() == streams })
	ada.Get("/_me").Is(http.StatusUnauthorized)
	if others.ended.Load() > 0 {
		t.Error("the stream of her other session ended too")
	}
}
