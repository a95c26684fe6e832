package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/kuidgate/kuidgate/internal/backup"
	"github.com/kuidgate/kuidgate/internal/bulk"
	"github.com/kuidgate/kuidgate/internal/docstore"
)

// standard stands for standard input or output in place of a file.
const standard = "-"

func (a *app) backup() *cobra.Command {
	var force bool
	cmd := a.command("backup <file>", "Writes users, credentials, keys, roles, profiles and secrets to one file", func(args []string) error {
		if args[0] == standard {
			if a.json || isTerminal(os.Stdout) {
				return usage("a backup to standard output needs a pipe or a file there, and no --json")
			}
			_, err := a.server.Backup(a.out)
			return err
		}
		switch info, err := os.Lstat(args[0]); {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return err
		case !info.Mode().IsRegular():
			return fmt.Errorf("%s is not a plain file; give the name of one, or - for standard output", args[0])
		case !force:
			return fmt.Errorf("%s exists; add --force to replace it", args[0])
		}
		summary, err := a.backUpTo(args[0])
		if err != nil {
			return err
		}
		return a.say(summary, fmt.Sprintf("Wrote %s to %s. It holds password hashes and secrets: keep it private.", contents(summary.Documents), args[0]))
	})
	cmd.Flags().BoolVar(&force, "force", false, "Replace the file if it exists")
	return cmd
}

// backUpTo gives the file its name only once it is whole and on disk.
func (a *app) backUpTo(path string) (summary backup.Summary, err error) {
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*") // for its owner alone
	if err != nil {
		return summary, fmt.Errorf("cannot write to %s: %w", filepath.Dir(path), errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	defer file.Close()
	written, err := interruptible(a, "no backup was written", func() (backup.Summary, error) { return a.server.Backup(file) })
	if err == nil {
		err = cmp.Or(file.Sync(), file.Close())
	}
	if err != nil {
		return summary, err
	}
	return written, os.Rename(file.Name(), path)
}

func contents(n map[docstore.Collection]int) string {
	return fmt.Sprintf("%s, %s, %s and %s", count(n[docstore.Users], "user"), count(n[docstore.Profiles], "profile"),
		count(n[docstore.Roles], "role"), count(n[docstore.APIKeys], "API key"))
}

func (a *app) open(path string) (io.ReadCloser, error) {
	if path == standard {
		return a.in, nil
	}
	file, err := os.Open(filepath.Clean(path))
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return nil, errors.Join(fmt.Errorf("%s is a directory; give a file", path), file.Close())
	} else if err == nil && info.Size() > bulk.MaxInput {
		return nil, errors.Join(fmt.Errorf("%s is larger than %d bytes", path, bulk.MaxInput), file.Close())
	}
	return file, nil
}

func (a *app) restore() *cobra.Command {
	var o backup.Options
	cmd := a.command("backup <file>", "Restores a backup, into either kind of identity store", func(args []string) error {
		file, err := a.open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		restored, err := interruptible(a, undoing(o.DryRun), func() (backup.Restored, error) { return a.server.Restore(file, o) })
		if err != nil {
			return err
		}
		format := "Restored %s, as of %s. Removed %s."
		if o.DryRun {
			format = "Would restore %s, as of %s, and remove %s. Nothing was changed."
		}
		return a.say(restored, fmt.Sprintf(format, contents(restored.Documents), when(restored.CreatedAt.UnixMilli()), contents(restored.Removed)))
	})
	cmd.Flags().BoolVar(&o.DryRun, "dry-run", false, "Check the backup, and change nothing")
	cmd.Flags().BoolVar(&o.Replace, "replace", false, "Restore even if there are users, and remove those whom the backup lacks")
	return cmd
}
