//go:build linux

package host

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// patience stands in for the deadlines in tests that are not about them.
const patience = time.Minute

// fake returns options that run the test binary as a plugin: see TestMain.
func fake(args ...string) Options {
	self, _ := os.Executable()
	return Options{Name: "mine", Command: append([]string{self}, args...)}
}

func load(t testing.TB, o Options) *Program {
	t.Helper()
	program, err := Load(o)
	if err != nil {
		t.Fatal(err)
	}
	program.startTimeout, program.callTimeout, program.drainTime = patience, patience, patience/6
	t.Cleanup(func() { program.Close() })
	return program
}

func start(t testing.TB, program *Program) *Process {
	t.Helper()
	process, err := program.Start(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { process.Close() })
	return process
}

// tell starts the main instance afresh, and gives it a message.
func tell(process *Process, text string) error {
	_, err := process.Handle([]routing.Timed{{Event: routing.Start{Self: 1}}, {Event: routing.Message{Data: []byte(text)}}})
	return err
}

// write makes an executable file in dir, and returns its path.
func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o755); err != nil {
		t.Fatal(err)
	}
	return path
}

// folder makes a folder with the given mode, in a place that any user can reach.
func folder(t *testing.T, mode os.FileMode) string {
	t.Helper()
	dir, err := os.MkdirTemp("/tmp", "plait-test")
	if err == nil {
		t.Cleanup(func() { os.RemoveAll(dir) })
		err = os.Chmod(dir, mode)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// copySelf puts the test binary in dir, as "plugin".
func copySelf(t *testing.T, dir string) string {
	t.Helper()
	self, _ := os.Executable()
	path := filepath.Join(dir, "plugin")
	if output, err := exec.Command("install", self, path).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return path
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error: %v\nwant it to say: %s", err, part)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience / 3); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// ending waits for a process to end by itself, and returns why it did.
func ending(t *testing.T, process *Process) error {
	t.Helper()
	select {
	case <-process.Done():
	case <-time.After(patience):
		t.Fatalf("process %d has not ended; its state is %s", process.PID(), state(process.PID()))
	}
	return process.Err()
}

// state returns a process's state letter, with "Z" for one that is gone too.
func state(pid int) string {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil || len(stat) == 0 {
		return "Z"
	}
	return string(bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])[0])
}

func need(t *testing.T, have bool, what string) {
	t.Helper()
	if !have && os.Getenv("CI") == "true" {
		t.Fatal("needs", what)
	}
	if !have {
		t.Skip("needs", what)
	}
}

// logbook collects a log.
type logbook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logbook) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *logbook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logbook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func (l *logbook) await(t *testing.T, text string) {
	t.Helper()
	eventually(t, "the log says "+text, func() bool { return strings.Contains(l.String(), text) })
}
