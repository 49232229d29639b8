package frame

import (
	"encoding/binary"
	"math"
	"sync"
	"sync/atomic"

	"golang.zx2c4.com/wireguard/replay"
)

// Nonce is room for a nonce. A cipher makes its nonce escape to the heap, so each
// goroutine keeps one of these.
type Nonce [12]byte

// Of fills the nonce with four bytes of a header, which so are authenticated, and
// a whole counter.
func (n *Nonce) Of(fields uint32, counter uint64) []byte {
	binary.BigEndian.PutUint32(n[:], fields)
	binary.BigEndian.PutUint64(n[4:], counter)
	return n[:]
}

// Window follows the counters that arrive under one key. A counter has 64 bits, of
// which the low 32 travel, as in IPsec and QUIC. The zero value is ready, and safe
// for concurrent use.
type Window struct {
	mark   atomic.Uint64 // close behind the highest that was accepted
	mu     sync.Mutex
	filter replay.Filter
	count  uint32
}

// Expand returns the counter with these low bits that is nearest to those of late.
// The nonce has all of it, so a wrong guess fails to authenticate.
func (w *Window) Expand(low uint32) uint64 {
	mark := w.mark.Load()
	return mark + uint64(int64(int32(low-uint32(mark))))
}

// Accept takes the counter of an authentic datagram, and reports whether it is no replay.
func (w *Window) Accept(counter uint64) bool {
	const markEvery = 1 << 16
	w.mu.Lock()
	fresh := w.filter.ValidateCounter(counter, math.MaxUint64)
	if fresh {
		if w.count++; counter >= w.mark.Load()+markEvery {
			w.mark.Store(counter)
		}
	}
	w.mu.Unlock()
	return fresh
}

// Accepted counts the datagrams that were no replays. It wraps.
func (w *Window) Accepted() uint32 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.count
}
