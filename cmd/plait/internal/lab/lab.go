//go:build linux

package lab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// Patience is how long the lab waits for something that should take a moment.
// It is generous because a loaded machine must not fail a test.
const Patience = 30 * time.Second

const pollPeriod = 25 * time.Millisecond

// T is the part of [testing.T] that a lab needs. [Run] supplies one outside tests.
type T interface {
	Helper()
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
	Failed() bool
	Cleanup(func())
}

// Lab is one isolated network.
type Lab struct {
	// Dir is a folder that any user can enter. It is removed with the lab.
	Dir string
	// IPv6Only leaves IPv4 off the segments that are made while it is set.
	IPv6Only bool
	// Program, if set, is the plait binary to run instead of [Binary].
	Program string

	t        T
	segments []*Segment
	nodes    []*Node
	hasCA    bool
	serial   int
}

// New makes an empty lab that lasts until the test ends. Without root, it skips
// the test as [Unavailable] does.
func New(t T) *Lab {
	t.Helper()
	if os.Geteuid() != 0 {
		Unavailable(t, "network namespaces need root")
	}
	l := &Lab{t: t}
	// The name is short because a socket's path is limited to about 100 bytes.
	dir, err := os.MkdirTemp("", "lab")
	l.Check(err, "make the lab's folder")
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	l.Check(os.Chmod(dir, 0o755), "open the lab's folder")
	l.Dir = dir
	return l
}

// Unavailable skips a test that this machine cannot run. Under CI=true it fails
// the test instead, since there a skip would hide a broken set-up.
func Unavailable(t T, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s, and CI=true allows no skipping", reason)
	}
	t.Skipf("%s", reason)
}

// Need calls [Unavailable] unless every tool is on PATH.
func Need(t T, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			Unavailable(t, tool+" is not installed")
		}
	}
}

// Wait polls until done reports true, and returns how long that took. It fails
// the test after [Patience]. What completes the sentence "waiting until …".
func (l *Lab) Wait(what string, done func() bool) time.Duration {
	l.t.Helper()
	return l.WaitFor(Patience, what, done)
}

// WaitFor is [Lab.Wait] with its own limit.
func (l *Lab) WaitFor(limit time.Duration, what string, done func() bool) time.Duration {
	l.t.Helper()
	start := time.Now()
	// Only a look that began past the limit can fail, however long the one before took.
	for waited := time.Duration(0); !done(); waited = time.Since(start) {
		if waited > limit {
			l.t.Fatalf("gave up after %v of waiting until %s", limit, what)
		}
		// Many conditions run a command, so a long wait asks less often.
		time.Sleep(min(pollPeriod+waited/20, time.Second))
	}
	return time.Since(start).Round(time.Millisecond)
}

// Hold fails the test if holds reports false at any time in the next period.
func (l *Lab) Hold(period time.Duration, what string, holds func() bool) {
	l.t.Helper()
	for start := time.Now(); time.Since(start) < period; time.Sleep(max(period/30, pollPeriod)) {
		if !holds() {
			l.t.Fatalf("after %v it is no longer so that %s", time.Since(start).Round(time.Millisecond), what)
		}
	}
}

// Path returns the path of a file in the lab's folder.
func (l *Lab) Path(elements ...string) string {
	return filepath.Join(append([]string{l.Dir}, elements...)...)
}

// WriteFile replaces a file in one step, as a careful editor does.
func (l *Lab) WriteFile(path, content string) {
	l.t.Helper()
	draft := l.scratch("draft")
	l.Check(os.WriteFile(draft, []byte(content), 0o644), "write "+path)
	l.Check(os.Rename(draft, path), "write "+path)
}

// ReadFile returns a file's content.
func (l *Lab) ReadFile(path string) string {
	l.t.Helper()
	content, err := os.ReadFile(path)
	l.Check(err, "read "+path)
	return string(content)
}

// scratch returns an unused path in the lab's folder.
func (l *Lab) scratch(kind string) string {
	l.serial++
	return l.Path(fmt.Sprintf(".%s%d", kind, l.serial))
}

// Check fails the test on an error, and says what was being done.
func (l *Lab) Check(err error, doing string) {
	l.t.Helper()
	if err != nil {
		l.t.Fatalf("%s: %v", doing, err)
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
