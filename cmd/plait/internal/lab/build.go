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
	"strconv"
	"strings"
	"sync"
	"testing"
)

const module = "github.com/plait-mesh/plait"

// parallelTests exceeds the cores of a small machine because these tests mostly wait.
const parallelTests = "6"

// target is a program, and the folder of the module that builds it.
type target struct{ source, program string }

// built holds the programs that this process has compiled.
var built struct {
	sync.Mutex
	dir      string
	programs map[target]func() (string, error)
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

func (n *Node) binary() string {
	n.lab.t.Helper()
	if n.Program != "" {
		return n.Program
	}
	return n.lab.binary()
}

// Build compiles one of the module's programs, named by its folder, and returns
// a path that any user can run. It does so once, however many tests ask.
func Build(t T, folder string) string {
	t.Helper()
	return BuildIn(t, Root(t), path.Join(module, folder))
}

// BuildIn is [Build] for the module in another folder. The program is an import
// path, or a Go file from anywhere, whose imports that module then supplies.
func BuildIn(t T, source, program string) string {
	t.Helper()
	Need(t, "go")
	build, err := builder(Root(t), target{source, program})
	if err != nil {
		t.Fatalf("make a folder for %s: %v", program, err)
	}
	binary, err := build()
	if err != nil {
		t.Fatalf("build %s in %s: %v", program, source, err)
	}
	return binary
}

// builder returns the function that compiles a program once. That runs outside the
// lock, or every command of every running test would wait for the compiler.
func builder(root string, what target) (func() (string, error), error) {
	built.Lock()
	defer built.Unlock()
	if built.dir == "" {
		dir, err := os.MkdirTemp("", "lab-bin")
		if err != nil {
			return nil, err
		}
		built.dir, built.programs = dir, map[target]func() (string, error){}
		if err := os.Chmod(dir, 0o755); err != nil {
			return nil, err
		}
		dependOn(root)
	}
	if built.programs[what] == nil {
		name := strings.TrimSuffix(path.Base(what.program), ".go")
		binary := filepath.Join(built.dir, strconv.Itoa(len(built.programs)), name)
		built.programs[what] = sync.OnceValues(func() (string, error) { return binary, what.compile(binary) })
	}
	return built.programs[what], nil
}

// compile sets no flag that changes the code, so it shares the cache of a plain "go build".
func (what target) compile(binary string) error {
	build := exec.Command("go", "build", "-C", what.source, "-buildvcs=false", "-o", binary, what.program)
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return os.Chmod(filepath.Dir(binary), 0o755)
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
