package main

import (
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
)

func cleanupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cleanup",
		Short: "Remove what a killed node has left on the machine",
		Long: `Remove the routes, rules and filter that a killed node has left on the machine, and
restore the sysctls that it changed. They stay after a kill so that nothing leaks.
Afterwards all traffic takes the machine's own routes, also what was meant for an exit.`,
		Example: "  plait cleanup\n  plait cleanup -c laptop",
		Args:    cobra.NoArgs,
	}
	path, asJSON := addConfigFlag(cmd), addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// A broken config may be why the node is down, so what can be read of it will do.
		c, err := config.Load(findConfig(*path))
		if err != nil && len(c.Files) == 0 {
			return err
		} else if err != nil {
			printWarning(cmd, `the config has errors, which "plait check" lists`)
		}
		if _, err := (control.Client{Socket: c.Admin.Socket}).Call(cmd.Context(), http.MethodGet, "status", nil); err == nil {
			return errors.New("the node is running; stop it, which cleans up too")
		}
		if err := core.CleanUp(c); errors.Is(err, os.ErrPermission) {
			return fmt.Errorf("%w; run this as root", err)
		} else if err != nil {
			return err
		}
		result := struct {
			Interface string `json:"interface"`
		}{c.Interface.Name}
		return printResult(cmd, *asJSON, result, "Nothing is left of %s. Traffic takes the machine's own routes.\n", c.Interface.Name)
	}
	return cmd
}
