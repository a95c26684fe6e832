package api

import (
	"context"
	"fmt"
	"net/http"
	"runtime"
	"runtime/debug"
	"slices"
)

// kuzzleVersion is the release of Kuzzle whose API this is.
const kuzzleVersion = "2.56.0"

var serverActions = []action{
	{name: "adminExists", http: "GET /_adminExists",
		run: (*call).adminExists, summary: "Returns `{exists}`."},
	{name: "capabilities", http: "GET /_capabilities",
		run: (*call).capabilities, summary: "Returns the version, limits and routes."},
	{name: "healthCheck", http: "GET /_healthCheck", args: "services?",
		run: (*call).healthCheck, summary: "Asks each store, and returns `{status, services}`."},
	{name: "info", http: "GET /, GET /_serverInfo",
		run: (*call).info, summary: "Describes the server."},
	{name: "now", http: "GET /_now",
		run: (*call).now, summary: "Returns the server's time."},
	{name: "publicApi", http: "GET /_publicApi",
		traits: harmless | atTheDoor | onEverySite, run: (*call).publicAPI, summary: "Lists the actions and routes of this site. The SDK reads it on connecting."},
	{name: "openapi", http: "GET /_openapi",
		traits: bareResult, run: (*call).openAPI, summary: "Returns the OpenAPI 3 document, without the envelope over HTTP."},
}

func (c *call) adminExists(ctx context.Context) (any, error) {
	exists, err := c.Dir.AdminExists(ctx)
	return struct {
		Exists bool `json:"exists"`
	}{exists}, err
}

func (c *call) now(context.Context) (any, error) {
	return struct {
		Now int64 `json:"now"`
	}{c.Dir.Now().UnixMilli()}, nil
}

type routeDescription struct {
	Verb string `json:"verb"`
	URL  string `json:"url"`
	Path string `json:"path"`
}

type actionDescription struct {
	Controller string             `json:"controller"`
	Action     string             `json:"action"`
	HTTP       []routeDescription `json:"http"`
}

type description map[string]map[string]*actionDescription

func (c *call) describe() description {
	d := description{}
	for _, r := range c.table.routes(c.gated) {
		// Kuzzle's SDK prefers a GET, and would then put the password of a login in the URL.
		if r.verb == http.MethodGet && r.action.name == "login" {
			continue
		}
		controller, name := r.action.controller, r.action.name
		if d[controller] == nil {
			d[controller] = map[string]*actionDescription{}
		}
		if d[controller][name] == nil {
			d[controller][name] = &actionDescription{Controller: controller, Action: name}
		}
		d[controller][name].HTTP = append(d[controller][name].HTTP, routeDescription{r.verb, r.path, r.path})
	}
	return d
}

func (c *call) publicAPI(context.Context) (any, error) { return c.describe(), nil }

type component struct {
	Name    string `json:"name,omitempty"`
	Version string `json:"version"`
}

func application() component {
	const module = "github.com/kuidgate/kuidgate"
	app := component{Name: "kuidgate", Version: "unknown"}
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, m := range slices.Concat(build.Deps, []*debug.Module{&build.Main}) {
			if m.Path == module {
				app.Version = m.Version
			}
		}
	}
	return app
}

// plugins lists the strategies, which take the place of Kuzzle's plugins.
func (c *call) plugins() map[string]component {
	plugins := map[string]component{}
	for name := range c.Strategies {
		plugins[name] = component{Version: application().Version}
	}
	return plugins
}

func (c *call) capabilities(context.Context) (any, error) {
	type limits struct {
		Fetch int `json:"documentsFetchCount"`
		Write int `json:"documentsWriteCount"`
	}
	return struct {
		Version  string               `json:"version"`
		Limits   limits               `json:"limits"`
		Routes   description          `json:"routes"`
		Plugins  map[string]component `json:"plugins"`
		Services map[string]service   `json:"services"`
	}{kuzzleVersion, limits{maxFetch, maxDelete}, c.describe(), c.plugins(), c.describeServices()}, nil
}

func (c *call) info(context.Context) (any, error) {
	type routes struct {
		Routes description `json:"routes"`
	}
	type system struct {
		OS   string `json:"os"`
		CPUs int    `json:"cpus"`
	}
	type kuzzle struct {
		Version     string               `json:"version"`
		API         routes               `json:"api"`
		Application component            `json:"application"`
		Plugins     map[string]component `json:"plugins"`
		NodeVersion string               `json:"nodeVersion"`
		MemoryUsed  uint64               `json:"memoryUsed"`
		Uptime      string               `json:"uptime"`
		System      system               `json:"system"`
	}
	type serverInfo struct {
		Kuzzle   kuzzle             `json:"kuzzle"`
		Services map[string]service `json:"services"`
	}
	// Kuzzle's info has two more names for its storage engine.
	services := c.describeServices()
	services["internalStorage"], services["publicStorage"] = services["storageEngine"], services["storageEngine"]
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return struct {
		ServerInfo serverInfo `json:"serverInfo"`
	}{serverInfo{kuzzle{
		Version: kuzzleVersion, API: routes{c.describe()}, Application: application(), Plugins: c.plugins(), NodeVersion: runtime.Version(),
		MemoryUsed: memory.HeapAlloc, Uptime: fmt.Sprintf("%.1fs", c.Dir.Now().Sub(c.started).Seconds()), System: system{runtime.GOOS, runtime.NumCPU()},
	}, services}}, nil
}
