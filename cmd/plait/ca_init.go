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

// madeCA is the JSON of "ca init".
type madeCA struct {
	CA        string   `json:"ca"`
	Networks  []string `json:"networks"`
	Dir       string   `json:"dir"`
	Authority *issued  `json:"authority,omitempty"`
}

func caInitCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make the CA of a new network",
		Long: `Make the CA of a new network. Each node gets an address in every --network, so
choose ranges that none of the nodes' LANs use.

With --authority, it also issues the first node, in a folder of that name. Run on
this machine, that node admits those that "plait ca invite" invites.

With --from, the new CA takes over the nodes and networks of an earlier one, and
"plait ca renew" moves each node to it.`,
		Example: `  plait ca init --network 10.99.0.0/16 --network fd99::/64
  plait ca init --network 10.99.0.0/16 --authority office
  plait ca init --dir ca2 --from ca`,
		Args: cobra.NoArgs,
	}
	var networks []netip.Prefix
	flags, asJSON := cmd.Flags(), addJSONFlag(cmd)
	flags.Var(listFlag(&networks, parseCIDRFlag), "network", "an overlay network, as a `CIDR` (repeatable)")
	from := flags.String("from", "", "the `folder` of an earlier CA, whose nodes this one takes over")
	first := flags.String("authority", "", "the `name` of a first node, which serves this CA")
	encrypt := flags.Bool("encrypt", false, "give the key a passphrase, from "+passphraseVariable+" or the terminal")
	cmd.MarkFlagsMutuallyExclusive("from", "authority")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var register identity.Register
		if *from != "" {
			earlier, inherited, err := cadir.Read(*from)
			if err != nil {
				return err
			}
			networks = slices.DeleteFunc(networks, func(n netip.Prefix) bool { return slices.Contains(earlier.Networks(), n) })
			networks, register = append(earlier.Networks(), networks...), inherited
			register.Superseded = nil // those are the earlier CA's certificates
		}
		if len(networks) == 0 {
			return usageError{errors.New("give the overlay's address range, such as --network 10.99.0.0/16")}
		}
		if flags.Changed("authority") {
			if *first, err = identity.ParseName(*first); err != nil {
				return usageError{err}
			}
		}
		var passphrase string
		if *encrypt {
			if passphrase, err = newPassphrase(cmd, passphraseVariable); err != nil {
				return err
			}
		}
		trust := cadir.LacksFirstNode(*dir, networks, *first)
		if trust == nil {
			if trust, err = cadir.InitSealed(*dir, networks, register, time.Now(), passphrase); err != nil {
				return err
			}
		}
		result := madeCA{CA: trust.Issuers()[0], Networks: spellAll(networks), Dir: *dir}
		text := fmt.Sprintf("Made CA %s for %s in %s.\nKeep %s secret, and back the folder up.\n",
			result.CA, strings.Join(result.Networks, ", "), *dir, filepath.Join(*dir, cadir.KeyFile))
		if *first != "" {
			folder := cadir.At(*dir, func() (string, error) { return passphrase, nil })
			cert, err := folder.Issue(*first, identity.Request{Name: *first, Renewal: identity.AutoRenew}, starterConfig(*first, nil, *dir))
			if err != nil {
				return err
			}
			warnOfPassphrase(cmd, folder, *first)
			result.Authority = new(issuedTo(*first, cert))
			text += fmt.Sprintf("Issued %s.\nStart it here with: plait run -c %s\n", describeCertificate(cert), *first)
		}
		return printResult(cmd, *asJSON, result, "%s", text)
	}
	return cmd
}

func warnOfPassphrase(cmd *cobra.Command, folder *cadir.Folder, out string) {
	if folder.HasPassphrase() {
		printWarning(cmd, "the authority needs the CA's passphrase; name a file that holds it, as passphrase_file in %s", filepath.Join(out, cadir.ConfigFile))
	}
}
