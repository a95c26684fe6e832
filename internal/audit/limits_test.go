package audit

import (
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestTheLimitOfAUsersShare(t *testing.T) {
	var s shares
	e := Event{Actor: "ada", Action: "auth:updateSelf"}
	for n := 1; n <= 101; n++ {
		if s.admit(e) != (n <= 100) {
			t.Fatalf("event %d is misjudged", n)
		}
	}
	if !s.admit(Event{Actor: "bob", Action: e.Action}) || !s.admit(Event{Actor: "ada", Action: e.Action, At: time.Hour.Milliseconds()}) {
		t.Error("another user, or the next hour, has no share")
	}
}

func TestTheLimitOfSharesThatAreCounted(t *testing.T) {
	var s shares
	for n := 1; n <= 100_001; n++ {
		if s.admit(Event{Actor: strconv.Itoa(n), Action: "auth:updateSelf"}); len(s.counts) != (n-1)%100_000+1 {
			t.Fatalf("%d users have %d counts", n, len(s.counts))
		}
	}
}

func TestTheLimitOfTheQueue(t *testing.T) {
	var store Store
	for range 10_001 {
		store.enqueue(Event{})
	}
	if len(store.queue) != 10_000 || store.dropped != 1 {
		t.Errorf("%d wait and %d are dropped", len(store.queue), store.dropped)
	}
}

func TestTheLimitOfAText(t *testing.T) {
	var got Event
	trail := Trail{config: Config{Observe: func(e Event) { got = e }}, log: slog.New(slog.DiscardHandler), now: time.Now}
	longest := strings.Repeat("a", 512)
	for text, want := range map[string]string{longest: longest, longest + "a": longest + "…", longest[1:] + "é": longest[1:] + "…"} {
		if trail.Record(t.Context(), Event{Target: text, Detail: text}); got.Target != want || got.Detail != want {
			t.Errorf("%d bytes give the target %q and the detail %q", len(text), got.Target, got.Detail)
		}
	}
}
