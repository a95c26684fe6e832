package closure

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
)

const (
	maxDocuments = 1000    // in one fetch
	maxFetched   = 4 << 20 // bytes, in all fetches of one run
	// defaultSize is Elasticsearch's.
	defaultSize = 10

	ownIndex = "%kuidgate"
)

var (
	ownCollections = []docstore.Collection{docstore.Users, docstore.Profiles, docstore.Roles}

	errTooMany  = fmt.Errorf("a fetch gives at most %d documents", maxDocuments)
	errTooLarge = fmt.Errorf("the fetched documents have more than %d MiB", maxFetched>>20)
	errMissing  = errors.New("a document does not exist")
	errIDs      = errors.New("get takes an id, and mget a list of ids")
)

// fetch is one entry of args. Its values are templates.
type fetch struct {
	name, action             string
	index, collection, input any
	// own is set only if the role itself names the gateway's index, which no request can then choose.
	own docstore.Collection
}

func parseFetch(name string, raw json.RawMessage, path string) (fetch, error) {
	entry, err := jsonx.As[jsonx.Object](raw, path)
	if err != nil {
		return fetch{}, err
	}
	index, indexErr := required[string](entry, "index", path)
	collection, collectionErr := required[string](entry, "collection", path)
	action, actionErr := required[jsonx.Object](entry, "action", path)
	err = cmp.Or(jsonx.OnlyKeys(entry, path, "index", "collection", "action"), indexErr, collectionErr, actionErr,
		jsonx.OnlyKeys(action, path+".action", "get", "mget", "search"))
	if err != nil {
		return fetch{}, err
	}
	if len(action) != 1 {
		return fetch{}, invalid(path+".action", "expected one of get, mget and search")
	}
	f := fetch{name: name}
	if index == ownIndex {
		if f.own = docstore.Collection(collection); !slices.Contains(ownCollections, f.own) {
			return fetch{}, invalid(path+".collection", "the index "+ownIndex+" has users, profiles and roles")
		}
	}
	if f.index, err = parseTemplate(index, place{}); err != nil {
		return fetch{}, invalid(path+".index", err.Error())
	}
	if f.collection, err = parseTemplate(collection, place{}); err != nil {
		return fetch{}, invalid(path+".collection", err.Error())
	}
	for f.action = range action {
		if f.input, err = parseInput(f.action, action[f.action]); err != nil {
			return fetch{}, invalid(path+".action."+f.action, err.Error())
		}
	}
	return f, nil
}

func parseInput(action string, raw json.RawMessage) (any, error) {
	input, err := decode(raw)
	if err != nil {
		return nil, err
	}
	if action == "search" {
		input, err = searchBody(input)
	} else if text, _ := input.(string); !isVariable(text) {
		_, err = idsOf(action, input)
	}
	if err != nil {
		return nil, err
	}
	return parseTemplate(input, place{takesList: action == "mget"})
}

// searchBody turns Kuzzle 1's top-level filter into a query.
func searchBody(input any) (any, error) {
	body, ok := input.(object)
	if !ok {
		return nil, errors.New("expected a search body")
	}
	if filter, ok := body["filter"]; ok {
		if query, ok := body["query"]; ok {
			filter = object{"bool": object{"must": query, "filter": filter}}
		}
		body["query"] = filter
		delete(body, "filter")
	}
	return body, checkSize(body)
}

func checkSize(body object) error {
	if size, err := strconv.ParseFloat(fmt.Sprint(body["size"]), 64); err == nil && size > maxDocuments {
		return errTooMany
	}
	return nil
}

func idsOf(action string, input any) ([]string, error) {
	items, isList := input.([]any)
	if isList != (action == "mget") {
		return nil, errIDs
	}
	if !isList {
		items = []any{input}
	}
	if len(items) > maxDocuments {
		return nil, errTooMany
	}
	ids := make([]string, len(items))
	for i, item := range items {
		switch id := item.(type) {
		case string:
			ids[i] = id
		case json.Number:
			ids[i] = id.String()
		}
		if ids[i] == "" {
			return nil, errIDs
		}
	}
	return ids, nil
}

// fetchAll returns the variable args.
func (r *Runner) fetchAll(ctx context.Context, fetches []fetch, in *Input) (object, error) {
	args := object{}
	if len(fetches) == 0 {
		return args, nil
	}
	values, room := variables(in), maxFetched
	for _, f := range fetches {
		docs, err := r.read(ctx, f, values, room)
		if err != nil {
			return nil, fmt.Errorf("args.%s: %w", f.name, err)
		}
		shown := make([]any, len(docs))
		for i, doc := range docs {
			if room -= len(doc.Body); room < 0 {
				return nil, errTooLarge
			}
			// Decoded here, so that it does not count as the test's time.
			content, err := decode(doc.Body)
			if err != nil {
				return nil, err
			}
			shown[i] = object{"id": doc.ID, "content": content}
		}
		if args[f.name] = shown; f.action == "get" {
			args[f.name] = shown[0]
		}
	}
	return args, nil
}

func (r *Runner) read(ctx context.Context, f fetch, values object, room int) ([]docstore.Doc, error) {
	if f.own == "" && r.fetcher == nil {
		return nil, errors.New("only the index " + ownIndex + " can be read without identity_store elasticsearch")
	}
	index, indexErr := fillName(f.index, values)
	collection, collectionErr := fillName(f.collection, values)
	input, inputErr := fill(f.input, values)
	if err := cmp.Or(indexErr, collectionErr, inputErr); err != nil {
		return nil, err
	}
	if body, ok := input.(object); ok {
		if err := checkSize(body); err != nil {
			return nil, err
		}
		if f.own != "" {
			return r.searchOwn(ctx, f.own, body)
		}
		docs, err := r.fetcher.FetchSearch(ctx, index, collection, jsonx.Raw(body), room)
		return docs, fault.Outage(err)
	}
	ids, err := idsOf(f.action, input)
	if err != nil {
		return nil, err
	}
	if f.own != "" {
		return r.getOwn(ctx, f.own, ids, room)
	}
	docs, err := r.fetcher.Fetch(ctx, index, collection, ids)
	if err == nil && len(docs) != len(ids) {
		return nil, errMissing // a shorter list would pass a test of "every"
	}
	return docs, fault.Outage(err)
}

func (r *Runner) getOwn(ctx context.Context, c docstore.Collection, ids []string, room int) ([]docstore.Doc, error) {
	docs := make([]docstore.Doc, len(ids))
	for i, id := range ids {
		doc, err := r.own.Get(ctx, c, id)
		if errors.Is(err, docstore.ErrNotFound) {
			return nil, errMissing
		}
		if err != nil {
			return nil, err
		}
		if room -= len(doc.Body); room < 0 {
			return nil, errTooLarge
		}
		if docs[i], _, err = r.withhold(c, doc); err != nil {
			return nil, err
		}
	}
	return docs, nil
}

func (r *Runner) searchOwn(ctx context.Context, c docstore.Collection, body object) ([]docstore.Doc, error) {
	source := jsonx.Object{}
	for key, value := range body {
		source[key] = jsonx.Raw(value)
	}
	req, err := search.Parse(source, search.Options{DefaultSize: defaultSize})
	if err != nil {
		return nil, err
	}
	page, err := r.own.Search(ctx, c, req)
	if err != nil {
		return nil, err
	}
	var docs []docstore.Doc
	for _, doc := range page.Docs {
		doc, withheld, err := r.withhold(c, doc)
		if err != nil {
			return nil, err
		}
		// Being found by a value would be as good as showing it.
		if !searchesAny(req, withheld) {
			doc.Body = req.Project(doc.Body)
			docs = append(docs, doc)
		}
	}
	return docs, nil
}

// withhold returns a document without the fields that no closure may see, and their names.
func (r *Runner) withhold(c docstore.Collection, doc docstore.Doc) (docstore.Doc, []string, error) {
	if c != docstore.Users || r.Withheld == nil {
		return doc, nil, nil
	}
	withheld, err := r.Withheld(doc)
	if err != nil || len(withheld) == 0 {
		return doc, nil, err
	}
	var content jsonx.Object
	if err := json.Unmarshal(doc.Body, &content); err != nil {
		return doc, nil, err
	}
	doc.Body = jsonx.Raw(content.Without(withheld...))
	return doc, withheld, nil
}

// searchesAny reports whether a search matches or sorts on any of some fields, or on another part of the same object.
func searchesAny(req search.Request, fields []string) bool {
	return slices.ContainsFunc(fields, func(field string) bool {
		top, _, _ := strings.Cut(field, ".")
		return slices.ContainsFunc(req.Fields(), func(path string) bool { return strings.HasPrefix(path+".", top+".") })
	})
}
