package main

import (
	"errors"
	"fmt"
	"net/netip"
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
and addresses. No node needs that folder, and its key admits anyone, so keep it
off the nodes and back it up.`,
		Example: `  plait ca init --network 10.99.0.0/16
  plait ca issue a --out a
  plait ca issue b --out b --peer a=vpn.example.org`,
	}
	dir := cmd.PersistentFlags().String("dir", "ca", "the CA's `folder`")
	cmd.AddCommand(caInitCommand(dir), caIssueCommand(dir), caRenewCommand(dir), caListCommand(dir), caRevokeCommand(dir), caRecoverCommand(dir),
		caPassphraseCommand(dir))
	return cmd
}

func caInitCommand(dir *string) *cobra.Command {
	var networks []netip.Prefix
	var from string
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make the CA of a new network",
		Long: `Make the CA of a new network. Each node gets an address in every --network, so
choose ranges that none of the nodes' LANs use.

With --from, the new CA takes over the nodes and networks of an earlier one, and
"plait ca renew" moves each node to it.`,
		Example: `  plait ca init --network 10.99.0.0/16 --network fd99::/64
  plait ca init --dir ca2 --from ca`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var register identity.Register
			if from != "" {
				earlier, inherited, err := cadir.Read(from)
				if err != nil {
					return err
				}
				networks = slices.DeleteFunc(networks, func(n netip.Prefix) bool { return slices.Contains(earlier.Networks(), n) })
				networks, register = append(earlier.Networks(), networks...), inherited
			}
			if len(networks) == 0 {
				return usageError{errors.New("give the overlay's address range, such as --network 10.99.0.0/16")}
			}
			trust, err := cadir.Init(*dir, networks, register, time.Now())
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Made CA %s for %s in %s.\nKeep %s secret, and back the folder up.\n",
				trust.Issuers()[0], strings.Join(spellAll(networks), ", "), *dir, filepath.Join(*dir, cadir.KeyFile))
			return err
		},
	}
	cmd.Flags().Var(listFlag(&networks, parseCIDRFlag), "network", "an overlay network, as a `CIDR` (repeatable)")
	cmd.Flags().StringVar(&from, "from", "", "the `folder` of an earlier CA, whose nodes this one takes over")
	return cmd
}

func caRevokeCommand(dir *string) *cobra.Command {
	return &cobra.Command{
		Use:   "revoke NAME...",
		Short: "Cut nodes off for good",
		Long: `Cut nodes off for good, and write the signed list of all revoked nodes. It takes
effect when "plait revocations load" gives it to any one node. A revoked node's
name, id and addresses are never used again.`,
		Example: `  plait ca revoke laptop
  plait revocations load ca/revoked.crl -c /etc/plait`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			names := make([]string, len(args))
			for i, arg := range args {
				var err error
				if names[i], err = identity.ParseName(arg); err != nil {
					return usageError{err}
				}
			}
			list, err := caFolder(cmd, *dir).Revoke(names, time.Now())
			if err != nil {
				return err
			}
			_, register, err := cadir.Read(*dir)
			if err != nil {
				return err
			}
			for _, entry := range register.Entries {
				if c := entry.Certificate; slices.Contains(names, c.Name) && !list.Revokes(c) {
					printWarning(cmd, "the certificate of %s is from the earlier CA %s; revoke it there too while any node trusts that CA", c.Name, c.Issuer)
				}
			}
			path := filepath.Join(*dir, cadir.RevocationsFile)
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Revoked %s, and wrote list %d to %s.\nIt takes effect when any one node has it: plait revocations load FILE\n",
				strings.Join(names, ", "), list.Number, path)
			return err
		},
	}
}
