// Package device is where packets enter and leave the mesh: a kernel TUN
// interface, or a network stack inside this process that needs no privilege.
//
// Both kinds move packets in batches, and leave TCP and UDP checksums partial
// where they can: the checksum field then holds only the pseudo-header's sum.
// Whoever carries such a packet must protect it from damage, and hand it to the
// far device with the same mark.
//
// The package is exported only so that core can import it. Its API is not promised.
package device

import "net/netip"

// batchSize is the number of packets after which a queue stops looking
// for more. A super-packet is never left half read, so a batch may be longer.
const batchSize = 64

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
	// The calls come one at a time, and must not block. A queue is served once.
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
	// Offloads asks for each offload that the kernel has.
	Offloads bool
	// Queues is the number wanted. Zero means one for each core, up to eight.
	Queues int
}

// orUserspace ends each error that means there will be no TUN interface here.
const orUserspace = `or set mode = "userspace" in the interface block`

// batch counts the packets since the last flush.
type batch int

// add counts what one read of the device gave, and reports whether to stop. A
// large super-packet is a batch by itself: its sender is waiting for the answer.
func (b *batch) add(packets int) (full bool) {
	*b += batch(max(packets, 1))
	return *b >= batchSize || packets >= batchSize/4
}
