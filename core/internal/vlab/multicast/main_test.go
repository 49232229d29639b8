package multicast

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/vlab"
	"github.com/plait-mesh/plait/core/internal/vlab/vnet"
	"github.com/plait-mesh/plait/strategies"
)

const (
	ms = time.Millisecond
	s  = time.Second

	port = 5000
)

var (
	listed = netip.MustParsePrefix("239.0.0.0/8")
	group  = netip.MustParseAddr("239.1.2.3")
)

func TestMain(m *testing.M) { vlab.Main(m, strategies.BuiltIn()) }

func carry(nodes ...*vlab.Node) {
	for _, n := range nodes {
		n.Config.Multicast.Groups = []netip.Prefix{listed}
	}
}

func start(l *vlab.Lab, nodes ...*vlab.Node) {
	l.Start(nodes...)
	l.AwaitLinks(nodes...)
	time.Sleep(3 * s)
}

// socket is a program on a node. It sends numbers, and counts those that it gets.
type socket struct {
	l *vlab.Lab
	underlay.Socket
	name string
	sent uint32

	mu  sync.Mutex
	got map[uint32]int
}

func open(l *vlab.Lab, n *vlab.Node, port int) *socket {
	l.Helper()
	p := &socket{l: l, name: n.Name, got: map[uint32]int{}}
	n.RouteToDevice(netip.MustParsePrefix("224.0.0.0/4"))
	var err error
	p.Socket, err = n.Process(vnet.Tuning{}).ListenUDP("udp4", fmt.Sprint(":", port), underlay.UDPOptions{NewReceiver: func() underlay.Receiver { return p }})
	l.Check(err, "open a socket on "+n.Name)
	return p
}

func listen(l *vlab.Lab, n *vlab.Node) *socket {
	n.Join(group)
	return open(l, n, port)
}

func (p *socket) Receive(datagram []byte, _ netip.AddrPort, _ underlay.Socket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.got[binary.BigEndian.Uint32(datagram)]++
}

func (*socket) Flush() {}

// send sends the next numbers, and waits a second for the last to arrive.
func (p *socket) send(to netip.Addr, count int, gap time.Duration) {
	p.l.Helper()
	for range count {
		datagram := make([]byte, 1000)
		binary.BigEndian.PutUint32(datagram, p.sent)
		p.l.Check(p.Send(datagram, netip.AddrPortFrom(to, port), netip.Addr{}), "send from "+p.name)
		p.sent++
		time.Sleep(gap)
	}
	time.Sleep(s)
}

// take returns how many datagrams have come since it was last called. None may have come twice.
func (p *socket) take() int {
	p.l.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	defer clear(p.got)
	if slices.ContainsFunc(slices.Collect(maps.Values(p.got)), func(times int) bool { return times > 1 }) {
		p.l.Errorf("%s got a datagram more than once", p.name)
	}
	return len(p.got)
}

func (p *socket) expect(want int) {
	p.l.Helper()
	if got := p.take(); got != want {
		p.l.Errorf("%s got %d datagrams, want %d", p.name, got, want)
	}
}

// awaitListeners returns how soon a node knew that just these listen to the group.
func awaitListeners(l *vlab.Lab, at *vlab.Node, names ...string) time.Duration {
	l.Helper()
	return l.Wait(fmt.Sprintf("%s knows that %q listen", at.Name, names), func() bool {
		for _, g := range at.Status().Multicast {
			if g.Address == group.String() {
				return slices.Equal(g.Listeners, names)
			}
		}
		return len(names) == 0
	})
}
