package operator

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"

	"github.com/kuidgate/kuidgate/internal/backup"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/check"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/importer"
	"github.com/kuidgate/kuidgate/internal/jsonx"
)

// Client calls a server. What the server refuses is a *fault.Error.
type Client struct {
	// Post sends a body of ContentType, and returns only a successful response.
	Post     func(uri string, body io.Reader) (*http.Response, error)
	Progress bulk.Progress
}

// ErrBrokeOff says that the server's answer ended early.
var ErrBrokeOff = errors.New("the connection to the server broke off; an import or a restore that had not ended is undone")

// Fields are the arguments of an action, or its body.
type Fields = map[string]any

// Query runs an action, such as security:getUser. The result and the body may be nil.
func (c Client) Query(controller, action string, args, body Fields, result any) error {
	message := Fields{"controller": controller, "action": action, "body": body}
	for name, value := range args {
		message[name] = value
	}
	return c.call("query", nil, bytes.NewReader(jsonx.Raw(message)), result)
}

// Check returns the report on the running configuration.
func (c Client) Check() (report check.Report, err error) {
	err = c.call("check", nil, http.NoBody, &report)
	return report, err
}

// Import sends what a bulk.Writer wrote.
func (c Client) Import(entries io.Reader, o importer.Options) (report importer.Report, err error) {
	options := flags(map[string]bool{"dryRun": o.DryRun, "migration": o.Migration})
	options.Set("existing", string(o.Existing))
	err = c.call("import", options, entries, &report)
	return report, err
}

// Restore sends a backup.
func (c Client) Restore(file io.Reader, o backup.Options) (restored backup.Restored, err error) {
	err = c.call("restore", flags(map[string]bool{"dryRun": o.DryRun, "replace": o.Replace}), file, &restored)
	return restored, err
}

// Backup copies a backup to w, and checks on the way that it is whole.
func (c Client) Backup(w io.Writer) (backup.Summary, error) {
	res, err := c.Post(Prefix+"backup", http.NoBody)
	if err != nil {
		return backup.Summary{}, err
	}
	defer res.Body.Close()
	out := &watched{w: w}
	summary, err := backup.Check(io.TeeReader(res.Body, out), c.Progress)
	if err == nil || out.err != nil {
		return summary, out.err
	}
	_, _ = io.Copy(io.Discard, res.Body) // the trailer follows
	if refusal := new(fault.Error); json.Unmarshal([]byte(res.Trailer.Get(errorTrailer)), refusal) == nil {
		return summary, refusal
	}
	return summary, ErrBrokeOff
}

// watched remembers a failure to write, which a reader would take for damage.
type watched struct {
	w   io.Writer
	err error
}

func (w *watched) Write(p []byte) (n int, err error) {
	if n, err = w.w.Write(p); err != nil {
		w.err = err
	}
	return n, err
}

func flags(set map[string]bool) url.Values {
	values := url.Values{}
	for name, on := range set {
		if on {
			values.Set(name, "")
		}
	}
	return values
}

func (c Client) call(name string, options url.Values, body io.Reader, result any) error {
	res, err := c.Post((&url.URL{Path: Prefix + name, RawQuery: options.Encode()}).String(), body)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	for decoder := json.NewDecoder(res.Body); ; {
		var e event
		switch err := decoder.Decode(&e); {
		case err != nil:
			return ErrBrokeOff
		case !e.End:
			c.Progress(e.Phase, e.Done, e.Total)
		case e.Error != nil:
			return e.Error
		case result == nil:
			return nil
		default:
			return json.Unmarshal(e.Result, result)
		}
	}
}
