package underlay

import (
	"net/netip"

	"github.com/plait-mesh/plait/transport/udp"
)

// UDPOptions say how to bind a [Socket].
type UDPOptions struct {
	// Readers is how many cores may receive at once.
	Readers int
	// Offloads turns on GSO and GRO where there are any.
	Offloads bool
	// Share allows a port that another socket of this node holds.
	Share bool
	// NewReceiver is called once for each reader.
	NewReceiver func() Receiver
}

// Receiver takes the datagrams of one reader. Its calls come one at a time, and
// must not block.
type Receiver interface {
	// Receive may change the datagram, and keep it until Flush.
	Receive(datagram []byte, from netip.AddrPort, on Socket)
	// Flush ends a batch.
	Flush()
}

// Socket is a bound UDP port. It is comparable, and safe for concurrent use.
type Socket interface {
	// Address is unspecified for a wildcard socket.
	Address() netip.AddrPort
	// Send writes one datagram at once, and keeps no part of it. source, if valid,
	// is the address to send from on a wildcard socket.
	Send(datagram []byte, to netip.AddrPort, source netip.Addr) error
	// Confirm says that a tentative socket is to stay.
	Confirm()
	// Lasts reports whether the socket is neither tentative nor closed.
	Lasts() bool
	SetOffloads(on bool)
	Offloads() (gso, gro bool)
	// Close releases the port, and waits for the readers.
	Close() error
}

// Path is where a datagram goes, and from where. The zero value is none.
type Path struct {
	socket Socket
	// kernel has no Socket unless the path's is one of the machine's.
	kernel udp.Path
}

// NewPath returns the path from a socket to an address. source, if valid, is the
// address to send from on a wildcard socket.
func NewPath(socket Socket, remote netip.AddrPort, source netip.Addr) Path {
	kernel, _ := socket.(systemSocket)
	return Path{socket, udp.Path{Socket: kernel.Socket, Remote: remote, Source: source}}
}

// Socket is the one that the path starts at.
func (p *Path) Socket() Socket { return p.socket }

// Remote is where the path ends.
func (p *Path) Remote() netip.AddrPort { return p.kernel.Remote }

// Source is the address to send from, if one was chosen.
func (p *Path) Source() netip.Addr { return p.kernel.Source }

// Send writes one datagram at once.
func (p *Path) Send(datagram []byte) error { return p.socket.Send(datagram, p.Remote(), p.Source()) }

// Batch gathers datagrams to send together. The zero value is ready, and belongs
// to one goroutine.
type Batch struct {
	kernel udp.Batch
	failed int
}

// Reserve returns room to build a datagram in. It is valid until the next Reserve
// or Flush, or if it goes to Add, until it has been sent.
func (b *Batch) Reserve(size int) []byte { return b.kernel.Reserve(size) }

// Add queues a datagram, which must not be empty, without copying it. It and its
// path must stay as they are until Flush.
func (b *Batch) Add(path *Path, datagram []byte) {
	if path.kernel.Socket != nil {
		b.kernel.Add(&path.kernel, datagram)
	} else if path.Send(datagram) != nil {
		b.failed++
	}
}

// Flush sends what is queued, and never waits for room. It returns how many
// datagrams were refused since the last Flush.
func (b *Batch) Flush() (dropped int) {
	dropped, b.failed = b.kernel.Flush()+b.failed, 0
	return dropped
}
