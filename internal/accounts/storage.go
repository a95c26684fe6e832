package accounts

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
	"github.com/kuidgate/kuidgate/internal/session"
	"github.com/kuidgate/kuidgate/strategies"
)

// storage is the strategies.Storage of one strategy. All share a collection;
// a strategy's name has no slash, so their ids cannot meet.
type storage host

// label is the searchable part of an entry. Its value is the private part.
type label struct {
	Strategy string `json:"strategy"`
	Kuid     string `json:"kuid,omitempty"`
	Username string `json:"username,omitempty"`
}

func (s storage) id(key string) string { return s.name + "/" + key }

func (s storage) Get(ctx context.Context, key string, value any) error {
	doc, err := s.Dir.DB.Get(ctx, docstore.Credentials, s.id(key))
	if errors.Is(err, docstore.ErrNotFound) {
		return strategies.ErrNotFound
	}
	if err != nil {
		return err
	}
	return json.Unmarshal(doc.Private, value)
}

func (s storage) Put(ctx context.Context, key string, entry strategies.Entry) error {
	value, err := json.Marshal(entry.Value)
	if err != nil {
		return err
	}
	next := label{Strategy: s.name, Kuid: entry.Owner, Username: entry.Username}
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		if err := s.relabel(ctx, key, next); err != nil {
			return err
		}
		return s.Dir.DB.Put(ctx, docstore.Credentials, docstore.Doc{ID: s.id(key), Body: jsonx.Raw(next), Private: value})
	})
}

func (s storage) Delete(ctx context.Context, key string) error {
	return s.Dir.DB.Update(ctx, func(ctx context.Context) error {
		if err := s.relabel(ctx, key, label{}); err != nil {
			return err
		}
		return s.Dir.DB.Delete(ctx, docstore.Credentials, s.id(key))
	})
}

// relabel keeps the names in users' state in step with an entry's label.
func (s storage) relabel(ctx context.Context, key string, next label) error {
	var old label
	doc, err := s.Dir.DB.Get(ctx, docstore.Credentials, s.id(key))
	if err == nil {
		err = json.Unmarshal(doc.Body, &old)
	}
	if err != nil && !errors.Is(err, docstore.ErrNotFound) {
		return err
	}
	if old == next {
		return nil
	}
	if old.Kuid != "" && old.Username != "" {
		err := s.Dir.ChangeState(ctx, old.Kuid, func(state *identity.State) {
			if state.Names[s.name] == old.Username {
				delete(state.Names, s.name)
				delete(state.NameWriters, s.name)
			}
		})
		if err != nil {
			return err
		}
	}
	if next.Kuid == "" {
		return nil
	}
	return s.Dir.ChangeState(ctx, next.Kuid, func(state *identity.State) {
		if next.Username == "" {
			return
		}
		if state.Names == nil {
			state.Names = map[string]string{}
		}
		state.Names[s.name] = next.Username
		// The strategy answers for the name, unless notingName knows better.
		state.SetNameWriter(s.name, identity.ByAdmin)
	})
}

func (s storage) Search(ctx context.Context, query strategies.Query) (strategies.Hits, error) {
	var body jsonx.Object
	if len(query.Body) > 0 {
		if err := json.Unmarshal(query.Body, &body); err != nil {
			return strategies.Hits{}, strategies.Reject("The search must be a JSON object.")
		}
	}
	req, err := search.Parse(body, search.Options{Lang: query.Lang, From: &query.From, Size: &query.Size})
	if err != nil {
		return strategies.Hits{}, err
	}
	for _, field := range req.Fields() {
		if !slices.Contains([]string{session.UsernameField, "kuid"}, field) {
			return strategies.Hits{}, fault.BadRequest.New("Credentials cannot be searched by %q.", field)
		}
	}
	req.Query = search.And(search.Term("strategy", s.name), search.Exists("username"), req.Query)
	page, err := s.Dir.DB.Search(ctx, docstore.Credentials, req)
	if err != nil {
		return strategies.Hits{}, err
	}
	hits := strategies.Hits{Hits: make([]strategies.Hit, len(page.Docs)), Total: page.Total}
	for i, doc := range page.Docs {
		if err := json.Unmarshal(doc.Body, &hits.Hits[i]); err != nil {
			return strategies.Hits{}, err
		}
	}
	return hits, nil
}
