// Package device is where packets enter and leave the mesh: a kernel TUN
// interface, or a network stack inside this process that needs no privilege.
//
// Both kinds move packets in batches, and leave TCP and UDP checksums partial
// where they can: the checksum field then holds only the pseudo-header's sum.
// Whoever carries such a packet must protect it from damage, and hand it to the
// far device with the same mark.
package device

import (
	"net/netip"

	"github.com/plait-mesh/plait/internal/offload"
)

// A queue stops looking for more after either of these, so that other sources get
// a turn. A super-packet is never left half read, so a batch may be longer.
const (
	batchReads   = 64
	batchPackets = 360
)

// Device is a source and sink of IP packets. Its methods may be called from
// any goroutine.
type Device interface {
	// Queues returns at least one queue. All must be served. A flow's packets
	// always come from the same one.
	Queues() []Queue
	// SetMTU changes the size of the largest packet.
	SetMTU(mtu int) error
	// Offloads tells, by name, which kernel offloads are in use.
	Offloads() map[string]bool
	// Close ends every Serve and undoes the device's set-up. Closing again does nothing.
	Close() error
}

// Queue is one source of a [Device]'s packets.
type Queue interface {
	// Serve calls emit for each packet, and flush after each batch, until the
	// device fails or is closed; the error is then [net.ErrClosed]. A packet is no
	// longer than the MTU, is valid only during the call, and must not be changed.
	// An empty one stands for a packet that was too long or malformed, and is lost.
	// The calls come one at a time, and must not block. A queue is served once,
	// or again after [TUN.Mend] has replaced a deleted interface.
	Serve(emit func(packet []byte, partial bool), flush func()) error
	// NewWriter returns a Writer for one goroutine's use.
	NewWriter() Writer
}

// Writer hands packets to a [Device], keeping each flow in order. It never
// waits for the device's reader.
type Writer interface {
	// Add queues a packet, which may hold anything at all. The Writer may read
	// and change it until Flush returns.
	Add(packet []byte, partial bool)
	// Flush delivers what was added, and returns how many packets were lost.
	Flush() (dropped int)
}

// TUNOptions describe a TUN interface.
type TUNOptions struct {
	// Name is that of a new interface, or of an unused persistent one.
	Name string
	MTU  int
	// Addresses are host addresses, each with the length of its network.
	Addresses []netip.Prefix
	// OptionalIPv6 leaves the IPv6 addresses out while the host has IPv6 off, in
	// place of failing.
	OptionalIPv6 bool
	// Offloads asks for each offload that the kernel has.
	Offloads bool
	// Queues is the number wanted. Zero means one for each core, up to eight.
	Queues int
}

// orUserspace ends each error that means there will be no TUN interface here.
const orUserspace = `or set mode = "userspace" in the interface block`

// batch counts what a queue has read since it last flushed.
type batch struct{ reads, packets int }

// add counts one read of the device, and reports whether to stop.
func (b *batch) add(packets int) (full bool) {
	b.reads, b.packets = b.reads+1, b.packets+packets
	return b.reads == batchReads || b.packets >= batchPackets
}

// reader is where a queue's packets go.
type reader struct {
	super func(packet []byte, segment int) // may be nil
	emit  func(packet []byte, partial bool)
}

// take passes on one read of the device, and returns how many packets it stands for.
func (r reader) take(h offload.Header, p []byte, mtu int) int {
	if segment := h.Segment(p); segment != 0 && r.super != nil {
		r.super(p, min(segment, mtu))
		return len(p) / int(h.SegmentSize)
	}
	count := offload.Split(h, p, mtu, r.emit)
	if count == 0 {
		r.emit(nil, false)
	}
	return count
}
