//go:build linux

package e2e

import (
	"bytes"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/core/status"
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
	deb := nativePackage(t)
	root := t.TempDir()
	runIn(t, root, "dpkg-deb", "--extract", deb, ".")
	runIn(t, root, "ls", "etc/plait", "lib/systemd/system/plait.service",
		"usr/share/man/man1/plait.1.gz", "usr/share/man/man1/plait-ca-issue.1.gz", "usr/share/doc/plait/examples/reference.hcl",
		"usr/share/bash-completion/completions/plait", "usr/share/zsh/vendor-completions/_plait",
		"usr/share/fish/vendor_completions.d/plait.fish", "usr/share/plait/alerts.yml")

	plait := filepath.Join(root, "usr/bin/plait")
	version := strings.TrimSpace(runIn(t, root, "dpkg-deb", "--field", deb, "Version"))
	if said := runIn(t, root, plait, "version"); !strings.HasPrefix(said, "plait "+version+" ") {
		t.Errorf("package %s holds %s", version, said)
	}
	t.Log(runIn(t, t.TempDir(), plait, "demo"))
}

// shipped is what "make dist" builds. Those with no name in Debian get no package.
var shipped = []struct {
	name, debian, emulator string
	machine                elf.Machine
	order                  elf.Data
}{
	{"amd64", "amd64", "qemu-x86_64", elf.EM_X86_64, elf.ELFDATA2LSB},
	{"arm64", "arm64", "qemu-aarch64", elf.EM_AARCH64, elf.ELFDATA2LSB},
	{"armv7", "armhf", "qemu-arm", elf.EM_ARM, elf.ELFDATA2LSB},
	{"mips", "", "qemu-mips", elf.EM_MIPS, elf.ELFDATA2MSB},
	{"mipsle", "", "qemu-mipsel", elf.EM_MIPS, elf.ELFDATA2LSB},
}

func TestInstallableBinariesAreStaticAndLean(t *testing.T) {
	dir := dist(t)
	for _, arch := range shipped {
		content, err := os.ReadFile(filepath.Join(dir, "plait-linux-"+arch.name))
		if err != nil {
			t.Fatal(err)
		}
		program, err := elf.NewFile(bytes.NewReader(content))
		if err != nil {
			t.Fatal(err)
		}
		if libraries, _ := program.ImportedLibraries(); program.Machine != arch.machine || program.Data != arch.order || len(libraries) > 0 {
			t.Errorf("the %s binary is for %v, %v, and needs %q", arch.name, program.Machine, program.Data, libraries)
		}
		if unused := "reflect.Value.Methods"; bytes.Contains(content, []byte(unused+"\x00")) {
			t.Errorf("the %s binary has %s, so the linker has dropped no method; look for ReflectMethod in -ldflags=-dumpdep", arch.name, unused)
		}
		if arch.debian == "" {
			continue
		}
		debs, _ := filepath.Glob(filepath.Join(dir, "plait_*_"+arch.debian+".deb"))
		if len(debs) != 1 {
			t.Fatalf("want one package for %s, found %q", arch.debian, debs)
		}
		root := t.TempDir()
		runIn(t, root, "dpkg-deb", "--extract", debs[0], ".")
		runIn(t, root, "cmp", "usr/bin/plait", filepath.Join(dir, "plait-linux-"+arch.name))
	}
}

func TestInstallableBinariesRunTheDemoUnderEmulation(t *testing.T) {
	dir := dist(t)
	for _, arch := range shipped {
		if arch.name != runtime.GOARCH {
			t.Run(arch.name, func(t *testing.T) {
				t.Log(runIn(t, t.TempDir(), arch.emulator, filepath.Join(dir, "plait-linux-"+arch.name), "demo"))
			})
		}
	}
}

func TestInstallableBigEndianBinaryLinksWithThisOne(t *testing.T) {
	dir := dist(t)
	l := lab.New(t)
	line := l.Line("a", "router", "c")
	a, router, c := line[0], line[1], line[2]
	router.Emulate("qemu-mips", filepath.Join(dir, "plait-linux-mips"))
	router.Configure(`interface { mode = "userspace" }`)
	l.Start(line...)
	for _, end := range []*lab.Node{a, c} {
		end.Reach(router.IPv4)
		end.Reach(router.IPv6)
		end.AwaitCarrier(router, status.UDP)
		router.AwaitCarrier(end, status.UDP)
	}
	a.Reach(c.IPv4)
	t.Log("relayed:", a.SendTCP(c, c.IPv4, 2e6))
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
