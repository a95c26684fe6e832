package harness

import (
	"context"
	"encoding/json"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// InAnotherTab does some steps in a second tab, while the first keeps its page.
func (b *Browser) InAnotherTab(steps func(tab *Browser)) {
	b.t.Helper()
	ctx, closeTab := chromedp.NewContext(b.ctx)
	defer closeTab()
	Must(b.t, chromedp.Do(ctx))
	steps(&Browser{t: b.t, ctx: ctx})
	call(b, page.BringToFront, cdp.Empty{})
}

// InFrame returns the text that a JavaScript expression gives in the page's first frame, of whatever origin.
func (b *Browser) InFrame(expression string) (text string) {
	b.t.Helper()
	frames := call(b, page.GetFrameTree, cdp.Empty{}).FrameTree.ChildFrames
	if len(frames) == 0 {
		b.t.Fatalf("%s has no frame:\n%s", b.URL(), b.Text())
	}
	world := call(b, page.CreateIsolatedWorld, page.CreateIsolatedWorldParams{FrameID: frames[0].Frame.ID})
	answer := call(b, runtime.Evaluate, runtime.EvaluateParams{Expression: expression, ContextID: world.ExecutionContextID})
	if answer.ExceptionDetails != nil {
		b.t.Fatal(&chromedp.ExceptionError{ExceptionDetails: answer.ExceptionDetails})
	}
	Must(b.t, json.Unmarshal(answer.Result.Value, &text))
	return text
}

// WaitText waits until the page shows a text, however many pages it goes by.
func (b *Browser) WaitText(text string) {
	b.t.Helper()
	quoted, err := json.Marshal(text)
	Must(b.t, err)
	shown := chromedp.Evaluate[bool](`document.readyState === "complete" && document.body.innerText.includes(` + string(quoted) + `)`)
	Eventually(b.t, "a page that says "+text, func() bool {
		ctx, cancel := context.WithTimeout(b.ctx, Patience)
		defer cancel()
		found, err := chromedp.Run(ctx, shown)
		return err == nil && found // between two pages there is no document to ask
	})
}
