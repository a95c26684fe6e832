package docstore

import (
	"context"
	"encoding/json"

	"github.com/kuidgate/kuidgate/internal/search"
)

// ResolvePhrases returns a query that a backend can plan. Its Search calls this first, and may be called again meanwhile.
func ResolvePhrases(ctx context.Context, b Backend, c Collection, q search.Query) (search.Query, error) {
	if !search.HasPhrase(q) {
		return q, nil
	}
	mapping, err := b.Mapping(ctx, c)
	if err != nil {
		return nil, err
	}
	return mapping.Schema().ResolvePhrases(q, func(q search.Query, each func(string, json.RawMessage) error) error {
		for doc, err := range New(b, nil).Each(ctx, c, q) {
			if err == nil {
				err = each(doc.ID, doc.Body)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
