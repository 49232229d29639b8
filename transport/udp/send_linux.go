package udp

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// batchState holds the arguments and results of sendmmsg, so that a call
// allocates nothing.
type batchState struct {
	headers   [batchRuns]header
	envelopes [batchRuns]envelope
	pending   []header
	sent      int
	errno     unix.Errno
	call      func(fd uintptr)
}

// sendRuns sends runs that share a socket.
func (b *Batch) sendRuns(runs []run) {
	state, socket := &b.system, runs[0].path.Socket
	if state.call == nil {
		state.call = func(fd uintptr) { state.sent, state.errno = transfer(unix.SYS_SENDMMSG, fd, state.pending) }
	}
	for i := range runs {
		runs[i].describe(&state.headers[i], &state.envelopes[i])
	}
	for done := 0; done < len(runs); {
		state.pending = state.headers[done:len(runs)]
		if socket.conns[0].raw.Control(state.call) != nil {
			state.errno = unix.EBADF
		}
		if state.errno == 0 {
			done += state.sent
			continue
		}
		b.dropped += runs[done].salvage(state.errno)
		done++
	}
}

func (r *run) describe(h *header, e *envelope) {
	control := r.path.appendSource(e.control[:0])
	if r.count > 1 {
		var size []byte
		control, size = appendControl(control, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 2)
		binary.NativeEndian.PutUint16(size, uint16(r.segment))
	}
	h.point(e, r.data, e.setAddress(r.path.Remote, r.path.Socket.address.Addr().Is4()), len(control))
}

func (c *conn) send(path *Path, datagram []byte) error {
	var (
		headers [1]header
		errno   unix.Errno
	)
	(&run{path: path, data: datagram, count: 1}).describe(&headers[0], new(envelope))
	if err := c.raw.Control(func(fd uintptr) { _, errno = transfer(unix.SYS_SENDMMSG, fd, headers[:]) }); err != nil || errno == 0 {
		return err
	}
	return errno
}

// salvage deals with a run that the kernel refused, and returns how many of its
// datagrams are lost. If they pass one by one, GSO was at fault and goes off.
func (r *run) salvage(errno unix.Errno) (lost int) {
	if r.count == 1 || (errno != unix.EIO && errno != unix.EINVAL) {
		return r.count
	}
	if lost = r.sendSingly(); lost == 0 {
		r.path.Socket.gso.Store(false)
	}
	return lost
}
