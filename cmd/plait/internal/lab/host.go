//go:build linux

package lab

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"
)

// Host is a machine: a network namespace with its own /run and /etc/hosts, and with
// a resolver on its own loopback, where a test may start one.
type Host struct {
	Name string

	lab *Lab
	// calls run on a thread that lives in the namespace. Sockets and children
	// take their namespace from the thread that makes them.
	calls     chan func()
	thread    int
	hostsFile string
	ports     int
}

// Machine is a [Host], or anything built on one.
type Machine interface{ host() *Host }

func (h *Host) host() *Host { return h }

// Host adds a host that has only its loopback interface.
func (l *Lab) Host(name string) *Host {
	l.t.Helper()
	h := &Host{Name: name, lab: l, calls: make(chan func()), hostsFile: l.scratch("hosts")}
	h.SetHosts("")

	entered := make(chan error)
	go func() {
		// The thread is never unlocked, so it ends with this goroutine.
		runtime.LockOSThread()
		h.thread = unix.Gettid()
		err := unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWNS)
		if err == nil {
			err = unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, "")
		}
		entered <- err
		for call := range h.calls {
			call()
		}
	}()
	l.t.Cleanup(func() { close(h.calls) })
	if err := <-entered; err != nil {
		Unavailable(l.t, fmt.Sprintf("cannot make a namespace: %v", err))
	}
	h.Mount(h.hostsFile, "/etc/hosts")
	h.Do("cover /run", coverRun)
	h.SetResolvConf("nameserver 127.0.0.1")
	h.Do("raise loopback", func() error { return netlink.LinkSetUp(device("lo")) })
	h.Sysctl("net.ipv4.ping_group_range", "0 65535")
	return h
}

// Do calls f inside the host, and fails the test if it fails. Sockets that f
// opens stay in the host, but goroutines that it starts run outside.
func (h *Host) Do(doing string, f func() error) {
	h.lab.t.Helper()
	h.lab.Check(h.enter(f), h.Name+": "+doing)
}

func (h *Host) enter(f func() error) error {
	result := make(chan error)
	h.calls <- func() { result <- f() }
	return <-result
}

// Sysctl sets one of the host's network settings, such as net.ipv4.ip_forward.
func (h *Host) Sysctl(key, value string) {
	h.lab.t.Helper()
	if !strings.HasPrefix(key, "net.") {
		h.lab.t.Fatalf("sysctl %s would change the whole machine", key)
	}
	h.Do("set "+key, func() error {
		return os.WriteFile("/proc/sys/"+strings.ReplaceAll(key, ".", "/"), []byte(value), 0)
	})
}

// Mount covers a file or folder with another, for this host alone.
func (h *Host) Mount(source, target string) {
	h.lab.t.Helper()
	h.Do("cover "+target, func() error { return unix.Mount(source, target, "", unix.MS_BIND, "") })
}

// SetTUNMode gives the host a /dev/net/tun of its own, with these permissions.
// The machine's is open to all where udev runs, and otherwise to root alone.
func (h *Host) SetTUNMode(mode os.FileMode) {
	h.lab.t.Helper()
	const path, major, minor = "/dev/net/tun", 10, 200
	h.Do("make "+path, func() error {
		if err := unix.Mount("tmpfs", filepath.Dir(path), "tmpfs", 0, "mode=755"); err != nil {
			return err
		}
		if err := unix.Mknod(path, unix.S_IFCHR, int(unix.Mkdev(major, minor))); err != nil {
			return err
		}
		return os.Chmod(path, mode)
	})
}

// SetHosts replaces the host's /etc/hosts. Go programs notice within 5 s.
func (h *Host) SetHosts(lines string) {
	h.lab.t.Helper()
	// A rename would leave the mount on the old file.
	err := os.WriteFile(h.hostsFile, []byte("127.0.0.1 localhost\n::1 localhost\n"+lines+"\n"), 0o644)
	h.lab.Check(err, h.Name+": write /etc/hosts")
}

// Forward makes the host a router.
func (h *Host) Forward() {
	h.lab.t.Helper()
	h.Sysctl("net.ipv4.ip_forward", "1")
	h.Sysctl("net.ipv6.conf.all.forwarding", "1")
}

// Route sends a prefix through a gateway on one of the host's segments.
func (h *Host) Route(to netip.Prefix, gateway netip.Addr) {
	h.lab.t.Helper()
	h.Do("route "+to.String(), func() error {
		return netlink.RouteReplace(&netlink.Route{Dst: netipx.PrefixIPNet(to), Gw: gateway.AsSlice()})
	})
}

// Gateway points the host's default routes at a router's port.
func (h *Host) Gateway(router *Port) {
	h.lab.t.Helper()
	for _, address := range router.addresses() {
		h.Route(netip.PrefixFrom(address.Addr(), 0).Masked(), address.Addr())
	}
}

// HasInterface reports whether the host has an interface of this name.
func (h *Host) HasInterface(name string) bool {
	return h.enter(func() error {
		_, err := netlink.LinkByName(name)
		return err
	}) == nil
}

// InterfaceTo names the interface by which the kernel would send to an address.
// It returns "" where there is no route.
func (h *Host) InterfaceTo(address netip.Addr) (name string) {
	_ = h.enter(func() error {
		routes, err := netlink.RouteGet(address.AsSlice())
		if err != nil || len(routes) == 0 {
			return err
		}
		link, err := netlink.LinkByIndex(routes[0].LinkIndex)
		if err == nil {
			name = link.Attrs().Name
		}
		return err
	})
	return name
}

// Nft loads nftables rules into the host.
func (h *Host) Nft(rules string) {
	h.lab.t.Helper()
	Need(h.lab.t, "nft")
	file := h.lab.scratch("nft")
	h.lab.WriteFile(file, rules+"\n")
	h.Run("nft", "-f", file)
}

// device refers to an interface by name. The netlink package looks it up on use.
func device(name string) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
}
