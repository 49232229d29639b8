package configwatch

import (
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
)

// folder is a config folder with plait.hcl in it, and a node that reads that file.
type folder struct {
	*testing.T
	dir     string
	watcher *Watcher
	loads   chan string
	// reading, if set, runs once in the middle of a reload.
	reading atomic.Pointer[func()]
}

const missing = "(missing)"

func newFolder(t *testing.T) *folder {
	t.Parallel()
	f := &folder{T: t, dir: t.TempDir(), loads: make(chan string, 16)}
	f.write("plait.hcl", "first")
	return f
}

func (f *folder) path(name string) string { return filepath.Join(f.dir, name) }

func (f *folder) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *folder) write(name, text string) {
	f.Helper()
	f.must(os.MkdirAll(filepath.Dir(f.path(name)), 0o700))
	f.must(os.WriteFile(f.path(name), []byte(text), 0o600))
}

// watch follows a path. between runs after the first look, and before the start.
func (f *folder) watch(path string, between ...func()) {
	log := slog.New(slog.DiscardHandler)
	f.watcher = New(func() []string { return []string{f.path(path)} }, func(unchanged func() bool) {
		text, err := os.ReadFile(f.path("plait.hcl"))
		if meddle := f.reading.Swap(nil); meddle != nil {
			(*meddle)()
		}
		switch {
		case !unchanged():
		case err != nil:
			f.loads <- missing
		default:
			f.watcher.Loaded()
			f.loads <- string(text)
		}
	}, log)
	for _, step := range between {
		step()
	}
	tree := actor.NewTree("node", log)
	f.watcher.Start(tree.Root)
	f.Cleanup(tree.Root.Stop)
	f.Cleanup(f.watcher.Close)
}

func (f *folder) loadsNext(want string) {
	f.Helper()
	select {
	case got := <-f.loads:
		if got != want {
			f.Fatalf("loaded %q, want %q", got, want)
		}
	case <-time.After(30 * time.Second):
		f.Fatalf("%q was not loaded", want)
	}
}

func (f *folder) loadsNothing() {
	f.Helper()
	select {
	case got := <-f.loads:
		f.Fatalf("loaded %q", got)
	case <-time.After(2 * rest):
	}
}

func TestRenamesOverTheFile(t *testing.T) {
	f := newFolder(t)
	f.watch("plait.hcl")
	for _, text := range []string{"other", "third"} {
		f.write("plait.hcl.new", text)
		f.must(os.Rename(f.path("plait.hcl.new"), f.path("plait.hcl")))
		f.loadsNext(text)
	}
}

func TestOnlyConfigFilesOfAFolderCount(t *testing.T) {
	f := newFolder(t)
	f.watch(".")
	f.write(".plait.hcl", "an editor's")
	f.write("#plait.hcl", "another's")
	f.write("plait.log", "a line")
	f.loadsNothing()
	f.write("MORE.HCL", "more")
	f.loadsNext("first")
	f.must(os.Remove(f.path("MORE.HCL")))
	f.loadsNext("first")
}

func TestHalfWrittenFileWaitsForItsWriter(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells whether a file is open for writing")
	}
	f := newFolder(t)
	f.watch("plait.hcl")
	file, err := os.Create(f.path("plait.hcl"))
	f.must(err)
	for _, half := range []string{"one half", " and the other"} {
		_, err = file.WriteString(half)
		f.must(err)
		f.loadsNothing()
	}
	f.must(file.Close())
	f.loadsNext("one half and the other")
}

func TestEmptiedFileWaits(t *testing.T) {
	f := newFolder(t)
	f.watch("plait.hcl")
	f.write("plait.hcl", "")
	f.loadsNothing()
	f.must(os.Remove(f.path("plait.hcl")))
	f.loadsNext(missing)
	f.write("plait.hcl", "")
	f.loadsNothing()
	f.write("plait.hcl", "back")
	f.loadsNext("back")
}

func TestFileEmptiedOnPurposeHoldsNothingUp(t *testing.T) {
	f := newFolder(t)
	f.write("more.hcl", "more")
	f.watch(".", func() {
		f.write("more.hcl", "")
		f.watcher.Loaded()
		f.write("plait.hcl", "second")
	})
	f.loadsNext("second")
}

func TestEditDuringAReloadStartsItAgain(t *testing.T) {
	f := newFolder(t)
	meddle := func() { _ = os.WriteFile(f.path("plait.hcl"), []byte("the last"), 0o600) }
	f.reading.Store(&meddle)
	f.watch("plait.hcl", func() { f.write("plait.hcl", "second") })
	f.loadsNext("the last")
}

func TestKubernetesSwap(t *testing.T) {
	f := newFolder(t)
	swap := func(version string) {
		f.write(".."+version+"/plait.hcl", version)
		f.must(os.Symlink(".."+version, f.path("..data_tmp")))
		f.must(os.Rename(f.path("..data_tmp"), f.path("..data")))
	}
	swap("1")
	f.must(os.Remove(f.path("plait.hcl")))
	f.must(os.Symlink("..data/plait.hcl", f.path("plait.hcl")))
	f.watch(".")
	for _, step := range [][2]string{{"1", "2"}, {"2", "3"}} {
		swap(step[1])
		f.must(os.RemoveAll(f.path(".." + step[0])))
		f.loadsNext(step[1])
	}
}
