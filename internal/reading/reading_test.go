package reading

import (
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

func parse(t testing.TB, target string) *url.URL {
	t.Helper()
	u, err := url.ParseRequestURI(target)
	if err != nil {
		t.Fatal(err)
	}
	return u
}

func TestAPathHasTheReadingThatEachKindOfServerGivesIt(t *testing.T) {
	t.Parallel()
	for target, want := range map[string]string{
		"/x/..%2Fadmin/a":           "/admin/a",
		"/x/%252e%252e/admin/a":     "/admin/a",
		"/%252561dmin/a":            "/admin/a",
		"/%25u0061dmin/a":           "/admin/a",
		"/admin;x/a":                "/admin/a",
		"/admin/a;x/b":              "/admin/a",
		"/x/..;/admin/a":            "/admin/a",
		`/x\..\admin\a`:             "/admin/a",
		"/x//../admin/a":            "/admin/a",
		"/admin//../a":              "/admin/a",
		"/a%2Fb/../admin/a":         "/admin/a",
		"/a%2Fb/%2e%2e/admin%2Fa":   "/admin/a",
		`/x%5Cy\..\admin/a`:         "/admin/a",
		"//example.test/admin/a":    "/admin/a",
		"/admin.%20./a":             "/admin/a",
		"/%20admin%C2%A0/a":         "/admin/a",
		"/ad%09min/a":               "/admin/a",
		"/admin/a%00.png":           "/admin/a",
		"/admin/a%3F.png":           "/admin/a",
		"/admin/a%23.png":           "/admin/a",
		"/x/%C0%AE%C0%AE/admin/a":   "/admin/a",
		"/x/..%E0%80%AFadmin/a":     "/admin/a",
		"/ad%FFmin/a":               "/admin/a",
		"/admın/ａ":                  "/admin/a",
		"/x/‥／admin/a":              "/admin/a",
		"/x/％２ｅ％２ｅ/admin/a":         "/admin/a",
		"/x/..%253Bp/admin.%5C%2Fa": "/admin/a",
		"/invoices/a%2Fb":           "/invoices/a%2Fb",
		"/x/....//admin/a":          "/admin/a",
		"/admin/a%0A.png":           "/admin/a",
		"/caf%E9/a":                 "/café/a",
		"/admin/x/..":               "/admin/",
		"/../base/admin/a":          "/admin/a",
		"/x/../../../b/c/admin/a":   "/admin/a",
		"/../../../base/admin/a":    "/admin/a",
		"/app/x/..%2F..%2Fadmin/a":  "/app/admin/a",
		"/app/./..;/base/admin/a":   "/app/admin/a",
	} {
		others, complete := OtherPaths(parse(t, target))
		if !complete || !slices.ContainsFunc(others, func(p Path) bool { return p.Text == want }) {
			t.Errorf("%s is not read as %s, but as %v", target, want, others)
		}
	}
}

func TestNoReadingOfAnOddFileNameLeavesItsFolder(t *testing.T) {
	t.Parallel()
	for _, name := range []string{
		"Kadıköy.jpg", "資料（1）.pdf", "C# notes.txt", "Screenshot 2026-01-02 at 9.41.00\u202fAM.png", "Acme Inc.", "what?.md", "a;b;c",
		`C:\Users\ada`, "100%25 done", "caf\xe9.txt", "Icon\r", "wait…", " lead", "@acme/widget", "İzmir; C# (２) 50%20 off?. ",
	} {
		others, complete := OtherPaths(parse(t, "/dav/"+url.PathEscape(name)))
		if !complete || slices.ContainsFunc(others, func(p Path) bool { return !strings.HasPrefix(p.Text, "/dav/") }) {
			t.Errorf("%q: complete = %v, readings %v", name, complete, others)
		}
	}
}

func TestDeepPathsWithManyOdditiesStayInsideTheBounds(t *testing.T) {
	t.Parallel()
	names := []string{
		"Kadıköy", "資料（1）", "C# notes", "9.41.00\u202fAM", "Acme Inc.", "what?", "a;b", `a\b`, "50%20off", "wait…", " lead", "trail ", "a/b",
		"会議\u3000メモ\u3000", "なぜ？", "２０２６／０１", "Отчёт № 5", "第＃３章；結論", "Ⅲ．まとめ．", strings.Repeat("議事録", 15), "caf\xe9",
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		target := "/dav"
		for range 6 {
			target += "/" + url.PathEscape(names[random.IntN(len(names))])
		}
		others, complete := OtherPaths(parse(t, target))
		if !complete || slices.ContainsFunc(others, func(p Path) bool { return !strings.HasPrefix(p.Text, "/dav/") }) {
			t.Errorf("%s: complete = %v, readings %v", target, complete, others)
		}
	}
}

func TestAnOrdinaryPathAllocatesNothing(t *testing.T) {
	for _, target := range []string{
		"/", "/wiki/pages/42/", "/.well-known/a%20b.tar.gz", "/Stra%C3%9Fe/資料/cafe%CC%81", "/100%25", "/a+b@c:d,e=(f)",
	} {
		u := parse(t, target)
		if got := testing.AllocsPerRun(10, func() {
			if others, complete := OtherPaths(u); others != nil || !complete {
				t.Errorf("%s has the readings %v", target, others)
			}
		}); got > 0 {
			t.Errorf("%s: %v allocations", target, got)
		}
	}
}

func TestTheQuickTestAgreesWithTheSteps(t *testing.T) {
	t.Parallel()
	pieces := strings.Fields(`/ / / a b . . %2e %2F %25 2e u0041 %20 %09 %0A %00 %7F ; %3F %23 \
		%C2%A0 %C2%85 %E2%80%A8 %EF%BB%BF %EF%BF%BD %C0 %AF é ı （ 資 + %61`)
	random, plain := rand.New(rand.NewPCG(1, 1)), 0
	for range 20_000 {
		target := "/"
		for range random.IntN(5) {
			target += pieces[random.IntN(len(pieces))]
		}
		if u := parse(t, target); isPlain(u) {
			plain++
			if others, complete := explore(u); others != nil || !complete {
				t.Fatalf("%s counts as plain, and has the readings %v", target, others)
			}
		}
	}
	if plain < 1000 {
		t.Errorf("only %d paths were plain", plain)
	}
}

func TestFoldTakesEveryLetterThatBecomesASCII(t *testing.T) {
	t.Parallel()
	for c := rune(utf8.RuneSelf); c < 0x20000; c++ {
		compatible := norm.NFKC.String(string(c))
		isASCII := !strings.ContainsFunc(compatible, func(c rune) bool { return c >= utf8.RuneSelf })
		want := isASCII || unicode.ToUpper(c) < utf8.RuneSelf || unicode.ToLower(c) < utf8.RuneSelf
		if got := Fold(string(c)); (got != string(c)) != want || isASCII && got != compatible {
			t.Errorf("%U folds to %q", c, got)
		}
	}
}

// tangled has far more readings than MaxTexts.
const tangled = `/a;b/%252e%252e/c%5Cd.%20/%25252F/ａ%09/..%3F/%C0%AF//e%23/%00f`

func TestPastTheBoundsAPathMayMeanAnything(t *testing.T) {
	t.Parallel()
	// Decoded or not, and with its dot trimmed or not, such a path makes four texts.
	long := func(size int) string { return "/" + strings.Repeat("a", size) + "." }
	for target, want := range map[string]bool{
		tangled: false, "*": false, "/%" + strings.Repeat("25", MaxTexts) + "41": false,
		long(MaxBytes/4 - 2): true, long(MaxBytes/4 - 1): false,
		strings.Repeat("/a", 9000) + strings.Repeat("/..", 9000) + strings.Repeat("/a", 9000): false,
	} {
		if _, complete := OtherPaths(parse(t, target)); complete != want {
			t.Errorf("%.60s of %d bytes: complete = %v", target, len(target), complete)
		}
	}
}

func TestOnlyAKeysOwnValuesPutItInDoubt(t *testing.T) {
	t.Parallel()
	for query, want := range map[string]bool{
		"id=1": true, "": true, "id=1&tag=a&tag=b": true, "q=100%&id=1": true, "q=a;b&id=1": true,
		"id=1&id=2": false, "q=a;id=2": false, "id=1;x": false, "id=1%": false, "%u0069d=1": false, "id=1&%69d=2": false,
		"id=1&q=a#b": true, "id=1#x": false, "q=a#&id=1": false,
	} {
		if got := IsPlainKey(query, "id"); got != want {
			t.Errorf("%s: plain = %v", query, got)
		}
	}
	for repeats, want := range map[int]bool{MaxValues: true, MaxValues + 1: false} {
		if _, complete := Queries(strings.Repeat("id=1&", repeats), []string{"id"}); complete != want {
			t.Errorf("%d values: complete = %v", repeats, complete)
		}
	}
}

func BenchmarkOtherPaths(b *testing.B) {
	for _, c := range [][2]string{
		{"ordinary", "/wiki/pages/42/history.html"}, {"Japanese", "/dav/資料/議事録.pdf"}, {"encoded slash", "/api/queues/%2F/jobs"},
		{"Turkish", "/dav/Kadıköy.jpg"}, {"tangled", tangled}, {"tangled and long", tangled + strings.Repeat("/ａ", 40)},
	} {
		b.Run(c[0], func(b *testing.B) {
			u := parse(b, c[1])
			b.ReportAllocs()
			for b.Loop() {
				OtherPaths(u)
			}
		})
	}
}
