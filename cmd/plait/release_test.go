package main

import (
	"os"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core"
	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/strategies"
)

// The folder is a node's credentials, config and state as the first release wrote them.
func TestANodeStartsFromAFolderOfTheFirstRelease(t *testing.T) {
	// A folder named after this test could be too long for an admin socket.
	dir, err := os.MkdirTemp("", "release")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	if err := os.CopyFS(dir, os.DirFS("../../internal/cadir/testdata/v1/office")); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	c.Listen, c.Peers, c.Interface.Mode = nil, nil, config.ModeNone

	var log strings.Builder
	node, err := core.Start(t.Context(), c, core.Options{Strategies: strategies.BuiltIn(), Log: &log})
	if err != nil {
		t.Fatal(err)
	}
	self := node.Status()
	node.Close()
	if self.Name != "office" || self.ID != 2 {
		t.Errorf("the node is %s, id %d", self.Name, self.ID)
	}
	if !strings.Contains(log.String(), `"revocation list in force" number=1 nodes=1`) {
		t.Errorf("the list in revocations.json is not in force:\n%s", &log)
	}
}
