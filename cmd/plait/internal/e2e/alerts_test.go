//go:build linux

package e2e

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func TestPromtoolPassesTheAlertRules(t *testing.T) {
	t.Parallel()
	lab.Need(t, "promtool")
	for _, args := range [][]string{{"check", "rules", "--lint-fatal", "alerts.yml"}, {"test", "rules", "alerts_test.yml"}} {
		promtool := exec.CommandContext(t.Context(), "promtool", args...)
		promtool.Dir = filepath.Join(lab.Root(t), "configs", "prometheus")
		if output, err := promtool.CombinedOutput(); err != nil {
			t.Errorf("promtool %q: %v\n%s", args, err, output)
		}
	}
}
