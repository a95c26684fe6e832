package harness

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/kuidgate/kuidgate/internal/testlog"
)

// Browser is a headless Chromium with an empty profile and one tab. It reaches
// only loopback, which is also where every name under .test leads. A violation
// of a page's Content-Security-Policy, or an uncaught exception, fails the test.
type Browser struct {
	t   testing.TB
	ctx context.Context
}

// Page describes the document that a navigation ended on.
type Page struct {
	Status int
	Header http.Header

	t   testing.TB
	url string
}

// NewBrowser starts a browser for the length of the test.
func NewBrowser(t testing.TB) *Browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(Need(t, "chromium", "apt-get install chromium")),
		chromedp.DisableGPU,
		chromedp.WSURLReadTimeout(Patience),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-site-isolation-trials", true), // else another site's frame is out of the tab's reach
		chromedp.Flag("host-resolver-rules", "MAP *.test 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // Chromium refuses to start as root otherwise
	}
	var complaints testlog.Text
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(allocator, chromedp.WithListener(func(event any) {
		switch event := event.(type) {
		case *log.EventEntryAdded:
			if event.Entry.Source == log.EntrySourceSecurity && event.Entry.Level == log.EntryLevelError {
				fmt.Fprintln(&complaints, event.Entry.URL, event.Entry.Text)
			}
		case *runtime.EventExceptionThrown:
			fmt.Fprintln(&complaints, event.ExceptionDetails.URL, &chromedp.ExceptionError{ExceptionDetails: event.ExceptionDetails})
		}
	}))
	t.Cleanup(func() {
		closeTab()
		release()
		if text := complaints.String(); text != "" {
			t.Errorf("the browser complained:\n%s", text)
		}
	})
	// The first call starts the process, which would end with a context that had a deadline.
	defer time.AfterFunc(Patience, closeTab).Stop()
	Must(t, chromedp.Do(ctx))
	return &Browser{t: t, ctx: ctx}
}

// Run performs any chromedp action in the browser's tab.
func Run[T any](b *Browser, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	Must(b.t, err)
	return result
}

// Eval returns the value of a JavaScript expression, or of the promise that it
// gives. It works while the page's own scripts are disabled.
func Eval[T any](b *Browser, expression string) T {
	b.t.Helper()
	return Run(b, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

func call[P, R any](b *Browser, command cdp.Command[P, R], params P) R {
	b.t.Helper()
	return Run(b, func(ctx context.Context, _ *chromedp.Target) (R, error) { return chromedp.Call(ctx, command, params) })
}

// DisableJavaScript keeps pages from running scripts.
func (b *Browser) DisableJavaScript() {
	b.t.Helper()
	call(b, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
}

func (b *Browser) navigate(step chromedp.Action[chromedp.Void]) Page {
	b.t.Helper()
	response := Run(b, func(ctx context.Context, _ *chromedp.Target) (*network.Response, error) {
		return chromedp.RunResponse(ctx, step)
	})
	return b.page(response)
}

func (b *Browser) page(response *network.Response) Page {
	b.t.Helper()
	if response == nil {
		b.t.Fatal("the browser stayed in the same document")
	}
	page := Page{Status: int(response.Status), Header: http.Header{}, t: b.t, url: response.URL}
	for name, value := range response.Headers {
		page.Header.Add(name, fmt.Sprint(value))
	}
	return page
}

// Want requires a status.
func (p Page) Want(status int) Page {
	p.t.Helper()
	if p.Status != status {
		p.t.Fatalf("the browser ended on %s with status %d, want %d", p.url, p.Status, status)
	}
	return p
}

// Open goes to a URL and follows its redirects.
func (b *Browser) Open(url string) Page {
	b.t.Helper()
	return b.page(Run(b, chromedp.NavigateResponse(url)))
}

// Click clicks the first element that fits a CSS selector, and waits for the next page.
func (b *Browser) Click(selector string) Page {
	b.t.Helper()
	b.wantElement(selector)
	return b.navigate(chromedp.Click(chromedp.CSS(selector)))
}

// Submit clicks the page's submit button.
func (b *Browser) Submit() Page {
	b.t.Helper()
	return b.Click(`form button:not([type=button]), form input[type=submit]`)
}

// Fill replaces the text of the field with this name, by typing.
func (b *Browser) Fill(name, text string) {
	b.t.Helper()
	selector := fmt.Sprintf(":is(input, textarea)[name=%q]", name)
	b.wantElement(selector)
	Run(b, chromedp.Evaluate[chromedp.Void](fmt.Sprintf("document.querySelector(%q).value = ''", selector)))
	Run(b, chromedp.SendKeys(chromedp.CSS(selector), text))
}

// Press types keys wherever the focus is, and waits for the next page.
func (b *Browser) Press(keys string) Page {
	b.t.Helper()
	return b.navigate(chromedp.KeyEvent(keys))
}

// SignIn fills in and submits the login form.
func (b *Browser) SignIn(username, password string) Page {
	b.t.Helper()
	b.Fill("username", username)
	b.Fill("password", password)
	return b.Submit()
}

// wantElement fails at once where chromedp would wait for the element to appear.
func (b *Browser) wantElement(selector string) {
	b.t.Helper()
	if !Eval[bool](b, fmt.Sprintf("document.querySelector(%q) !== null", selector)) {
		b.t.Fatalf("%s has no %s:\n%s", b.URL(), selector, b.Text())
	}
}

// URL is what the address bar shows.
func (b *Browser) URL() string {
	b.t.Helper()
	return Eval[string](b, "location.href")
}

// Text is the visible text of the page.
func (b *Browser) Text() string {
	b.t.Helper()
	return Eval[string](b, "document.body.innerText")
}

// Seen requires that the page is the Upstream's, and returns what it received.
func (b *Browser) Seen() (seen Seen) {
	b.t.Helper()
	if text := b.Text(); json.Unmarshal([]byte(text), &seen) != nil || seen.Method == "" {
		b.t.Fatalf("%s is not the app:\n%s", b.URL(), text)
	}
	return seen
}

// Cookie returns the value of a cookie that the current page's URL would get, or "".
func (b *Browser) Cookie(name string) string {
	b.t.Helper()
	for _, cookie := range call(b, network.GetCookies, network.GetCookiesParams{}).Cookies {
		if cookie.Name == name {
			return cookie.Value
		}
	}
	return ""
}
