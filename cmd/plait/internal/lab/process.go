//go:build linux

package lab

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// commandLimit leaves room for a command that compiles something.
	commandLimit = 5 * time.Minute
	shownLines   = 60
)

// NobodyID is the user and group that [AsNobody] changes to.
const NobodyID = 65534

// AsNobody returns a prefix for a command line that runs the rest as an
// unprivileged user with the given capabilities, such as "net_admin".
func AsNobody(capabilities ...string) []string { return asUser(NobodyID, capabilities...) }

func asUser(user int, capabilities ...string) []string {
	id := strconv.Itoa(user)
	prefix := []string{"setpriv", "--reuid", id, "--regid", id, "--clear-groups", "--pdeathsig", "keep"}
	if len(capabilities) > 0 {
		added := "+" + strings.Join(capabilities, ",+")
		prefix = append(prefix, "--inh-caps", added, "--ambient-caps", added)
	}
	return prefix
}

// Promptly returns a prefix for a command line that runs the rest ahead of the
// machine's other work.
func Promptly() []string { return []string{"nice", "-n", "-10"} }

// Process is a program on a host. It is killed when the test ends.
type Process struct {
	lab            *Lab
	title          string
	cmd            *exec.Cmd
	stdout, stderr string
	done           chan struct{}
}

// Result is what a finished program left behind.
type Result struct {
	// Code is the exit code, or -1 after a fatal signal.
	Code           int
	Stdout, Stderr string
}

func (r Result) String() string {
	return strings.TrimSpace(fmt.Sprintf("exit code %d\n%s%s", r.Code, r.Stdout, r.Stderr))
}

// Run runs a command in the lab's folder, and returns what it printed on
// stdout. It fails the test if the command fails.
func (h *Host) Run(command ...string) string {
	h.lab.t.Helper()
	result := h.Try(command...)
	if result.Code != 0 {
		h.lab.t.Fatalf("%s: %s: %v", h.Name, strings.Join(command, " "), result)
	}
	return result.Stdout
}

// Try is [Host.Run] for a command that may fail.
func (h *Host) Try(command ...string) Result {
	h.lab.t.Helper()
	p := h.launch(nil, command)
	defer p.remove()
	return p.WaitFor(commandLimit)
}

// Spawn starts a command in the background, with an input that stays open and
// silent. Put "env" in front to set variables.
func (h *Host) Spawn(command ...string) *Process {
	h.lab.t.Helper()
	return h.spawn(command)
}

// spawn is [Host.Spawn] for a command that inherits files, from descriptor 3 on.
func (h *Host) spawn(command []string, files ...*os.File) *Process {
	h.lab.t.Helper()
	stdin, silence, err := os.Pipe()
	h.lab.Check(err, "make a pipe")
	defer stdin.Close()
	p := h.launch(stdin, command, files...)
	h.lab.t.Cleanup(func() {
		defer silence.Close()
		defer p.remove()
		if h.lab.t.Failed() {
			h.lab.t.Logf("── %s\n%s", p.title, excerpt(p.Log()))
		}
	})
	return p
}

func (h *Host) launch(stdin io.Reader, command []string, files ...*os.File) *Process {
	l := h.lab
	l.t.Helper()
	// A missing tool is a reason to skip, but a missing program of ours is a failure.
	if !filepath.IsAbs(command[0]) {
		Need(l.t, command[0])
	}
	p := &Process{
		lab:    l,
		title:  h.Name + ": " + strings.Join(command, " "),
		cmd:    exec.Command(command[0], command[1:]...),
		stdout: l.scratch("stdout"),
		stderr: l.scratch("stderr"),
		done:   make(chan struct{}),
	}
	// Files, unlike pipes, neither stall the process nor wait for its children.
	stdout, err := os.Create(p.stdout)
	l.Check(err, p.title)
	defer stdout.Close()
	stderr, err := os.Create(p.stderr)
	l.Check(err, p.title)
	defer stderr.Close()
	p.cmd.Dir, p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = l.Dir, stdin, stdout, stderr
	p.cmd.ExtraFiles = files
	// These could name the machine's own buses.
	p.cmd.Env = slices.DeleteFunc(p.cmd.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "DBUS_") })
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	l.Check(h.enter(p.cmd.Start), p.title)
	go func() {
		defer close(p.done)
		_ = p.cmd.Wait()
	}()
	return p
}

// remove ends the process with its children, and deletes its output.
func (p *Process) remove() {
	if p.Running() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL)
		<-p.done
	}
	_ = os.Remove(p.stdout)
	_ = os.Remove(p.stderr)
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Signal sends a signal to the process, but not to its children.
func (p *Process) Signal(signal syscall.Signal) {
	p.lab.t.Helper()
	p.lab.Check(p.cmd.Process.Signal(signal), fmt.Sprintf("send %q to %s", signal, p.title))
}

// Freeze suspends the process until [Process.Thaw].
func (p *Process) Freeze() { p.lab.t.Helper(); p.Signal(syscall.SIGSTOP) }

// Thaw lets a frozen process run on.
func (p *Process) Thaw() { p.lab.t.Helper(); p.Signal(syscall.SIGCONT) }

// Kill ends the process without warning, and waits until it has gone.
func (p *Process) Kill() {
	p.lab.t.Helper()
	p.Signal(syscall.SIGKILL)
	p.Wait()
}

// Stop asks the process to end, and waits until it has.
func (p *Process) Stop() Result {
	p.lab.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait waits for the process to exit by itself.
func (p *Process) Wait() Result {
	p.lab.t.Helper()
	return p.WaitFor(Patience)
}

// WaitFor is [Process.Wait] with its own limit.
func (p *Process) WaitFor(limit time.Duration) Result {
	p.lab.t.Helper()
	select {
	case <-p.done:
	case <-time.After(limit):
		p.lab.t.Fatalf("%s is still running after %v\n%s", p.title, limit, excerpt(p.Log()))
	}
	return Result{p.cmd.ProcessState.ExitCode(), p.lab.ReadFile(p.stdout), p.lab.ReadFile(p.stderr)}
}

// Log returns what the process has printed so far: stdout, then stderr.
func (p *Process) Log() string {
	p.lab.t.Helper()
	return p.lab.ReadFile(p.stdout) + p.lab.ReadFile(p.stderr)
}

// AwaitLog waits until the process has printed some text.
func (p *Process) AwaitLog(text string) {
	p.lab.t.Helper()
	p.lab.Wait(fmt.Sprintf("%s prints %q", p.title, text), func() bool {
		running := p.Running()
		found := strings.Contains(p.Log(), text)
		if !found && !running {
			p.lab.t.Fatalf("%s ended without printing %q", p.title, text)
		}
		return found
	})
}

// Usage is what a process has consumed.
type Usage struct {
	// Memory and PeakMemory are resident bytes.
	Memory, PeakMemory int
	Descriptors        int
	// CPU is the time that its living threads have run.
	CPU time.Duration
}

// Usage measures a running process, without its children.
func (p *Process) Usage() Usage {
	p.lab.t.Helper()
	dir := fmt.Sprintf("/proc/%d/", p.PID())
	var usage Usage
	for line := range strings.Lines(p.lab.ReadFile(dir + "status")) {
		var kibibytes int
		if _, err := fmt.Sscanf(line, "VmRSS: %d", &kibibytes); err == nil {
			usage.Memory = kibibytes << 10
		} else if _, err := fmt.Sscanf(line, "VmHWM: %d", &kibibytes); err == nil {
			usage.PeakMemory = kibibytes << 10
		}
	}
	descriptors, err := os.ReadDir(dir + "fd")
	p.lab.Check(err, "list the descriptors of "+p.title)
	usage.Descriptors = len(descriptors)
	threads, _ := filepath.Glob(dir + "task/*/schedstat")
	for _, thread := range threads {
		var ran time.Duration
		if content, err := os.ReadFile(thread); err == nil {
			_, _ = fmt.Sscan(string(content), &ran)
		}
		usage.CPU += ran
	}
	return usage
}

// crash matches the start of the Go runtime's report of a fault.
var crash = regexp.MustCompile(`(?m)^(panic: |fatal error: |WARNING: DATA RACE)`)

// excerpt returns the lines of a log that follow its first crash, or else its last lines.
func excerpt(log string) string {
	if at := crash.FindStringIndex(log); at != nil {
		lines := slices.Collect(strings.Lines(log[at[0]:]))
		return strings.Join(lines[:min(len(lines), shownLines)], "")
	}
	lines := slices.Collect(strings.Lines(log))
	return strings.Join(lines[max(len(lines)-shownLines, 0):], "")
}
