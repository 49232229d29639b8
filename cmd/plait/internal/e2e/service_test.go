//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

func unit(t *testing.T) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(lab.Root(t), "configs/plait.service"))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestTheUnitIsCleanAndHardened(t *testing.T) {
	t.Parallel()
	lab.Need(t, "systemd-analyze")
	// The check wants the program to exist.
	dir, installed := t.TempDir(), strings.ReplaceAll(unit(t), "/usr/bin/plait", lab.Binary(t))
	if err := os.WriteFile(filepath.Join(dir, "plait.service"), []byte(installed), 0o644); err != nil {
		t.Fatal(err)
	}
	if complaints := runIn(t, dir, "systemd-analyze", "verify", "--man=no", "--recursive-errors=no", "./plait.service"); complaints != "" {
		t.Error(complaints)
	}
	// Exposure runs from 0 to 100, and systemd calls anything under 50 "OK".
	const exposure = 40
	runIn(t, dir, "systemd-analyze", "security", "--offline=yes", fmt.Sprint("--threshold=", exposure), "./plait.service")
}

// underTheUnit returns a prefix that leaves a daemon the privileges that the unit does.
func underTheUnit(t *testing.T) []string {
	capabilities := "-all"
	for line := range strings.Lines(unit(t)) {
		if names, ok := strings.CutPrefix(line, "CapabilityBoundingSet="); ok {
			for name := range strings.FieldsSeq(names) {
				capabilities += ",+" + strings.ToLower(strings.TrimPrefix(name, "CAP_"))
			}
		}
	}
	return []string{"setpriv", "--no-new-privs", "--bounding-set", capabilities, "sh", "-c", `umask 077; exec "$@"`, "sh"}
}

func TestTheUnitsCapabilitiesSufficeForAPlugin(t *testing.T) {
	l := newLab(t)
	pair := l.Line("a", "b")
	a, b := pair[0], pair[1]
	configure(pair, fmt.Sprintf(`plugin "avoid" { command = [%q] }`, lab.Build(t, "plugins/examples/avoid")), lab.Strategy("avoid"), "dns {}")
	a.Prefix = underTheUnit(t)
	l.Start(a, b)
	a.Reach(b.IPv4)

	if warnings := a.Status().Warnings; len(warnings) > 0 {
		t.Errorf("with the unit's capabilities, the node warns %q", warnings)
	}

	plugin := fmt.Sprintf("/proc/%d/status", a.Strategy("avoid").PID)
	if state := l.ReadFile(plugin); strings.Contains(state, "Uid:\t0") || !strings.Contains(state, "CapEff:\t0000000000000000") {
		t.Errorf("the plugin is privileged:\n%s", state)
	}
	if result := a.Stop(); result.Code != 0 {
		t.Errorf("a ended with %v", result)
	}
	l.Wait("the plugin has gone", func() bool {
		_, err := os.Stat(plugin)
		return err != nil
	})
}
