package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/strategies"
	"github.com/plait-mesh/plait/transport/identity"
)

// checkedPolicy is a text that may be signed.
type checkedPolicy struct {
	*config.Policy
	text []byte
	// members are the certificates that the CA stands by.
	members  []*identity.Certificate
	warnings []string
}

func addCADirFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("dir", "ca", "the CA's `folder`")
}

func policyCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Check a policy, and run its tests",
		Long: `Check a policy, and run its test blocks on the firewall that each of the CA's nodes
would have. This needs neither the CA's key nor a running node.`,
		Example: "  plait policy check policy.hcl --dir ca",
		Args:    cobra.ExactArgs(1),
	}
	dir, asJSON := addCADirFlag(cmd), addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		p, err := readPolicy(cmd, args[0], *dir)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printJSON(cmd.OutOrStdout(), struct {
				Tests    int      `json:"tests"`
				Warnings []string `json:"warnings"`
			}{len(p.Tests), append([]string{}, p.warnings...)})
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid. Tests passed: %d.\n", args[0], len(p.Tests))
		return err
	}
	return cmd
}

func readPolicy(cmd *cobra.Command, path, dir string) (*checkedPolicy, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	// Room for UTF-16, and for more than the limit.
	data, err := io.ReadAll(io.LimitReader(file, 4*identity.MaxPolicy))
	if err != nil {
		return nil, err
	}
	p, err := checkPolicy(cmd, path, data, dir)
	if err == nil && strings.TrimSpace(p.Text) == "" {
		return nil, fmt.Errorf("%s is empty, and would lift every rule; if you mean that, put a comment in it", path)
	}
	return p, err
}

// checkPolicy prints the warnings.
func checkPolicy(cmd *cobra.Command, name string, data []byte, dir string) (*checkedPolicy, error) {
	_, register, err := cadir.Read(dir)
	if err != nil {
		return nil, err
	}
	parsed, parseErr := config.ParsePolicy(name, data)
	p, builtIn := &checkedPolicy{Policy: parsed, text: []byte(parsed.Text)}, *parsed.Blocks
	builtIn.Strategies = nil
	for _, s := range parsed.Blocks.Strategies {
		if isBuiltIn(s.Name) {
			builtIn.Strategies = append(builtIn.Strategies, s)
		} else {
			p.warnings = append(p.warnings, fmt.Sprintf("strategy %q is not built in, so only nodes with a plugin block of that name can run it", s.Name))
		}
	}
	_, err = builtIn.Resolve(strategies.BuiltIn())
	if err := config.Join(parseErr, err); err != nil {
		return nil, err
	}
	for _, entry := range register.Entries {
		if entry.Revoked.IsZero() {
			p.members = append(p.members, entry.Certificate)
		}
	}
	warnings, err := core.CheckPolicy(parsed, p.members)
	p.warnings = append(p.warnings, warnings...)
	for _, warning := range p.warnings {
		printWarning(cmd, "%s", warning)
	}
	if err != nil {
		return nil, fmt.Errorf("the tests of %s fail:\n%w", name, err)
	}
	return p, nil
}

func isBuiltIn(strategy string) bool {
	return slices.ContainsFunc(strategies.BuiltIn(), func(d routing.Definition) bool { return d.Name == strategy })
}
