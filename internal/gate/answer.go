package gate

import (
	"io"
	"net/http"
)

// answerWriter has the last word on the headers of an answer. It holds nothing back,
// and leaves hijacking, deadlines and trailers to the writer beneath.
type answerWriter struct {
	http.ResponseWriter
	svc   *Services
	r     *http.Request
	visit *Visit
	// sent is set once the headers have gone out.
	sent bool
}

// Writer returns w with the gate's last word on the headers. Every answer to the request, the
// gate's own too, must go through it, and Finish must follow.
func (v *Visit) Writer(svc *Services, w http.ResponseWriter, r *http.Request) http.ResponseWriter {
	a := &v.answer
	if a.ResponseWriter != nil { // w may hide the first writer, which must not come to write to itself
		a = new(answerWriter)
	}
	*a = answerWriter{ResponseWriter: w, svc: svc, r: r, visit: v}
	return a
}

// IsBehind reports whether what is written to w goes through a Writer of the visit.
func (v *Visit) IsBehind(w http.ResponseWriter) bool {
	for v.answer.ResponseWriter != nil && w != nil {
		if own, is := w.(*answerWriter); is && own.visit == v {
			return true
		}
		w = unwrap(w)
	}
	return false
}

// unwrap returns the writer beneath w, or nil.
func unwrap(w http.ResponseWriter) http.ResponseWriter {
	if wrapper, wraps := w.(interface{ Unwrap() http.ResponseWriter }); wraps {
		return wrapper.Unwrap()
	}
	return nil
}

// Finish settles the headers if the handlers have returned without sending them, as the server then will.
func (v *Visit) Finish() {
	if !v.answer.sent {
		v.answer.settle()
	}
}

// passed notes that a gate has let the request go on.
func (v *Visit) passed(c caching) { v.fromApp, v.caching = true, max(v.caching, c) }

// settle may run twice, since an error page can follow Finish.
func (a *answerWriter) settle() {
	if !a.visit.fromApp {
		forbidCaching(a.Header())
		return
	}
	a.svc.screenAnswer(a.Header(), a.r, a.visit)
	a.visit.caching.apply(a.Header(), a.r)
}

func (a *answerWriter) beforeBody() {
	if !a.sent {
		a.settle()
		a.sent = true
	}
}

func (a *answerWriter) WriteHeader(status int) {
	if status >= http.StatusOK || status == http.StatusSwitchingProtocols {
		a.beforeBody()
	}
	a.ResponseWriter.WriteHeader(status)
}

func (a *answerWriter) Write(p []byte) (int, error) {
	a.beforeBody()
	return a.ResponseWriter.Write(p)
}

// ReadFrom lets a file go out by sendfile.
func (a *answerWriter) ReadFrom(r io.Reader) (int64, error) {
	a.beforeBody()
	if direct, can := a.ResponseWriter.(io.ReaderFrom); can {
		return direct.ReadFrom(r)
	}
	return io.Copy(a.ResponseWriter, r)
}

// FlushError is what http.ResponseController calls. It would else reach past us, and send the headers as they are.
func (a *answerWriter) FlushError() error {
	a.beforeBody()
	return http.NewResponseController(a.ResponseWriter).Flush()
}

func (a *answerWriter) Push(target string, options *http.PushOptions) error {
	if pusher, can := a.ResponseWriter.(http.Pusher); can {
		return pusher.Push(target, options)
	}
	return http.ErrNotSupported
}

func (a *answerWriter) Unwrap() http.ResponseWriter { return a.ResponseWriter }
