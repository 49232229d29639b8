package main

import "github.com/spf13/cobra"

func pluginCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plugin",
		Short: "Write and test a routing strategy of your own",
		Example: `  plait plugin new mine --dir mine --lang python
  plait plugin test -- mine/strategy.py`,
	}
	cmd.AddCommand(pluginNewCommand(), pluginTestCommand())
	return cmd
}
