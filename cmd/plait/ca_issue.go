package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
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
	f := addFileFlags(cmd)
	addGrantFlags(cmd, &f.request)
	return f
}

func addFileFlags(cmd *cobra.Command) *certificateFlags {
	f := &certificateFlags{}
	cmd.Flags().StringVar(&f.out, "out", "", "the node's `folder` (default NAME)")
	cmd.Flags().StringVar(&f.publicKey, "public-key", "", "sign the key in this `file`: a node.pub from \"plait keygen\", or a node.crt")
	return f
}

// addGrantFlags adds what "ca issue", "ca invite" and "ca renew" can all give a node.
func addGrantFlags(cmd *cobra.Command, r *identity.Request) {
	flags := cmd.Flags()
	flags.Var(listFlag(&r.Subnets, parseCIDRFlag), "subnet", "a LAN that the node routes to, as a `CIDR` (repeatable)")
	flags.BoolFunc("exit", "let the node carry members' traffic to the internet; =false takes that away", func(text string) error {
		granted, err := strconv.ParseBool(text)
		r.Exit = &granted
		return err
	})
	flags.Var(listFlag(&r.Groups, identity.ParseGroup), "group", "a `group` for firewall rules (repeatable)")
	flags.BoolFunc("auto-renew", "have the authority renew the certificate; =false gives a fixed term", func(text string) error {
		auto, err := strconv.ParseBool(text)
		if r.Renewal = identity.FixedTerm; auto {
			r.Renewal = identity.AutoRenew
		}
		return err
	})
}

// addNewNodeFlags adds what only a first certificate can ask for.
func addNewNodeFlags(cmd *cobra.Command, r *identity.Request, peers *[]config.Peer) {
	r.Valid = identity.DefaultValidity
	cmd.Flags().Var((*validity)(&r.Valid), "valid", "time to expiry, such as 720h, 90d or 2y")
	cmd.Flags().Var(listFlag(&r.Addresses, parseAddressFlag), "address", "an overlay `IP` for the node (repeatable)")
	cmd.Flags().Uint32Var(&r.ID, "id", 0, "the node's id, to keep the one it had under a CA that is lost")
	addPeerFlag(cmd, peers)
}

func addPeerFlag(cmd *cobra.Command, peers *[]config.Peer) {
	cmd.Flags().Var(listFlag(peers, parsePeerFlag), "peer", "a node to dial, as `NAME=HOST[:PORT]` (repeatable)")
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
	addNewNodeFlags(cmd, &f.request, &peers)
	serves, asJSON := cmd.Flags().Bool("authority", false, "have the node's config name this CA's folder, for a node on this machine"), addJSONFlag(cmd)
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
		folder, served := caFolder(cmd, *dir), ""
		if *serves {
			served = *dir
		}
		cert, err := folder.Issue(f.out, f.request, starterConfig(f.request.Name, peers, served))
		if err != nil {
			return err
		}
		warnOfStrangers(cmd, *dir, peers)
		next := fmt.Sprintf("Copy the folder %s to the node, and there: plait run -c FOLDER", f.out)
		if f.publicKey != "" {
			next = fmt.Sprintf("Copy the files in %s to the folder with the node's key, and there: plait run -c FOLDER", f.out)
		}
		if *serves {
			next = "Start it here with: " + startCommand(cmd.Context(), f.out)
			warnOfPassphrase(cmd, folder, f.out)
		}
		return printResult(cmd, *asJSON, issuedTo(f.out, cert), "Issued %s.\n%s\n", describeCertificate(cert), next)
	}
	return cmd
}

// starterConfig sets nothing but peers, and the CA's folder if the node is to serve
// one, so that any setting can be added to it, or in a file beside it.
func starterConfig(name string, peers []config.Peer, served string) cadir.Config {
	text := fmt.Appendf(nil, `# The config of node %s. Every setting has a default: the node listens on port
# %d, TCP and UDP, and finds its credentials in this folder.
# After an edit, "plait check" finds mistakes and "plait reload" applies it.
`, name, config.DefaultPort)
	for _, peer := range peers {
		text = fmt.Appendf(text, "\npeer %q {\n  address = %q\n}\n", peer.Name, peer.Address)
	}
	if served != "" {
		served, _ = filepath.Abs(served)
		text = fmt.Appendf(text, "\nauthority {\n  dir = %q\n}\n", strings.NewReplacer("${", "$${", "%{", "%%{").Replace(served))
	}
	return cadir.Config{Text: text, HasPeers: len(peers) > 0 || served != ""}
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

// issued is the JSON of a command that signs a certificate.
type issued struct {
	listedNode
	// Out is the folder that has it, if any.
	Out string `json:"out"`
	// List is the number of the revocation list that came with it, or zero.
	List  uint64 `json:"list"`
	Token string `json:"token,omitempty"`
}

func issuedTo(out string, c *identity.Certificate) issued {
	return issued{listedNode: listNode(c, validState(c, time.Now())), Out: out}
}

func describeCertificate(c *identity.Certificate) string {
	text := fmt.Sprintf("%s (id %d) at %s", c.Name, c.ID, strings.Join(spellAll(c.Addresses), " "))
	if len(c.Subnets) > 0 {
		text += ", subnets " + strings.Join(spellAll(c.Subnets), " ")
	}
	if c.Exit {
		text += ", an exit"
	}
	if len(c.Groups) > 0 {
		text += ", groups " + strings.Join(c.Groups, " ")
	}
	if text += ", until " + c.NotAfter.UTC().Format(time.DateOnly); c.Renewal == identity.AutoRenew {
		text += ", renewing itself"
	}
	return text
}
