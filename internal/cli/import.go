package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kuidgate/kuidgate/internal/accounts"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/identity"
	"github.com/kuidgate/kuidgate/internal/importer"
	"github.com/kuidgate/kuidgate/internal/textfile"
)

const maxSecretFile = 1 << 20

func (a *app) imports() []*cobra.Command {
	return []*cobra.Command{
		a.importPeople("htpasswd", "Imports a file of Apache's htpasswd", importer.ReadHtpasswd),
		a.importPeople("caddy", "Imports the basic_auth accounts of a Caddyfile, or of Caddy's JSON", importer.ReadCaddy),
		a.importPeople("csv", "Imports a table of users: your own, or an export of Google Workspace, Entra ID or Okta", importer.ReadCSV),
		a.importPeople("authelia", "Imports Authelia's users file", importer.ReadAuthelia),
		a.importPeople("keycloak", "Imports the users of a realm that Keycloak exported", importer.ReadKeycloak),
		a.importSecurities(), a.importKuzzle(), a.restore(),
	}
}

// importing is a command that sends what read finds to the server.
func (a *app) importing(use, short string, migration bool, read func(args []string, emit importer.Emit) error) *cobra.Command {
	o, existing, choices := importer.Options{Migration: migration}, "", []accounts.OnExisting{accounts.Fail, accounts.Skip, accounts.Overwrite}
	if migration {
		choices = choices[1:]
	}
	cmd := a.command(use, short, func(args []string) error {
		if o.Existing = accounts.OnExisting(existing); !slices.Contains(choices, o.Existing) {
			return usage("--existing takes one of %v", choices)
		}
		entries, err := interruptible(a, nothingChanged, func() (io.Reader, error) { return gather(args, read) })
		if err != nil {
			return err
		}
		report, err := interruptible(a, undoing(o.DryRun), func() (importer.Report, error) { return a.server.Import(entries, o) })
		if err != nil {
			return err
		}
		return a.tell(report, o)
	})
	cmd.Flags().BoolVar(&o.DryRun, "dry-run", false, "Check everything, and change nothing")
	cmd.Flags().StringVar(&existing, "existing", string(choices[0]), fmt.Sprintf("What to do about a user whose kuid is taken: one of %v", choices))
	return cmd
}

// gather packs what read finds.
func gather(args []string, read func(args []string, emit importer.Emit) error) (io.Reader, error) {
	var entries bytes.Buffer
	var failure error
	w, found := bulk.NewWriter(&entries), false
	err := read(args, func(e importer.Entry) {
		failure, found = cmp.Or(failure, w.Write(e)), found || e.Kind != importer.Note
	})
	if err = cmp.Or(err, failure, w.Close()); err == nil && !found {
		err = fmt.Errorf("%s holds nothing to import", args[0])
	}
	return &entries, err
}

func (a *app) tell(r importer.Report, o importer.Options) error {
	var lines []string
	list := func(lead string, remarks []importer.Remark) {
		for _, remark := range remarks {
			lines = append(lines, lead+strings.TrimPrefix(remark.Place+": ", ": ")+remark.Text)
		}
	}
	list("Note: ", r.Notes)
	list("", r.Problems)
	if r.Skipped != (importer.Counts{}) {
		lines = append(lines, "Left as they are: "+describe(r.Skipped, o)+".")
	}
	problems := len(r.Problems) + r.Unlisted
	var ending error
	switch {
	case problems > 0 && !o.Migration:
		lines, ending = append(lines, fmt.Sprintf("Found %s. Nothing was imported.", count(problems, "problem"))), exit{code: exitFailed}
	case r.Applied:
		lines = append(lines, "Imported "+describe(r.Imported, o)+".")
	default:
		lines = append(lines, "Would import "+describe(r.Imported, o)+". Nothing was changed.")
	}
	if problems > 0 && o.Migration {
		lines, ending = append(lines, fmt.Sprintf("Could not take %s. Mend the cause, and import again.", count(problems, "thing"))), exit{code: exitIncomplete}
	}
	return cmp.Or(a.say(r, lines...), ending)
}

func describe(n importer.Counts, o importer.Options) string {
	parts := []string{count(n.Users, "user")}
	add := func(n int, noun string) {
		if n > 0 {
			parts = append(parts, count(n, noun))
		}
	}
	if o.Migration {
		add(n.Credentials, "credential")
	}
	add(n.Keys, "API key")
	add(n.Profiles, "profile")
	add(n.Roles, "role")
	return strings.Join(parts, ", ")
}

func (a *app) readText(path, codePage string) ([]byte, error) {
	file, err := a.open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := textfile.ReadAll(path, file, importer.MaxFile, codePage)
	if _, undecoded := errors.AsType[*textfile.NotUnicode](err); undecoded {
		return nil, fmt.Errorf("%w (in a spreadsheet: CSV UTF-8), or name its code page, like --encoding windows-1252", err)
	}
	return text, err
}

func encodingFlag(cmd *cobra.Command, codePage *string) {
	cmd.Flags().StringVar(codePage, "encoding", "", "The code page of a file that is not Unicode, such as windows-1252")
}

func keepFlag(cmd *cobra.Command, fields *[]string) {
	cmd.Flags().StringArrayVar(fields, "keep", nil,
		"A field that is ordinary content, though named like a secret or an account's state; repeatable")
}

func (a *app) importPeople(name, short string, read func([]byte, importer.Defaults, importer.Emit) error) *cobra.Command {
	var d importer.Defaults
	var codePage string
	var columns []string
	cmd := a.importing(name+" <file>", short, false, func(args []string, emit importer.Emit) error {
		for _, column := range columns {
			choice, err := importer.ParseChoice(column)
			if err != nil {
				return usage("--column %v", err)
			}
			d.Columns = append(d.Columns, choice)
		}
		text, err := a.readText(args[0], codePage)
		if err != nil {
			return err
		}
		if err := read(text, d, emit); err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return nil
	})
	cmd.Flags().StringSliceVar(&d.Profiles, "profile", []string{identity.Default}, "A profile for users whom the file gives none; repeatable")
	switch name {
	case "authelia", "keycloak":
		cmd.Flags().StringToStringVar(&d.Groups, "group", nil, "Give a group's members a profile too, as group=profile; repeatable")
		keepFlag(cmd, &d.Keep)
	case "csv":
		cmd.Flags().StringArrayVar(&columns, "column", nil,
			"What a column holds, as heading=field: username, password, clear_password, disabled, enabled, a name in the content, or - for nothing; repeatable")
	}
	encodingFlag(cmd, &codePage)
	return cmd
}

func (a *app) importSecurities() *cobra.Command {
	var codePage string
	var securities importer.Securities
	cmd := a.importing("securities <path>…", "Imports roles, profiles and users: securities files, or Kourou's dumps", false, func(args []string, emit importer.Emit) error {
		paths, err := jsonFiles(args)
		if err != nil {
			return err
		}
		for _, path := range paths {
			text, err := a.readText(path, codePage)
			if err != nil {
				return err
			}
			if err := securities.Add(text); err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
		}
		securities.Emit(emit)
		return nil
	})
	cmd.Aliases = []string{"kourou"}
	keepFlag(cmd, &securities.Keep)
	encodingFlag(cmd, &codePage)
	return cmd
}

// jsonFiles replaces each directory by the JSON files within it.
func jsonFiles(paths []string) (files []string, err error) {
	for _, root := range paths {
		if info, err := os.Stat(root); err != nil || !info.IsDir() {
			files = append(files, root)
			continue
		}
		err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() && entry.Name()[0] != '.' && strings.EqualFold(filepath.Ext(path), ".json") {
				files = append(files, path)
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

func (a *app) importKuzzle() *cobra.Command {
	var k importer.Kuzzle
	var caCert, apiKeyFile, caFile, secretFile string
	cmd := a.importing("kuzzle <url>", "Imports from Kuzzle's Elasticsearch, with passwords, OAuth links and API keys", true, func(args []string, emit importer.Emit) (err error) {
		if k.Username != "" && apiKeyFile != "" {
			return usage("give --username or --api-key-file, not both")
		}
		if err := cmp.Or(readSecret(apiKeyFile, &k.APIKey), readSecret(caFile, &caCert), readSecret(secretFile, &k.Secret)); err != nil {
			return err
		}
		// Reading may take long, and be in vain if there is no server.
		if err := a.server.Query("server", "now", nil, nil, nil); err != nil {
			return err
		}
		if k.Username != "" {
			if k.Password, err = a.password("Password for "+k.Username+" in Elasticsearch", false); err != nil {
				return err
			}
		}
		k.URL, k.CACert = args[0], []byte(caCert)
		return importer.ReadKuzzle(context.Background(), k, emit, a.bar.show)
	})
	cmd.Flags().StringVar(&k.Username, "username", "", "A user of Elasticsearch; the password comes from a prompt or standard input")
	cmd.Flags().StringVar(&apiKeyFile, "api-key-file", "", "A file with an API key of Elasticsearch, in its encoded form")
	cmd.Flags().StringVar(&caFile, "ca-file", "", "A file with the authority of Elasticsearch's certificate, in PEM")
	cmd.Flags().StringVar(&secretFile, "secret-file", "", "A file with Kuzzle's security.authToken.secret, if its configuration sets one")
	keepFlag(cmd, &k.Keep)
	return cmd
}

func readSecret(path string, into *string) error {
	if path == "" {
		return nil
	}
	text, err := textfile.Read(path, maxSecretFile)
	if *into = strings.Trim(string(text), "\n"); err == nil && *into == "" {
		err = fmt.Errorf("%s is empty", path)
	}
	return err
}
