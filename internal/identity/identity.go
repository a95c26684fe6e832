// Package identity keeps users, profiles, roles and API keys, and the rules
// that hold between them: nothing refers to what does not exist, and no edit
// removes the last way in.
//
// Every method joins the docstore transaction in its context, if there is one.
package identity

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/kuidgate/kuidgate/internal/docstore"
	"github.com/kuidgate/kuidgate/internal/evict"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/jsonx"
	"github.com/kuidgate/kuidgate/internal/rights"
	"github.com/kuidgate/kuidgate/internal/search"
)

const (
	// MaxID is the longest id of a user, profile, role or key, in bytes.
	MaxID = 256
	// MaxDocument is the most JSON that one of them may hold, in bytes.
	MaxDocument = 1 << 20

	infoKey = "_kuzzle_info"
)

// Directory is the store of identities.
type Directory struct {
	DB  *docstore.DB
	Now func() time.Time
	// CanSignIn reports whether a user's credentials work. It must be set before the first change to an admin.
	CanSignIn func(context.Context, User) (bool, error)
	own       rights.Catalogue
}

// New returns a directory that announces its changes on hub.
func New(backend docstore.Backend, hub *evict.Hub, own rights.Catalogue, now func() time.Time) *Directory {
	announce := func(ctx context.Context, keys []docstore.Key, apply func(context.Context) error) error {
		var n evict.Notice
		for _, key := range keys {
			switch key.Collection {
			case docstore.Users:
				n.Users = append(n.Users, key.ID)
			case docstore.Profiles, docstore.Roles:
				n.Rights = true
			case docstore.Fingerprints:
				n.Tokens = append(n.Tokens, digestOf(key.ID))
			case docstore.Config:
				n.All = n.All || isSigningSecret(key.ID)
			}
		}
		return hub.Change(ctx, n, func(ctx context.Context) (evict.Outcome, error) {
			err := apply(ctx)
			refused := errors.Is(err, docstore.ErrConflict) || err != nil && fault.From(err).Status < http.StatusInternalServerError
			return evict.Outcome{Unsure: err != nil && !refused}, err
		})
	}
	return &Directory{DB: docstore.New(backend, announce), Now: now, own: own}
}

// Catalogue lists the gateway's own actions.
func (d *Directory) Catalogue() rights.Catalogue { return d.own }

// Document is a user, profile, role or key as the API shows it.
type Document struct {
	ID     string       `json:"_id"`
	Source jsonx.Object `json:"_source"`
}

// Version names the state of the source. What else a user has, such as credentials, is no part of it.
func (doc Document) Version() string { return jsonx.Digest(jsonx.Raw(doc.Source)) }

// CheckVersion fails unless a user, profile or role is at a version. In a transaction, that holds until the commit.
func (d *Directory) CheckVersion(ctx context.Context, c docstore.Collection, id, version string) error {
	switch doc, found, err := d.find(ctx, c, id); {
	case err != nil:
		return err
	case !found:
		return fault.StaleVersion.New("%q has been deleted since that version was read.", id)
	case doc.Version() != version:
		return fault.StaleVersion.New("%q has changed since that version was read. Read it again.", id)
	}
	return nil
}

// Mode says what a write expects to find.
type Mode int

// The modes.
const (
	Create Mode = iota
	CreateOrReplace
	Replace
	Merge
)

// Edit is one write of a user, profile or role.
type Edit struct {
	Mode Mode
	ID   string
	Body jsonx.Object
	// Author is the kuid of whoever asks, or empty for the configuration.
	Author string
	// By is who answers for the fields of a user that the edit sets. The default is ByAdmin.
	By Writer
	// Confirm, unless it is nil, names the only fields that an admin answers for without having changed them.
	Confirm []string
}

// Get returns a user, profile or role.
func (d *Directory) Get(ctx context.Context, c docstore.Collection, id string) (Document, error) {
	if c == docstore.Users {
		user, err := d.UserOrAnonymous(ctx, id)
		return user.Document, err
	}
	doc, found, err := d.find(ctx, c, id)
	if err == nil && !found {
		err = notFound(c, id)
	}
	return doc, err
}

func (d *Directory) find(ctx context.Context, c docstore.Collection, id string) (doc Document, found bool, err error) {
	stored, err := d.DB.Get(ctx, c, id)
	if errors.Is(err, docstore.ErrNotFound) {
		return Document{ID: id}, false, nil
	}
	if err != nil {
		return Document{}, false, err
	}
	doc.ID = id
	return doc, true, json.Unmarshal(stored.Body, &doc.Source)
}

func notFound(c docstore.Collection, id string) error {
	switch c {
	case docstore.Users:
		return fault.UserNotFound.New("User %q not found.", id)
	case docstore.Profiles:
		return fault.ProfileNotFound.New("Profile %q not found.", id)
	}
	return fault.RoleNotFound.New("Role %q not found.", id)
}

// any reports whether a committed document matches.
func (d *Directory) any(ctx context.Context, c docstore.Collection, q search.Query) (bool, error) {
	page, err := d.DB.Search(ctx, c, search.Request{Query: q, Size: 1})
	return page.Total > 0, err
}

// A search sees no parallel transaction. So whoever starts to refer to a
// profile or role writes its guard, and whoever relies on there being no
// reference reads that guard first: one of the two then conflicts.
func guardOf(c docstore.Collection, id string) string { return string(c) + "/" + id }

// refer checks that a profile or role exists, for a document that starts to name it.
func (d *Directory) refer(ctx context.Context, c docstore.Collection, id string) error {
	if _, err := d.Get(ctx, c, id); err != nil {
		return err
	}
	return d.DB.Put(ctx, docstore.Guards, docstore.Doc{ID: guardOf(c, id), Body: json.RawMessage("{}")})
}

// referred reports whether any document names a profile or role. The answer
// holds until the transaction commits.
func (d *Directory) referred(ctx context.Context, c docstore.Collection, id string) (bool, error) {
	if _, _, err := d.find(ctx, docstore.Guards, guardOf(c, id)); err != nil {
		return false, err
	}
	if c == docstore.Roles {
		return d.any(ctx, docstore.Profiles, docstore.ProfilesWithRole(id))
	}
	return d.any(ctx, docstore.Users, holdersOf(id))
}

func checkID(id string) error {
	if id == "" || len(id) > MaxID || !utf8.ValidString(id) || strings.ContainsFunc(id, unicode.IsControl) {
		return fault.InvalidArgument.New("Invalid argument %q: an id has 1 to %d bytes of text and no control characters.", "_id", MaxID)
	}
	return nil
}

type info struct {
	Author    *string `json:"author"`
	CreatedAt int64   `json:"createdAt"`
	Updater   *string `json:"updater"`
	UpdatedAt *int64  `json:"updatedAt"`
}

// compose returns what an edit makes of a document's source, which is nil for a new one.
func (d *Directory) compose(old jsonx.Object, e Edit) (jsonx.Object, error) {
	if err := checkID(e.ID); err != nil {
		return nil, err
	}
	if e.Body.Has("_routing") {
		return nil, fault.NoRouting.New("The key %q cannot be stored.", "_routing")
	}
	source := e.Body.Without("_id", infoKey)
	if e.Mode == Merge {
		source = jsonx.Merge(old, source)
	}
	var author *string
	if e.Author != "" {
		author = &e.Author
	}
	now := d.Now().UnixMilli()
	stamp := info{Author: author, CreatedAt: now}
	if old.Has(infoKey) {
		stamp = info{}
		if err := json.Unmarshal(old[infoKey], &stamp); err != nil {
			return nil, err
		}
		stamp.Updater, stamp.UpdatedAt = author, &now
	}
	source[infoKey] = jsonx.Raw(stamp)
	if len(jsonx.Raw(source)) > MaxDocument {
		return nil, fault.RequestTooLarge.New("%q would hold more than %d bytes.", e.ID, MaxDocument)
	}
	return source, nil
}

func (d *Directory) put(ctx context.Context, c docstore.Collection, doc Document) error {
	return d.DB.Put(ctx, c, docstore.Doc{ID: doc.ID, Body: jsonx.Raw(doc.Source)})
}
