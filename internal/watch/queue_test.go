package watch

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/session"
)

// slowStream is one of bob's, whose checks each take a second.
type slowStream struct{ checked *atomic.Int32 }

func (slowStream) Token() *session.Token { return &session.Token{Kuid: "bob"} }
func (slowStream) End(error)             {}

func (s slowStream) Check(context.Context) (time.Time, error) {
	time.Sleep(time.Second)
	s.checked.Add(1)
	return time.Time{}, nil
}

func TestARevokedStreamDoesNotWaitForTheChecksOfAnotherUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const many = 1000
		hub, hers := new(evict.Hub), &stream{}
		registry, entries := New(hub, time.Now), make([]Entry, many+1)
		var checked atomic.Int32
		for i := range many {
			registry.Hold(&entries[i], slowStream{&checked}, 0)
		}
		registry.Hold(&entries[many], hers, 1)
		time.Sleep(3 * sweepEvery)

		hers.revoked.Store(true)
		if err := hub.Publish(t.Context(), evict.Notice{Users: []string{"ada"}}); err != nil {
			t.Fatal(err)
		}
		if synctest.Wait(); !hers.ended.Load() {
			t.Error("her stream waits for his")
		}
		if time.Sleep(time.Hour); checked.Load() < many {
			t.Errorf("only %d of his streams were checked", checked.Load())
		}
		for i := range entries {
			registry.Release(&entries[i])
		}
	})
}
