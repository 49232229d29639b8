package dataplane

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/aead"
	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket/ippackettest"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/device"
	"github.com/plait-mesh/plait/transport/identity"
)

// node is a plane with no actors: the test does their work. What it sends crosses
// a real socket, and waits in the receiver's wire until the test takes it.
type node struct {
	*Plane
	t      testing.TB
	member *directory.Member
	worker *Worker
	table  *fib.Table
	editor *fib.Editor
	socket underlay.Socket
	wire   *wire
	sink   *sink
	posted []ControlFrame
}

// wire copies datagrams into storage of its own, with no allocation.
type wire struct {
	storage []byte
	arrived chan []byte
}

func (w *wire) Receive(datagram []byte, _ netip.AddrPort, _ underlay.Socket) {
	if len(w.storage)+len(datagram) > cap(w.storage) {
		w.storage = w.storage[:0]
	}
	w.storage = append(w.storage, datagram...)
	w.arrived <- w.storage[len(w.storage)-len(datagram):]
}

func (*wire) Flush() {}

// sink is a device that counts packets, and keeps the last.
type sink struct {
	device.Device
	device.Queue
	count   int
	last    []byte
	partial bool
	// segment is that of the last super-packet.
	segment int
}

func (s *sink) Queues() []device.Queue   { return []device.Queue{s} }
func (s *sink) NewWriter() device.Writer { return s }
func (s *sink) Flush() int               { return 0 }

func (s *sink) Add(p []byte, partial bool) { s.count, s.last, s.partial = s.count+1, p, partial }

func (s *sink) AddSuper(p []byte, segment int) {
	s.Add(p, true)
	s.segment = segment
}

func (s *sink) TakesSuper() bool { return true }

func (s *sink) ServeSuper(func([]byte, int), func([]byte, bool), func()) error {
	return errors.ErrUnsupported
}

func addressOf(id routing.NodeID) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, 10<<24|uint32(id))))
}

func memberOf(remote keys.Remote) *directory.Member {
	return &directory.Member{Remote: remote, Certificate: &identity.Certificate{ID: uint32(remote.ID), Addresses: []netip.Prefix{netip.PrefixFrom(addressOf(remote.ID), 8)}}}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newNode(t testing.TB, id routing.NodeID) *node {
	self, err := keys.NewIdentity(id, keys.DefaultRekey)
	check(t, err)
	n := &node{t: t, member: memberOf(self.Remote()), table: fib.New("test", nil), sink: &sink{}}
	n.Plane = &Plane{Identity: self, Device: n.sink, Wake: func() {}, Post: func(control ControlFrame) bool {
		n.posted = append(n.posted, control)
		return true
	}}
	n.worker, n.editor = n.NewWorker(), n.table.Edit(0)
	n.SetTables([]*fib.Table{n.table})
	n.wire = &wire{storage: make([]byte, 0, 1<<20), arrived: make(chan []byte, 512)}
	n.socket, err = underlay.System{}.ListenUDP("udp", "127.0.0.1:0", underlay.UDPOptions{Offloads: true, NewReceiver: func() underlay.Receiver { return n.wire }})
	check(t, err)
	t.Cleanup(func() { check(t, n.socket.Close()) })
	return n
}

// line returns nodes 1, 2 and 3, with routes from the first to the last.
func line(t testing.TB) (a, b, c *node) {
	a, b, c = newNode(t, 1), newNode(t, 2), newNode(t, 3)
	all := map[routing.NodeID]*directory.Member{1: a.member, 2: b.member, 3: c.member}
	for _, n := range []*node{a, b, c} {
		n.Directory.Store(directory.New(n.member, all, directory.Choices{}))
	}
	for _, pair := range [][2]*node{{a, b}, {b, a}, {b, c}, {c, b}} {
		pair[0].linkTo(pair[1])
	}
	a.apply(routing.SetRoute{Destination: 3, Via: 2})
	b.apply(routing.SetRoute{Destination: 3, Via: 3})
	return a, b, c
}

func (n *node) linkTo(other *node) {
	l := lane.New(lane.Config{
		Neighbour: other.member.ID, Local: lane.Index(other.member.ID), Remote: lane.Index(n.member.ID),
		Secret: []byte{byte(n.member.ID + other.member.ID)}, First: n.member.ID < other.member.ID, AES: aead.HasAES,
		Stream: func([]byte) bool { return false }, OnProbe: func([]byte, underlay.Path, uint32) bool { return true }, OnTraffic: func() {},
	})
	l.SetPath(new(underlay.NewPath(n.socket, other.socket.Address(), netip.Addr{})))
	l.SetLimit(1452)
	n.Lanes.Set(l.Local, l)
	n.Neighbours.Set(l.Neighbour, l)
}

func (n *node) apply(actions ...routing.Action) {
	for _, action := range actions {
		check(n.t, n.editor.Apply(clock.Now(), action))
	}
	n.editor.Commit(clock.Now())
}

func (n *node) shakeHands(other *node) {
	ours, theirs := n.SessionWith(other.member).Keyring, other.SessionWith(n.member).Keyring
	response, err := theirs.Answer(0, ours.Step(0, keys.Need{Traffic: true}))
	check(n.t, errors.Join(err, ours.Finish(0, response)))
}

func (n *node) packetTo(other *node, size int) []byte {
	body := bytes.Repeat([]byte("text"), size)[:size-20]
	binary.BigEndian.PutUint16(body[4:], uint16(len(body)))
	return ippackettest.IP(addressOf(n.member.ID), addressOf(other.member.ID), ippacket.UDP, body)
}

func (n *node) send(p []byte, count int) {
	for range count {
		n.worker.FromDevice(p, true)
	}
	n.worker.Flush()
}

var giveUp = time.NewTimer(time.Hour)

// take returns the next datagram that has come for the node.
func (n *node) take() []byte {
	giveUp.Reset(30 * time.Second)
	select {
	case datagram := <-n.wire.arrived:
		return datagram
	case <-giveUp.C:
		n.t.Fatalf("nothing came for node %d", n.member.ID)
		return nil
	}
}

func (n *node) receive(datagrams ...[]byte) {
	for _, datagram := range datagrams {
		n.worker.Receive(datagram, netip.AddrPort{}, n.socket)
	}
	n.worker.Flush()
}

// inject sends a frame to a neighbour as it is, as a bad member could.
func (n *node) inject(to *node, f frame.Frame) {
	var batch underlay.Batch
	n.Neighbours.Get(to.member.ID).Send(&batch, f, new(frame.Nonce))
	batch.Flush()
}

// drops returns the reasons that have counts, and resets them.
func (n *node) drops() map[string]uint64 {
	counts := n.Drops.ByName()
	for reason, count := range counts {
		if count == 0 {
			delete(counts, reason)
		}
	}
	for i := range n.Drops {
		n.Drops[i].Store(0)
	}
	return counts
}
