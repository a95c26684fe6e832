// Package cli is the commands under `caddy kuidgate` that talk to a running
// server. They hold no rule of their own: they run actions, and print.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/kuidgate/kuidgate/internal/check"
	"github.com/kuidgate/kuidgate/internal/fault"
	"github.com/kuidgate/kuidgate/internal/operator"
)

// The exit codes, beside 0.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitUnreachable = 3
	exitIncomplete  = 4
)

// Host is what the commands need of the program that they are part of.
type Host struct {
	// Post is that of operator.Client, for the server at an address, which may be empty.
	Post func(address, uri string, body io.Reader) (*http.Response, error)
	// Exit returns the error that ends the program with a code, and prints nothing.
	Exit func(cmd *cobra.Command, code int) error
	// Protect runs a gate until the program ends.
	Protect func(Gate) error
	// CheckFile reports on a configuration that is not running. The adapter may be empty.
	CheckFile func(path, adapter string) (check.Report, error)
}

// exit is an error with an exit code. Without a message, all has been said.
type exit struct {
	code    int
	message string
}

func (e exit) Error() string { return e.message }

// Unreachable is the error of a Post that found no server.
func Unreachable(format string, values ...any) error {
	return exit{exitUnreachable, fmt.Sprintf(format, values...)}
}

func usage(format string, values ...any) error {
	return exit{exitUsage, fmt.Sprintf(format, values...)}
}

// app is one run of the program.
type app struct {
	host    Host
	address string
	json    bool

	in       *os.File
	out, err io.Writer
	server   operator.Client
	bar      *bar
	// prompting is held until a prompt has given the terminal its echo back.
	prompting sync.Mutex
}

// Mount adds the commands to root.
func Mount(root *cobra.Command, host Host) {
	a := &app{host: host, in: os.Stdin, out: os.Stdout, err: os.Stderr, bar: newBar(os.Stderr)}
	a.server = operator.Client{
		Post:     func(uri string, body io.Reader) (*http.Response, error) { return host.Post(a.address, uri, body) },
		Progress: a.bar.show,
	}
	root.PersistentFlags().StringVar(&a.address, "address", "", "Caddy's admin endpoint, such as localhost:2019 or unix//run/caddy.sock (default: $CADDY_ADMIN, or else localhost:2019)")
	root.PersistentFlags().BoolVar(&a.json, "json", false, "Print JSON")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error { return a.end(cmd, usage("%v", err)) })
	a.group(root,
		a.protect(),
		a.group(&cobra.Command{Use: "users", Short: "Lists and changes users"}, a.users()...),
		a.group(&cobra.Command{Use: "sessions", Short: "Lists and ends a user's sessions"}, a.listSessions(), a.revokeSessions()),
		a.group(&cobra.Command{Use: "keys", Short: "Lists, makes and deletes a user's API keys"}, a.listKeys(), a.createKey(), a.deleteKey()),
		a.explain(),
		a.check(),
		a.group(&cobra.Command{Use: "import", Short: "Brings users in from elsewhere, or restores a backup"}, a.imports()...),
		a.backup(),
	)
}

func (a *app) group(parent *cobra.Command, children ...*cobra.Command) *cobra.Command {
	parent.AddCommand(children...)
	parent.Args = cobra.ArbitraryArgs
	parent.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		names := make([]string, len(children))
		for i, child := range children {
			names[i] = child.Name()
		}
		return a.end(cmd, usage("there is no command %q; use one of %s", args[0], strings.Join(names, ", ")))
	}
	return parent
}

// command takes the number of its arguments from use, where [one] is optional and one… repeats.
func (a *app) command(use, short string, run func(args []string) error) *cobra.Command {
	most := len(strings.Fields(use)) - 1
	least := most - strings.Count(use, "[")
	return &cobra.Command{Use: use, Short: short, RunE: func(cmd *cobra.Command, args []string) error {
		// The arguments are not quoted: one too many may be a password.
		if len(args) < least || len(args) > most && !strings.Contains(use, "…") {
			return a.end(cmd, usage("write it like %s %s", cmd.Parent().CommandPath(), use))
		}
		return a.end(cmd, run(args))
	}}
}

// end reports an error, and turns it into an exit code.
func (a *app) end(cmd *cobra.Command, err error) error {
	a.bar.clear()
	if err == nil {
		return nil
	}
	ending, _ := errors.AsType[exit](err)
	code := cmp.Or(ending.code, exitFailed)
	if errors.Is(err, operator.ErrBrokeOff) || fault.StoreUnavailable.Is(err) {
		code = exitUnreachable
	}
	if err.Error() != "" {
		fmt.Fprintln(a.err, "Error:", plain(err.Error()))
		if code == exitUsage {
			fmt.Fprintf(a.err, "See %s --help.\n", cmd.CommandPath())
		}
		if a.json {
			shown, known := errors.AsType[*fault.Error](err)
			if !known {
				shown = &fault.Error{Message: err.Error()}
			}
			_ = a.printJSON(map[string]*fault.Error{"error": shown}) // it has been said once already
		}
	}
	return a.host.Exit(cmd, code)
}

// security runs an action of that controller.
func (a *app) security(action string, args, body operator.Fields, result any) error {
	return a.server.Query("security", action, args, body, result)
}

// Gate is the options of the command protect.
type Gate struct {
	From, Bind, DataDir, Admin string
	To, Public                 []string
}

func (a *app) protect() *cobra.Command {
	var g Gate
	cmd := a.command("protect", "Runs a login in front of an app, with no Caddyfile", func([]string) error {
		if g.From == "" || len(g.To) == 0 {
			return usage("give both addresses, like --from app.example.com --to localhost:3000")
		}
		g.Admin = a.address
		return a.host.Protect(g)
	})
	cmd.Flags().StringVar(&g.From, "from", "", "The site's address; a name gets HTTPS unless it starts with http://")
	cmd.Flags().StringSliceVar(&g.To, "to", nil, "The app's address; repeatable")
	cmd.Flags().StringArrayVar(&g.Public, "public", nil, "A path that needs no login, such as /static/*; repeatable")
	cmd.Flags().StringVar(&g.Bind, "bind", "", "The interface to listen on (default: all)")
	cmd.Flags().StringVar(&g.DataDir, "data-dir", "", "Where users and sessions are kept (default: kuidgate in Caddy's data directory)")
	return cmd
}
