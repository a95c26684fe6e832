package tests

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// closing opens sockets, and returns what waits until all of them are closed.
func closing(b *testing.B, c harness.Client, sockets int) (wait func()) {
	var open sync.WaitGroup
	for range sockets {
		conn, handshake := c.WebSocket("/live")
		handshake.Want(http.StatusSwitchingProtocols)
		open.Go(func() { drain(b, conn) })
	}
	return open.Wait
}

func drain(b *testing.B, conn *websocket.Conn) {
	for {
		if _, _, err := conn.Read(b.Context()); err != nil {
			return
		}
	}
}

// BenchmarkRevocationUnderStrain ends or refreshes the session on which an account with 10,000
// tokens holds many sockets. It times the closing of another user's socket, and a login, right after.
// A round takes nearly 20,000 open files, so run it with -benchtime 1x, and repeat it with -count.
func BenchmarkRevocationUnderStrain(b *testing.B) {
	s := harness.Start(b, caddyfile("token {\ngrace_period 0s\n}", gated("kuidgate")))
	admin := s.API.As("admin")
	admin.CreateUser("ada")
	admin.CreateUser("bob")
	hoarder := s.API.As("ada")
	for range 10_000 {
		createToken(hoarder)
	}
	for _, c := range []struct {
		action  string
		sockets int
	}{{"logout", 1000}, {"refreshToken", 1000}, {"logout", 5000}} {
		b.Run(fmt.Sprint(c.action, "/", c.sockets), func(b *testing.B) {
			var others, own, login time.Duration
			for b.Loop() {
				ada, bob := s.Site.In(b).As("ada"), s.Site.In(b).As("bob")
				hers, his := closing(b, ada, c.sockets), closing(b, bob, 1)
				time.Sleep(time.Second) // until all are watched

				var timers sync.WaitGroup
				start := time.Now()
				ada.Call(http.MethodPost, "/_"+c.action, nil)
				if c.action == "logout" {
					timers.Go(func() { hers(); own = max(own, time.Since(start)) })
				}
				bob.Call(http.MethodPost, "/_logout", nil)
				timers.Go(func() { his(); others = max(others, time.Since(start)) })
				// An outage counts as an answer here.
				s.API.In(b).Post("/_login/local", harness.Credentials("admin"))
				login = max(login, time.Since(start))
				timers.Wait()
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(others.Seconds(), "s/other-socket")
			b.ReportMetric(own.Seconds(), "s/own-sockets")
			b.ReportMetric(login.Seconds(), "s/login")
		})
	}
}
