package api

import (
	"context"
	"maps"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
)

// What users, profiles and roles have in common.

const (
	maxFetch  = search.MaxWindow
	maxDelete = 200
)

type hits[T any] struct {
	Hits     []T    `json:"hits"`
	Total    int    `json:"total"`
	ScrollID string `json:"scrollId,omitempty"`
}

func all[T any](list []T) hits[T] { return hits[T]{Hits: orEmpty(list), Total: len(list)} }

type idResult struct {
	ID string `json:"_id"`
}

func (c *call) edit(mode identity.Mode) identity.Edit {
	return identity.Edit{Mode: mode, ID: c.id, Body: c.Body, Author: c.caller.Kuid, Confirm: c.confirm}
}

func get(collection docstore.Collection) runFunc {
	return func(c *call, ctx context.Context) (any, error) { return withVersion(c.Dir.Get(ctx, collection, c.id)) }
}

func getMany(collection docstore.Collection) runFunc {
	return func(c *call, ctx context.Context) (result any, err error) {
		ids := c.ids
		if ids == nil || c.Body.Has("ids") {
			if ids, err = jsonx.Required[[]string](c.Body, "ids"); err != nil {
				return nil, err
			}
		}
		if len(ids) > maxFetch {
			return nil, fault.GetLimitExceeded.New("At most %d ids can be fetched at once.", maxFetch)
		}
		docs, seen := []versioned{}, map[string]bool{}
		for _, id := range ids {
			if seen[id] {
				continue
			}
			seen[id] = true
			switch doc, err := withVersion(c.Dir.Get(ctx, collection, id)); {
			case err == nil:
				docs = append(docs, doc)
			case !fault.UserNotFound.Is(err):
				return nil, err
			}
		}
		return struct {
			Hits []versioned `json:"hits"`
		}{docs}, nil
	}
}

type deleteFunc = func(c *call, ctx context.Context, id string) error

func deleteOne(remove deleteFunc) runFunc {
	return func(c *call, ctx context.Context) (any, error) { return idResult{c.id}, remove(c, ctx, c.id) }
}

type deletedIDs []string

func (deletedIDs) partial() {}

func deleteMany(remove deleteFunc) runFunc {
	return func(c *call, ctx context.Context) (any, error) {
		ids, err := jsonx.Required[[]string](c.Body, "ids")
		if err != nil {
			return nil, err
		}
		if len(ids) > maxDelete {
			return nil, fault.WriteLimitExceeded.New("At most %d ids can be deleted at once.", maxDelete)
		}
		deleted := deletedIDs{}
		var failures []*fault.Error
		for _, id := range ids {
			if err := remove(c, ctx, id); err != nil {
				failures = append(failures, c.Explain(ctx, err))
			} else {
				deleted = append(deleted, id)
			}
		}
		if failures == nil {
			return deleted, nil
		}
		incomplete := fault.IncompleteDelete.New("%d of %d could not be deleted.", len(failures), len(ids))
		incomplete.Errors, incomplete.Count = failures, len(failures)
		return deleted, incomplete
	}
}

func getMapping(collection docstore.Collection) runFunc {
	return func(c *call, ctx context.Context) (any, error) {
		mapping, err := c.Dir.DB.Mapping(ctx, collection)
		return struct {
			Mapping search.Properties `json:"mapping"`
		}{shownMapping(mapping).Properties}, err
	}
}

func updateMapping(collection docstore.Collection) runFunc {
	return func(c *call, ctx context.Context) (any, error) {
		patch, err := search.ParseMapping(c.Body)
		if err != nil {
			return nil, err
		}
		mapping, err := c.Dir.DB.ExtendMapping(ctx, collection, patch)
		return shownMapping(mapping), err
	}
}

// shownMapping leaves out the fields that every document has, as Kuzzle does.
func shownMapping(m search.Mapping) search.Mapping {
	m.Properties = maps.Clone(m.Properties)
	delete(m.Properties, search.InfoField)
	m.Properties = withObjectTypes(m.Properties)
	return m
}
