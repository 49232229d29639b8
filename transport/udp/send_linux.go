package udp

import (
	"encoding/binary"
	"time"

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
	state := &b.system
	if state.call == nil {
		state.call = func(fd uintptr) { state.sent, state.errno = transfer(unix.SYS_SENDMMSG, fd, state.pending) }
	}
	for len(runs) > 0 {
		o, n := runs[0].path.outlet(), 0
		for n == 0 || n < len(runs) && runs[n].path.outlet() == o {
			runs[n].describe(&state.headers[n], &state.envelopes[n], o)
			n++
		}
		runs = runs[b.sendDescribed(runs[:n], o):]
	}
}

// sendDescribed returns how many runs it is done with. The next has another outlet now.
func (b *Batch) sendDescribed(runs []run, o *outlet) (done int) {
	for state := &b.system; done < len(runs); {
		state.pending = state.headers[done:len(runs)]
		if o.raw.Control(state.call) != nil {
			state.errno = unix.EBADF
		}
		switch {
		case state.errno == 0:
			done += state.sent
		case runs[done].path.divert(o, state.errno):
			return done
		default:
			b.dropped += runs[done].salvage(state.errno)
			done++
		}
	}
	return done
}

func (r *run) describe(h *header, e *envelope, o *outlet) {
	control := r.path.appendSource(e.control[:0], o)
	if r.count > 1 {
		var size []byte
		control, size = appendControl(control, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 2)
		binary.NativeEndian.PutUint16(size, uint16(r.segment))
	}
	h.point(e, r.data, e.setAddress(r.path.Remote, o.ipv4), len(control))
}

func (p *Path) send(datagram []byte) error {
	var (
		headers [1]header
		errno   unix.Errno
	)
	o := p.outlet()
	(&run{path: p, data: datagram, count: 1}).describe(&headers[0], new(envelope), o)
	if err := o.raw.Control(func(fd uintptr) { _, errno = transfer(unix.SYS_SENDMMSG, fd, headers[:]) }); err != nil || errno == 0 {
		return err
	}
	if p.divert(o, errno) {
		return p.send(datagram)
	}
	return errno
}

// salvage deals with a run that the kernel refused, and returns how many of its
// datagrams are lost. If they pass one by one, GSO was at fault and rests.
func (r *run) salvage(errno unix.Errno) (lost int) {
	if r.count == 1 || (errno != unix.EIO && errno != unix.EINVAL) {
		return r.count
	}
	if lost = r.sendSingly(); lost == 0 {
		r.path.Socket.restGSO()
	}
	return lost
}

// gsoRest is how long GSO stays off after a refusal. The cause is often one route or
// card, which may go, and a try that fails loses nothing.
const gsoRest = 30 * time.Second

func (s *Socket) restGSO() {
	if !s.gsoRests.Swap(true) {
		time.AfterFunc(gsoRest, func() { s.gsoRests.Store(false) })
	}
}
