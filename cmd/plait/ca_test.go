package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/internal/cadir"
	"github.com/plait-mesh/plait/transport/identity"
)

// After each block of the page, every node must accept every other, whether or
// not the block's changes have reached either of them yet.
func TestCertificateManualNeverSplitsTheNetwork(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the page's commands are for a Unix shell")
	}
	page, err := os.ReadFile("../../docs/certificates.md")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	var before, after []*identity.Credentials
	for _, block := range fencedBlocks(string(page), "sh") {
		shell := exec.CommandContext(t.Context(), "sh", "-ec", block)
		shell.Dir = dir
		if out, err := shell.CombinedOutput(); err != nil {
			t.Fatalf("%s%v\n%s", block, err, out)
		}
		before, after = after, nil
		for _, name := range []string{"office", "laptop", "db"} {
			if files := config.Default(filepath.Join(dir, name)).Identity; name != "db" || len(before) > 0 {
				node, err := identity.Load(files.CA, files.Cert, files.Key)
				if err != nil {
					t.Fatalf("%s%v", block, err)
				}
				after = append(after, node)
			}
		}
		checkMutualTrust(t, block, append(before, after...))
	}
	newCA, _, err := cadir.Read(filepath.Join(dir, "ca2"))
	if err != nil || len(after) != 3 || !after[2].Trust.Equal(newCA) {
		t.Errorf("the nodes did not end under the new CA alone: %v", err)
	}
}

func checkMutualTrust(t *testing.T, step string, nodes []*identity.Credentials) {
	t.Helper()
	for _, a := range nodes {
		for _, b := range nodes {
			x, y := a.Certificate, b.Certificate
			if _, err := a.Trust.Verify(y.Raw); err != nil {
				t.Errorf("%s%s refuses %s: %v", step, x.Name, y.Name, err)
			}
			if (x.Name == y.Name) != (x.ID == y.ID && slices.Equal(x.Addresses, y.Addresses) && x.PublicKey.Equal(y.PublicKey)) {
				t.Errorf("%s%s changed its id, addresses or key", step, x.Name)
			}
		}
	}
}

func TestProcessesSideBySideShareNoIDOrAddress(t *testing.T) {
	t.Chdir(t.TempDir())
	if out, err := exec.CommandContext(t.Context(), "plait", "ca", "init", "--network", "10.99.0.0/16").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	issues := make([]*exec.Cmd, 12)
	for i := range issues {
		issues[i] = exec.CommandContext(t.Context(), "plait", "ca", "issue", fmt.Sprint("n", i))
		if err := issues[i].Start(); err != nil {
			t.Fatal(err)
		}
	}
	ids, addresses := map[uint32]bool{}, map[string]bool{}
	for i, issue := range issues {
		if err := issue.Wait(); err != nil {
			t.Fatal(err)
		}
		cert, err := identity.LoadCertificate(fmt.Sprintf("n%d/node.crt", i))
		if err != nil {
			t.Fatal(err)
		}
		ids[cert.ID], addresses[cert.Addresses[0].String()] = true, true
	}
	_, register, err := cadir.Read("ca")
	if n := len(issues); err != nil || len(ids) != n || len(addresses) != n || len(register.Entries) != n {
		t.Errorf("%d nodes got ids %v and addresses %v, and %d are on record: %v", n, ids, addresses, len(register.Entries), err)
	}
}
