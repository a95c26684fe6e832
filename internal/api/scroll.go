package api

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"time"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
	"github.com/kuidgate/kuidgate/tokenstore"
)

const (
	longestScroll = time.Minute
	// scrollRenewal is the least that each further page keeps a scroll for.
	scrollRenewal = 15 * time.Second
	scrollPrefix  = "scroll/"
	// scrollUnit is how many bytes of a search count as one more scroll.
	scrollUnit = 16 << 10
)

var newScrolls = accounts.Quota{Name: "scrolls", Most: 2000, Window: longestScroll}

// scroll is a search and how far it has been read. It waits in the token store, where any node finds it.
type scroll struct {
	Collection docstore.Collection
	Kuid       string
	Body       jsonx.Object
	Options    search.Options
	Resume     search.Cursor
	Fetched    int
}

func scrollIn(collection docstore.Collection) runFunc {
	return func(c *call, ctx context.Context) (any, error) {
		var s scroll
		raw, err := c.store.Value(ctx, scrollPrefix+c.scrollID)
		if err == nil {
			err = json.Unmarshal(raw, &s)
		}
		if errors.Is(err, tokenstore.ErrNotFound) || err == nil && (s.Collection != collection || s.Kuid != c.caller.Kuid) {
			return nil, fault.UnknownScrollID.New("This scroll is unknown, has expired, or has no more pages.")
		}
		if err != nil {
			return nil, fault.Outage(err)
		}
		return c.nextPage(ctx, s, c.scrollID, max(c.scroll, scrollRenewal))
	}
}

// nextPage runs a search from where it stands, and keeps it for life unless that is 0. A new one has no id.
func (c *call) nextPage(ctx context.Context, s scroll, id string, life time.Duration) (any, error) {
	if life > longestScroll {
		return nil, fault.ScrollDurationTooGreat.New("A scroll lasts at most %s.", "1m")
	}
	if life < 0 {
		return nil, fault.InvalidArgument.New("Invalid argument %q: expected a positive duration.", "scroll")
	}
	req, err := c.parseSearch(ctx, s.Collection, s.Body, s.Options)
	if err != nil {
		return nil, err
	}
	req.Resume = s.Resume
	page, err := c.Dir.DB.Search(ctx, s.Collection, req)
	result := hits[hit]{Hits: project(req, page), Total: page.Total, ScrollID: id}
	if err != nil || life == 0 {
		return result, err
	}
	if s.Fetched += len(page.Docs); len(page.Docs) > 0 {
		s.Resume = page.Next
	}
	// Fetched can pass the total early if documents behind the cursor were deleted, so a full page asks once more.
	if id != "" && (len(page.Docs) < max(req.Size, 1) || s.Fetched >= page.Total && !c.hasMore(ctx, s, req)) {
		if _, err := c.store.TakeValue(ctx, scrollPrefix+id); !errors.Is(err, tokenstore.ErrNotFound) {
			return result, fault.Outage(err)
		}
		return result, nil
	}
	stored := jsonx.Raw(s)
	if id == "" {
		for range 1 + len(stored)/scrollUnit {
			if err := c.Charge(ctx, newScrolls, s.Kuid); err != nil {
				return nil, err
			}
		}
		result.ScrollID = rand.Text()
	}
	return result, fault.Outage(c.store.SetValue(ctx, scrollPrefix+result.ScrollID, stored, life))
}

func (c *call) hasMore(ctx context.Context, s scroll, req search.Request) bool {
	req.Resume, req.Size = s.Resume, 1
	page, err := c.Dir.DB.Search(ctx, s.Collection, req)
	return err != nil || len(page.Docs) > 0
}
