package web

import (
	"bytes"
	"embed"
	"net/http"
	"strconv"
	"strings"

	"github.com/kuidgate/kuidgate/internal/api"
	"github.com/kuidgate/kuidgate/internal/edge"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/i18n"
	"github.com/kuidgate/kuidgate/internal/session"
)

var (
	//go:embed templates static
	files embed.FS
	//go:embed style.css
	ownStyle string
)

// frame is what every template gets.
type frame struct {
	Title, Host string
	// Error and Notice are shown above the content.
	Error, Notice string
	// Remarks go on from Error.
	Remarks []remark
	// Again, if set, leads through a new login and back.
	Again string
	// Section is the console's part that the page is in, and Console where the console is, for those who may use it.
	Section, Console string
	View             any

	visit *visit
	// failed is set if the page answers a form that was refused.
	failed bool
}

// Typed is what a refused form had in a field, or else its usual value.
func (f frame) Typed(name string, usual ...string) string {
	if f.failed && f.visit.form.Has(name) {
		return f.visit.field(name)
	}
	return strings.Join(usual, "")
}

// Ticked is Typed for a checkbox of the form whose "do" is given.
func (f frame) Ticked(form, name string, usual bool) bool {
	if f.failed && f.visit.field("do") == form {
		return f.visit.form.Has(name)
	}
	return usual
}

// notices are what a page may say after a redirect. A URL picks one, and cannot write its own.
var notices = map[string]string{
	"saved":    "Saved.",
	"password": "Your password is changed, and your other sessions have ended.",
	"ended":    "The session has ended.",
	"removed":  "Removed.",
	"added":    "The second factor is set up.",
	"linked":   "The account is linked.",
	"done":     "Done.",
}

// render writes a page, with the status of problem if there is one.
func (v *visit) render(name string, view any, problem *fault.Error) {
	if edge.IsFramed(v.r) && !frameable[name] {
		name, view = "framed", v.framedView(v.r.URL.RequestURI())
	}
	f, status := frame{Host: v.r.Host, View: view, Section: v.section, Console: v.console, visit: v}, http.StatusOK
	if problem != nil {
		f.Error, f.failed, status = problem.Message, v.form != nil, problem.Status
		f.Remarks = v.remarks
		if problem.Kind == fault.LoginTooOld {
			f.Again = v.again()
		}
	} else if v.form == nil {
		f.Notice = notices[v.query("done")]
	}
	v.brand.prepare()
	language := i18n.For(v.r.Header.Get("Accept-Language"))
	var html bytes.Buffer
	if err := v.brand.templates[language]().ExecuteTemplate(&html, name+".html", f); err != nil {
		panic(err) // the templates are embedded, and tests render each
	}
	h := v.w.Header()
	h.Set("Content-Language", language.Tag)
	h.Set("Content-Security-Policy", v.brand.policy+v.framePolicy(name))
	// Not no-referrer, under which a browser sends "Origin: null" with our own forms.
	// The layout repeats it, since a header directive or a proxy may replace this.
	h.Set("Referrer-Policy", "same-origin")
	api.SetRetryAfter(v.w, problem)
	v.send(status, "text/html; charset=utf-8", html.Bytes())
}

func (v *visit) send(status int, contentType string, body []byte) {
	h := v.w.Header()
	h.Set("Content-Type", contentType)
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Length", strconv.Itoa(len(body)))
	v.w.WriteHeader(status)
	_, _ = v.w.Write(body) //nolint:gosec // each caller escapes for its type
}

// again is the login page that comes back here.
func (v *visit) again() string {
	return edge.WithNext(LoginPath, v.r.URL.RequestURI()) + "&switch&again"
}

// showStatic serves a script. Its address has no version, so it is not cached either.
func (v *visit) showStatic() {
	script, err := files.ReadFile("static/" + strings.TrimPrefix(v.r.URL.Path, staticPrefix))
	if err != nil {
		v.fail(errNoPage)
		return
	}
	v.send(http.StatusOK, "text/javascript; charset=utf-8", script)
}

// showKeys publishes the keys that verify assertions.
func (v *visit) showKeys() {
	keys, err := v.server.Assertions.JWKS(v.r.Context())
	if err != nil {
		api.WriteError(v.w, v.r, v.server.Explain(v.r.Context(), err))
		return
	}
	v.send(http.StatusOK, "application/json", keys)
}

// Forbidden tells someone who is signed in that a page is not for them.
func (p *Pages) Forbidden(w http.ResponseWriter, r *http.Request, peer edge.Peer, caller session.Caller, uri string) {
	view := struct{ Kuid, Switch string }{caller.Kuid, edge.WithNext(LoginPath, uri) + "&switch"}
	(&visit{Pages: p, w: w, r: r, peer: peer}).render("forbidden", view, fault.Forbidden.New(""))
}

type problemView struct {
	Title string
	// Retry, if set, takes the place of the link to Home.
	Retry, Home string
}

// Problem shows an error that has no page of its own.
func (p *Pages) Problem(w http.ResponseWriter, r *http.Request, peer edge.Peer, problem *fault.Error) {
	view := problemView{Title: "That did not work", Home: p.home}
	switch {
	case problem.Status == http.StatusNotFound:
		view.Title = "Page not found"
	case problem.Kind == fault.AdminExists:
		view.Title = "Already set up"
	case problem.Status == http.StatusServiceUnavailable:
		view.Title = "Back in a moment"
	}
	(&visit{Pages: p, w: w, r: r, peer: peer}).render("problem", view, problem)
}
