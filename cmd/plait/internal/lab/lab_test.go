//go:build linux

package lab_test

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
)

// silence is how long these tests listen for something that must not come.
const silence = 200 * time.Millisecond

func TestMain(m *testing.M) { lab.Main(m) }

func pair(t *testing.T) (a, b *lab.Host, wire *lab.Segment) {
	t.Parallel()
	l := lab.New(t)
	a, b = l.Host("a"), l.Host("b")
	return a, b, l.Wire(a, b)
}

// heard returns the source of the next datagram, if one comes in time.
func heard(socket *net.UDPConn, limit time.Duration) (netip.AddrPort, bool) {
	_ = socket.SetReadDeadline(time.Now().Add(limit))
	_, from, err := socket.ReadFromUDPAddrPort(make([]byte, 2048))
	return from, err == nil
}

func open(h *lab.Host, p *lab.Port) (*net.UDPConn, netip.AddrPort) {
	at := netip.AddrPortFrom(p.IPv4, 4000)
	return h.ListenUDP(at), at
}

func send(t *testing.T, socket *net.UDPConn, to netip.AddrPort) {
	t.Helper()
	if _, err := socket.WriteToUDPAddrPort([]byte("hello"), to); err != nil {
		t.Fatal(err)
	}
}

func TestAHostIsCutOffFromTheMachine(t *testing.T) {
	t.Parallel()
	h := lab.New(t).Host("a")
	if links := h.Run("ip", "-o", "link", "show", "up"); strings.Count(links, "\n") != 1 {
		t.Errorf("a new host has more than loopback:\n%s", links)
	}
	h.SetHosts("127.0.0.9 office.test")
	if files := h.Run("cat", "/etc/resolv.conf", "/etc/hosts"); !strings.HasPrefix(files, "nameserver 127.0.0.1\n") || !strings.Contains(files, "office.test") {
		t.Errorf("the host resolves names by:\n%s", files)
	}
	if ours, _ := os.ReadFile("/etc/hosts"); strings.Contains(string(ours), "office.test") {
		t.Error("the host's /etc/hosts is the machine's")
	}
	if user := h.Run(append(lab.AsNobody(), "id", "-u")...); user != fmt.Sprintln(lab.NobodyID) {
		t.Errorf("nobody is user %s", user)
	}
}

func TestAFailedStoryShowsItsLogsAndLeavesNothing(t *testing.T) {
	t.Parallel()
	lab.New(t).Host("probe")
	var log strings.Builder
	var dir string
	var pid int
	err := lab.Run(&log, func(t lab.T) {
		l := lab.New(t)
		p := l.Host("a").Spawn("sh", "-c", "echo $((6*7)) words; exec cat")
		p.AwaitLog("42 words")
		if usage := p.Usage(); usage.PeakMemory == 0 || usage.Descriptors < 3 {
			t.Fatalf("usage is %+v", usage)
		}
		p.Freeze()
		dir, pid = l.Dir, p.PID()
		l.WaitFor(0, "pigs fly", func() bool { return false })
	})
	if err == nil || !strings.Contains(err.Error(), "pigs fly") || !strings.Contains(log.String(), "42 words") {
		t.Fatalf("the story ended with %v and logged %q", err, &log)
	}
	if _, err := os.Stat(dir); err == nil || syscall.Kill(pid, 0) == nil {
		t.Errorf("folder %s or process %d is still there", dir, pid)
	}
}

func TestAMissingToolFailsUnderCI(t *testing.T) {
	t.Setenv("CI", "true")
	err := lab.Run(io.Discard, func(t lab.T) { lab.Need(t, "no-such-tool") })
	if err == nil || !strings.Contains(err.Error(), "allows no skipping") {
		t.Errorf("got %v", err)
	}
}

func TestAWireCarriesTrafficThatACaptureSees(t *testing.T) {
	a, b, wire := pair(t)
	far := wire.Port(b)
	capture := b.Capture(far.Name)
	for _, address := range []netip.Addr{far.IPv4, far.IPv6} {
		if !a.Ping(address, 4000, lab.Patience) {
			t.Errorf("no answer from %v", address)
		}
		a.SendUDP(b, address, 20, 1000)
		if got := a.SendTCP(b, address, 2e6); got.Bytes != 2e6 {
			t.Errorf("transferred %v", got)
		}
	}
	packets := capture.Stop()
	if !packets.Contain(lab.Marker) || packets.Bytes() < 4e6 || len(packets.Datagrams()) != 40 {
		t.Errorf("captured %d bytes with %d datagrams", packets.Bytes(), len(packets.Datagrams()))
	}

	socket, at := open(b, far)
	forged := netip.AddrPortFrom(far.IPv4.Next(), 9)
	a.Inject(lab.Datagram{From: forged, To: at, Data: []byte("hello")})
	if from, _ := heard(socket, lab.Patience); from != forged {
		t.Errorf("the injected datagram came from %v", from)
	}
}

func TestAOneWayDropIsSilent(t *testing.T) {
	a, b, wire := pair(t)
	near, nearAt := open(a, wire.Port(a))
	far, farAt := open(b, wire.Port(b))
	wire.DropTo(b, lab.UDP)
	send(t, near, farAt)
	send(t, far, nearAt)
	if _, ok := heard(near, lab.Patience); !ok {
		t.Error("the other direction was dropped")
	}
	a.SendTCP(b, farAt.Addr(), 1000)
	if _, ok := heard(far, silence); ok {
		t.Error("a datagram got through")
	}
}

func TestASizeLimitAppliesToSinglePackets(t *testing.T) {
	a, b, wire := pair(t)
	wire.Drop(lab.Over(1500))
	a.SendTCP(b, wire.Port(b).IPv4, 1e6)
	wire.Drop(lab.Over(1280))
	for _, address := range []netip.Addr{wire.Port(b).IPv4, wire.Port(b).IPv6} {
		if !a.Ping(address, 1280, lab.Patience) || a.Ping(address, 1281, silence) {
			t.Errorf("the limit towards %v is not 1280", address)
		}
	}
}

func TestAPingerAndAStreamMeasureAnOutage(t *testing.T) {
	a, b, wire := pair(t)
	to := wire.Port(b).IPv4
	ping, stream := a.Pinger(to), a.Stream(b, to, 2e6)
	ping.Await(5)
	wire.Drop(lab.Everything)
	if a.Ping(to, 100, 2*silence) {
		t.Error("a ping got through")
	}
	wire.Heal()
	ping.Await(5)
	if pings := ping.Stop(); pings.Lost == 0 || pings.Sent < pings.Lost+10 || pings.Outage < silence {
		t.Errorf("across an outage: %v", pings)
	}
	if transfer := stream.Stop(); transfer.Stall < silence {
		t.Errorf("across an outage: %v", transfer)
	}
}

func TestRandomLossTakesItsShare(t *testing.T) {
	a, b, wire := pair(t)
	wire.DropTo(b, lab.Randomly(0.5))
	ping := a.Pinger(wire.Port(b).IPv4)
	ping.Await(50)
	if pings := ping.Stop(); pings.Lost < 10 || pings.Lost > pings.Sent*85/100 {
		t.Errorf("at 50%% loss: %v", pings)
	}
}

func TestAThrottleLimitsTheRate(t *testing.T) {
	a, b, wire := pair(t)
	wire.Throttle(10, 50*time.Millisecond)
	if got := a.SendTCP(b, wire.Port(b).IPv4, 500e3); got.Took < 200*time.Millisecond {
		t.Errorf("at 10 Mb/s: %v", got)
	}
}

func TestAHostRoamsOnALAN(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	l.IPv6Only = true
	a, b := l.Host("a"), l.Host("b")
	port := l.LAN(a, b).Port(b)
	old := port.Address()
	a.Reach(old)
	port.Roam()
	a.Reach(port.Address())
	if !old.Is6() || a.Ping(old, 100, silence) {
		t.Errorf("%v is not IPv6, or still answers", old)
	}
}

func TestOnlyAConeNATCanBePunched(t *testing.T) {
	for mapping, punchable := range map[lab.Mapping]bool{lab.Cone: true, lab.Symmetric: false} {
		t.Run(string(mapping), func(t *testing.T) {
			t.Parallel()
			l := lab.New(t)
			public, a, b := l.Host("public"), l.Host("a"), l.Host("b")
			internet := l.LAN(public)
			server, serverAt := open(public, internet.Port(public))
			behindNAT := func(h *lab.Host) (*net.UDPConn, netip.AddrPort) {
				nat := l.NAT(mapping, internet, h)
				nat.ExpireAfter(120)
				h.Reach(internet.Port(public).IPv6)
				socket, _ := open(h, nat.Inside.Port(h))
				send(t, socket, serverAt)
				seen, _ := heard(server, lab.Patience)
				if seen.Addr() != nat.Outside.IPv4 {
					t.Fatalf("%s was seen as %v", h.Name, seen)
				}
				return socket, seen
			}
			left, leftAt := behindNAT(a)
			right, rightAt := behindNAT(b)

			send(t, left, rightAt)
			if _, ok := heard(right, silence); ok {
				t.Fatal("an unsolicited datagram got in")
			}
			send(t, right, leftAt)
			limit := silence
			if punchable {
				limit = lab.Patience
			}
			if _, ok := heard(left, limit); ok != punchable {
				t.Errorf("punched: %v", ok)
			}
		})
	}
}
