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

A Go plugin gets a copy of this Plait's SDK in its folder sdk, unless --sdk names a
checkout. Every plugin gets plait_plugin.proto, the protocol, for other languages.`,
		Example: `  plait plugin new mine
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
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s in %s. Next:\n\n  %s\n", strings.Join(files, ", "), dir, strings.Join(pluginNextSteps(plugin, dir), "\n  "))
			return err
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "`folder` to write to (default NAME)")
	cmd.Flags().StringVar((*string)(&plugin.Language), "lang", string(scaffold.Go), "`language`: go or python")
	cmd.Flags().StringVar(&plugin.SDK, "sdk", "", "`path` of a checkout of Plait, to build a Go plugin against instead of a copy of the SDK")
	_ = cmd.RegisterFlagCompletionFunc("lang", cobra.FixedCompletions([]string{string(scaffold.Go), string(scaffold.Python)}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

func pluginNextSteps(plugin scaffold.Plugin, dir string) []string {
	steps := []string{"cd " + shellWords(dir)}
	if plugin.Language == scaffold.Go {
		steps = append(steps, "go build", "go test")
	}
	return append(steps,
		"plait plugin test -- "+plugin.Program(),
		"plait sim grid:5x5 -c plugin.hcl --strategy "+plugin.Name+",gossip",
	)
}
