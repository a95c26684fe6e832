// Package check is what `caddy kuidgate check` reports on a configuration.
package check

// Report says what is guarded on each site, and what looks wrong.
type Report struct {
	Sites    []Site    `json:"sites"`
	Findings []Finding `json:"findings"`
	// Doubts are mistakes unless the store holds what the configuration lacks. Only a check without a store has any.
	Doubts []string `json:"doubts,omitempty"`
}

// Site is one address that Caddy serves.
type Site struct {
	Address string  `json:"address"`
	Routes  []Route `json:"routes"`
}

// Access says who gets through on a route.
type Access string

// The kinds of access.
const (
	// Guarded needs a login.
	Guarded Access = "guarded"
	// Public is a route that a gate lets anyone through on.
	Public Access = "public"
	// Open is a route that no gate decides on.
	Open Access = "open"
)

// Route is what happens to some of a site's requests.
type Route struct {
	Path   string `json:"path"`
	Access Access `json:"access"`
	// Handler is what answers them.
	Handler string `json:"handler"`
	// Requires lists the rules that apply on top of a login.
	Requires []string `json:"requires,omitempty"`
	// If names what else the requests must match.
	If string `json:"if,omitempty"`
}

// Finding is something that loads, and is unlikely to be meant.
type Finding struct {
	Site string `json:"site"`
	// At is a line of the Caddyfile, or else a path in the JSON.
	At      string `json:"at"`
	Problem string `json:"problem"`
	Remedy  string `json:"remedy"`
}
