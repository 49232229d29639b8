package device

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/internal/offload"
	"github.com/plait-mesh/plait/internal/offload/offloadtest"
)

var servicesB = []string{"10.99.0.2:80", "[fd99::2]:80"}

// watching is Linux with a look at the header of each write.
func watching(look func(h *[offload.HeaderSize]byte)) kernel {
	k := linux
	k.writev = func(fd uintptr, parts []unix.Iovec) unix.Errno {
		look((*[offload.HeaderSize]byte)(unsafe.Pointer(parts[0].Base)))
		return writev(fd, parts)
	}
	return k
}

func expectOffloads(t *testing.T, tun *TUN, checksum, tso, uso bool) {
	t.Helper()
	want := map[string]bool{"tun_checksum": checksum, "tun_tso": tso, "tun_big_tcp": tso, "tun_uso": uso}
	if got := tun.Offloads(); !maps.Equal(got, want) {
		t.Errorf("offloads are %v, want %v", got, want)
	}
}

// needOffloads skips the test on a kernel older than 6.3.
func needOffloads(t *testing.T) {
	if !newHost(t).open(options(nil, true), linux).Offloads()["tun_big_tcp"] {
		unavailable(t, "every TUN offload", errors.ErrUnsupported)
	}
}

func TestTUNCarriesTrafficWithOffloadsOnAndOff(t *testing.T) {
	needOffloads(t)
	var joined [offload.Datagrams + 1]atomic.Int64
	a, b := newHost(t), newHost(t)
	from := a.open(options(addressesA, false), linux)
	to := b.open(options(addressesB, false), watching(func(h *[offload.HeaderSize]byte) { joined[offload.Decode(h).Kind].Add(1) }))
	wire := connect(t, from, to)
	l, datagrams := b.listen()
	for _, c := range []struct{ from, to bool }{{false, false}, {true, false}, {true, true}, {false, true}} {
		check(t, errors.Join(from.SetOffloads(c.from), to.SetOffloads(c.to)))
		expectOffloads(t, to, c.to, c.to, c.to)
		a.reach(l, datagrams, servicesB...)
		if partial := wire.partial.Load() > 0; partial != (c.from || c.to) {
			t.Errorf("offloads %+v: partial packets seen: %t", c, partial)
		}
		for _, kind := range []offload.Kind{offload.TCPv4, offload.TCPv6, offload.Datagrams} {
			if n := joined[kind].Load(); n > 0 != c.to {
				t.Errorf("offloads %+v: %d super-packets of kind %d were written", c, n, kind)
			}
		}
	}
	if wire.longest.Load() != testMTU || wire.dropped.Load() != 0 {
		t.Errorf("the longest packet had %d bytes, and %d were dropped", wire.longest.Load(), wire.dropped.Load())
	}
	wire.lossEvery.Store(211)
	exchange(t, a.dial("tcp", servicesB[0]), l)
}

func TestTUNFallsBackWhenRefused(t *testing.T) {
	needOffloads(t)
	// Each stand-in spoils a request, so that the kernel itself refuses it.
	atStart := func(spoiled int) kernel {
		k := linux
		k.setOffload = func(fd, flags int) error {
			if flags&spoiled != 0 {
				flags |= 1 << 30
			}
			return linux.setOffload(fd, flags)
		}
		return k
	}
	atRunTime := func(spoiled func(offload.Header) bool) kernel {
		return watching(func(b *[offload.HeaderSize]byte) {
			if h := offload.Decode(b); spoiled(h) {
				h.Kind = 0x7f
				h.Encode(b)
			}
		})
	}
	without := func(feature uint16) kernel {
		k := linux
		k.ioctl = func(fd int, request uint, r *unix.Ifreq) error {
			if r.Uint16()&feature != 0 {
				r.SetUint16(0)
			}
			return linux.ioctl(fd, request, r)
		}
		return k
	}
	for name, c := range map[string]struct {
		kernel             kernel
		checksum, tso, uso bool
	}{
		"USO at start":         {atStart(unix.TUN_F_USO4), true, true, false},
		"TSO at start":         {atStart(unix.TUN_F_TSO4), true, false, true},
		"checksum at start":    {atStart(unix.TUN_F_CSUM), false, false, false},
		"USO at run time":      {atRunTime(func(h offload.Header) bool { return h.Kind == offload.Datagrams }), true, true, false},
		"TSO at run time":      {atRunTime(func(h offload.Header) bool { return h.Kind == offload.TCPv4 }), true, false, true},
		"checksum at run time": {atRunTime(func(h offload.Header) bool { return h.Partial }), false, false, false},
		"virtio-net header":    {without(unix.IFF_VNET_HDR), false, false, false},
		"several queues":       {without(unix.IFF_MULTI_QUEUE), true, true, true},
		"detached queue":       {without(unix.IFF_DETACH_QUEUE), true, true, true},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newHost(t), newHost(t)
			to := b.open(options(addressesB, true), c.kernel)
			wire := connect(t, a.open(options(addressesA, true), linux), to)
			l, datagrams := b.listen()
			a.reach(l, datagrams, servicesB...)
			expectOffloads(t, to, c.checksum, c.tso, c.uso)
			if n := wire.dropped.Load(); n != 0 {
				t.Errorf("%d packets were dropped", n)
			}
		})
	}
}

func TestBigTCPAndItsFallbacks(t *testing.T) {
	needOffloads(t)
	for _, kind := range []string{"able", "too old", "out of memory"} {
		t.Run(kind, func(t *testing.T) {
			var tried atomic.Bool
			k := linux
			k.hasBigTCP = func(netlink.Link) bool { return kind != "too old" }
			k.writev = func(fd uintptr, parts []unix.Iovec) unix.Errno {
				if len(parts) > 2+64 {
					if tried.Store(true); kind == "out of memory" {
						return unix.ENOBUFS
					}
				}
				return writev(fd, parts)
			}
			a, b := newHost(t), newHost(t)
			to := b.open(options(addressesB, true), k)
			wire := connect(t, a.open(options(addressesA, true), linux), to)
			l, _ := b.listen()
			// A write is big only once the sender has got ahead of the wire.
			for deadline := time.Now().Add(patience); ; {
				if exchange(t, a.dial("tcp", servicesB[0]), l); kind == "too old" || tried.Load() || time.Now().After(deadline) {
					break
				}
			}
			on := to.Offloads()
			if tried.Load() == (kind == "too old") || on["tun_big_tcp"] != (kind == "able") || !on["tun_tso"] || wire.dropped.Load() != 0 {
				t.Errorf("tried: %t; offloads %v; %d dropped", tried.Load(), on, wire.dropped.Load())
			}
			b.expectZero("TcpExtTCPOFOQueue") // a write that was dropped or cut short would leave a gap
		})
	}
}

// expectZero checks some of the kernel's counters.
func (h *host) expectZero(counters string) {
	h.t.Helper()
	for line := range strings.Lines(h.run("nstat --ignore --noupdate --zeros " + counters)) {
		if words := strings.Fields(line); len(words) > 1 && words[1] != "0" {
			h.t.Errorf("the host counted %s %s", words[1], words[0])
		}
	}
}

// With checksum offload off on the veth pair, the router's kernel finishes each
// checksum from what we told it, and the LAN host checks it.
func TestPacketsLeaveForALANWithCorrectChecksums(t *testing.T) {
	a, router, lan := newHost(t), newHost(t), newHost(t)
	router.run(fmt.Sprintf("ip link add eth0 type veth peer name eth0 netns /proc/%d/fd/%d", os.Getpid(), lan.namespace.Fd()))
	for h, n := range map[*host]string{router: "1", lan: "2"} {
		h.run("ethtool -K eth0 tx off rx off")
		h.run("ip address add 192.168.7." + n + "/24 dev eth0")
		h.run("ip address add fd07::" + n + "/64 dev eth0 nodad")
		h.run("sysctl net.ipv6.conf.eth0.accept_dad=0")
		h.run("ip link set eth0 up")
	}
	lan.run("ip route add default via 192.168.7.1")
	lan.run("ip route add default via fd07::1")
	for ipv6, path := range map[bool]string{false: "ipv4/ip_forward", true: "ipv6/conf/all/forwarding"} {
		for value, want := range map[string]bool{"0": false, "1": true} {
			check(t, router.try(func() error {
				err := os.WriteFile("/proc/sys/net/"+path, []byte(value), 0)
				if got, failure := Forwarding(ipv6); got != want || failure != nil {
					t.Errorf("with %s = %s, Forwarding gives %t, %v", path, value, got, failure)
				}
				return errors.Join(err, os.WriteFile("/proc/sys/net/"+path, []byte("1"), 0))
			}))
		}
	}
	from, to := a.open(options(addressesA, true), linux), router.open(options(addressesB, true), linux)
	check(t, from.SetRoutes(prefixes("192.168.7.0/24", "fd07::/64")))
	connect(t, from, to)
	l, datagrams := lan.listen()
	for _, on := range []bool{true, false} {
		check(t, to.SetOffloads(on))
		a.reach(l, datagrams, "192.168.7.2:80", "[fd07::2]:80")
	}
	lan.expectZero("*InCsumErrors IpInHdrErrors")
}

// The receiver has no offloads, so its kernel checks every checksum.
func TestTUNCarriesOptionsAndTunnels(t *testing.T) {
	a, b := newHost(t), newHost(t)
	connect(t, a.open(options(addressesA, true), linux), b.open(options(addressesB, false), linux))
	l, datagrams := b.listen()
	exchange(t, a.dial("tcp", servicesB[0], func(fd int) error {
		return unix.SetsockoptString(fd, unix.SOL_IP, unix.IP_OPTIONS, "\x01\x01\x01\x01")
	}), l)
	exchange(t, a.dial("tcp", servicesB[1], func(fd int) error {
		return unix.SetsockoptString(fd, unix.SOL_IPV6, unix.IPV6_DSTOPTS, "\x00\x00\x01\x04\x00\x00\x00\x00")
	}), l)
	for i, h := range []*host{a, b} {
		h.run(fmt.Sprintf("ip link add vx0 up type vxlan id 1 dstport 4789 udpcsum dev plait0 remote 10.99.0.%d", 2-i))
		h.run(fmt.Sprintf("ip address add 192.168.8.%d/24 dev vx0", 1+i))
	}
	a.reach(l, datagrams, "192.168.8.2:80")
}

func TestTUNTalksToUserspace(t *testing.T) {
	a, u := newHost(t), userspace(t, addressesB)
	connect(t, a.open(options(addressesA, true), linux), u)
	l, err := u.ListenTCP(anywhere(80))
	check(t, err)
	datagrams, err := u.ListenUDP(anywhere(80))
	check(t, err)
	a.reach(l, datagrams, servicesB...)
	for _, size := range []string{"56", "4000"} {
		a.run("ping -n -c 1 -w 30 -s " + size + " 10.99.0.2")
		a.run("ping -n -c 1 -w 30 -s " + size + " fd99::2")
	}
}

// Replies all come in through one Writer, and must not draw the flows to its queue.
func TestFlowsSpreadOverQueuesAndStay(t *testing.T) {
	const flows = 64
	h := newHost(t)
	tun := h.open(options(addressesA[:1], true), linux)
	type sighting struct{ port, queue int }
	sightings := make(chan sighting, flows)
	var readers sync.WaitGroup
	defer readers.Wait()
	defer tun.Close()
	for i, q := range tun.Queues() {
		readers.Go(func() {
			_ = q.Serve(func(p []byte, _ bool) { sightings <- sighting{int(p[20])<<8 | int(p[21]), i} }, func() {})
		})
	}
	w, used := tun.Queues()[0].NewWriter(), map[int]bool{}
	for range flows {
		conn := h.dial("udp", servicesB[0])
		_, err := conn.Write(nil)
		check(t, err)
		before := receive(t, "a flow's first packet", sightings)
		w.Add(offloadtest.Packet{UDP: true, From: netip.MustParseAddrPort(servicesB[0]), To: netip.MustParseAddrPort(conn.LocalAddr().String())}.Bytes(), false)
		w.Flush()
		_, err = conn.Write(nil)
		check(t, err)
		if after := receive(t, "its second", sightings); after != before {
			t.Fatalf("a flow moved from %+v to %+v", before, after)
		}
		used[before.queue] = true
	}
	if len(used) != 2 {
		t.Errorf("%d flows used %d of 2 queues", flows, len(used))
	}
}

// roundTrip returns a function that writes a batch of datagrams to a TUN
// interface, and reads a batch from it.
func roundTrip(t testing.TB) func() {
	h, o := newHost(t), options(addressesA[:1], true)
	o.Queues = 1
	q := h.open(o, linux).Queues()[0]
	conn := h.dial("udp", servicesB[0], segmentBy(1000))
	var packets [][]byte
	for _, p := range (offloadtest.Packet{
		UDP: true, Partial: true, Payload: noise[:32000],
		From: netip.MustParseAddrPort(servicesB[0]), To: netip.MustParseAddrPort(conn.LocalAddr().String()),
	}).Segments(1000) {
		packets = append(packets, p.Bytes())
	}
	w, seen := q.NewWriter(), 0
	batches := make(chan int, 1)
	go func() {
		_ = q.Serve(func([]byte, bool) { seen++ }, func() {
			if seen > 0 {
				batches <- seen
			}
			seen = 0
		})
	}()
	return func() {
		for _, p := range packets {
			w.Add(p, true)
		}
		dropped := w.Flush()
		_, err := conn.Write(noise[:32000])
		check(t, err)
		if read := <-batches; dropped != 0 || read != len(packets) {
			t.Fatalf("%d packets dropped, %d read", dropped, read)
		}
	}
}

func TestTUNAllocatesNothingPerPacket(t *testing.T) {
	if n := testing.AllocsPerRun(50, roundTrip(t)); n != 0 {
		t.Errorf("%v allocations for each batch", n)
	}
}

func BenchmarkTUNBatch(b *testing.B) {
	step := roundTrip(b)
	b.ReportAllocs()
	for b.Loop() {
		step()
	}
}

func BenchmarkTUNStream(b *testing.B) {
	for name, on := range map[string]bool{"offloads": true, "plain": false} {
		b.Run(name, func(b *testing.B) {
			from, to := newHost(b), newHost(b)
			connect(b, from.open(options(addressesA, on), linux), to.open(options(addressesB, on), linux))
			l, _ := to.listen()
			stream(b, from.dial("tcp", servicesB[0]), l)
		})
	}
}
