package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/scaffold"
	"github.com/plait-mesh/plait/strategies"
)

func pluginNewCommand() *cobra.Command {
	var plugin scaffold.Plugin
	var dir string
	cmd := &cobra.Command{
		Use:   "new NAME",
		Short: "Write a working plugin to start from",
		Long: `Write a working, commented routing strategy, with a test and a config.
No existing file is replaced.

Plait's Go module is not published, so a Go plugin needs --sdk to build.`,
		Example: `  plait plugin new mine --dir mine --sdk ~/src/plait
  plait plugin new mine --dir mine --lang python`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			plugin.Name = args[0]
			if err := plugin.Check(); err != nil {
				return usageError{err}
			}
			for _, builtIn := range strategies.BuiltIn() {
				if builtIn.Name == plugin.Name {
					return usageError{fmt.Errorf("%s is a built-in strategy; choose another name", plugin.Name)}
				}
			}
			dir = cmp.Or(dir, plugin.Name)
			files, err := plugin.Write(dir)
			if err != nil {
				return err
			}
			if plugin.Language == scaffold.Go && plugin.SDK == "" {
				printWarning(cmd, `%s is not published, so "go mod tidy" fails until go.mod points at a checkout; --sdk does that for you`, scaffold.Module)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s in %s. Next:\n\n  %s\n", strings.Join(files, ", "), dir, strings.Join(pluginNextSteps(plugin, dir), "\n  "))
			return err
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "`folder` to write to (default NAME)")
	cmd.Flags().StringVar((*string)(&plugin.Language), "lang", string(scaffold.Go), "`language`: go or python")
	cmd.Flags().StringVar(&plugin.SDK, "sdk", "", "`path` of a checkout of Plait, for a Go plugin to build against")
	_ = cmd.RegisterFlagCompletionFunc("lang", cobra.FixedCompletions([]string{string(scaffold.Go), string(scaffold.Python)}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func pluginNextSteps(plugin scaffold.Plugin, dir string) []string {
	steps := []string{"cd " + shellWords(dir)}
	if plugin.Language == scaffold.Go {
		if plugin.SDK == "" {
			steps = append(steps, "go mod edit -replace "+scaffold.Module+"=/path/to/plait")
		}
		steps = append(steps, "go mod tidy && go build")
	}
	return append(steps,
		"plait plugin test -- "+plugin.Program(),
		"plait sim grid:5x5 -c plugin.hcl --strategy "+plugin.Name+",gossip",
	)
}
