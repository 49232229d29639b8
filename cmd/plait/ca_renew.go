package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/transport/identity"
)

func caRenewCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "renew NAME | --all",
		Short: "Sign a node's next certificate",
		Long: `Sign a node's next node.crt, with the same name, id and addresses. Its key,
groups and subnets stay too, unless a flag replaces them: --group "" and
--subnet "" leave none. If that takes something away, a new revocation list ends
the node's earlier certificates. A running authority hands both out.

With no --valid, a node that renews itself keeps its lifetime, and an invited guest
its last day. Any other gets a year, with a warning if that is longer than the
last. --valid same keeps the node's own lifetime.

--all renews every node for its own lifetime, but extends no guest's term. It writes
files only with --out, into a folder for each node.`,
		Example: `  plait ca renew laptop --out laptop --valid same
  plait ca renew office --out office --subnet 192.168.7.0/24,192.168.8.0/24 --valid 2y
  plait ca renew --all --auto-renew`,
	}
	f := addCertificateFlags(cmd)
	valid := renewalValidity{validity: validity(identity.DefaultValidity)}
	cmd.Flags().Var(&valid, "valid", `time to expiry, such as 720h, 90d or 2y, or "same" as the last certificate had`)
	all, asJSON := cmd.Flags().Bool("all", false, "renew every node"), addJSONFlag(cmd)
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *all {
			return cobra.NoArgs(cmd, args)
		}
		return cobra.ExactArgs(1)(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f.request.Valid = time.Duration(valid.validity)
		term := cadir.AsRequested
		switch {
		case valid.same:
			term = cadir.SameLifetime
		case cmd.Flags().Changed("valid"):
		case *all:
			term = cadir.Unextended
		default:
			term = cadir.OwnTerm
		}
		if *all {
			return renewAll(cmd, *dir, f, term, *asJSON)
		}
		if err := f.complete(args[0]); err != nil {
			return err
		}
		folder := caFolder(cmd, *dir)
		done, err := folder.Renew(f.out, cadir.Renewal{Request: f.request, Term: term})
		if err != nil {
			return err
		}
		cert, previous := done.Certificate, done.Previous
		if term == cadir.OwnTerm && cert.Lifetime() > previous.Lifetime() {
			printWarning(cmd, "this certificate is valid for %s, and the last one of %s was for %s; if that is not meant, replace it before it is copied, with %q",
				spellLifetime(cert.Lifetime()), cert.Name, spellLifetime(previous.Lifetime()),
				previous.RenewCommand()+" "+shellWords("--dir", *dir, "--out", f.out))
		}
		next := fmt.Sprintf("Copy %s over the node's, and there: plait reload\n", filepath.Join(f.out, identity.CertificateFile))
		if folder.Served() && cert.PublicKey.Equal(previous.PublicKey) {
			next = handedOut
		}
		result := issuedTo(f.out, cert)
		if done.List != nil {
			result.List = done.List.Number
			next += fmt.Sprintf("List %d ends its earlier certificates. %s", done.List.Number, listAdvice(folder, *dir))
		}
		return printResult(cmd, *asJSON, result, "Renewed %s.\n%s", describeCertificate(cert), next)
	}
	return cmd
}

const handedOut = "The authority hands it out; \"plait ca list\" shows who has yet to get it.\n"

// listAdvice says how the folder's revocation list reaches the nodes.
func listAdvice(folder *cadir.Folder, dir string) string {
	if folder.Served() {
		return "It takes effect as soon as the authority runs.\n"
	}
	return "It takes effect when any one node has it: plait revocations load " + shellWords(filepath.Join(dir, cadir.RevocationsFile)) + "\n"
}

// renewAll leaves guests' terms alone, whatever the flags say.
func renewAll(cmd *cobra.Command, dir string, f *certificateFlags, term cadir.Term, asJSON bool) error {
	if r := f.request; r.Groups != nil || r.Subnets != nil || r.Exit != nil || f.publicKey != "" {
		return usageError{errors.New("--all keeps each node's key and grants; renew a node by its name to change those")}
	}
	folder := caFolder(cmd, dir)
	renewed, err := folder.RenewAll(f.out, cadir.Renewal{Request: f.request, Term: term})
	if err != nil {
		return err
	}
	var text strings.Builder
	results := []issued{}
	for _, cert := range renewed {
		var out string
		if f.out != "" {
			out = filepath.Join(f.out, cert.Name)
		}
		results = append(results, issuedTo(out, cert))
		fmt.Fprintf(&text, "Renewed %s.\n", describeCertificate(cert))
	}
	switch {
	case folder.Served():
		text.WriteString(handedOut)
	case f.out != "":
		fmt.Fprintf(&text, "Copy each %s over its node's, and there: plait reload\n", filepath.Join(f.out, "NAME", identity.CertificateFile))
	default:
		printWarning(cmd, "no authority has run on %s, so these reach no node; start one, or add --out to get the files", dir)
	}
	return printResult(cmd, asJSON, results, "%s", text.String())
}

func caRekeyCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rekey NAME",
		Short: "Replace a node's stolen key",
		Long: `Revoke a node's key, and give the node another. Its name, addresses and grants
stay. It gets a new id, so it has to be restarted.

The new key never crosses the mesh, where the thief could take it. It is written
to --out; or the node makes it, and brings it with --public-key; or --invite prints
a token for "plait join".`,
		Example: `  plait ca rekey laptop --out laptop
  plait ca rekey laptop --invite --peer office=vpn.example.org`,
		Args: cobra.ExactArgs(1),
	}
	f, expires, asJSON := addFileFlags(cmd), addExpiresFlag(cmd), addJSONFlag(cmd)
	invite := cmd.Flags().Bool("invite", false, "print a token, with which the node brings a key of its own")
	var peers []config.Peer
	addPeerFlag(cmd, &peers)
	cmd.MarkFlagsMutuallyExclusive("invite", "out")
	cmd.MarkFlagsMutuallyExclusive("invite", "public-key")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := f.complete(args[0]); err != nil {
			return err
		}
		folder, name := caFolder(cmd, *dir), f.request.Name
		var done cadir.Renewed
		var token *enrol.Token
		terms, err := invitationTerms(name, peers, *expires, 1)
		switch {
		case err != nil && (*invite || len(peers) > 0):
		case *invite:
			f.out = ""
			token, done, err = folder.InviteAgain(name, terms)
		default:
			done, err = folder.Rekey(f.out, name, f.request.PublicKey, starterConfig(name, peers, ""))
		}
		if err != nil {
			return err
		}
		warnOfStrangers(cmd, *dir, peers)
		result, revoked := issuedTo(f.out, done.Certificate), ""
		if done.List != nil {
			result.List = done.List.Number
			revoked = fmt.Sprintf("List %d revokes the old key of %s. %s", done.List.Number, name, listAdvice(folder, *dir))
		} else {
			warnOfEarlierCA(cmd, done.Previous)
		}
		if token != nil {
			if result.Token = token.Text(); !*asJSON {
				fmt.Fprint(cmd.ErrOrStderr(), revoked)
				return printToken(cmd, token)
			}
		}
		return printResult(cmd, *asJSON, result, "Rekeyed %s.\n%sCopy the credentials in %s over the node's, and restart it.\n", describeCertificate(done.Certificate), revoked, f.out)
	}
	return cmd
}

func spellLifetime(d time.Duration) string {
	if d < 48*time.Hour {
		return d.String()
	}
	return fmt.Sprintf("%.4g days", d.Hours()/24)
}
