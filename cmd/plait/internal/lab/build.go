//go:build linux

package lab

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const module = "github.com/plait-mesh/plait"

// parallelTests exceeds the cores of a small machine because these tests mostly wait.
const parallelTests = "6"

// built holds the programs that this process has compiled.
var built struct {
	sync.Mutex
	dir      string
	programs map[string]func() (string, error)
}

// Main is the TestMain of a package whose tests use [Binary] or [Build].
func Main(m *testing.M) {
	defer RemoveBuilds()
	// The command line is parsed later, so -parallel still overrides this.
	_ = flag.Set("test.parallel", parallelTests)
	m.Run()
}

// Binary returns the path of the plait binary.
func Binary(t T) string {
	t.Helper()
	if given := os.Getenv("PLAIT_BINARY"); given != "" {
		return given
	}
	return Build(t, "cmd/plait")
}

func (l *Lab) binary() string {
	l.t.Helper()
	if l.Program != "" {
		return l.Program
	}
	return Binary(l.t)
}

// Build compiles one of the module's programs, named by its folder, and returns
// a path that any user can run. It does so once, however many tests ask.
func Build(t T, folder string) string {
	t.Helper()
	Need(t, "go")
	build, err := builder(Root(t), folder)
	if err != nil {
		t.Fatalf("make a folder for %s: %v", folder, err)
	}
	program, err := build()
	if err != nil {
		t.Fatalf("build %s: %v", folder, err)
	}
	return program
}

// builder returns the function that compiles a program once. That runs outside the
// lock, or every command of every running test would wait for the compiler.
func builder(root, folder string) (func() (string, error), error) {
	built.Lock()
	defer built.Unlock()
	if built.dir == "" {
		dir, err := os.MkdirTemp("", "lab-bin")
		if err != nil {
			return nil, err
		}
		built.dir, built.programs = dir, map[string]func() (string, error){}
		if err := os.Chmod(dir, 0o755); err != nil {
			return nil, err
		}
		dependOn(root)
	}
	if built.programs[folder] == nil {
		program := filepath.Join(built.dir, path.Base(folder))
		built.programs[folder] = sync.OnceValues(func() (string, error) { return program, compile(folder, program) })
	}
	return built.programs[folder], nil
}

// compile sets no flag that changes the code, so it shares the cache of a plain "go build".
func compile(folder, program string) error {
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", program, path.Join(module, folder)).CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return nil
}

// dependOn lists the source folders. "go test" notes what a test lists, and
// would otherwise repeat a cached verdict after the daemon has changed.
func dependOn(root string) {
	_ = filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return filepath.SkipDir
		}
		return err
	})
}

var listRoot = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module).Output()
})

// Root returns the top folder of the checkout.
func Root(t T) string {
	t.Helper()
	output, err := listRoot()
	if err != nil {
		t.Fatalf("find the source of %s: %v; run this inside its checkout", module, err)
	}
	return strings.TrimSpace(string(output))
}

// RemoveBuilds deletes what [Build] has compiled.
func RemoveBuilds() {
	built.Lock()
	defer built.Unlock()
	_ = os.RemoveAll(built.dir)
	built.dir, built.programs = "", nil
}
