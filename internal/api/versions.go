package api

import (
	"context"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/identity"
)

// versioned is a user, profile or role with the version that a later write may name.
type versioned struct {
	identity.Document
	Version string `json:"_version"`
}

func withVersion(doc identity.Document, err error) (versioned, error) {
	return versioned{doc, doc.Version()}, err
}

// atVersion makes a change to one document depend on the argument version, if that is given.
func atVersion(collection docstore.Collection, run runFunc) runFunc {
	return func(c *call, ctx context.Context) (result any, err error) {
		if !c.Args.Has("version") {
			return run(c, ctx)
		}
		check := func(ctx context.Context) error { return c.Dir.CheckVersion(ctx, collection, c.id, c.version) }
		// Taking a profile off its users is a transaction for each of them.
		if c.onAssignedUsers == "remove" {
			if err := check(ctx); err != nil {
				return nil, err
			}
			return run(c, ctx)
		}
		err = c.Dir.DB.Update(ctx, func(ctx context.Context) error {
			if err := check(ctx); err != nil {
				return err
			}
			result, err = run(c, ctx)
			return err
		})
		return result, err
	}
}
