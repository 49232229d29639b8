package device

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// host is a network namespace that belongs to one test.
type host struct {
	t         testing.TB
	namespace *os.File
}

func unavailable(t testing.TB, what string, err error) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("needs %s: %v", what, err)
	}
	t.Skipf("needs %s: %v", what, err)
}

func newHost(t testing.TB) *host {
	if _, err := os.Stat(clonePath); err != nil {
		unavailable(t, "TUN", err)
	}
	h := &host{t: t}
	if err := onSpareThread(func() (err error) {
		if err = unix.Unshare(unix.CLONE_NEWNET); err == nil {
			h.namespace, err = os.Open("/proc/thread-self/ns/net")
		}
		return err
	}); err != nil {
		unavailable(t, "root, for a network namespace", err)
	}
	t.Cleanup(func() { _ = h.namespace.Close() })
	return h
}

// onSpareThread runs f on a thread that is never used again.
func onSpareThread(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		result <- f()
	}()
	return <-result
}

// try runs f in the namespace. What f opens or starts stays there.
func (h *host) try(f func() error) error {
	return onSpareThread(func() error {
		if err := unix.Setns(int(h.namespace.Fd()), unix.CLONE_NEWNET); err != nil {
			return err
		}
		return f()
	})
}

func (h *host) run(line string) string {
	h.t.Helper()
	words := strings.Fields(line)
	if _, err := exec.LookPath(words[0]); err != nil {
		unavailable(h.t, words[0], err)
	}
	var output []byte
	if err := h.try(func() (err error) {
		output, err = exec.Command(words[0], words[1:]...).CombinedOutput()
		return err
	}); err != nil {
		h.t.Fatalf("%s: %v\n%s", line, err, output)
	}
	return string(output)
}

func options(addresses []netip.Prefix, offloads bool) TUNOptions {
	return TUNOptions{Name: "plait0", MTU: testMTU, Addresses: addresses, Offloads: offloads, Queues: 2}
}

func (h *host) open(o TUNOptions, k kernel) (tun *TUN) {
	h.t.Helper()
	check(h.t, h.try(func() (err error) { tun, err = openTUN(o, k); return err }))
	h.t.Cleanup(func() { _ = tun.Close() })
	return tun
}

func (h *host) listen() (l net.Listener, datagrams net.PacketConn) {
	h.t.Helper()
	// Go looks once, in whichever namespace asks first, for whether one socket
	// can serve both IP versions. It needs a loopback address for that.
	h.run("ip link set lo up")
	check(h.t, h.try(func() (err error) {
		if l, err = net.Listen("tcp", ":80"); err == nil {
			datagrams, err = net.ListenPacket("udp", ":80")
		}
		return err
	}))
	h.t.Cleanup(func() { _, _ = l.Close(), datagrams.Close() })
	return l, datagrams
}

func (h *host) dial(network, address string, options ...socketOption) (conn net.Conn) {
	h.t.Helper()
	check(h.t, h.try(func() (err error) { conn, err = net.DialTimeout(network, address, patience); return err }))
	h.t.Cleanup(func() { _ = conn.Close() })
	raw, err := conn.(syscall.Conn).SyscallConn()
	check(h.t, err)
	for _, option := range options {
		check(h.t, (&descriptor{raw: raw}).control(option))
	}
	return conn
}

// reach checks TCP, single and fragmented datagrams, and a UDP super-packet.
func (h *host) reach(l net.Listener, datagrams net.PacketConn, addresses ...string) {
	h.t.Helper()
	for _, address := range addresses {
		exchange(h.t, h.dial("tcp", address), l)
		conn := h.dial("udp", address)
		for _, size := range []int{1, 1300, 5000} {
			_, err := conn.Write(noise[:size])
			check(h.t, err)
			expectDatagram(h.t, datagrams, noise[:size])
		}
		_, err := h.dial("udp", address, segmentBy(1000)).Write(noise[:9500])
		check(h.t, err)
		for offset := 0; offset < 9500; offset += 1000 {
			expectDatagram(h.t, datagrams, noise[offset:min(offset+1000, 9500)])
		}
	}
}

type socketOption func(fd int) error

func segmentBy(size int) socketOption {
	return func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT, size) }
}

// dropPrivileges leaves the calling thread only the capabilities in keep.
func dropPrivileges(keep uint32) error {
	sets := [2]unix.CapUserData{{Effective: keep, Permitted: keep}}
	return unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
}
