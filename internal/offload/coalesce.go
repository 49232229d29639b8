package offload

import (
	"bytes"
	"cmp"
	"errors"
)

const (
	// The limits of a super-packet: Linux's for UDP, and what a length field holds.
	usualSegments = 64
	usualSize     = 0xffff
	// MaxSegments and bigSize are those of a big one, which has zero for its length.
	// Its reader wakes, and acknowledges, less often.
	MaxSegments = 192
	bigSize     = 256 << 10
	// maxPending is the most packets that wait for Flush.
	maxPending = 384
	// maxLookback is how many runs a packet looks through for its flow.
	maxLookback = 16
)

// ErrRefused is a [Sink]'s answer to something that it does not understand.
var ErrRefused = errors.New("the network stack refused the packet")

// Sink is a network stack that a [Coalescer] writes to.
type Sink interface {
	// Write takes one packet, in at most MaxSegments+1 parts, and keeps none.
	Write(h Header, parts [][]byte) error
	// Offloads are those that Write accepts now.
	Offloads() Set
	// IsLocal reports whether packets for an IPv4 address end in this stack. Only
	// those become big, since a router might pass one to a card that cannot take it.
	IsLocal(address [4]byte) bool
	// Refused says that packets got through only without an offload.
	Refused(Set)
}

// Coalescer writes packets to a [Sink], joining runs of one flow. Each flow's
// packets stay in order. It is for one goroutine.
type Coalescer struct {
	sink     Sink
	offloads Set // as they were at the start of this batch
	packets  []pending
	runs     []run // in the order of their first packets
	// No packet may join a run before this one, since it could overtake a
	// packet whose flow is unknown.
	barrier int
	dropped int

	headers [ipv6Size + 60]byte
	parts   [MaxSegments + 1][]byte
}

type pending struct {
	data    []byte
	next    int // the run's following packet
	segment int // of a super-packet, the length of those that it stands for
	partial bool
}

// run is packets that leave in one write.
type run struct {
	layout
	ports       uint32
	first, last int
	count       int
	size        int  // of the super-packet
	segment     int  // the length of the packets that it stands for
	recut       bool // whether its first packet is a super-packet itself
	open        bool // whether another packet may follow
	mayBeBig    bool
	pushed      bool // whether any of its packets has PSH
}

// NewCoalescer returns a Coalescer that writes to sink.
func NewCoalescer(sink Sink) *Coalescer {
	return &Coalescer{sink: sink, packets: make([]pending, 0, maxPending), runs: make([]run, 0, maxPending)}
}

// Add queues a packet, which may hold anything at all. The Coalescer may read
// and change it until Flush returns.
func (c *Coalescer) Add(p []byte, partial bool) { c.add(pending{data: p, partial: partial}) }

// AddSuper implements [Writer].
func (c *Coalescer) AddSuper(p []byte, segment int) {
	c.add(pending{data: p, partial: true, segment: segment})
}

func (c *Coalescer) add(next pending) {
	p := next.data
	l := locate(p)
	if len(p) == 0 || next.partial && l.protocol == 0 {
		c.dropped++
		return
	}
	if len(c.packets) == maxPending {
		c.drain()
	}
	index := len(c.packets)
	if index == 0 {
		c.offloads = c.sink.Offloads()
	}
	c.packets = append(c.packets, next)
	if !l.plain() {
		c.runs = append(c.runs, run{layout: l, first: index, count: 1})
		c.barrier = len(c.runs)
		return
	}
	ports, joinable := be.Uint32(p[l.transport:]), c.joinable(l, p)
	if joinable {
		if r := c.latest(l, ports, p); r != nil && c.extend(r, l, index) {
			return
		}
	}
	c.runs = append(c.runs, run{
		layout: l, ports: ports, first: index, last: index, count: 1, size: len(p), open: joinable, pushed: l.pushes(p),
		segment: cmp.Or(next.segment, len(p)), recut: joinable && next.segment != 0,
		mayBeBig: joinable && c.offloads&BigTCP != 0 && l.kind() == TCPv4 && c.sink.IsLocal([4]byte(p[16:])),
	})
}

// Flush writes all that was added, and returns how many packets were lost.
func (c *Coalescer) Flush() (dropped int) {
	c.drain()
	dropped, c.dropped = c.dropped, 0
	return dropped
}

// joinable reports whether a plain packet could be part of a super-packet.
func (c *Coalescer) joinable(l layout, p []byte) bool {
	if len(p) == l.payload {
		return false
	}
	if l.protocol == protocolTCP {
		return c.offloads&TCP != 0 && p[l.transport+tcpFlags]&^(flagPSH|flagECE) == flagACK
	}
	return c.offloads&UDP != 0 && int(be.Uint16(p[l.transport+udpLength:])) == len(p)-l.transport
}

func (l layout) pushes(p []byte) bool {
	return l.protocol == protocolTCP && p[l.transport+tcpFlags]&flagPSH != 0
}

// latest returns the last run of p's flow, if it is near.
func (c *Coalescer) latest(l layout, ports uint32, p []byte) *run {
	for i := len(c.runs) - 1; i >= max(c.barrier, len(c.runs)-maxLookback); i-- {
		r := &c.runs[i]
		if r.ports == ports && r.kind() == l.kind() && r.ipv6 == l.ipv6 &&
			bytes.Equal(l.addresses(c.packets[r.first].data), l.addresses(p)) {
			return r
		}
	}
	return nil
}

// extend adds a packet to its flow's run, if cutting up the result would give
// that packet back. TCP that was recut, or is for a big run, may come out in other
// segments, none of which is longer than its sender's.
func (c *Coalescer) extend(r *run, l layout, index int) bool {
	head, next := &c.packets[r.first], &c.packets[index]
	payload := len(next.data) - l.payload
	if !r.takes(payload) || r.payload != l.payload || !r.suits(next) || !r.continuedBy(head.data, next.data) {
		return false
	}
	// A super-packet's checksums are taken on trust, so a damaged packet must
	// go alone for the stack to judge.
	if r.count == 1 && !l.intact(head.data, head.partial) || !l.intact(next.data, next.partial) {
		return false
	}
	c.packets[r.last].next = index
	r.last = index
	r.count++
	r.size += payload
	r.open, r.pushed = len(next.data) == r.segment || r.recut || r.mayBeBig && r.count > 2, r.pushed || l.pushes(next.data)
	return true
}

func (r *run) suits(next *pending) bool {
	if next.segment != 0 {
		return next.segment == r.segment
	}
	return len(next.data) <= r.segment
}

// takes reports whether the run has room for another packet's payload.
//
// Linux ends each super-packet with PSH, so a big run must go on past that flag,
// as RFC 9293 allows. The one write then pushes all of it. A lone pushed packet
// is no part of a bulk transfer, and stays alone.
func (r *run) takes(payload int) bool {
	if r.mayBeBig && (r.count > 1 || r.recut) {
		return r.open && r.count < MaxSegments && r.size+payload <= bigSize
	}
	return r.open && !r.pushed && r.count < usualSegments && r.size+payload <= usualSize
}

// needs is what to give up if the run is refused and its packets are not.
func (r *run) needs() Set {
	switch {
	case r.size > usualSize:
		return BigTCP
	case r.protocol == protocolTCP:
		return TCP | BigTCP
	}
	return UDP
}

// continuedBy compares the headers of p with those of the run's first packet.
func (r *run) continuedBy(head, p []byte) bool {
	if r.ipv6 {
		// Traffic class and flow label; hop limit.
		if be.Uint32(head) != be.Uint32(p) || head[7] != p[7] {
			return false
		}
	} else {
		// Type of service; flags; time to live. The id matters only if the
		// packet may yet be fragmented.
		if head[1] != p[1] || head[6] != p[6] || head[8] != p[8] ||
			p[6]&dontFragment == 0 && be.Uint16(p[4:]) != be.Uint16(head[4:])+uint16(r.count) {
			return false
		}
	}
	if r.protocol == protocolUDP {
		return true
	}
	// All but the checksum and PSH: acknowledgement; flags and window; urgent
	// pointer and options.
	a, b := head[r.transport:r.payload], p[r.transport:r.payload]
	return be.Uint32(b[tcpSequence:]) == be.Uint32(a[tcpSequence:])+uint32(r.size-r.payload) &&
		(be.Uint64(a[8:])^be.Uint64(b[8:]))&^(flagPSH<<16) == 0 &&
		bytes.Equal(a[tcpChecksum+2:], b[tcpChecksum+2:])
}

func (c *Coalescer) drain() {
	for i := range c.runs {
		r := &c.runs[i]
		if r.count == 1 && !r.recut {
			c.dropped += c.writeEach(r)
			continue
		}
		switch err := c.writeJoined(r); {
		case err == nil:
		case errors.Is(err, ErrRefused), r.size > usualSize: // which may have found no memory
			lost := c.writeEach(r)
			c.dropped += lost
			if lost == 0 {
				c.sink.Refused(r.needs())
			}
		default:
			c.dropped += r.count
		}
	}
	clear(c.packets)
	c.packets, c.runs, c.barrier = c.packets[:0], c.runs[:0], 0
}

// writeJoined leaves the packets as they are, in case the sink refuses.
func (c *Coalescer) writeJoined(r *run) error {
	head := c.packets[r.first].data
	headers := c.headers[:copy(c.headers[:], head[:r.payload])]
	r.resize(headers, r.size, r.pseudoSum(head))
	if r.pushed {
		headers[r.transport+tcpFlags] |= flagPSH
	}
	c.parts[0] = headers
	for n, i := 1, r.first; n <= r.count; n, i = n+1, c.packets[i].next {
		c.parts[n] = c.packets[i].data[r.payload:]
	}
	h := r.partial()
	h.Kind, h.SegmentSize = r.kind(), uint16(r.segment-r.payload)
	return c.sink.Write(h, c.parts[:r.count+1])
}

func (c *Coalescer) writeEach(r *run) (lost int) {
	write := func(p []byte, partial bool) {
		if c.writeOne(r.layout, p, partial) != nil {
			lost++
		}
	}
	for n, i := 0, r.first; n < r.count; n, i = n+1, c.packets[i].next {
		if p := &c.packets[i]; p.segment == 0 {
			write(p.data, p.partial)
		} else {
			Recut(p.data, p.segment, p.segment, write)
		}
	}
	return lost
}

func (c *Coalescer) writeOne(l layout, p []byte, partial bool) error {
	c.parts[0] = p
	if !partial {
		return c.sink.Write(Header{}, c.parts[:1])
	}
	offloaded := c.offloads&Checksum != 0
	if offloaded {
		if err := c.sink.Write(l.partial(), c.parts[:1]); !errors.Is(err, ErrRefused) {
			return err
		}
	}
	complete(p[l.transport:], l.checksumOffset())
	err := c.sink.Write(Header{}, c.parts[:1])
	if offloaded && err == nil {
		c.sink.Refused(Checksum | TCP | UDP | BigTCP)
	}
	return err
}
