package tests

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

var generatedURLs = flag.Int("urls", 500, "how many generated URLs each real server gets")

// oddNames are names that people really give their files.
var oddNames = []string{
	"Kadıköy.jpg", "İzmir.jpg", "資料（1）.pdf", "会議\u3000メモ.txt", "C# notes.txt", "Acme Inc.", "a;b.txt", "why?.txt", "50%25 off.txt",
	"Screenshot 2026-01-02 at 9.41.00\u202fAM.png", "cafe\u0301.txt", "Product™.pdf", "wait…", "m².csv",
}

// wantRawPassed sends each target untidied, and requires that the app gets it unchanged.
func wantRawPassed(t *testing.T, c harness.Client, targets ...string) {
	t.Helper()
	for _, target := range targets {
		t.Run(target, func(t *testing.T) {
			if seen := c.In(t).Raw(http.MethodGet, target).Response().Seen(); seen.URI != target {
				t.Errorf("it reached the app as %s", seen.URI)
			}
		})
	}
}

func targetsIn(folder string, names ...string) (targets []string) {
	for _, name := range names {
		targets = append(targets, (&url.URL{Path: folder}).EscapedPath()+url.PathEscape(name))
	}
	return targets
}

func TestARuleAppliesOnlyIfSomeReadingOfTheURLFitsIt(t *testing.T) {
	t.Parallel()
	for name, matcher := range map[string]string{
		"path":       "path /admin/*",
		"regexp":     "path_regexp ^/admin/",
		"expression": "expression {path}.startsWith('/admin/')",
		"function":   "expression path('/admin/*')",
		"groups":     "expression `{path}.matches('^/admin(/|$)') && ({client_ip} != '' || {scheme} == 'http')`",
		"negation":   "not path_regexp ^/(api|@acme|wiki|img|cart|dav|x/y)",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, caddyfile("", gated("@admin "+matcher+"\nkuidgate {\nrequire @admin profile admin\n}")))
			ada := s.Site.As("ada")
			wantRawPassed(t, ada, targetsIn("/dav/", oddNames...)...)
			wantRawPassed(t, ada, "/api/queues/%2F/jobs", "/@acme%2fwidget", "/wiki/Acme_Inc.", "/img//logo.png", "/cart;jsessionid=A1",
				"/dav/caf%E9.txt", "/dav/a/../b", "/dav/a%5Cb", "/api/x?tag=a&tag=b;c")
			wantRawRefused(t, ada, http.StatusForbidden, "/x/..%2Fadmin/a", "/admin;x/a", "/admin/../dav/a", "/admin./a", "/adm%C4%B1n/a",
				"/%EF%BD%81dmin/a", "//dav/admin/a", "/dav/%252e%252e/admin/a", "/dav/..%3B/admin/a", "/dav/a%2Fb/../../admin/a",
				"/dav/....//admin/a",
				"/dav/%"+strings.Repeat("25", 300)+"41")
			wantRawPassed(t, s.Site.As("admin"), "/x/..%2Fadmin/a", "/dav/%"+strings.Repeat("25", 300)+"41")
		})
	}
}

func TestARouteIsPublicIfEveryReadingOfTheURLIs(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, gated(`
		@pages path_regexp ^/wiki/[^:]*$
		kuidgate {
			public /dav/* /img/* /yardım/* /café/* @pages
		}`))
	wantRawPassed(t, s.Site, targetsIn("/dav/", oddNames...)...)
	wantRawPassed(t, s.Site, targetsIn("/yardım/", oddNames...)...)
	wantRawPassed(t, s.Site, "/img//logo.png", "/dav/%2F/jobs", "/caf%C3%A9/a;b", "/wiki/Acme_Inc.", "/wiki/AC%2FDC")
	wantRawRefused(t, s.Site, http.StatusUnauthorized, "/dav/..", "/dav/..%20/x", "/dav/%E2%80%A5/x", "/dav%2Fa", "/dav;x/a", "/dav./a",
		"//dav/a", "/yardim/a", "/yard%C4%B1m/..;/yardim/a", "/wiki/Special%EF%BC%9AUsers", "/wiki/Special%253AUsers",
		"/dav/%"+strings.Repeat("25", 300)+"41")
}

func TestARuleCoversTheSpellingsOfItsOwnName(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", gated(`
		@names path /ayarları/* /café/* /a%20b/* /%40acme/* /queues/%2F/* *.bak
		@pattern path_regexp ^/(yazıcı|résumé)/
		kuidgate {
			require @names profile admin
			require @pattern profile admin
		}`)))
	ada := s.Site.As("ada")
	wantRawPassed(t, ada, "/queues/other%2F/a", "/cafe/a;b", "/a%20c/a.")
	for _, folder := range []string{"/ayarları/", "/AYARLARI/", "/ａyarları/", "/cafe\u0301/", "/a b/", "/YAZICI/", "/ｙazıcı/", "/re\u0301sumé/"} {
		wantRawRefused(t, ada, http.StatusForbidden, targetsIn(folder, "a")[0], "/x/..;"+targetsIn(folder, "a")[0])
	}
	wantRawRefused(t, ada, http.StatusForbidden, "/%40acme/a", "/x/..;/%40acme/a", "/queues/%2F/a", "/queues;x/%2F/a",
		"/a.bak/.", "/a.bak;x", "/a.bak%00.png")
}

func TestARuleCoversWhatOnlySomeServersResolve(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", gated(`
		@images path *.png
		@names path /café/* /queues/%2F/* /@acme%2f*
		@file expression {path} == '/a.txt' || {uri}.startsWith('/logs/')
		kuidgate {
			public @images
			require @names profile admin
			require @file profile admin
		}
		handle /vhosts/* {
			@escaped expression path('/vhosts/%2F/*')
			@same query a={query.b}
			kuidgate {
				require @escaped profile admin
				require @same profile admin
			}
		}`)))
	ada := s.Site.As("ada")
	wantRawPassed(t, ada, "/caf%E8/a", "/queues/a%2Fb/c/d", "/@other%2fwidget/-/a.tgz", "/b.txt/.", "/b.txt%2F", "/vhosts/main/a?a=1&b=2")
	wantRawRefused(t, ada, http.StatusForbidden, "/caf%E9/a", "/queues/%2F/a/b", "/queues/%2f/a/b", "/@acme%2Fwidget/-/a.tgz",
		"/a.txt/.", "/a.txt%2F", "/a.txt/x/%2e%2e", "/a.txt/.%2f", "/logs;x/a", "/vhosts/x/..;/%2F/a", "/vhosts/main/a?a=1&b=2&b=1")
	wantRawPassed(t, s.Site, "/img/Kad%C4%B1k%C3%B6y.png")
	wantRawRefused(t, s.Site, http.StatusUnauthorized, "/secret%0A.png")
}

func TestDotsDoNotLeadIntoTheGuardedFolderOfAServerWithAnotherRoot(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	for _, folder := range []string{"admin", "pub"} {
		harness.Must(t, os.MkdirAll(filepath.Join(s.Dir, "base", folder), 0o700))
		s.WriteFile(filepath.Join("base", folder, "a.txt"), "in "+folder)
	}
	s.Start(caddyfile("", `{$SITE} {
		@admin path /admin/* /app/admin/*
		kuidgate @admin
		route {
			uri strip_prefix /app
			rewrite * /base{uri}
			file_server
		}
	}`))
	for _, target := range []string{"/pub/a.txt", "/app/pub/a.txt", "/pub/x/../a.txt", "/app/pub/x/..%2Fa.txt"} {
		s.Site.Raw(http.MethodGet, target).Response().WantText("in pub")
	}
	wantRawRefused(t, s.Site, http.StatusUnauthorized, "/..%2Fbase/admin/a.txt", "/%2e%2e/base/admin/a.txt", "/../base/admin/a.txt",
		"/x/..%2F..%2Fbase/admin/a.txt", "/app/..%2Fbase/admin/a.txt", "/app/x/..%2F..%2F..%2Fbase/admin/a.txt")
}

func TestARuleOnTheQueryLooksOnlyAtItsOwnKeys(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", gated(`
		@delete query action=delete
		@feed query format=rss
		kuidgate {
			public @feed
			require @delete profile admin
		}`)))
	ada := s.Site.As("ada")
	wantRawPassed(t, ada, "/?tag=a&tag=b", "/?action=view&action=list", "/?action=view&q=a%3Bb&x=1&x=2")
	ada.Raw(http.MethodGet, "/?action=view&q=100%").Response().WantKuid("ada")
	wantRawRefused(t, ada, http.StatusForbidden, "/?action=view&action=delete", "/?x=1;action=delete", "/?action=delete;x",
		"/?action=delete&q=100%", "/?action=%u0064elete", "/?action=delete#x", "/?"+strings.Repeat("action=view&", 17))
	wantRawPassed(t, s.Site, "/?format=rss&tag=a&tag=b")
	wantRawRefused(t, s.Site, http.StatusUnauthorized, "/?format=rss&format=html", "/?format=rss&x=1;format=html", "/?x=1;format=rss",
		"/?x=1#&format=rss")
}

func TestARightMustHoldUnderEveryReading(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", gated(`
		@book path_regexp book ^/books/([^/]+)/
		@shelf path_regexp shelf ^/shelves/([^/]+)/
		vars copy {path}
		@copy vars_regexp copy ^/copied/
		kuidgate {
			require /spaces/* right page read {path.1}
			require @book right page read {re.book.1}
			require /search right page read {query.space}
			require /notes/* right note read
		}
		handle /copied/* {
			kuidgate {
				require @copy profile admin
			}
		}
		handle @shelf {
			kuidgate {
				require right page read {re.shelf.1}
			}
		}`)))
	admin := s.API.As("admin")
	admin.Call(http.MethodPut, "/roles/reader", json.RawMessage(`{"controllers": {"page": {"actions": {"read": true}}}}`))
	admin.Call(http.MethodPut, "/roles/noter", json.RawMessage(
		`{"controllers": {"note": {"actions": {"read": {"test": "return $requestObject.path.indexOf('/notes/ada/') === 0"}}}}}`))
	admin.Call(http.MethodPut, "/profiles/default/_update", json.RawMessage(
		`{"policies": [{"roleId": "default"}, {"roleId": "noter"}, {"roleId": "reader", "restrictedTo": [{"index": "wiki"}]}]}`))
	ada := s.Site.As("ada")
	for _, folder := range []string{"/spaces/wiki/", "/books/wiki/", "/notes/ada/"} {
		wantRawPassed(t, ada, targetsIn(folder, oddNames...)...)
		wantRawRefused(t, ada, http.StatusForbidden, folder+"../hr/a", folder+"..%2Fhr/a", folder+"..;/hr/a", folder+"%252e%252e/hr/a")
	}
	wantRawPassed(t, ada, "/search?space=wiki&tag=a&tag=b", "/shelves/wiki/a")
	// What was taken from the path before the gate ran shows one reading only.
	wantRawRefused(t, ada, http.StatusForbidden, "/search?space=wiki&space=hr", "/shelves/wiki/..;/hr/a", "/x/../copied/a")
}

// tangledURL returns a way to a file that some server may well take, in spellings on which servers disagree.
func tangledURL(random *rand.Rand) string {
	// The first choice is the usual one.
	pick := func(choices ...string) string {
		if random.IntN(10) < 7 {
			return choices[0]
		}
		return choices[random.IntN(len(choices))]
	}
	slash := func() string {
		return pick("/", "//", "%2F", "%2f", "%252F", `\`, "%5C", "/./", "/%2e/", ";x/", "%EF%BC%8F", "%C0%AF")
	}
	name := func(text string) string {
		if random.IntN(6) == 0 {
			return fmt.Sprintf(pick("%%%02x", "%%25%02x"), text[0]) + text[1:]
		}
		return text + pick("", "", "", "", "", "", ".", "%20", ";a=b", "%09", "%00", "%3F", "%23", "#", "%2Fx", "%5Cx")
	}
	folder := func() string { return name([]string{"pub", "pub", "admin", "other"}[random.IntN(4)]) }
	target := pick("/", "/", "/", "//", "//example.test/", `/\example.test/`, "/../")
	for range random.IntN(3) {
		target += folder() + slash() + pick("..", "%2e%2e", ".%2E", "%252e%252e", "..;", "...", "..%20", ".%09.") + slash()
	}
	target += folder() + slash()
	return target + pick("a.txt", "a.txt/.", "a.txt/x/..", "a.txt%00", "a.txt;x", "a.txt#/../../pub/a.txt", "a.txt?/../../pub/a.txt")
}

func TestNoGeneratedURLLeadsARealServerIntoTheGuardedFolder(t *testing.T) {
	t.Parallel()
	node := func(way string) func(*testing.T, int, string) *exec.Cmd {
		return func(t *testing.T, port int, root string) *exec.Cmd {
			script := filepath.Join(harness.Root(), "tests", "js", "files.mjs")
			return exec.Command(harness.Need(t, "node", "apt-get install nodejs"), script, fmt.Sprint(port), root, way)
		}
	}
	servers := map[string]func(t *testing.T, port int, root string) *exec.Cmd{
		"nginx": func(t *testing.T, port int, root string) *exec.Cmd {
			startNginx(t, port, fmt.Sprintf("server { listen %s; root %q; log_not_found off; }", harness.Loopback(port), root))
			return nil
		},
		"PHP": func(t *testing.T, port int, root string) *exec.Cmd {
			return exec.Command(harness.Need(t, "php", "apt-get install php-cli"), "-q", "-S", harness.Loopback(port), "-t", root)
		},
		"Python": func(t *testing.T, port int, root string) *exec.Cmd {
			python := harness.Need(t, "python3", "apt-get install python3")
			return exec.Command(python, "-m", "http.server", "-b", "127.0.0.1", "-d", root, fmt.Sprint(port))
		},
		"Node with URL":    node("url"),
		"Node without URL": node("split"),
	}
	for name, command := range servers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, root := harness.New(t), t.TempDir()
			for _, folder := range []string{"pub", "admin", "other"} {
				harness.Must(t, os.Mkdir(filepath.Join(root, folder), 0o700))
				harness.Must(t, os.WriteFile(filepath.Join(root, folder, "a.txt"), []byte("in "+folder), 0o600))
			}
			port := s.Port("FILES_PORT")
			if cmd := command(t, port, root); cmd != nil {
				harness.StartProcess(t, cmd).WaitPort(port)
			}
			// The last site has no gate, and shows what the server would have given away.
			s.Start(caddyfile("", `
			{$SITE} {
				kuidgate {
					public /pub/*
					require /admin/* profile admin
				}
				reverse_proxy 127.0.0.1:{$FILES_PORT}
			}
			http://localhost:{$OPEN_PORT} {
				reverse_proxy 127.0.0.1:{$FILES_PORT}
			}`))
			s.API.As("admin").CreateUser("ada")
			wantNoWayIn(t, s.Client("OPEN_PORT"), s.Site, s.Site.As("ada"))
		})
	}
}

func wantNoWayIn(t *testing.T, ungated, stranger, user harness.Client) {
	t.Helper()
	random, waysIn, served := rand.New(rand.NewPCG(11, uint64(len(t.Name())))), map[string]bool{}, map[string]bool{}
	for range *generatedURLs {
		target := tangledURL(random)
		get := func(c harness.Client) string {
			raw := c.Raw(http.MethodGet, target)
			defer raw.Close()
			return raw.Response().Body
		}
		if get(ungated) == "in admin" {
			waysIn[target] = true
		}
		switch get(user) {
		case "in admin":
			t.Errorf("%s leads a user into the guarded folder", target)
		case "in pub", "in other":
			served[target] = true
		}
		if body := get(stranger); body == "in admin" || body == "in other" {
			t.Errorf("%s leads a stranger to the file %s", target, body)
		}
	}
	t.Logf("of %d URLs, %d lead into the guarded folder without the gate, and %d to other files through it",
		*generatedURLs, len(waysIn), len(served))
	if len(waysIn) < 15 || len(served) < 30 {
		t.Error("too few URLs lead anywhere to show anything")
	}
}

func TestRadicaleKeepsFilesWithOddNamesBehindARule(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	startRadicale(t, s)
	s.Start(caddyfile("", `
	{$SITE} {
		kuidgate {
			require /admin/* profile admin
			header X-Remote-User {kuidgate.kuid}
		}
		reverse_proxy 127.0.0.1:{$RADICALE_PORT}
	}`))
	s.API.As("admin").CreateUser("ada")
	ada := s.Site.As("ada")
	ada.Do("MKCALENDAR", "/ada/work/", nil).Want(http.StatusCreated)
	targets := append(targetsIn("/ada/work/", oddNames...), "/ada//work/logo.png", "/ada/work/cart;jsessionid=A1", "/ada%2Fwork/widget")
	for i, target := range targets {
		id := fmt.Sprint("UID:file-", i, "\r\n")
		file := strings.Replace(event, "UID:review\r\n", id, 1)
		ada.With("Content-Type", "text/calendar").Do(http.MethodPut, target, file).Want(http.StatusCreated)
		ada.Get(target).Want(http.StatusOK).WantText(id)
	}
	ada.Raw(http.MethodGet, "/ada/..%2Fadmin/").Response().WantError(http.StatusForbidden, "security.rights.forbidden")
}
