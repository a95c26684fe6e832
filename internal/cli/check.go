package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kuidgate/kuidgate/internal/check"
)

func (a *app) check() *cobra.Command {
	var config, adapter string
	cmd := a.command("check", "Shows what is guarded on each site, and what looks wrong", func([]string) error {
		report, err := a.getReport(config, adapter)
		if err != nil {
			return err
		}
		if a.json {
			err = a.printJSON(report)
		} else {
			err = a.printReport(report)
		}
		if err == nil && len(report.Findings) > 0 {
			return exit{code: exitFailed}
		}
		return err
	})
	cmd.Flags().StringVarP(&config, "config", "c", "", "A configuration file to check, in place of the running server's")
	cmd.Flags().StringVarP(&adapter, "adapter", "a", "", "The adapter for that file, such as caddyfile")
	return cmd
}

func (a *app) getReport(config, adapter string) (check.Report, error) {
	switch {
	case config != "" && a.address != "":
		return check.Report{}, usage("give either --config for a file or --address for a server")
	case config != "":
		return a.host.CheckFile(config, adapter)
	case adapter != "":
		return check.Report{}, usage("--adapter is for a file; name that with --config")
	}
	return a.server.Check()
}

func (a *app) printReport(report check.Report) error {
	for _, site := range report.Sites {
		if err := a.say(nil, site.Address); err != nil {
			return err
		}
		err := table(a, site.Routes, []string{"  PATH", "ACCESS", "ANSWERED BY", "DETAILS"}, func(r check.Route) []string {
			return []string{"  " + r.Path, string(r.Access), r.Handler, detailsOf(r)}
		})
		if err != nil {
			return err
		}
		fmt.Fprintln(a.out)
	}
	var lines []string
	for _, doubt := range report.Doubts {
		lines = append(lines, "Note: "+doubt, "")
	}
	for _, f := range report.Findings {
		lines = append(lines, f.At+" ("+f.Site+")", "  Problem: "+f.Problem+".", "  Remedy: "+f.Remedy+".", "")
	}
	verdict := "Nothing looks wrong."
	if len(report.Findings) > 0 {
		verdict = "Found " + count(len(report.Findings), "problem") + "."
	}
	return a.say(nil, append(lines, verdict)...)
}

func detailsOf(r check.Route) string {
	var details []string
	if r.If != "" {
		details = append(details, "if "+r.If)
	}
	for _, rule := range r.Requires {
		details = append(details, "require "+rule)
	}
	return strings.Join(details, "; ")
}
