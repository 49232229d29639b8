//go:build linux

package e2e

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// dist returns the folder that "make dist" has filled.
func dist(t *testing.T) string {
	t.Helper()
	t.Parallel()
	dir := os.Getenv("PLAIT_DIST")
	if dir == "" {
		t.Skip(`it builds for minutes; run "make dist-test"`)
	}
	return dir
}

// runIn runs a command outside any lab, and returns all that it printed.
func runIn(t *testing.T, dir string, command ...string) string {
	t.Helper()
	lab.Need(t, command[0])
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(command, " "), err, output)
	}
	return string(output)
}

func TestInstallFromTheDeb(t *testing.T) {
	debs, _ := filepath.Glob(filepath.Join(dist(t), "plait_*_"+runtime.GOARCH+".deb"))
	if len(debs) != 1 {
		t.Fatalf("want one package for this machine, found %q", debs)
	}
	root := t.TempDir()
	runIn(t, root, "dpkg-deb", "--extract", debs[0], ".")
	runIn(t, root, "ls", "etc/plait", "lib/systemd/system/plait.service",
		"usr/share/man/man1/plait.1.gz", "usr/share/man/man1/plait-ca-issue.1.gz", "usr/share/doc/plait/examples/reference.hcl",
		"usr/share/bash-completion/completions/plait", "usr/share/zsh/vendor-completions/_plait",
		"usr/share/fish/vendor_completions.d/plait.fish", "usr/share/plait/alerts.yml")

	plait := filepath.Join(root, "usr/bin/plait")
	version := strings.TrimSpace(runIn(t, root, "dpkg-deb", "--field", debs[0], "Version"))
	if said := runIn(t, root, plait, "version"); !strings.HasPrefix(said, "plait "+version+" ") {
		t.Errorf("package %s holds %s", version, said)
	}
	t.Log(runIn(t, t.TempDir(), plait, "demo"))
}

func TestInstallableBinariesAreStatic(t *testing.T) {
	dir := dist(t)
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		program, err := elf.Open(filepath.Join(dir, "plait-linux-"+arch))
		if err != nil {
			t.Fatal(err)
		}
		if libraries, _ := program.ImportedLibraries(); program.Machine != machine || len(libraries) > 0 {
			t.Errorf("the %s binary is for %v and needs %q", arch, program.Machine, libraries)
		}
		_ = program.Close()
	}
}

func TestInstallWithGoFromAClone(t *testing.T) {
	dist(t)
	clone, bin := t.TempDir(), t.TempDir()
	runIn(t, clone, "git", "clone", "--quiet", "file://"+lab.Root(t), ".")
	runIn(t, clone, "env", "GOBIN="+bin, "go", "install", "./cmd/plait")
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	t.Log(runIn(t, t.TempDir(), filepath.Join(bin, "plait"), "demo"))
}
