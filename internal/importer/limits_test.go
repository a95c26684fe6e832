package importer

import (
	"strings"
	"testing"
)

func TestTheLimitOfLinesAboveAHeader(t *testing.T) {
	for line, found := range map[int]bool{100: true, 101: false} {
		if _, _, _, err := findHeader([]byte(strings.Repeat("title\n", line-1)+"username,password\n"), nil); (err == nil) != found {
			t.Errorf("line %d: %v", line, err)
		}
	}
}

func TestTheLimitOfListedProblems(t *testing.T) {
	var r Report
	for range 100_001 {
		r.problem("line", "wrong")
	}
	if len(r.Problems) != 100_000 || r.Unlisted != 1 {
		t.Errorf("%d are listed and %d counted", len(r.Problems), r.Unlisted)
	}
}
