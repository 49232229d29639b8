package main

import "github.com/spf13/cobra"

// addConfigFlag gives a command -c. The value is empty unless the flag is
// given, and config.Find turns it into a path.
func addConfigFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", "", "`path` of a config file, or of a folder of *.hcl files (default $PLAIT_CONFIG, ./plait.hcl, /etc/plait)")
}
