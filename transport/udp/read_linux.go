package udp

import (
	"sync"

	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/transport/internal/loop"
)

// A reader starts with few slots, and doubles them whenever one call fills all.
const (
	firstSlots = 2
	mostSlots  = 16
	// A slot has room for the largest read, and before it for a few lone datagrams.
	largestRead = 1 << 16
	slotSize    = largestRead + 8<<10
	// mostCalls make one batch. Without GRO each brings only a datagram for each slot, and
	// the receiver would have little to join.
	mostCalls = 5

	// These end the work on a socket that is flooded.
	drainBatches = 256
	quietTries   = 16
)

type reader struct {
	mu        sync.Mutex // held for each batch
	socket    *Socket
	receiver  Receiver
	headers   [mostSlots]header
	envelopes [mostSlots]envelope
	slots     [][]byte // each as long as what it holds
}

func (c *conn) start(s *Socket, receiver Receiver) (err error) {
	r := &reader{socket: s, receiver: receiver}
	r.grow(firstSlots)
	c.reader = r
	c.source, err = loop.Serve(c.raw, r.read)
	return err
}

func (r *reader) grow(count int) {
	for len(r.slots) < count {
		r.slots = append(r.slots, make([]byte, 0, slotSize))
		r.arm(len(r.slots) - 1)
	}
}

func (r *reader) arm(i int) {
	e := &r.envelopes[i]
	r.headers[i].point(e, r.slots[i][len(r.slots[i]):slotSize], len(e.address), len(e.control))
}

// read takes one batch. No error of a UDP socket lasts, so it never gives up.
func (r *reader) read(fd uintptr) bool {
	r.mu.Lock()
	r.takeBatch(fd)
	r.mu.Unlock()
	return true
}

// drain takes what is left on a socket that is about to close. Connecting it to
// itself first sends new datagrams to whichever socket shares its port.
func (r *reader) drain(fd uintptr) {
	if own, err := unix.Getsockname(int(fd)); err == nil {
		_ = unix.Connect(int(fd), own) // if this fails, one that arrives just now may be lost
	}
	r.takeAll(fd)
}

// endGRO turns GRO off at a moment when nothing waits. The kernel would hand over
// datagrams that it had joined before, with no word of where they part.
func (r *reader) endGRO(fd uintptr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for tries := 1; ; tries++ {
		r.takeAll(fd)
		_ = setOption(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 0)
		if waiting, _ := unix.IoctlGetInt(int(fd), unix.SIOCINQ); waiting == 0 || tries == quietTries {
			return
		}
		_ = setOption(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 1)
	}
}

func (r *reader) takeAll(fd uintptr) {
	for batches := 0; batches < drainBatches && r.takeBatch(fd); {
		batches++
	}
}

// takeBatch reports whether there was one.
func (r *reader) takeBatch(fd uintptr) bool {
	first, more := r.receive(fd)
	if first == 0 {
		return false
	}
	for calls := 1; more && calls < mostCalls; calls++ {
		_, more = r.receive(fd)
	}
	r.receiver.Flush()
	for i := range first {
		r.slots[i] = r.slots[i][:0]
		r.arm(i)
	}
	if first == len(r.slots) {
		r.grow(min(2*first, mostSlots))
	}
	return true
}

// receive makes one call. It reports whether that filled every slot, and all have room for another.
func (r *reader) receive(fd uintptr) (filled int, more bool) {
	filled, errno := transfer(unix.SYS_RECVMMSG, fd, r.headers[:len(r.slots)])
	if errno != 0 {
		return 0, false
	}
	more = filled == len(r.slots)
	for i := range filled {
		from, start := r.envelopes[i].sender(), len(r.slots[i])
		r.slots[i] = r.slots[i][:start+int(r.headers[i].length)]
		rest, segment := r.slots[i][start:], r.envelopes[i].segmentSize(int(r.headers[i].Controllen))
		for segment > 0 && len(rest) > segment {
			r.receiver.Receive(rest[:segment], from, r.socket)
			rest = rest[segment:]
		}
		r.receiver.Receive(rest, from, r.socket)
		if more = more && len(r.slots[i])+largestRead <= slotSize; more {
			r.arm(i)
		}
	}
	return filled, more
}
