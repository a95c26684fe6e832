package importer

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/kuidgate/kuidgate/internal/jsonx"
)

const (
	scrollPage  = 1000
	scrollLife  = "5m"
	answerLimit = 2 * time.Minute
)

// Kuzzle says where a Kuzzle installation's Elasticsearch is. It is only read.
type Kuzzle struct {
	URL                        string
	Username, Password, APIKey string
	// CACert, in PEM, takes the place of the system's authorities.
	CACert []byte
	// Secret is Kuzzle's configured signing secret, if it has one.
	Secret string
	// Keep is as in Defaults.
	Keep []string
}

// cluster speaks plain HTTP, since the official client refuses the releases of Elasticsearch 7 that Kuzzle also runs on.
type cluster struct {
	Kuzzle
	client *http.Client
}

var errNoIndex = errors.New("no such index")

func (k Kuzzle) connect() (*cluster, error) {
	u, err := url.Parse(k.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.RawQuery != "" {
		return nil, errors.New("give the URL of Kuzzle's Elasticsearch, such as http://localhost:9200")
	}
	if u.User != nil {
		return nil, errors.New("leave the credentials out of the URL, where other users of this machine see them; use --username")
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if len(k.CACert) > 0 {
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(k.CACert) {
			return nil, errors.New("the CA certificate is not in PEM")
		}
	}
	k.URL = strings.TrimRight(k.URL, "/")
	return &cluster{k, &http.Client{
		Transport: &http.Transport{TLSClientConfig: secure}, Timeout: answerLimit,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func (c *cluster) call(ctx context.Context, method, path string, body, reply any) error {
	var sent io.Reader
	if body != nil {
		sent = bytes.NewReader(jsonx.Raw(body))
	}
	req, err := http.NewRequestWithContext(ctx, method, c.URL+path, sent)
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	if c.APIKey != "" {
		req.Header.Set("Authorization", "ApiKey "+c.APIKey)
	} else if c.Username != "" {
		req.SetBasicAuth(c.Username, c.Password)
	}
	res, err := c.client.Do(req)
	if err != nil {
		return fmt.Errorf("cannot reach Elasticsearch: %w", err)
	}
	defer res.Body.Close()
	if res.StatusCode == http.StatusOK {
		if err := json.NewDecoder(res.Body).Decode(reply); err != nil {
			return fmt.Errorf("%s does not answer as Elasticsearch does, or broke off; give the URL of Elasticsearch, not that of Kuzzle", c.URL)
		}
		return nil
	}
	var refusal struct{ Error struct{ Type string } }
	_ = json.NewDecoder(io.LimitReader(res.Body, 1<<20)).Decode(&refusal) // a proxy's page says no more than its status
	switch {
	case refusal.Error.Type == "index_not_found_exception":
		return errNoIndex
	case res.StatusCode == http.StatusUnauthorized, res.StatusCode == http.StatusForbidden:
		return fmt.Errorf("the server refuses with status %d; give --username or --api-key-file, for a user who may read Kuzzle's indexes", res.StatusCode)
	}
	return fmt.Errorf("%s answers with status %d %s; is it Kuzzle's Elasticsearch?", c.URL, res.StatusCode, refusal.Error.Type)
}

type hit struct {
	ID     string          `json:"_id"`
	Source json.RawMessage `json:"_source"`
}

// scan goes through an index as it stood at one moment, and fails rather than miss a document.
func (c *cluster) scan(ctx context.Context, alias string, progress func(done, total int), each func(hit)) error {
	var scrollID string
	defer func() { // or else it lapses
		if scrollID != "" {
			_ = c.call(ctx, http.MethodDelete, "/_search/scroll", map[string]string{"scroll_id": scrollID}, new(struct{}))
		}
	}()
	path := "/" + url.PathEscape(alias) + "/_search?allow_partial_search_results=false&scroll=" + scrollLife
	var body any = map[string]any{"size": scrollPage, "sort": "_doc"}
	for done := 0; ; {
		var page struct {
			ScrollID string `json:"_scroll_id"`
			Hits     struct {
				Total struct{ Value int }
				Hits  []hit
			}
		}
		if err := c.call(ctx, http.MethodPost, path, body, &page); err != nil {
			return err
		}
		scrollID = page.ScrollID
		for _, h := range page.Hits.Hits {
			each(h)
		}
		done += len(page.Hits.Hits)
		if progress(done, page.Hits.Total.Value); done >= page.Hits.Total.Value {
			return nil
		}
		if len(page.Hits.Hits) == 0 {
			return fmt.Errorf("only %d of the %d documents of %s came; check the cluster's health", done, page.Hits.Total.Value, alias)
		}
		path, body = "/_search/scroll", map[string]string{"scroll": scrollLife, "scroll_id": scrollID}
	}
}
