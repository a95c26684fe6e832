package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"

	"github.com/kuidgate/kuidgate/internal/cli"
	"github.com/kuidgate/kuidgate/internal/operator"
)

func init() {
	caddycmd.RegisterCommand(caddycmd.Command{
		Name:  appName,
		Short: "Manages the users of kuidgate, the login gateway",
		Long: `Manages users, sessions and API keys, imports users, takes backups, and checks
what is guarded.

All commands but protect and check --config talk to the running server through
Caddy's admin endpoint, and need no login.
A <user> is a kuid, a username under any strategy, or what a provider calls the
person. If a name means several users, write kuid:ada, username:ada or
<strategy>:ada.`,
		CobraFunc: func(cmd *cobra.Command) {
			cli.Mount(cmd, cli.Host{Post: postToAdmin, Exit: exitWith, Protect: protect, CheckFile: checkFile})
		},
	})
}

func exitWith(cmd *cobra.Command, code int) error {
	cmd.SilenceErrors = true
	// Caddy makes an error only of a status above 1.
	return cmp.Or(caddycmd.WrapCommandFuncForCobra(func(caddycmd.Flags) (int, error) { return code, nil })(cmd, nil), errors.New("failed"))
}

func postToAdmin(address, uri string, body io.Reader) (*http.Response, error) {
	address = cmp.Or(address, caddy.DefaultAdminListen)
	if strings.Contains(address, "://") {
		return nil, errors.New("write --address without a scheme, like localhost:2019 or unix//run/caddy.sock")
	}
	res, err := caddycmd.AdminAPIRequest(address, http.MethodPost, uri, http.Header{"Content-Type": {operator.ContentType}}, body)
	if err == nil && res.Header.Get("Content-Type") == operator.ContentType {
		return res, nil
	}
	if err == nil {
		return nil, errors.Join(cli.Unreachable("what answers at %s is not Caddy's admin endpoint; give that with --address", address), res.Body.Close())
	}
	// Caddy's errors are only text.
	if strings.Contains(err.Error(), "HTTP 404") {
		return nil, cli.Unreachable("the server at %s is not a Caddy that was built with kuidgate; give another with --address", address)
	}
	return nil, cli.Unreachable("cannot use Caddy's admin endpoint at %s; start Caddy, or give its endpoint with --address (%.300v)", address, err)
}

// protect runs the Caddyfile that the options stand for.
func protect(g cli.Gate) error {
	g.Admin = cmp.Or(g.Admin, caddy.DefaultAdminListen)
	caddyfile, err := caddyfileOf(g)
	if err != nil {
		return err
	}
	config, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(caddyfile), map[string]any{"filename": "protect"})
	if err != nil {
		return fmt.Errorf("check the addresses: %w", err)
	}
	// Caddy shares its ports, so commands would reach either server by chance.
	if admin, err := caddy.ParseNetworkAddress(g.Admin); err == nil {
		if conn, err := net.DialTimeout(admin.Network, admin.JoinHostPort(0), time.Second); err == nil {
			return errors.Join(fmt.Errorf("another server has its admin endpoint at %s; give this one its own, like --address localhost:2020", g.Admin), conn.Close())
		}
	}
	caddy.TrapSignals()
	if err := caddy.Load(config, true); err != nil {
		return err
	}
	caddy.Log().Named(appName).Info("protecting " + strings.Join(g.To, ", ") + " at " + g.From)
	select {}
}

func caddyfileOf(g cli.Gate) (string, error) {
	var failure error
	line := func(directive string, values ...string) string {
		if len(values) == 0 || values[0] == "" {
			return ""
		}
		for _, value := range values {
			if strings.ContainsAny(value, "`{}\r\n") {
				failure = fmt.Errorf("%q cannot hold a brace, a backquote or a line break", value)
			}
			directive += " `" + value + "`"
		}
		return directive + "\n"
	}
	text := "{\npersist_config off\n" + line("admin", g.Admin) + line("default_bind", g.Bind) +
		"kuidgate {\n" + line("data_dir", g.DataDir) + "}\n}\n" +
		strings.TrimSpace(line("", g.From)) + " {\nkuidgate {\n" + line("public", g.Public...) + "}\n" + line("reverse_proxy *", g.To...) + "}\n"
	return text, failure
}
