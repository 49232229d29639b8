package wireguard

import (
	"cmp"
	"encoding/binary"
	"os"
	"sync"

	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"

	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
)

const (
	// MTU is that of a client's file. It is the least that interface.mtu can be, so no
	// reload outdates a file, and its datagrams fit the narrow paths of mobile networks.
	MTU = 1280

	// backlog is how many packets wait for the library before more are dropped.
	backlog   = 1024
	batchSize = 16
)

// packet is a copy of one that is on its way to a client.
type packet struct {
	data []byte
	to   *device.Peer
	// If field is not zero, the checksum there still lacks the bytes from start on.
	start, field int
}

// pipe is the library's [tun.Device]: its way to and from the forwarding path.
type pipe struct {
	plane   *dataplane.Plane
	in, out *window
	queue   chan *packet
	spare   sync.Pool
	events  chan tun.Event
	closed  chan struct{}

	// recent has the clients of the last packets that were read.
	recent [windowSize]*device.Peer
	next   int

	mu     sync.Mutex // each client has a goroutine that writes
	worker *dataplane.Worker
}

func newPipe(plane *dataplane.Plane, in, out *window) *pipe {
	return &pipe{
		plane: plane, in: in, out: out, worker: plane.NewWorker(), spare: sync.Pool{New: func() any { return new(packet) }},
		queue: make(chan *packet, backlog), events: make(chan tun.Event), closed: make(chan struct{}),
	}
}

// offer is a [dataplane.Client.Send].
func (p *pipe) offer(to *device.Peer, h *ippacket.Header, data []byte, partial bool) bool {
	const tcpChecksum, udpChecksum = 16, 6
	next := p.spare.Get().(*packet)
	*next = packet{data: append(next.data[:0], data...), to: to, start: h.Transport}
	switch {
	case !partial || h.Fragmented():
	case h.Protocol == ippacket.TCP:
		next.field = h.Transport + tcpChecksum
	case h.Protocol == ippacket.UDP:
		next.field = h.Transport + udpChecksum
	}
	select {
	case p.queue <- next:
		return true
	default:
		p.spare.Put(next)
		return false
	}
}

func (p *pipe) Read(buffers [][]byte, sizes []int, offset int) (count int, err error) {
	p.out.wait()
	select {
	case <-p.closed:
		return 0, os.ErrClosed
	case first := <-p.queue:
		sizes[0] = p.take(first, buffers[0][offset:])
	}
	for count = 1; count < len(buffers) && len(p.queue) > 0; count++ {
		sizes[count] = p.take(<-p.queue, buffers[count][offset:])
	}
	p.out.enter(count)
	return count, nil
}

// take moves a packet into a buffer of the library, and returns its size.
func (p *pipe) take(next *packet, buffer []byte) int {
	defer p.spare.Put(next)
	// The library would keep thousands of packets for each client that is away.
	// So those that await a handshake last only until so many others have followed.
	if earlier := p.recent[p.next]; earlier != nil {
		earlier.FlushStagedPackets()
	}
	p.recent[p.next], p.next = next.to, (p.next+1)%len(p.recent)
	if len(next.data) > device.MaxContentSize-device.PaddingMultiple {
		p.plane.Drops.Add(counters.Device, 1)
		return 0
	}
	if next.field != 0 {
		// To UDP a sum of zero means none, and all ones is the same number.
		binary.BigEndian.PutUint16(next.data[next.field:], cmp.Or(^checksum.Checksum(next.data[next.start:], 0), 0xffff))
	}
	return copy(buffer, next.data)
}

func (p *pipe) Write(buffers [][]byte, offset int) (int, error) {
	defer p.in.leave(len(buffers))
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, buffer := range buffers {
		p.worker.FromClient(buffer[offset:])
	}
	p.worker.Flush()
	return len(buffers), nil
}

// Close is called once.
func (p *pipe) Close() error {
	close(p.closed)
	close(p.events)
	return nil
}

func (p *pipe) Events() <-chan tun.Event { return p.events }
func (*pipe) BatchSize() int             { return batchSize }
func (*pipe) File() *os.File             { return nil }
func (*pipe) Name() (string, error)      { return "plait", nil }

// MTU tells the library how far to pad.
func (*pipe) MTU() (int, error) { return MTU, nil }
