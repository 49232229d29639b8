package main

import (
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/transport/identity"
)

func caCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ca",
		Short: "Run a network's certificate authority",
		Long: `A network is a certificate authority: a folder that gives each node its name, id
and addresses. Its key admits anyone, so guard the folder and back it up.

One node, the authority, may serve the folder: machines then join by invitation,
and changes reach them by themselves. Or it stays offline, and you copy files.`,
		Example: `  plait ca init --network 10.99.0.0/16 --authority a
  plait ca invite c --peer a=vpn.example.org
  plait ca issue b --out b --peer a=vpn.example.org`,
	}
	dir := cmd.PersistentFlags().String("dir", "ca", "the CA's `folder`")
	cmd.AddCommand(caInitCommand(dir), caIssueCommand(dir), caRenewCommand(dir), caListCommand(dir), caRevokeCommand(dir), caRecoverCommand(dir),
		caInviteCommand(dir), caInvitationsCommand(dir), caCancelCommand(dir), caRekeyCommand(dir), caMoveCommand(dir), caPassphraseCommand(dir))
	return cmd
}

// revokedNodes is the JSON of "ca revoke".
type revokedNodes struct {
	Revoked []string `json:"revoked"`
	List    uint64   `json:"list"`
	File    string   `json:"file"`
}

func caRevokeCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke NAME...",
		Short: "Cut nodes off for good",
		Long: `Cut nodes off for good, and write the signed list of all revoked nodes. A running
authority spreads it. With none, "plait revocations load" gives it to any one node.
A revoked node's name, id and addresses are never used again.`,
		Example: `  plait ca revoke laptop
  plait revocations load ca/revoked.crl -c /etc/plait`,
		Args: cobra.MinimumNArgs(1),
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		names := make([]string, len(args))
		for i, arg := range args {
			var err error
			if names[i], err = identity.ParseName(arg); err != nil {
				return usageError{err}
			}
		}
		folder := caFolder(cmd, *dir)
		list, err := folder.Revoke(names, time.Now())
		if err != nil {
			return err
		}
		state, err := folder.State()
		if err != nil {
			return err
		}
		for _, entry := range state.Register.Entries {
			if c := entry.Certificate; slices.Contains(names, c.Name) && !list.Revokes(c) && state.Move.Step < cadir.Switched {
				warnOfEarlierCA(cmd, c)
			}
		}
		path, next := filepath.Join(*dir, cadir.RevocationsFile), "It takes effect when any one node has it: plait revocations load FILE\n"
		if folder.Served() {
			next = listAdvice(folder, *dir)
		}
		return printResult(cmd, *asJSON, revokedNodes{names, list.Number, path}, "Revoked %s, and wrote list %d to %s.\n%s", strings.Join(names, ", "), list.Number, path, next)
	}
	return cmd
}

func warnOfEarlierCA(cmd *cobra.Command, c *identity.Certificate) {
	printWarning(cmd, "the certificate of %s is from the earlier CA %s; revoke it there too while any node trusts that CA", c.Name, c.Issuer)
}
