//go:build linux

package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

const module = "github.com/plait-mesh/plait"

// apidiff builds the tool. It has a module of its own, to stay out of the go.mod
// that plugin authors inherit.
func apidiff(t *testing.T) string {
	t.Helper()
	const program = "golang.org/x/exp/cmd/apidiff"
	source := filepath.Join(lab.Root(t), "cmd/plait/internal/compat/testdata/apidiff")
	if exec.Command("go", "list", "-C", source, "-deps", program).Run() != nil {
		lab.Unavailable(t, `apidiff's modules are missing; run "make compat-modules"`)
	}
	return lab.BuildIn(t, source, program)
}

// breaks lists the incompatible changes between two versions of a module, outside
// its internal packages.
func breaks(t *testing.T, module, before, after string) string {
	t.Helper()
	tool, saved := apidiff(t), filepath.Join(t.TempDir(), "api")
	output(t, before, tool, "-m", "-w", saved, module)
	return output(t, after, tool, "-m", "-incompatible", saved, module)
}

func TestTheGoAPIHasNoIncompatibleChange(t *testing.T) {
	t.Parallel()
	if found := breaks(t, module, lab.ReleaseSource(t), lab.Root(t)); found != "" {
		t.Errorf("since the first release:\n%s", found)
	}
}

// The tool exits with 0 whatever it finds, so silence needs this to mean anything.
func TestABreakInAGoAPIIsFound(t *testing.T) {
	t.Parallel()
	version := func(field string) string {
		dir := t.TempDir()
		for name, content := range map[string]string{
			"go.mod":          "module sample\n",
			"open/p.go":       "package p\ntype Open struct{ " + field + " int }\n",
			"internal/p/p.go": "package p\ntype Hidden struct{ " + field + " int }\n",
		} {
			path := filepath.Join(dir, name)
			if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
				t.Fatal(err)
			}
			if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		return dir
	}
	found := breaks(t, "sample", version("Before"), version("After"))
	if !strings.Contains(found, "Open.Before: removed") || strings.Contains(found, "Hidden") || strings.Contains(found, "After") {
		t.Errorf("found:\n%s", found)
	}
}
