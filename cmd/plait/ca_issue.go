package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/transport/identity"
)

// certificateFlags are what "ca issue" and "ca renew" share.
type certificateFlags struct {
	request        identity.Request
	out, publicKey string
}

func addCertificateFlags(cmd *cobra.Command) *certificateFlags {
	f := &certificateFlags{request: identity.Request{Valid: identity.DefaultValidity}}
	flags := cmd.Flags()
	flags.StringVar(&f.out, "out", "", "the node's `folder` (default NAME)")
	flags.StringVar(&f.publicKey, "public-key", "", "sign the key in this `file`: a node.pub from \"plait keygen\", or a node.crt")
	flags.Var(listFlag(&f.request.Subnets, parseCIDRFlag), "subnet", "a LAN that the node routes to, as a `CIDR` (repeatable)")
	flags.Var(listFlag(&f.request.Groups, identity.ParseGroup), "group", "a `group` for firewall rules (repeatable)")
	return f
}

// complete adds the name, and what follows from it and from the files that the flags name.
func (f *certificateFlags) complete(name string) (err error) {
	if f.request.Name, err = identity.ParseName(name); err != nil {
		return usageError{err}
	}
	f.out = cmp.Or(f.out, f.request.Name)
	if f.publicKey != "" {
		f.request.PublicKey, err = identity.LoadPublicKey(f.publicKey)
	}
	return err
}

func caIssueCommand(dir *string) *cobra.Command {
	var peers []config.Peer
	cmd := &cobra.Command{
		Use:   "issue NAME",
		Short: "Add a node, and write the folder that it runs from",
		Long: `Add a node, and write the folder that it runs from: ca.crt, node.crt, node.key
and plait.hcl. The node gets the first free address of each network for which
there is no --address. With --public-key, the node keeps a key of its own.`,
		Example: `  plait ca issue office --out office --subnet 192.168.7.0/24
  plait ca issue laptop --out laptop --group admin --peer office=vpn.example.org
  plait ca issue db --out db --public-key node.pub --address 10.99.1.5`,
		Args: cobra.ExactArgs(1),
	}
	f := addCertificateFlags(cmd)
	cmd.Flags().Var((*validity)(&f.request.Valid), "valid", "time to expiry, such as 720h, 90d or 2y")
	cmd.Flags().Var(listFlag(&f.request.Addresses, parseAddressFlag), "address", "an overlay `IP` for the node (repeatable)")
	cmd.Flags().Var(listFlag(&peers, parsePeerFlag), "peer", "a node to dial, as `NAME=HOST[:PORT]` (repeatable)")
	cmd.Flags().Uint32Var(&f.request.ID, "id", 0, "the node's id, to keep the one it had under a CA that is lost")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := f.complete(args[0]); err != nil {
			return err
		}
		if cmd.Flags().Changed("id") && f.request.ID == 0 {
			return usageError{errors.New("--id 0 is reserved; leave the flag out to have an id assigned")}
		}
		if err := checkPeerFlags(f.request.Name, peers); err != nil {
			return usageError{err}
		}
		cert, err := caFolder(cmd, *dir).Issue(f.out, f.request, starterConfig(f.request.Name, peers))
		if err != nil {
			return err
		}
		warnOfStrangers(cmd, *dir, peers)
		next := "Copy the folder %s to the node, and there: plait run -c FOLDER"
		if f.publicKey != "" {
			next = "Copy the files in %s to the folder with the node's key, and there: plait run -c FOLDER"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Issued %s.\n"+next+"\n", describeCertificate(cert), f.out)
		return err
	}
	return cmd
}

// starterConfig sets nothing but peers, so that any setting can be added to it, or in a file beside it.
func starterConfig(name string, peers []config.Peer) cadir.Config {
	text := fmt.Appendf(nil, `# The config of node %s. Every setting has a default: the node listens on port
# %d, TCP and UDP, and finds its credentials in this folder.
# After an edit, "plait check" finds mistakes and "plait reload" applies it.
`, name, config.DefaultPort)
	for _, peer := range peers {
		text = fmt.Appendf(text, "\npeer %q {\n  address = %q\n}\n", peer.Name, peer.Address)
	}
	return cadir.Config{Text: text, HasPeers: len(peers) > 0}
}

func checkPeerFlags(self string, peers []config.Peer) error {
	for i, peer := range peers {
		if peer.Name == self {
			return fmt.Errorf("--peer %s is the node itself; name a node for it to dial", self)
		}
		if slices.ContainsFunc(peers[:i], func(earlier config.Peer) bool { return earlier.Name == peer.Name }) {
			return fmt.Errorf("--peer %s is given twice; a peer has one address, though a host name may stand for several", peer.Name)
		}
	}
	return nil
}

// warnOfStrangers points out a misspelt peer, which would otherwise show only as a link that never comes up.
func warnOfStrangers(cmd *cobra.Command, dir string, peers []config.Peer) {
	if len(peers) == 0 {
		return
	}
	_, register, err := cadir.Read(dir)
	for _, peer := range peers {
		if err == nil && !slices.ContainsFunc(register.Entries, func(e identity.Entry) bool { return e.Certificate.Name == peer.Name && e.Revoked.IsZero() }) {
			printWarning(cmd, "peer %s is not a node of this network yet", peer.Name)
		}
	}
}

func caRenewCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "renew NAME",
		Short: "Write a node's next certificate",
		Long: `Write a node's next node.crt, with the same name, id and addresses. Its key,
groups and subnets stay too, unless a flag replaces them: --group "" and
--subnet "" leave none. The earlier certificate stays valid until it expires.

The new one lasts a year unless --valid says otherwise, and there is a warning if
that is longer than the last. --valid same keeps the node's own lifetime.`,
		Example: `  plait ca renew laptop --out laptop --valid same
  plait ca renew office --out office --subnet 192.168.7.0/24,192.168.8.0/24 --valid 2y`,
		Args: cobra.ExactArgs(1),
	}
	f := addCertificateFlags(cmd)
	valid := renewalValidity{validity: validity(identity.DefaultValidity)}
	cmd.Flags().Var(&valid, "valid", `time to expiry, such as 720h, 90d or 2y, or "same" as the last certificate had`)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := f.complete(args[0]); err != nil {
			return err
		}
		f.request.Valid = time.Duration(valid.validity)
		cert, previous, err := caFolder(cmd, *dir).Renew(f.out, cadir.Renewal{Request: f.request, KeepLifetime: valid.same})
		if err != nil {
			return err
		}
		if !cmd.Flags().Changed("valid") && cert.Lifetime() > previous.Lifetime() {
			printWarning(cmd, "this certificate is valid for %s, and the last one of %s was for %s; if that is not meant, replace it before it is copied, with %q",
				spellLifetime(cert.Lifetime()), cert.Name, spellLifetime(previous.Lifetime()),
				previous.RenewCommand()+" "+shellWords("--dir", *dir, "--out", f.out))
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Renewed %s.\nCopy %s over the node's, and there: plait reload\n",
			describeCertificate(cert), filepath.Join(f.out, identity.CertificateFile))
		return err
	}
	return cmd
}

func spellLifetime(d time.Duration) string {
	if d < 48*time.Hour {
		return d.String()
	}
	return fmt.Sprintf("%.4g days", d.Hours()/24)
}

func describeCertificate(c *identity.Certificate) string {
	text := fmt.Sprintf("%s (id %d) at %s", c.Name, c.ID, strings.Join(spellAll(c.Addresses), " "))
	if len(c.Subnets) > 0 {
		text += ", subnets " + strings.Join(spellAll(c.Subnets), " ")
	}
	if len(c.Groups) > 0 {
		text += ", groups " + strings.Join(c.Groups, " ")
	}
	return text + ", until " + c.NotAfter.UTC().Format(time.DateOnly)
}
