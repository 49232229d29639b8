package device

import (
	"fmt"
	"net"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/internal/offload"
	"github.com/plait-mesh/plait/transport/internal/loop"
)

// tunQueue reads one descriptor.
type tunQueue struct {
	tun    *TUN
	in     *descriptor
	buffer []byte
}

func newTUNQueue(t *TUN, in *descriptor) *tunQueue {
	return &tunQueue{tun: t, in: in, buffer: make([]byte, offload.HeaderSize+offload.MaxSize)}
}

func (q *tunQueue) Serve(emit func(packet []byte, partial bool), flush func()) error {
	return q.ServeSuper(nil, emit, flush)
}

func (q *tunQueue) TakesSuper() bool { return offload.Set(q.tun.offloads.Load())&offload.TCP != 0 }

func (q *tunQueue) ServeSuper(super func(packet []byte, segment int), emit func(packet []byte, partial bool), flush func()) error {
	var (
		source *loop.Source
		errno  unix.Errno
	)
	serve := func(fd uintptr) bool {
		defer flush()
		for b := (batch{}); ; {
			var size int
			if size, errno = read(fd, q.buffer); errno != 0 || b.add(q.pass(size, reader{super, emit})) {
				return errno == 0 || errno == unix.EAGAIN
			}
		}
	}
	err := q.tun.change(func() (err error) {
		if source, err = loop.Serve(q.in.raw, serve); err == nil {
			q.tun.sources = append(slices.DeleteFunc(q.tun.sources, ended), source)
		}
		return err
	})
	if err != nil {
		return err
	}
	if <-source.Done(); q.tun.closed.Load() {
		return net.ErrClosed
	}
	return fmt.Errorf("interface %s: read: %w; was it deleted?", q.tun.name, errno)
}

func ended(s *loop.Source) bool {
	select {
	case <-s.Done():
		return true
	default:
		return false
	}
}

func (q *tunQueue) pass(size int, to reader) int {
	var h offload.Header
	p := q.buffer[:min(size, len(q.buffer))]
	if q.tun.framed {
		h, p = offload.Decode((*[offload.HeaderSize]byte)(p)), p[offload.HeaderSize:]
	}
	return to.take(h, p, int(q.tun.mtu.Load()))
}

func (q *tunQueue) NewWriter() Writer {
	s := &tunSink{tun: q.tun, parts: make([]unix.Iovec, 0, offload.MaxSegments+2), yielder: yielder{yield: schedYield, sleep: nanosleep}}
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

	yielder yielder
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
		if h.Kind == offload.Datagrams && h.SegmentSize <= smallDatagram && len(parts) > burstLength {
			s.yielder.giveWay()
		}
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

func (s *tunSink) IsLocal(address [4]byte) bool { return slices.Contains(s.tun.local, address) }

func (s *tunSink) Refused(set offload.Set) {
	s.tun.mu.Lock()
	defer s.tun.mu.Unlock()
	s.tun.keep(^set)
}
