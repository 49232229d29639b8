//go:build linux

package compat

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestTheOldDaemonDoesNotTakeAPluginThatRefuses(t *testing.T) {
	l := newLab(t)
	line := l.Line("old", "new")
	mix(t, line, lab.Strategy("gossip"))
	startLine(l, line...)
	for _, n := range line {
		n.Configure(fmt.Sprintf(`plugin "policy" { command = [%q, "refuses"] }`, lab.Build(t, "cmd/plait/internal/e2e/rogue")), lab.Strategy("policy"), lab.Strategy("gossip"))
	}
	if result := line[0].TryPlait("reload"); result.Code != 1 || !strings.Contains(result.Stderr, "which this Plait cannot enforce") {
		t.Errorf("reload: %v", result)
	}
	line[1].Reload()
	reachAll(line...)
}
