package host

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// drainTime is how long a dead plugin's output may take to end. It runs out
// only if a descendant has left the process group and holds the pipes open.
const drainTime = 250 * time.Millisecond

// child is a plugin's operating-system process. It is go-plugin's runner, and
// shows go-plugin nothing of the plugin's output but a checked handshake.
type child struct {
	program     *Program
	stage       stage
	environment []string // go-plugin's part

	staged   sync.Mutex // held while the stage is dialled or removed
	unstaged bool

	// ctx ends when the child must die. Its cause says why.
	ctx  context.Context
	kill context.CancelCauseFunc

	pid       int
	handshake *io.PipeReader
	words     exitLine
	exited    chan struct{} // closed once the group is dead and its output read
	exit      error         // how it ended; set before exited closes
}

var errExited = errors.New("exited")

// Start returns once the process runs.
func (c *child) Start(context.Context) error {
	p := c.program
	p.mu.RLock()
	defer p.mu.RUnlock()
	if p.closed {
		return errors.New("its program is closed")
	}
	cmd, err := p.prepare(c.stage, c.environment)
	if err != nil {
		return fmt.Errorf("prepare its temporary folder: %w", err)
	}
	if cmd.SysProcAttr, err = isolate(p.user); err != nil {
		return err
	}
	if p.user.other() {
		if err := os.Chown(c.stage.sockets(), p.user.uid, p.user.gid); err != nil {
			return c.explain(err)
		}
	}
	started := make(chan error)
	go func() {
		// The thread is never unlocked, and ends with this goroutine: see confine.
		runtime.LockOSThread()
		stdout, stderr, err := c.spawn(cmd)
		if err != nil {
			started <- c.explain(err)
			return
		}
		var handshake *io.PipeWriter
		c.handshake, handshake = io.Pipe()
		c.pid = cmd.Process.Pid
		cut, err := killWithParent(c.pid)
		if err != nil {
			cut = func() {}
			c.kill(err)
		}
		started <- nil
		c.supervise(cmd, sync.OnceFunc(cut), stdout, stderr, handshake)
	}()
	return <-started
}

// spawn starts cmd from the calling thread, and returns its output.
func (c *child) spawn(cmd *exec.Cmd) (stdout, stderr *os.File, err error) {
	stdin, inErr := os.Open(os.DevNull)
	stdout, childOut, outErr := os.Pipe()
	stderr, childErr, errErr := os.Pipe()
	defer func() {
		stdin.Close()
		childOut.Close()
		childErr.Close()
		if err != nil {
			stdout.Close()
			stderr.Close()
		}
	}()
	if err = errors.Join(inErr, outErr, errErr, confine(cmd.SysProcAttr)); err != nil {
		return stdout, stderr, err
	}
	if len(c.program.command.interpreter) == 0 {
		release, err := link(c.program.image, cmd.Path, stdin, childOut, childErr)
		if err != nil {
			return stdout, stderr, err
		}
		defer release()
	}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, childOut, childErr
	return stdout, stderr, cmd.Start()
}

// supervise reads the process's output, kills it on request, and cleans up after it.
func (c *child) supervise(cmd *exec.Cmd, cut func(), stdout, stderr *os.File, handshake *io.PipeWriter) {
	var readers sync.WaitGroup
	readers.Go(func() { readLines(stderr, c.print) })
	readers.Go(func() { c.readStdout(stdout, handshake) })
	stop := context.AfterFunc(c.ctx, func() {
		_ = cmd.Process.Kill()
		cut()
	})
	waitErr := cmd.Wait()
	stop()
	killGroup(c.pid)
	cut()
	deadline := time.Now().Add(c.program.drainTime)
	_, _ = stdout.SetReadDeadline(deadline), stderr.SetReadDeadline(deadline)
	readers.Wait()
	stdout.Close()
	stderr.Close()

	if waitErr == nil {
		waitErr = errors.New("exit status 0")
	}
	c.exit = fmt.Errorf("it %w (%w)", errExited, waitErr)
	c.kill(c.exit)
	handshake.Close()
	close(c.exited)
}

// readStdout logs every line but the handshake, so that a stray print does no harm.
func (c *child) readStdout(stdout io.Reader, handshake io.Writer) {
	greeted := false
	readLines(stdout, func(line []byte) {
		if greeted || !handshakeLine.Match(line) {
			c.print(line)
			return
		}
		greeted = true
		checked, err := checkHandshake(string(line), c.stage, c.program.user)
		if err != nil {
			c.kill(err)
			return
		}
		_, _ = io.WriteString(handshake, checked)
	})
}

// print logs a line. Where it names the staged script, as a traceback does, it
// is made to name the author's file.
func (c *child) print(line []byte) {
	if staged := []byte(c.stage.code()); bytes.Contains(line, staged) {
		line = bytes.ReplaceAll(line, staged, []byte(filepath.Dir(c.program.command.file)))
	}
	c.words.add(line, c.program.log.add(line))
}

// explain says what to change when the process could not be created.
func (c *child) explain(err error) error {
	command, user := c.program.command, c.program.user
	errno, _ := errors.AsType[syscall.Errno](err)
	program := command.file
	if len(command.interpreter) > 0 {
		program = command.interpreter[0]
		if advice := user.advice(program); errno == syscall.EACCES && advice != "" {
			return errors.New(advice)
		}
	}
	switch {
	case errno == syscall.ENOEXEC:
		return fmt.Errorf("%s is no program for this machine (%s/%s), nor a script with a \"#!\" line", program, runtime.GOOS, runtime.GOARCH)
	case errno == syscall.ENOENT:
		return fmt.Errorf("cannot run %s: it, its dynamic loader or the folder %s does not exist", program, command.dir)
	case user.other() && (errno == syscall.EPERM || errno == syscall.EINVAL):
		return fmt.Errorf("cannot become user %s (%w); give Plait CAP_SETUID, CAP_SETGID and CAP_CHOWN, or set the plugin's user to root", user.name, errno)
	}
	return fmt.Errorf("cannot run %s: %w", program, err)
}

func (c *child) Wait(context.Context) error {
	<-c.exited
	return c.exit
}

func (c *child) Kill(context.Context) error {
	c.kill(errors.New("go-plugin refused its handshake"))
	return nil
}

func (c *child) ID() string {
	if c.pid == 0 {
		return ""
	}
	return strconv.Itoa(c.pid)
}

func (c *child) Name() string                  { return c.program.label }
func (c *child) Stdout() io.ReadCloser         { return c.handshake }
func (*child) Stderr() io.ReadCloser           { return io.NopCloser(strings.NewReader("")) }
func (*child) Diagnose(context.Context) string { return "" }

func (*child) PluginToHost(network, address string) (string, string, error) {
	return network, address, nil
}

func (*child) HostToPlugin(network, address string) (string, string, error) {
	return network, address, nil
}
