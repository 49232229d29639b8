package device

import (
	"fmt"
	"net"

	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/transport/internal/offload"
)

// tunQueue reads one descriptor. Its callbacks are made once and leave their
// results in fields, since a closure made for each read would be allocated.
type tunQueue struct {
	tun    *TUN
	in     *descriptor
	buffer []byte

	poll  func(fd uintptr)
	await func(fd uintptr) bool
	size  int
	errno unix.Errno
}

func newTUNQueue(t *TUN, in *descriptor) *tunQueue {
	q := &tunQueue{tun: t, in: in, buffer: make([]byte, offload.HeaderSize+offload.MaxSize)}
	q.poll = func(fd uintptr) { q.size, q.errno = read(fd, q.buffer) }
	q.await = func(fd uintptr) bool {
		q.poll(fd)
		return q.errno != unix.EAGAIN
	}
	return q
}

func (q *tunQueue) Read(emit func(packet []byte, partial bool)) error {
	err := q.in.raw.Read(q.await)
	if err == nil && q.errno != 0 {
		err = q.errno
	}
	if err != nil {
		if q.tun.closed.Load() {
			return net.ErrClosed
		}
		return fmt.Errorf("interface %s: read: %w; was it deleted?", q.tun.name, err)
	}
	// A failure after the first packet will come again in the next Read.
	for b := batch(0); !b.add(q.split(emit)); {
		if q.in.raw.Control(q.poll) != nil || q.errno != 0 {
			break
		}
	}
	return nil
}

func (q *tunQueue) split(emit func(packet []byte, partial bool)) int {
	var h offload.Header
	p := q.buffer[:min(q.size, len(q.buffer))]
	if q.tun.framed {
		h, p = offload.Decode((*[offload.HeaderSize]byte)(p)), p[offload.HeaderSize:]
	}
	return offload.Split(h, p, int(q.tun.mtu.Load()), emit)
}

func (q *tunQueue) NewWriter() Writer {
	s := &tunSink{tun: q.tun, parts: make([]unix.Iovec, 0, offload.MaxSegments+2)}
	s.write = func(fd uintptr) { s.errno = s.tun.kernel.writev(fd, s.parts) }
	return offload.NewCoalescer(s)
}

// tunSink is one Writer's way into the kernel.
type tunSink struct {
	tun    *TUN
	header [offload.HeaderSize]byte
	parts  []unix.Iovec

	write func(fd uintptr)
	errno unix.Errno
}

func (s *tunSink) Write(h offload.Header, parts [][]byte) error {
	s.parts = s.parts[:0]
	if s.tun.framed {
		h.Encode(&s.header)
		s.add(s.header[:])
	}
	for _, part := range parts {
		s.add(part)
	}
	// Unlike Write, Control takes no lock, so writers run side by side.
	if err := s.tun.out.raw.Control(s.write); err != nil {
		return err
	}
	switch s.errno {
	case 0:
		return nil
	case unix.EINVAL, unix.EOPNOTSUPP:
		return offload.ErrRefused
	}
	return s.errno
}

func (s *tunSink) add(b []byte) {
	part := unix.Iovec{Base: &b[0]}
	part.SetLen(len(b))
	s.parts = append(s.parts, part)
}

func (s *tunSink) Offloads() offload.Set { return offload.Set(s.tun.offloads.Load()) }

func (s *tunSink) Refused(set offload.Set) {
	s.tun.mu.Lock()
	defer s.tun.mu.Unlock()
	s.tun.keep(^set)
}
