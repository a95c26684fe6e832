package harness

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
)

// Client sends requests to one site. It follows no redirect and keeps no
// cookie. Methods that return a Client leave the original unchanged.
type Client struct {
	// URL is the site's origin, such as http://localhost:12345.
	URL string

	t      testing.TB
	header http.Header
}

// NewClient returns a client for an origin. Whatever its host, the requests go to 127.0.0.1.
func NewClient(t testing.TB, origin string) Client {
	return Client{URL: origin, t: t, header: http.Header{}}
}

// A reload closes idle connections, so none is kept.
var httpClient = &http.Client{
	Timeout:       Patience,
	Transport:     &http.Transport{DialContext: dialLoopback, DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func dialLoopback(ctx context.Context, network, address string) (net.Conn, error) {
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	return new(net.Dialer).DialContext(ctx, network, "127.0.0.1:"+port)
}

// In reports failures to another test, such as a subtest.
func (c Client) In(t testing.TB) Client {
	c.t = t
	return c
}

// With sends a header, spelled exactly as given.
func (c Client) With(name string, values ...string) Client {
	c.header = c.header.Clone()
	c.header[name] = values
	return c
}

// Bearer sends a token in the Authorization header.
func (c Client) Bearer(token string) Client { return c.With("Authorization", "Bearer "+token) }

// Cookie sends a token in the session cookie.
func (c Client) Cookie(token string) Client { return c.With("Cookie", CookieName+"="+token) }

// Navigating sends the headers of a browser that loads a page.
func (c Client) Navigating() Client {
	return c.With("Sec-Fetch-Mode", "navigate").With("Accept", "text/html,*/*;q=0.8")
}

// Get sends a GET.
func (c Client) Get(path string) Response {
	c.t.Helper()
	return c.Do(http.MethodGet, path, nil)
}

// Post sends a POST, with a body as for Do.
func (c Client) Post(path string, body any) Response {
	c.t.Helper()
	return c.Do(http.MethodPost, path, body)
}

// Do sends a request. The body is absent if nil, sent as it is if a string, a
// form if url.Values, and otherwise JSON.
func (c Client) Do(method, path string, body any) Response {
	c.t.Helper()
	response, err := c.Try(method, path, body)
	Must(c.t, err)
	return response
}

// Call is Do for an action that must succeed. It returns the envelope.
func (c Client) Call(method, path string, body any) Envelope {
	c.t.Helper()
	return c.Do(method, path, body).Want(http.StatusOK).Envelope()
}

// Try is Do for other goroutines, and for when the server may be gone.
func (c Client) Try(method, path string, body any) (Response, error) {
	content, contentType, err := encode(body)
	if err != nil {
		return Response{}, err
	}
	request, err := http.NewRequestWithContext(c.t.Context(), method, c.URL+path, bytes.NewReader(content))
	if err != nil {
		return Response{}, err
	}
	request.Header = c.header.Clone()
	request.Host = c.header.Get("Host")
	if contentType != "" && request.Header.Get("Content-Type") == "" {
		request.Header.Set("Content-Type", contentType)
	}
	response, err := httpClient.Do(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	return readResponse(c.t, method+" "+path, response)
}

func encode(body any) (content []byte, contentType string, err error) {
	switch body := body.(type) {
	case nil:
		return nil, "", nil
	case string:
		return []byte(body), "", nil
	case url.Values:
		return []byte(body.Encode()), "application/x-www-form-urlencoded", nil
	default:
		content, err = json.Marshal(body)
		return content, "application/json", err
	}
}

// WebSocket tries a handshake. The connection is nil if it was refused, and
// otherwise closed when the test ends.
func (c Client) WebSocket(path string) (*websocket.Conn, Response) {
	c.t.Helper()
	conn, response, err := websocket.Dial(c.t.Context(), c.URL+path, &websocket.DialOptions{HTTPClient: httpClient, HTTPHeader: c.header})
	if response == nil {
		c.t.Fatal(err)
	}
	if conn != nil {
		c.t.Cleanup(func() { _ = conn.CloseNow() }) // the test may have closed it
		response.Body = http.NoBody
	}
	defer response.Body.Close()
	answer, err := readResponse(c.t, "WebSocket "+path, response)
	Must(c.t, err)
	return conn, answer
}

// Raw is a connection for HTTP/1.1 that Go's client would tidy or refuse to send.
type Raw struct {
	t      testing.TB
	conn   net.Conn
	reader *bufio.Reader
	line   string
}

// Raw opens a connection and sends the head of a request: the target exactly
// as given, and the client's headers.
func (c Client) Raw(method, target string) *Raw {
	c.t.Helper()
	host := strings.TrimPrefix(c.URL, "http://")
	conn, err := dialLoopback(c.t.Context(), "tcp", host)
	Must(c.t, err)
	c.t.Cleanup(func() { _ = conn.Close() }) // nothing is left to lose
	Must(c.t, conn.SetDeadline(time.Now().Add(Patience)))
	if c.header.Get("Host") == "" {
		c = c.With("Host", host)
	}
	var head strings.Builder
	fmt.Fprintf(&head, "%s %s HTTP/1.1\r\n", method, target)
	Must(c.t, c.header.Write(&head))
	raw := &Raw{t: c.t, conn: conn, reader: bufio.NewReader(conn), line: method + " " + target}
	return raw.Send(head.String() + "\r\n")
}

// Send writes more of the request.
func (r *Raw) Send(text string) *Raw {
	r.t.Helper()
	_, err := io.WriteString(r.conn, text)
	Must(r.t, err)
	return r
}

// Response reads the next response, which may be a 100 Continue.
func (r *Raw) Response() Response {
	r.t.Helper()
	response, err := http.ReadResponse(r.reader, nil)
	Must(r.t, err)
	defer response.Body.Close()
	answer, err := readResponse(r.t, r.line, response)
	Must(r.t, err)
	return answer
}

// WantBytes reads on until a text has arrived, as after a change of protocol.
func (r *Raw) WantBytes(text string) {
	r.t.Helper()
	for got := []byte{}; !bytes.HasSuffix(got, []byte(text)); {
		next, err := r.reader.ReadByte()
		if err != nil {
			r.t.Fatalf("%s: want %s, but got %q and then %v", r.line, text, got, err)
		}
		got = append(got, next)
	}
}

// Close ends the connection before the test does.
func (r *Raw) Close() { _ = r.conn.Close() } // nothing is left to lose
