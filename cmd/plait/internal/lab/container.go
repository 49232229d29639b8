//go:build linux

package lab

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// powerOff is SIGRTMIN+4, at which systemd stops every unit and ends.
const powerOff = syscall.Signal(38)

// Container is a Debian system that systemd runs, on the network of a [Host]. It has a
// bus and a systemd-resolved of its own, and no Plait until a test installs it.
type Container struct {
	// Node asks the daemon that the packaged unit runs. Its Run and Try start this
	// machine's programs on the container's network; [Container.Shell] starts the container's.
	*Node

	root, cgroup string
	nspawn       *Process
	// enter is a script that runs its arguments inside.
	enter string
	init  int
}

// Container adds a host, and boots a fresh system on it.
func (l *Lab) Container(name string) *Container {
	l.t.Helper()
	Need(l.t, "systemd-nspawn", "debootstrap", "apt-get", "nsenter")
	base, err := debianRoot()
	l.Check(err, "make a Debian system")
	c := &Container{
		Node: &Node{Host: l.Host(name), Dir: "/etc/plait", Program: l.scratch("plait"), lab: l},
		root: l.scratch("root"), enter: l.scratch("enter"), cgroup: l.newCgroup(name),
	}
	changes, work := l.scratch("changes"), l.scratch("work")
	c.Do("mount its files", func() error {
		return errors.Join(os.Mkdir(c.root, 0o755), os.Mkdir(changes, 0o755), os.Mkdir(work, 0o755),
			unix.Mount("overlay", c.root, "overlay", 0, fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", base, changes, work)))
	})
	// Nothing in it may look for a name server, a mirror or a neighbour that the test has not set up.
	c.Run("sh", "-ec", `cd "$0"
		mkdir -p etc/systemd/resolved.conf.d
		printf '[Resolve]\nFallbackDNS=\nLLMNR=no\nMulticastDNS=no\n' >etc/systemd/resolved.conf.d/lab.conf
		ln -sf ../run/systemd/resolve/stub-resolv.conf etc/resolv.conf
		rm -rf etc/apt/sources.list var/lib/apt/lists/*_* etc/systemd/system/timers.target.wants
		echo "$1" >etc/hostname`, c.root, name)
	l.writeScript(c.Program, fmt.Sprintf(`exec %s plait "$@"`, c.enter))
	c.Boot()
	return c
}

func (l *Lab) writeScript(path, line string) {
	l.t.Helper()
	// No child may be forked while the file is open, or it would be too busy to run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	l.Check(os.WriteFile(path, []byte("#!/bin/sh\n"+line+"\n"), 0o755), "write "+path)
}

// newCgroup makes a control group beneath this process's, since two systemds in one
// would end each other's processes. Whatever is in it ends with the test.
func (l *Lab) newCgroup(name string) string {
	l.t.Helper()
	// On a machine with both versions of cgroups, nspawn copies its groups into the older hierarchy.
	const unified, older = "/sys/fs/cgroup/unified", "/sys/fs/cgroup/systemd"
	hierarchy := unified
	if !exists(unified) {
		hierarchy = filepath.Dir(unified)
	}
	_, own, _ := strings.Cut(l.ReadFile("/proc/self/cgroup"), "0::")
	cgroup, err := os.MkdirTemp(filepath.Join(hierarchy, strings.TrimSpace(own)), "plait-lab-"+name)
	if err != nil {
		Unavailable(l.t, fmt.Sprintf("cannot make a control group: %v", err))
	}
	l.t.Cleanup(func() {
		l.Check(os.WriteFile(cgroup+"/cgroup.kill", []byte("1"), 0), "empty "+cgroup)
		l.Wait(cgroup+" is removed", func() bool { return removeCgroup(cgroup) && removeCgroup(strings.Replace(cgroup, unified, older, 1)) })
	})
	return cgroup
}

func removeCgroup(cgroup string) bool {
	var groups []string
	_ = filepath.WalkDir(cgroup, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			groups = append(groups, path)
		}
		return err
	})
	for _, group := range slices.Backward(groups) {
		_ = os.Remove(group)
	}
	return !exists(cgroup)
}

// Boot starts a container that is off, and returns once its units have started.
func (c *Container) Boot() {
	l := c.lab
	l.t.Helper()
	cgroup, err := os.MkdirTemp(c.cgroup, "boot")
	l.Check(err, "make a control group")
	l.Check(os.Chmod(cgroup, 0o755), "open "+cgroup)
	c.nspawn = c.Spawn("sh", "-c", `echo $$ >"$0/cgroup.procs" && exec "$@"`, cgroup,
		"env", "SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1", "SYSTEMD_NSPAWN_API_VFS_WRITABLE=network",
		"systemd-nspawn", "--quiet", "--boot", "--directory", c.root, "--machine", c.Name,
		fmt.Sprintf("--network-namespace-path=/proc/%d/ns/net", c.thread),
		"--capability=CAP_NET_ADMIN", "--register=no", "--keep-unit", "--resolv-conf=off", "--link-journal=no", "--console=passive")
	c.nspawn.title = c.Name + "'s systemd-nspawn"
	l.Wait(c.Name+" has a systemd", func() bool {
		if !c.nspawn.Running() {
			l.t.Fatalf("%s did not boot: %v", c.Name, c.nspawn.Wait())
		}
		pids, _ := os.ReadFile(cgroup + "/payload/init.scope/cgroup.procs")
		_, err := fmt.Sscan(string(pids), &c.init)
		return err == nil && exists(c.Path("/run/systemd/private"))
	})
	l.writeScript(c.enter, fmt.Sprintf(`exec nsenter --all --target %d env -i -C /root HOME=/root PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive "$@"`, c.init))
	nspawn := c.nspawn
	l.t.Cleanup(func() {
		if l.t.Failed() && nspawn.Running() {
			l.t.Logf("── %s's journal\n%s", c.Name, excerpt(c.Journal()))
		}
	})
	c.TryShell("systemctl is-system-running --wait")
}

// PowerOff shuts the container down in order. Unlike a machine's, its network lasts.
func (c *Container) PowerOff() {
	c.lab.t.Helper()
	c.lab.Check(syscall.Kill(c.init, powerOff), "power off "+c.Name)
	c.nspawn.Wait()
}

// Shell runs a script as root in the container's /root, and returns all that it
// printed. It fails the test if a command fails.
func (c *Container) Shell(script string) string {
	c.lab.t.Helper()
	result := c.TryShell(script)
	if result.Code != 0 {
		c.lab.t.Fatalf("%s: %s: %v", c.Name, script, result)
	}
	return result.Stdout
}

// TryShell is [Container.Shell] for a script that may fail.
func (c *Container) TryShell(script string) Result {
	c.lab.t.Helper()
	return c.Try(c.enter, "sh", "-ec", "exec 2>&1\n"+script)
}

// Path returns where a test finds one of the container's files, named by its absolute path.
func (c *Container) Path(file string) string { return fmt.Sprintf("/proc/%d/root%s", c.init, file) }

// WriteFile puts a file in the container, with the folders above it.
func (c *Container) WriteFile(file, content string) {
	c.lab.t.Helper()
	path := c.Path(file)
	c.lab.Check(errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)), "write "+file)
}

// Copy brings one of this machine's files or folders into the container's /root.
func (c *Container) Copy(path string) {
	c.lab.t.Helper()
	c.Run("cp", "-a", path, c.Path("/root/"))
}

// Configure replaces all of the node's config but the plait.hcl that it was given.
func (c *Container) Configure(lines ...string) {
	c.lab.t.Helper()
	c.WriteFile("/etc/plait/more.hcl", strings.Join(lines, "\n")+"\n")
}

// Property returns what systemd knows of the unit, such as its MainPID.
func (c *Container) Property(name string) string {
	c.lab.t.Helper()
	return strings.TrimSpace(c.Shell("systemctl show plait --value --property " + name))
}

// Journal returns the unit's log.
func (c *Container) Journal() string {
	c.lab.t.Helper()
	return c.Shell("journalctl --sync; journalctl --unit plait --output cat")
}
