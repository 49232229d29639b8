package main

import "github.com/spf13/cobra"

func pluginCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plugin",
		Short: "Write, test and debug a routing strategy of your own",
		Example: `  plait plugin new mine --dir mine --lang python
  plait plugin test -- mine/strategy.py`,
	}
	cmd.AddCommand(pluginNewCommand(), pluginTestCommand(), pluginRecordCommand(), pluginReplayCommand())
	return cmd
}
