package udp

const (
	batchBytes = 2 * runBytes // the most that Reserve hands out between flushes
	batchRuns  = 64           // runs in one system call
	runBytes   = 65_507 - 20
	runLength  = 64 // the most segments that every kernel with GSO takes
)

// Batch gathers datagrams to send together. The zero value is ready, and
// belongs to one goroutine.
type Batch struct {
	buffer  []byte
	runs    []run
	dropped int
	system  batchState
}

// run is datagrams for one path that lie end to end. All but the last are
// segment bytes long, and the last is no longer.
type run struct {
	path    *Path
	data    []byte
	segment int
	count   int
}

// Reserve returns room to build a datagram in. It is valid until the next
// Reserve or Flush, or if it goes to Add, until it has been sent.
func (b *Batch) Reserve(size int) []byte {
	if len(b.buffer)+size > cap(b.buffer) {
		b.send()
		// The buffer grows with the load, so that a quiet node stays small.
		if b.buffer = b.buffer[:0]; cap(b.buffer) < batchBytes {
			b.buffer = make([]byte, 0, min(4*max(cap(b.buffer), size), batchBytes))
		}
	}
	start := len(b.buffer)
	b.buffer = b.buffer[:start+size]
	return b.buffer[start:]
}

// Add queues a datagram, which must not be empty, without copying it. It must
// stay as it is until Flush.
func (b *Batch) Add(path *Path, datagram []byte) {
	if n := len(b.runs); n > 0 && b.runs[n-1].extend(path, datagram) {
		return
	}
	if len(b.runs) == batchRuns {
		b.send()
	}
	b.runs = append(b.runs, run{path: path, data: datagram, segment: len(datagram), count: 1})
}

func (r *run) extend(path *Path, datagram []byte) bool {
	end, size := len(r.data), len(r.data)+len(datagram)
	if r.path != path || len(datagram) > r.segment || end != r.count*r.segment ||
		r.count == runLength || size > runBytes || size > cap(r.data) ||
		&r.data[:size][end] != &datagram[0] || !path.Socket.usesGSO() {
		return false
	}
	r.data = r.data[:size]
	r.count++
	return true
}

// Flush sends what is queued, and never waits for room. It returns how many
// datagrams the kernel has refused since the last Flush.
func (b *Batch) Flush() (dropped int) {
	b.send()
	b.buffer = b.buffer[:0]
	dropped, b.dropped = b.dropped, 0
	return dropped
}

func (b *Batch) send() {
	for rest := b.runs; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].path.Socket == rest[0].path.Socket {
			n++
		}
		b.sendRuns(rest[:n])
		rest = rest[n:]
	}
	clear(b.runs)
	b.runs = b.runs[:0]
}

// sendSingly sends a run with one system call for each datagram, and returns
// how many of them failed.
func (r *run) sendSingly() (failed int) {
	for rest := r.data; len(rest) > 0; {
		n := min(r.segment, len(rest))
		if r.path.Send(rest[:n]) != nil {
			failed++
		}
		rest = rest[n:]
	}
	return failed
}
