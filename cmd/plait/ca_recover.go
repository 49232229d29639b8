package main

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/plait-mesh/plait/cmd/plait/internal/control"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/transport/identity"
)

// recovered is the JSON of "ca recover".
type recovered struct {
	// Certificates names the nodes that were missing, or have been renewed.
	Certificates []string `json:"certificates"`
	Revoked      []uint32 `json:"revoked"`
	// List is the number of the new revocation list, and zero if none was needed.
	List      uint64   `json:"list"`
	Conflicts []string `json:"conflicts"`
}

func caRecoverCommand(dir *string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover [FILE...]",
		Short: "Bring a CA that was restored from a backup up to date",
		Long: `Bring a CA that was restored from a backup up to date with the certificates and
revocations that it has signed since. With no FILE, it asks a running node on this
machine. A FILE is the members.json or revocations.json from any node's state_dir,
a node.crt or a revoked.crl. Only what this CA signed is believed.`,
		Example: `  plait ca recover -c /etc/plait
  plait ca recover office/members.json office/revocations.json`,
	}
	asJSON := addJSONFlag(cmd)
	var evidence []cadir.Evidence
	askNode := withNode(cmd, func(node control.Client, _ []string) error {
		answer, err := node.Call(cmd.Context(), http.MethodGet, "signed", nil)
		if err != nil {
			return err
		}
		known, err := cadir.DecodeEvidence(answer)
		evidence = append(evidence, known)
		return err
	}).RunE
	cmd.RunE = func(cmd *cobra.Command, files []string) error {
		for _, file := range files {
			known, err := cadir.ReadEvidence(file)
			if err != nil {
				return err
			}
			evidence = append(evidence, known)
		}
		if len(files) == 0 || cmd.Flags().Changed("config") || cmd.Flags().Changed("socket") {
			if err := askNode(cmd, nil); err != nil {
				return err
			}
		}
		r, err := caFolder(cmd, *dir).Recover(evidence, time.Now())
		if err != nil {
			return err
		}
		if r.Foreign > 0 {
			printWarning(cmd, "certificates and lists left out, since this CA did not sign them: %d", r.Foreign)
		}
		for _, conflict := range r.Register.Conflicts() {
			printWarning(cmd, "%s", conflict)
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), summarize(r))
		}
		table := newTextTable(cmd.OutOrStdout())
		showRecovery(table, *dir, r)
		return table.flush()
	}
	return cmd
}

func summarize(r cadir.Recovery) recovered {
	result := recovered{Certificates: []string{}, Revoked: append([]uint32{}, r.Revoked...), Conflicts: append([]string{}, r.Register.Conflicts()...)}
	for _, cert := range r.Certificates {
		result.Certificates = append(result.Certificates, cert.Name)
	}
	if r.List != nil {
		result.List = r.List.Number
	}
	return result
}

func showRecovery(t *textTable, dir string, r cadir.Recovery) {
	for _, cert := range r.Certificates {
		t.row("Recovered " + describeCertificate(cert) + ".")
	}
	for _, id := range r.Revoked {
		var name string
		if i := slices.IndexFunc(r.Register.Entries, func(e identity.Entry) bool { return e.Certificate.ID == id }); i >= 0 {
			name = r.Register.Entries[i].Certificate.Name
		}
		t.row("Recovered the revocation of " + nodeLabel(name, id) + ".")
	}
	if r.List != nil {
		t.row(fmt.Sprintf("Wrote list %d to %s. Give it to any one node: plait revocations load FILE", r.List.Number, filepath.Join(dir, cadir.RevocationsFile)))
	} else if len(r.Certificates) == 0 {
		t.row("The CA knew all of that.")
	}
}

// nodeLabel is for a node whose name may not be known.
func nodeLabel(name string, id uint32) string {
	if name == "" {
		return fmt.Sprintf("id %d", id)
	}
	return fmt.Sprintf("%s (id %d)", name, id)
}
