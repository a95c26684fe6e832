package audit

import (
	"strings"
	"sync"
	"time"
)

const (
	// maxShare is how often in an hour one user's use of one self-service action is stored, and how many of their refusals.
	maxShare = 100
	// maxSharers bounds the counters.
	maxSharers = 100_000
)

// shares keeps one user from pushing everyone's events out of the store. The log still gets all.
type shares struct {
	mu     sync.Mutex
	hour   int64
	counts map[[2]string]int
}

func (s *shares) admit(e Event) bool {
	key := [2]string{e.Actor, e.Action}
	if e.Type == Refused {
		// Anyone can be refused every action, so all of them share one count.
		key[1] = string(Refused)
	} else if e.Actor == "" || !strings.HasPrefix(e.Action, "auth:") {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if hour := e.At / time.Hour.Milliseconds(); hour != s.hour || s.counts == nil || len(s.counts) >= maxSharers {
		s.hour, s.counts = hour, map[[2]string]int{}
	}
	s.counts[key]++
	return s.counts[key] <= maxShare
}
