package api

import (
	"cmp"
	"context"

	"github.com/google/uuid"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/search"
)

const maxDescription = 1024

var keyActions = []action{
	{name: "createApiKey", http: "POST /users/:userId/api-keys/_create", args: "userId _id? expiresIn?", body: "{description}",
		traits: needsLogin | zeroIsDefault, run: (*call).createAPIKey, summary: "Makes an API key for a user, shown once in `_source.token`."},
	{name: "searchApiKeys", http: "POST /users/:userId/api-keys/_search", args: "userId " + pageArgs, body: "query clause?",
		run: (*call).searchAPIKeys, summary: "Searches a user's API keys."},
	{name: "deleteApiKey", http: "DELETE /users/:userId/api-keys/:_id", args: "userId _id",
		run: (*call).deleteAPIKey, summary: "Deletes one of a user's API keys."},
}

func (c *call) createAPIKey(ctx context.Context) (any, error) {
	description, err := jsonx.Required[string](c.Body, "description")
	if err != nil {
		return nil, err
	}
	if len(description) > maxDescription {
		return nil, fault.InvalidArgument.New("Invalid argument %q: at most %d bytes.", "description", maxDescription)
	}
	type source struct {
		identity.Key
		Token string `json:"token"`
	}
	// A UUID of version 7 starts with the time, so the order of ids is that of making.
	generated, err := uuid.NewV7()
	if err != nil {
		return nil, err
	}
	id := cmp.Or(c.id, generated.String())
	key, token, err := c.Sessions.CreateKey(ctx, c.caller, id, identity.Key{UserID: c.userID, Description: description, SecondFactor: c.operator}, c.expiresIn)
	return struct {
		ID     string `json:"_id"`
		Source source `json:"_source"`
	}{id, source{key, token}}, err
}

func (c *call) searchAPIKeys(ctx context.Context) (any, error) {
	body := jsonx.Object{}
	if len(c.Body) > 0 {
		body["query"] = jsonx.Raw(c.Body)
	}
	req, err := search.Parse(body, c.searchOptions(shortPage))
	if err != nil {
		return nil, err
	}
	req.Query = search.And(identity.KeysOf(c.userID), req.Query)
	page, err := c.Dir.DB.Search(ctx, docstore.APIKeys, req)
	return all(project(req, page)), err // as in Kuzzle, the total is that of this page
}

func (c *call) deleteAPIKey(ctx context.Context) (any, error) {
	return idResult{c.id}, c.Dir.DeleteKey(ctx, c.userID, c.id)
}
