package tests

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kuidgate/kuidgate/tests/internal/harness"
)

// startCachingApp runs an app that answers with the headers in its URL's query, and says who called and which call it was.
func startCachingApp(t *testing.T) string {
	t.Helper()
	var calls atomic.Int64
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		for name, values := range r.URL.Query() {
			w.Header()[name] = values
		}
		fmt.Fprintf(w, "call %d, for %q", calls.Add(1), r.Header.Get("X-Kuid"))
	}))
	t.Cleanup(app.Close)
	return app.Listener.Addr().String()
}

func TestACacheInFrontNeverServesAGuardedAnswerToAStranger(t *testing.T) {
	t.Parallel()
	s := start(t, caddyfile("", `
	http://:{$SITE_PORT} {
		header /set/* Cache-Control "public, max-age=3600"
		header /deferred/* >Cache-Control "public, max-age=3600"
		header /_me >Cache-Control "public, max-age=3600"
		kuidgate {
			public /public/*
		}
		reverse_proxy `+startCachingApp(t)+`
	}`))
	port := s.Port("CACHE_PORT")
	startNginx(t, port, fmt.Sprintf(`proxy_cache_path cache keys_zone=all:1m;
		server { listen %s; location / { proxy_cache all; proxy_cache_valid 200 1h; proxy_pass http://%s; } }`,
		harness.Loopback(port), harness.Loopback(s.Port("SITE_PORT"))))
	stranger := s.Client("CACHE_PORT")
	adas := map[string]harness.Client{"cookie": stranger.Cookie(s.Site.SignIn("ada")), "token": stranger.Bearer(s.Site.Login("ada"))}
	for name, ada := range adas {
		for _, target := range []string{
			"/a?Cache-Control=max-age=3600", "/a?Cache-Control=public,s-maxage=3600", "/a?X-Accel-Expires=3600",
			"/a?Expires=Fri,+01+Jan+2100+00:00:00+GMT", "/a.png?Content-Type=image/png&Cache-Control=public,immutable,max-age=3600",
			"/a?silent=1", "/set/a?x=1", "/deferred/a?x=1", "/_me?x=1",
		} {
			target += "&by=" + name
			ada.Get(target).Want(http.StatusOK).WantText(`"ada"`)
			stranger.Get(target).Want(http.StatusOK, http.StatusUnauthorized)
			if r := stranger.Get(target); strings.Contains(r.Body, `"ada"`) {
				t.Errorf("a stranger has ada's answer: %s", r)
			}
		}
		greeting := "/public/home?Content-Type=text/html&Cache-Control=max-age=3600&by=" + name
		ada.Get(greeting).WantText(`for "ada"`)
		stranger.Get(greeting).WantText(`for ""`)
	}
	const open = "/public/a.css?Cache-Control=max-age=3600"
	stranger.Get(open).WantText(stranger.Get(open).Want(http.StatusOK).WantHeader("Cache-Control", "max-age=3600").Body)
}

func TestGuardedAnswersArePrivateWhicheverHandlerGivesThem(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	for _, name := range []string{"page.html", "app.js", "default.js"} {
		s.WriteFile(name, strings.Repeat("text ", 200))
	}
	app := startCachingApp(t)
	s.Start(caddyfile("", `
	{$SITE} {
		root * .
		log
		header /default.js ?Cache-Control "public, max-age=60"
		kuidgate {
			public /public/*
		}
		encode gzip
		templates /page.html
		redir /moved /page.html permanent
		respond /said "hello"
		respond /empty 204
		error /broken 500
		handle /twice/* {
			kuidgate {
				public /twice/*
			}
			reverse_proxy `+app+`
		}
		handle /nothing {
		}
		@app path /app /public/*
		reverse_proxy @app `+app+`
		@files not path /nothing
		file_server @files
		handle_errors 404 {
			header Cache-Control "public, max-age=60"
			respond "the single-page app" 200
		}
	}
	http://localhost:{$KEEP_PORT} {
		kuidgate {
			keep_cache_headers
		}
		reverse_proxy `+app+`
	}`))
	token := s.Site.Login("admin")
	user := s.Site.Bearer(token)
	for target, want := range map[string]string{
		"/page.html":  "private, no-cache",
		"/app.js":     "private",
		"/default.js": "private, max-age=60",
		"/moved":      "private, no-cache",
		"/said":       "private",
		"/empty":      "private, no-cache",
		"/nothing":    "private, no-cache",
		"/broken":     "private, no-cache",
		"/missing":    "private, max-age=60",

		"/twice/a?Cache-Control=public":                                     "private",
		"/app?Cache-Control=PUBLIC,+S-MaxAge=9&Cache-Control=max-age=60":    "private, max-age=60",
		"/app?Cache-Control=private=%22Set-Cookie,+public%22,immutable":     "private, immutable",
		"/app?Cache-Control=no-store":                                       "private, no-store",
		"/app?Cache-Control=max-age=60,no-transform&Content-Type=text/html": "private, no-cache, no-transform",
		"/public/a?Cache-Control=public":                                    "public",
	} {
		t.Run(target, func(t *testing.T) { user.In(t).Get(target).WantHeader("Cache-Control", want) })
	}
	byVisitor := []string{"Cookie, Authorization"}
	for kind, want := range map[string][]string{"text/csv": byVisitor, "application/json": byVisitor, "image/png": nil, "text/css": nil} {
		for _, path := range []string{"/app", "/public/a"} {
			user.With("Accept-Encoding", "identity").Get(path+"?Content-Type="+kind).WantHeader("Vary", want...)
		}
	}
	user.Navigating().Get("/app?Cache-Control=max-age=60&Content-Type=application/pdf").WantHeader("Cache-Control", "private, no-cache")
	for target, want := range map[string]string{"/page.html": "private, no-cache", "/app.js": "private"} {
		unchanged := user.With("If-Modified-Since", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
		unchanged.Get(target).Want(http.StatusNotModified).WantHeader("Cache-Control", want)
	}

	forCDNs := []string{"Cdn-Cache-Control", "Cloudflare-Cdn-Cache-Control", "Surrogate-Control", "Edge-Control", "X-Litespeed-Cache-Control"}
	target := "/app?Cache-Control=public&" + strings.Join(forCDNs, "=max-age=60&") + "=max-age=60"
	guarded, kept := user.Get(target), s.Client("KEEP_PORT").Bearer(token).Get(target).WantHeader("Cache-Control", "public")
	for _, name := range forCDNs {
		guarded.WantHeader(name)
		kept.WantHeader(name, "max-age=60")
	}
}

func TestAGateBehindOtherHandlersStillHasTheLastWord(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.WriteFile("app.js", strings.Repeat("text ", 200))
	s.Start(caddyfile("", `{$SITE} {
		header >Cache-Control "public, max-age=60"
		encode gzip
		intercept {
			@gone status 410
			handle_response @gone {
				respond "something else" 200
			}
		}
		route {
			kuidgate
			respond /gone 410
			file_server
		}
		handle_errors {
			header Cache-Control "public, max-age=60"
			respond "the single-page app" 200
		}
	}`))
	user := s.Site.As("admin").With("Accept-Encoding", "gzip")
	user.Get("/app.js").WantHeader("Content-Encoding", "gzip").WantHeader("Cache-Control", "private, max-age=60")
	user.With("Range", "bytes=0-3").Get("/app.js").Want(http.StatusPartialContent).WantHeader("Cache-Control", "private, max-age=60")
	user.Get("/gone").WantText("something else").WantHeader("Cache-Control", "private, max-age=60")
	user.Get("/missing").WantText("single-page").WantHeader("Cache-Control", "private, max-age=60")
	s.Site.Get("/app.js").Want(http.StatusUnauthorized).WantHeader("Cache-Control", "no-store")
}

func TestAnErrorPageIsPrivateThoughTracingWrapsTheWriter(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.Env = append(s.Env, "OTEL_TRACES_EXPORTER=none")
	s.Start(caddyfile("", `{$SITE} {
		tracing
		kuidgate
		respond /said "hello"
		error /missing 404
		handle_errors {
			header Cache-Control "public, max-age=60"
			header X-Accel-Expires 60
			respond "the single-page app" 200
		}
	}`))
	user := s.Site.As("admin")
	user.Get("/said").WantText("hello").WantHeader("Cache-Control", "private")
	user.Get("/missing").WantText("single-page").WantHeader("Cache-Control", "private, max-age=60").WantHeader("X-Accel-Expires")
}

func TestAPrivateAnswerStillStreamsAndKeepsItsTrailers(t *testing.T) {
	t.Parallel()
	heard := make(chan struct{})
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Link", "</app.css>; rel=preload")
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("Cache-Control", "public")
		w.Header().Set("Content-Type", "text/event-stream")
		w.Header().Set("Trailer", "Checksum")
		fmt.Fprintln(w, "first")
		if http.NewResponseController(w).Flush() != nil {
			return
		}
		select {
		case <-heard:
		case <-r.Context().Done():
		}
		w.Header().Set("Checksum", "42")
	}))
	t.Cleanup(app.Close)
	s := harness.Start(t, caddyfile("", "{$SITE} {\nkuidgate\nreverse_proxy "+app.Listener.Addr().String()+"\n}"))
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, s.Site.URL, nil)
	harness.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+s.Site.Login("admin"))
	response, err := (&http.Client{Timeout: harness.Patience}).Do(request)
	harness.Must(t, err)
	defer response.Body.Close()
	body := bufio.NewReader(response.Body)
	if line, err := body.ReadString('\n'); line != "first\n" {
		t.Fatalf("before the app has finished, the client has %q: %v", line, err)
	}
	close(heard)
	_, err = io.ReadAll(body)
	harness.Must(t, err)
	if response.Header.Get("Cache-Control") != "private" || response.Trailer.Get("Checksum") != "42" {
		t.Errorf("the headers are %v, and the trailers %v", response.Header, response.Trailer)
	}
}

func TestAfterSigningOutTheBrowserAsksForAPageAgain(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	for name, text := range map[string]string{
		"page.html": `<p>The plans</p><script src="/app.js"></script>`,
		"app.js":    "window.loaded = true",
		"data.json": `"The figures"`,
	} {
		// A browser trusts its copy of a file for a tenth of the file's age.
		lastYear := time.Now().AddDate(-1, 0, 0)
		harness.Must(t, os.Chtimes(s.WriteFile(name, text), lastYear, lastYear))
	}
	s.Start(caddyfile("", "{$SITE} {\nkuidgate\nfile_server\n}"))
	b := harness.NewBrowser(t)
	page := s.Site.URL + "/page.html"
	b.Open(page)
	b.SignIn("admin", harness.Password).Want(http.StatusOK)

	harness.Must(t, os.Remove(filepath.Join(s.Dir, "app.js")))
	b.Open(s.Site.URL + "/_auth/account")
	b.Open(page)
	if !harness.Eval[bool](b, "window.loaded === true") {
		t.Error("the browser did not keep the script")
	}
	const fetchData = "fetch('/data.json').then(r => r.status)"
	if status := harness.Eval[int](b, fetchData); status != http.StatusOK {
		t.Errorf("the data gave %d", status)
	}

	b.Open(s.Site.URL + "/_auth/logout")
	b.Submit()
	b.Open(page)
	if !strings.Contains(b.URL(), "/_auth/login") || strings.Contains(b.Text(), "The plans") {
		t.Errorf("after signing out, %s shows: %s", b.URL(), b.Text())
	}
	b.Open(s.Site.URL + "/data.json")
	if strings.Contains(b.Text(), "The figures") {
		t.Error("after signing out, the browser shows the data that a script had fetched")
	}
}
