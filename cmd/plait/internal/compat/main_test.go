//go:build linux

package compat

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// strategies are those of the first release.
var strategies = []string{"gossip", "tree", "tcup", "swap", "peis"}

func TestMain(m *testing.M) {
	// No test fetches anything: "make compat-modules" does.
	_ = os.Setenv("GOPROXY", "off")
	_ = os.Setenv("GOWORK", "off")
	lab.Main(m)
}

// newLab starts a test that runs beside the others. Its CA is run by the new binary.
func newLab(t *testing.T) *lab.Lab {
	t.Helper()
	t.Parallel()
	return lab.New(t)
}

func oldPlait(t *testing.T) string {
	t.Helper()
	return lab.Release(t, "cmd/plait")
}

// mix has the nodes whose names start with "old" run the first release, and gives
// all the same config. They run ahead of the machine's other work, since an old
// node gives up a neighbour that is kept off the cores for half a second.
func mix(t *testing.T, nodes []*lab.Node, config ...string) {
	t.Helper()
	for _, n := range nodes {
		if strings.HasPrefix(n.Name, "old") {
			n.Program = oldPlait(t)
		}
		n.Prefix = lab.Promptly()
		n.Configure(config...)
	}
}

func underEveryStrategy(t *testing.T, story func(t *testing.T, strategy string)) {
	t.Parallel()
	for _, strategy := range strategies {
		t.Run(strategy, func(t *testing.T) { story(t, strategy) })
	}
}

// output runs a command that needs no network, and returns what it printed on stdout.
func output(t *testing.T, dir string, command ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", strings.Join(command, " "), err, stdout, &stderr)
	}
	return string(stdout)
}
