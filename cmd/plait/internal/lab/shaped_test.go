//go:build linux

package lab_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/internal/netem"
)

const ms = time.Millisecond

// flow is numbered datagrams from one end of a wire to the other. The kernel notes
// when each arrives, so a test that is slow to read them measures the same.
type flow struct {
	lab      *lab.Lab
	sender   net.Conn
	receiver *net.UDPConn
	sent     []time.Time
}

type arrival struct {
	number int
	at     time.Time
	delay  time.Duration
}

type shapedPair struct {
	*lab.Lab
	a, b *lab.Host
	wire *lab.Segment
}

func shaped(t lab.T, conditions netem.Conditions) shapedPair {
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	l := lab.New(t)
	a, b := l.Host("a"), l.Host("b")
	return shapedPair{l, a, b, l.ShapedWire(a, b, conditions)}
}

func (p shapedPair) flow(from, to *lab.Host) *flow {
	f := &flow{lab: p.Lab, receiver: to.ListenUDP(netip.AddrPortFrom(p.wire.Port(to).IPv4, 0))}
	raw, err := f.receiver.SyscallConn()
	p.Check(err, "reach the socket")
	p.Check(raw.Control(func(fd uintptr) {
		p.Check(unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1), "ask for timestamps")
		p.Check(unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20), "enlarge the buffer")
	}), "set up the socket")
	f.sender, err = from.Connect("udp", netip.MustParseAddrPort(f.receiver.LocalAddr().String()), lab.Patience)
	p.Check(err, "connect")
	return f
}

// send sends count frames of size bytes, Ethernet header included, with a pause after each.
func (f *flow) send(count, size int, pause time.Duration) {
	const headers = netem.EthernetHeader + 20 + 8
	data := make([]byte, size-headers)
	for range count {
		binary.BigEndian.PutUint32(data, uint32(len(f.sent)))
		f.sent = append(f.sent, time.Now())
		_, err := f.sender.Write(data)
		f.lab.Check(err, "send")
		time.Sleep(pause)
	}
}

// await returns what arrives, up to the datagram that was sent last.
func (f *flow) await() (arrivals []arrival) {
	data, control := make([]byte, 2048), make([]byte, 64)
	_ = f.receiver.SetReadDeadline(time.Now().Add(lab.Patience))
	for number := -1; number != len(f.sent)-1; {
		_, _, _, _, err := f.receiver.ReadMsgUDPAddrPort(data, control)
		f.lab.Check(err, fmt.Sprintf("receive the datagram after number %d", number))
		stamp := control[unix.CmsgLen(0):]
		at := time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
		number = int(binary.BigEndian.Uint32(data))
		arrivals = append(arrivals, arrival{number, at, at.Sub(f.sent[number])})
	}
	return arrivals
}

// flush heals the wire, and returns all that has got through. A last datagram marks the end.
func (p shapedPair) flush(f *flow) []arrival {
	p.wire.Shape(netem.Conditions{})
	f.send(1, 100, 0)
	arrivals := f.await()
	return arrivals[:len(arrivals)-1]
}

// sortedDelays fails the test unless count datagrams arrived, in order.
func sortedDelays(t lab.T, arrivals []arrival, count int) (delays []time.Duration) {
	t.Helper()
	if len(arrivals) != count || !slices.IsSortedFunc(arrivals, func(a, b arrival) int { return a.number - b.number }) {
		t.Fatalf("%d of %d datagrams arrived, or they changed places", len(arrivals), count)
	}
	for _, a := range arrivals {
		delays = append(delays, a.delay)
	}
	slices.Sort(delays)
	return delays
}

// Load can only add to a delay, so the least one tells what the wire was set to.
func TestEachDirectionHasItsOwnDelayWhichCanChange(t *testing.T) {
	p := shaped(t, netem.Conditions{Delay: 30 * ms})
	there, back := p.flow(p.a, p.b), p.flow(p.b, p.a)
	expect := func(f *flow, want time.Duration) {
		t.Helper()
		f.send(50, 100, ms)
		if least := sortedDelays(t, f.await(), 50)[0]; least < want || least > want+5*ms {
			t.Errorf("the least delay is %v, want %v", least, want)
		}
	}
	expect(there, 30*ms)
	expect(back, 30*ms)
	p.wire.ShapeTo(p.b, netem.Conditions{Delay: 80 * ms})
	expect(there, 80*ms)
	expect(back, 30*ms)
	p.wire.Shape(netem.Conditions{})
	expect(there, 0)
	expect(back, 0)
}

func TestJitterVariesTheDelayAndKeepsTheOrder(t *testing.T) {
	p := shaped(t, netem.Conditions{Delay: 20 * ms, Jitter: 10 * ms})
	f := p.flow(p.a, p.b)
	f.send(100, 100, 10*ms)
	if delays := sortedDelays(t, f.await(), 100); delays[0] < 10*ms || delays[0] > 17*ms || delays[99] < 25*ms {
		t.Errorf("delays run from %v to %v", delays[0], delays[99])
	}
}

func TestLossTakesItsShareOfOneDirection(t *testing.T) {
	p := shaped(t, netem.Conditions{})
	p.wire.ShapeTo(p.b, netem.Conditions{Loss: 0.2})
	there, back := p.flow(p.a, p.b), p.flow(p.b, p.a)
	p.a.Reach(p.wire.Port(p.b).IPv4)
	there.send(2000, 100, 0)
	back.send(2000, 100, 0)
	sortedDelays(t, back.await(), 2000)
	p.a.Reach(p.wire.Port(p.b).IPv4) // behind all the others
	if arrived := len(p.flush(there)); arrived < 1500 || arrived > 1700 {
		t.Errorf("%d of 2000 arrived at 20%% loss", arrived)
	}
}

func TestABottleneckPacesFramesAndItsQueueOverflows(t *testing.T) {
	// Each frame takes 10 ms, so the queue holds 50.
	p := shaped(t, netem.Conditions{Rate: netem.Mbps, Queue: 500 * ms})
	p.a.Reach(p.wire.Port(p.b).IPv4)
	f := p.flow(p.a, p.b)
	f.send(200, 1250, 0)
	p.a.Reach(p.wire.Port(p.b).IPv4)
	drainedMeanwhile := int(f.sent[199].Sub(f.sent[0]) / (10 * ms))
	arrivals := p.flush(f)
	if len(arrivals) < 49 || len(arrivals) > 60+drainedMeanwhile {
		t.Fatalf("%d frames arrived, want about 50", len(arrivals))
	}
	var gaps []time.Duration
	for i, a := range arrivals[1:] {
		gaps = append(gaps, a.at.Sub(arrivals[i].at))
	}
	if slices.Sort(gaps); (gaps[len(gaps)/2] - 10*ms).Abs() > ms {
		t.Errorf("frames arrive %v apart", gaps[len(gaps)/2])
	}
}

func TestAStallHoldsPacketsAndLosesNone(t *testing.T) {
	p := shaped(t, netem.Conditions{})
	p.a.Reach(p.wire.Port(p.b).IPv4)
	there, back := p.flow(p.a, p.b), p.flow(p.b, p.a)
	end := time.Now().Add(time.Second)
	p.wire.Stall(time.Second)
	for _, f := range []*flow{there, back} {
		f.send(3000, 1514, 0)
	}
	for _, f := range []*flow{there, back} {
		arrivals := f.await()
		if sortedDelays(t, arrivals, 3000); arrivals[0].at.Before(end) {
			t.Errorf("a frame arrived %v before the stall's end", end.Sub(arrivals[0].at))
		}
	}

	p.wire.StallTo(p.a, time.Hour)
	there.send(1, 100, 0)
	there.await()
	if p.a.Ping(p.wire.Port(p.b).IPv4, 100, silence) {
		t.Error("an answer came through a stall")
	}
}

func TestStallsRecur(t *testing.T) {
	p := shaped(t, netem.Conditions{Stall: 200 * ms, Every: 500 * ms})
	f := p.flow(p.a, p.b)
	f.send(200, 100, 10*ms)
	arrivals := f.await()
	stalls, held := 0, false
	for _, a := range arrivals {
		if !held && a.delay > 100*ms {
			stalls++
		}
		held = a.delay > 100*ms
	}
	if least := sortedDelays(t, arrivals, 200)[0]; stalls < 3 || least > 5*ms {
		t.Errorf("in 2 s there were %d stalls, and the least delay was %v", stalls, least)
	}
}

func TestACutIsOneWayAndSilent(t *testing.T) {
	p := shaped(t, netem.Conditions{})
	p.wire.ShapeTo(p.b, netem.Conditions{Cut: true})
	// The way back needs the neighbour's address, which must cross the cut.
	p.b.SendUDP(p.a, p.wire.Port(p.a).IPv4, 5, 100)
	p.b.SendUDP(p.a, p.wire.Port(p.a).IPv6, 5, 100)
	f := p.flow(p.a, p.b)
	f.send(10, 100, 0)
	if p.a.Ping(p.wire.Port(p.b).IPv6, 100, silence) || len(p.flush(f)) > 0 {
		t.Error("a packet crossed the cut")
	}
}

func TestAShapedWireLimitsSizesAndProtocols(t *testing.T) {
	p := shaped(t, netem.Conditions{})
	for _, to := range []netip.Addr{p.wire.Port(p.b).IPv4, p.wire.Port(p.b).IPv6} {
		p.wire.Shape(netem.Conditions{MTU: 1280})
		if !p.a.Ping(to, 1280, lab.Patience) || p.a.Ping(to, 1281, silence) {
			t.Errorf("the limit towards %v is not 1280", to)
		}

		at := netip.AddrPortFrom(to, 4000)
		socket := p.b.ListenUDP(at)
		p.b.ListenTCP(at)
		p.wire.Shape(netem.Conditions{BlockTCP: true})
		p.a.SendUDP(p.b, to, 5, 4000)
		if conn, err := p.a.Connect("tcp", at, silence); err == nil {
			_ = conn.Close()
			t.Errorf("TCP got through to %v", to)
		}

		p.wire.Shape(netem.Conditions{BlockUDP: true})
		sender, err := p.a.Connect("udp", at, lab.Patience)
		p.Check(err, "connect")
		for _, size := range []int{100, 4000} {
			_, err := sender.Write(make([]byte, size))
			p.Check(err, "send")
		}
		_ = sender.Close()
		p.a.SendTCP(p.b, to, 2e6)
		if _, ok := heard(socket, silence); ok {
			t.Errorf("UDP got through to %v", to)
		}
	}
}

func TestAWireThatOverflowsFailsItsTest(t *testing.T) {
	t.Parallel()
	lab.New(t).Host("probe")
	err := lab.Run(io.Discard, func(t lab.T) {
		p := shaped(t, netem.Conditions{Delay: time.Hour})
		f := p.flow(p.a, p.b)
		defer f.sender.Close()
		p.Wait("the wire has gone", func() bool {
			for range 5000 {
				_, _ = f.sender.Write([]byte{0})
			}
			return !p.a.HasInterface(p.wire.Port(p.a).Name)
		})
		p.wire.Shape(netem.Conditions{})
	})
	if err == nil || !strings.Contains(err.Error(), "frames are on their way") {
		t.Errorf("got %v", err)
	}
}

// BenchmarkShapedWire reports what TCP gets across a wire, and how late the frames
// of a second flow arrive meanwhile.
func BenchmarkShapedWire(b *testing.B) {
	const delay = 5 * ms
	for _, load := range []struct {
		name           string
		bytesPerSecond int
	}{{"idle", 1e5}, {"100Mbps", 12.5e6}, {"full", 1e9}} {
		b.Run(load.name, func(b *testing.B) {
			p := shaped(b, netem.Conditions{Delay: delay})
			stream, f := p.a.Stream(p.b, p.wire.Port(p.b).IPv4, load.bytesPerSecond), p.flow(p.a, p.b)
			for b.Loop() {
				f.send(1, 100, ms)
			}
			transfer := stream.Stop()
			delays := sortedDelays(b, f.await(), len(f.sent))
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(transfer.Bytes)*8/1e6/transfer.Took.Seconds(), "Mb/s")
			b.ReportMetric(float64((delays[len(delays)/2] - delay).Microseconds()), "median-µs-late")
			b.ReportMetric(float64((delays[len(delays)*99/100] - delay).Microseconds()), "p99-µs-late")
		})
	}
}
