package device

import (
	"errors"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func expectText(t *testing.T, text string, present bool, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(text, phrase) != present {
			t.Errorf("want %q present: %t, in\n%s", phrase, present, text)
		}
	}
}

func (h *host) routes() string { return h.run("ip -4 route") + h.run("ip -6 route") }

func TestTUNNeedsOnlyNetAdminAndLeavesNothing(t *testing.T) {
	h := newHost(t)
	var tun *TUN
	check(t, h.try(func() (err error) {
		if err := dropPrivileges(1 << unix.CAP_NET_ADMIN); err != nil {
			return err
		}
		if tun, err = OpenTUN(options(addressesA, true)); err != nil {
			return err
		}
		return errors.Join(tun.SetMTU(1400), tun.SetRoutes(prefixes("192.168.7.0/24")))
	}))
	shown := h.run("ip address show plait0")
	expectText(t, shown, true, ",UP", "mtu 1400", "10.99.0.1/24", "fd99::1/64")
	expectText(t, shown, false, "tentative", "fe80:")
	expectText(t, h.run("ls -l /proc/self/fd"), false, clonePath)

	ended := make(chan error)
	for _, q := range tun.Queues() {
		go func() { ended <- q.Serve(func([]byte, bool) {}, func() {}) }()
	}
	check(t, errors.Join(tun.Close(), tun.Close()))
	for range tun.Queues() {
		if err := receive(t, "Serve to return", ended); !errors.Is(err, net.ErrClosed) {
			t.Errorf("Serve after Close: %v", err)
		}
	}
	expectText(t, h.run("ip link")+h.routes(), false, "plait0")
	w := tun.Queues()[0].NewWriter()
	w.Add([]byte{0x45}, false)
	if err := tun.SetRoutes(nil); w.Flush() != 1 || !errors.Is(err, net.ErrClosed) {
		t.Errorf("a closed device took a packet or routes: %v", err)
	}
}

func TestOpenTUNSaysWhatToDo(t *testing.T) {
	h := newHost(t)
	h.open(options(nil, true), linux)
	h.run("ip tuntap add held mode tun multi_queue")
	h.open(TUNOptions{Name: "held", MTU: testMTU}, linux)
	h.run("ip tuntap add theirs mode tun user 65534")
	missing := linux
	missing.clonePath = filepath.Join(t.TempDir(), "tun")
	for _, c := range []struct {
		name       string
		kernel     kernel
		privileges uint32
		want       []string
	}{
		{"plait1", linux, 0, []string{"CAP_NET_ADMIN", `mode = "userspace"`}},
		{"plait1", missing, 1 << unix.CAP_NET_ADMIN, []string{"/dev/net/tun", "modprobe tun", `mode = "userspace"`}},
		{"plait0", linux, 1 << unix.CAP_NET_ADMIN, []string{"in use", `mode = "userspace"`}},
		{"held", linux, 1 << unix.CAP_NET_ADMIN, []string{"in use"}},
		{"theirs", linux, 0, []string{"ip tuntap add theirs mode tun multi_queue user USER", "CAP_NET_ADMIN"}},
		{"lo", linux, 1 << unix.CAP_NET_ADMIN, []string{"in use"}},
		{"a-name-that-is-too-long", linux, 1 << unix.CAP_NET_ADMIN, []string{"at most 15"}},
	} {
		err := h.try(func() error {
			if err := dropPrivileges(c.privileges); err != nil {
				return err
			}
			_, err := openTUN(TUNOptions{Name: c.name, MTU: testMTU}, c.kernel)
			return err
		})
		if err == nil {
			t.Fatalf("opened %s, want an error with %q", c.name, c.want)
		}
		expectText(t, err.Error(), true, append(c.want, "interface "+c.name)...)
	}
}

func TestOpenTUNWithIPv6Off(t *testing.T) {
	h := newHost(t)
	h.run("sysctl net.ipv6.conf.default.disable_ipv6=1")
	err := h.try(func() error { _, err := OpenTUN(options(addressesA, true)); return err })
	if err == nil {
		t.Fatal("an IPv6 address was accepted")
	}
	expectText(t, err.Error(), true, "IPv6 is off", "disable_ipv6=0")
	expectText(t, h.run("ip link"), false, "plait0")
}

func TestMendMakesADeletedInterfaceAnew(t *testing.T) {
	for _, prepare := range []string{"true", "ip tuntap add plait0 mode tun user 0"} {
		t.Run(prepare, func(t *testing.T) {
			a, b := newHost(t), newHost(t)
			b.run(prepare)
			tun := b.open(options(addressesB, true), linux)
			if mended, err := tun.Mend(); len(mended) > 0 || err != nil {
				t.Errorf("an interface that nobody touched needed %q: %v", mended, err)
			}
			index, _, _ := strings.Cut(b.run("ip link show plait0"), ":")
			b.run("ip link del plait0")
			b.run("ip tuntap add plait0 mode tun")
			if _, err := tun.Mend(); err == nil || !strings.Contains(err.Error(), "taken its place") {
				t.Errorf("with the name taken, Mend gives %v", err)
			}
			b.run("ip link del plait0")
			if mended, err := tun.Mend(); len(mended) != 1 || err != nil {
				t.Fatalf("Mend gives %q, %v", mended, err)
			}
			expectText(t, b.run("ip link show plait0"), true, index+": plait0")
			connect(t, a.open(options(addressesA, true), linux), tun)
			l, datagrams := b.listen()
			a.reach(l, datagrams, servicesB...)
			check(t, tun.Close())
			expectText(t, b.run("ip link"), false, "plait0")
		})
	}
}

func TestOperatorsInterfaceIsKept(t *testing.T) {
	for _, flags := range []string{"", "multi_queue"} {
		t.Run(flags, func(t *testing.T) {
			a, b := newHost(t), newHost(t)
			// Kernels differ on who may open an interface that has no owner.
			b.run("ip tuntap add plait0 mode tun user 0 " + flags)
			b.run("ip address add 10.99.0.2/24 dev plait0")
			tun := b.open(options(addressesB, true), linux)
			check(t, tun.SetRoutes(prefixes("192.168.7.0/24")))
			connect(t, a.open(options(addressesA, true), linux), tun)
			l, datagrams := b.listen()
			a.reach(l, datagrams, servicesB...)
			if !tun.Offloads()["tun_tso"] {
				t.Error("offloads are off")
			}
			check(t, tun.Close())
			left := b.run("ip address show plait0") + b.routes()
			expectText(t, left, true, "10.99.0.2/24")
			expectText(t, left, false, "fd99::2", "192.168.7.0")

			// What is left is as wanted, so opening it again changes nothing.
			check(t, b.try(func() error {
				if err := dropPrivileges(0); err != nil {
					return err
				}
				tun, err := OpenTUN(options(addressesB[:1], true))
				if err != nil {
					return err
				}
				return tun.Close()
			}))
		})
	}
}

func TestSetRoutesTouchesOnlyItsOwn(t *testing.T) {
	h := newHost(t)
	tun := h.open(options(addressesA, true), linux)
	h.run("ip link add eth0 up type veth peer name eth1")
	h.run("ip route add 192.168.1.0/24 dev eth0 metric 100000")
	h.run("ip route add default dev eth0")
	h.run("ip route add blackhole fd01::/64")
	h.run("ip route add 192.168.2.0/24 dev plait0")
	before := h.routes()

	err := tun.SetRoutes(prefixes("192.168.1.0/24", "0.0.0.0/0", "fd01::/64", "192.168.2.0/24", "192.168.3.9/24", "192.168.3.0/24", "fd03::/64", "::/0"))
	if err == nil {
		t.Fatal("no clash was reported")
	}
	expectText(t, err.Error(), true, "192.168.1.0/24: this host already has one through eth0", "0.0.0.0/0", "fd01::/64")
	expectText(t, err.Error(), false, "192.168.2.", "192.168.3.", "::/0")
	expectText(t, h.routes(), true, "192.168.3.0/24 dev plait0", "fd03::/64 dev plait0")
	expectText(t, h.routes(), false, "192.168.1.0/24 dev plait0", "fd01::/64 dev plait0")

	h.run("ip route del 192.168.3.0/24")
	check(t, tun.SetRoutes(prefixes("192.168.3.0/24", "192.168.4.0/24")))
	expectText(t, h.routes(), true, "192.168.3.0/24 dev plait0", "192.168.4.0/24 dev plait0")
	expectText(t, h.routes(), false, "fd03::/64")

	check(t, tun.SetRoutes(nil))
	if after := h.routes(); after != before {
		t.Errorf("routes were\n%sand are now\n%s", before, after)
	}
}

func TestServeSaysThatTheInterfaceWasDeleted(t *testing.T) {
	h := newHost(t)
	q := h.open(options(nil, true), linux).Queues()[0]
	ended := make(chan error)
	go func() { ended <- q.Serve(func([]byte, bool) {}, func() {}) }()
	h.run("ip link del plait0")
	if err := receive(t, "Serve to return", ended); err == nil || !strings.Contains(err.Error(), "deleted") {
		t.Errorf("Serve: %v", err)
	}
}
