//go:build linux

package lab

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// BusSocket is where [Host.StartBus] listens, in the host's own /run.
	BusSocket = "/run/dbus/system_bus_socket"

	resolvConf  = "/run/resolv.conf" // what the host's /etc/resolv.conf links to
	resolvedDir = "/run/systemd/resolve"
	// resolvedID is the user "daemon". Resolved obeys its own user, which must
	// therefore not be that of [AsNobody].
	resolvedID = 1
)

// busConfig lets anyone do anything, and starts no service on demand.
const busConfig = `<busconfig>
  <type>system</type>
  <listen>unix:path=` + BusSocket + `</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow user="*"/>
    <allow own="*"/>
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
  </policy>
</busconfig>
`

// coverRun hides the machine's bus and resolver from the calling thread. It covers
// /etc/resolv.conf itself, since that may be a link into the /run that is hidden.
func coverRun() error {
	const link = "/run/.resolv.conf"
	if err := unix.Mount("tmpfs", "/run", "tmpfs", 0, "mode=755"); err != nil {
		return err
	}
	if err := os.Symlink(resolvConf, link); err != nil {
		return err
	}
	mount, err := unix.OpenTree(unix.AT_FDCWD, link, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_SYMLINK_NOFOLLOW)
	if err != nil {
		return err
	}
	defer unix.Close(mount)
	return unix.MoveMount(mount, "", unix.AT_FDCWD, "/etc/resolv.conf", unix.MOVE_MOUNT_F_EMPTY_PATH)
}

// WriteRun writes a file in the host's own /run, with the folders above it.
func (h *Host) WriteRun(name, content string) (path string) {
	h.lab.t.Helper()
	path = filepath.Join("/run", name)
	h.Do("write "+path, func() error {
		draft := path + ".new"
		return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(draft, []byte(content), 0o644), os.Rename(draft, path))
	})
	return path
}

// SetResolvConf replaces the host's /etc/resolv.conf. Go programs notice within 5 s.
func (h *Host) SetResolvConf(lines ...string) {
	h.lab.t.Helper()
	h.WriteRun(filepath.Base(resolvConf), strings.Join(lines, "\n")+"\n")
}

// StartBus gives the host a system bus, and returns once that listens. It may be
// called again after the bus has ended.
func (h *Host) StartBus() *Process {
	h.lab.t.Helper()
	bus := h.Spawn("dbus-daemon", "--nofork", "--nosyslog", "--print-address", "--config-file", h.WriteRun("dbus/lab.conf", busConfig))
	bus.AwaitLog("guid=")
	return bus
}

// StartResolved runs systemd-resolved on the host's bus, and points /etc/resolv.conf at
// it. It has no name server but what the settings, which are lines of resolved.conf,
// give it. Unlike one that systemd restarts, it remembers nothing of an earlier run.
//
// PLAIT_RESOLVED names a folder into which its package was unpacked, if it is not installed.
func (h *Host) StartResolved(settings ...string) *Process {
	h.lab.t.Helper()
	program := h.resolvedProgram("lib/systemd/systemd-resolved")
	h.WriteRun("systemd/resolved.conf.d/zz-lab.conf", "[Resolve]\nDNS=\nFallbackDNS=\nDomains=\nLLMNR=no\nMulticastDNS=no\n"+strings.Join(settings, "\n")+"\n")
	h.Do("make "+resolvedDir, func() error {
		return errors.Join(os.RemoveAll(resolvedDir), os.Mkdir(resolvedDir, 0o755), os.Chown(resolvedDir, resolvedID, resolvedID),
			os.Remove(resolvConf), os.Symlink(resolvedDir+"/stub-resolv.conf", resolvConf))
	})
	resolved := h.Spawn(slices.Concat(asUser(resolvedID, "setpcap", "net_bind_service", "net_raw"), program)...)
	resolved.title = h.Name + "'s systemd-resolved"
	h.lab.Wait(resolved.title+" answers", func() bool {
		if !resolved.Running() {
			h.lab.t.Fatalf("%s did not start: %v", resolved.title, resolved.Wait())
		}
		return h.Resolvectl("dns").Code == 0
	})
	return resolved
}

// Resolvectl runs resolvectl, as [Host.Try] does.
func (h *Host) Resolvectl(args ...string) Result {
	h.lab.t.Helper()
	return h.Try(append(h.resolvedProgram("bin/resolvectl"), args...)...)
}

// StartPolkit runs polkit on the host's bus, with resolved's actions and these rules for the administrator's.
func (h *Host) StartPolkit(rules string) *Process {
	h.lab.t.Helper()
	const program, actions = "/usr/lib/polkit-1/polkitd", "/usr/share/polkit-1/actions"
	Need(h.lab.t, program)
	h.Mount(filepath.Dir(h.WriteRun("polkit-rules/50-lab.rules", rules)), "/etc/polkit-1/rules.d")
	// The file names resolved's user, as the one who may ask about others.
	const file = "org.freedesktop.resolve1.policy"
	policy := strings.ReplaceAll(h.lab.ReadFile(filepath.Join(resolvedRoot(), actions, file)), "unix-user:systemd-resolve", "unix-user:"+strconv.Itoa(resolvedID))
	h.Mount(filepath.Dir(h.WriteRun("polkit-actions/"+file, policy)), actions)
	return h.Spawn(program)
}

func resolvedRoot() string { return cmp.Or(os.Getenv("PLAIT_RESOLVED"), "/") }

// resolvedProgram returns the command line of a program in resolved's package.
func (h *Host) resolvedProgram(name string) []string {
	h.lab.t.Helper()
	root := resolvedRoot()
	// Its private library must be of the very same version.
	libraries, _ := filepath.Glob(filepath.Join(root, "usr/lib/*/systemd"))
	for _, path := range []string{filepath.Join(root, "usr", name), filepath.Join(root, name)} {
		if exists(path) {
			return []string{"env", "LD_LIBRARY_PATH=" + strings.Join(libraries, ":"), "SYSTEMD_LOG_TARGET=console", path}
		}
	}
	Unavailable(h.lab.t, "systemd-resolved is neither installed, nor unpacked in PLAIT_RESOLVED")
	return nil
}

// Lookup returns the sorted addresses that the host's C library finds for a name.
func (h *Host) Lookup(name string) (addresses []netip.Addr) {
	h.lab.t.Helper()
	for line := range strings.Lines(h.Try("getent", "--no-addrconfig", "ahosts", name).Stdout) {
		first, _, _ := strings.Cut(line, " ")
		if address, err := netip.ParseAddr(first); err == nil {
			addresses = append(addresses, address)
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return slices.Compact(addresses)
}
