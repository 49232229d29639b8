//go:build linux

package host

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// wantStatus compares lines of a process's status file.
func wantStatus(t *testing.T, pid int, want map[string]string) {
	t.Helper()
	got := map[string]string{}
	for line := range strings.Lines(read(t, fmt.Sprintf("/proc/%d/status", pid))) {
		name, value, _ := strings.Cut(line, ":")
		got[name] = strings.Join(strings.Fields(value), " ")
	}
	for name, value := range want {
		if got[name] != value {
			t.Errorf("%s = %q, want %q", name, got[name], value)
		}
	}
}

// daemon runs a host in a process of its own, and returns it and its plugin's id.
func daemon(t *testing.T, self string, as *syscall.SysProcAttr, command ...string) (*exec.Cmd, int) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), self, append([]string{"daemon"}, command...)...)
	cmd.Dir, cmd.SysProcAttr, cmd.Stderr = "/", as, os.Stderr
	cmd.Env = []string{"TMPDIR=" + folder(t, 0o777)}
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	var pid int
	if _, err := fmt.Fscan(stdout, &pid); err != nil {
		t.Fatal(err)
	}
	return cmd, pid
}

const noCapabilities = "0000000000000000"

func TestAPluginInheritsNothing(t *testing.T) {
	need(t, os.Geteuid() == 0, "root")
	t.Setenv("SECRET", "1")
	secret := write(t, t.TempDir(), "secret", "")
	inheritable, err := syscall.Open(secret, syscall.O_RDONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer syscall.Close(inheritable)

	pid := start(t, load(t, fake("sdk"))).PID()
	var names []string
	for variable := range strings.SplitSeq(strings.TrimSuffix(read(t, fmt.Sprintf("/proc/%d/environ", pid)), "\x00"), "\x00") {
		name, _, _ := strings.Cut(variable, "=")
		names = append(names, name)
	}
	if names = slices.DeleteFunc(names, func(name string) bool { return strings.Contains(name, "PLUGIN") }); fmt.Sprint(names) != "[PATH LANG]" {
		t.Errorf("the environment has %v", names)
	}
	open, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, fd := range open {
		if target, _ := os.Readlink(fd); target == secret || strings.Contains(target, "memfd") {
			t.Errorf("%s is %s", fd, target)
		}
	}
	if stdin, _ := os.Readlink(open[0]); stdin != os.DevNull {
		t.Errorf("stdin is %s", stdin)
	}
}

func TestPrivilegesAreDropped(t *testing.T) {
	need(t, os.Geteuid() == 0, "root")
	self := copySelf(t, folder(t, 0o755))

	_, pid := daemon(t, self, &syscall.SysProcAttr{Credential: &syscall.Credential{Groups: []uint32{4, 27}}}, self, "sdk")
	const nobody = "65534 65534 65534 65534"
	wantStatus(t, pid, map[string]string{"Uid": nobody, "Gid": nobody, "Groups": "", "CapPrm": noCapabilities, "NoNewPrivs": "1"})

	service, pid := daemon(t, self, &syscall.SysProcAttr{
		Credential:  &syscall.Credential{Uid: 4242, Gid: 4242},
		AmbientCaps: []uintptr{unix.CAP_NET_ADMIN},
	}, self, "sdk")
	wantStatus(t, service.Process.Pid, map[string]string{"CapEff": "0000000000001000"})
	wantStatus(t, pid, map[string]string{"Uid": "4242 4242 4242 4242", "CapPrm": noCapabilities, "CapAmb": noCapabilities})

	options := fake("sdk")
	for user, uid := range map[string]string{"4243": "4243 4243 4243 4243", "root": "0 0 0 0"} {
		options.User = user
		wantStatus(t, start(t, load(t, options)).PID(), map[string]string{"Uid": uid})
	}
	options.User = "no-such-user"
	_, err := Load(options)
	wantError(t, err, `there is no user "no-such-user"`)
}

// wrapper returns a script whose child is the plugin.
func wrapper(t *testing.T) (script, self string) {
	dir := folder(t, 0o755)
	self = copySelf(t, dir)
	return write(t, dir, "wrapper", "#!/bin/sh\n"+self+" raw deaf &\nwait\n"), self
}

// family returns a wrapper and its child, both stopped.
func family(t *testing.T, leader int) []int {
	t.Helper()
	var child int
	if _, err := fmt.Sscan(read(t, fmt.Sprintf("/proc/%d/task/%[1]d/children", leader)), &child); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Kill(-leader, syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	eventually(t, "both are stopped", func() bool { return state(leader) == "T" && state(child) == "T" })
	return []int{leader, child}
}

func awaitDeath(t *testing.T, pids []int) {
	t.Helper()
	for _, pid := range pids {
		eventually(t, fmt.Sprint("process ", pid, " is dead"), func() bool { return state(pid) == "Z" })
	}
}

func TestCloseKillsTheWholeGroup(t *testing.T) {
	script, _ := wrapper(t)
	process := start(t, load(t, Options{Command: []string{script}}))
	pids := family(t, process.PID())
	process.Close()
	awaitDeath(t, pids)
}

func TestNoPluginOutlivesAKilledHost(t *testing.T) {
	script, self := wrapper(t)
	host, leader := daemon(t, self, nil, script)
	pids := family(t, leader)
	if err := host.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	awaitDeath(t, pids)
	if left, _ := os.ReadDir(strings.TrimPrefix(host.Env[0], "TMPDIR=")); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestAPluginOutlivesTheThreadThatAskedForIt(t *testing.T) {
	program := load(t, fake("sdk"))
	var process *Process
	var err error
	thread := make(chan int)
	var ask func()
	ask = func() {
		runtime.LockOSThread()
		if unix.Gettid() == os.Getpid() { // The main thread never ends.
			defer runtime.UnlockOSThread()
			go ask()
			<-t.Context().Done()
			return
		}
		process, err = program.Start(t.Context())
		thread <- unix.Gettid()
	}
	go ask()
	awaitDeath(t, []int{<-thread})
	if err != nil {
		t.Fatal(err)
	}
	defer process.Close()
	if err := tell(process, ""); err != nil {
		t.Error(err)
	}
}
