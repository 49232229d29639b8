package lane

import (
	"sync/atomic"

	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/routing"
)

// tallies is what the forwarding path notes for a lane's monitor. Datagrams are
// counted by the nonce and the replay window, which do that anyway.
type tallies struct {
	sent, byUDP, byStream atomic.Uint64 // bytes of frames
	streamed              atomic.Uint32 // frames sent on the stream
	probesOut, probesIn   atomic.Uint32

	watched atomic.Bool  // the monitor knows of recent traffic
	largest atomic.Int32 // large frame, since the monitor last looked
	// destinations has some of those that frames were sent towards, by hash.
	destinations [8]atomic.Uint32
}

// Traffic is a lane's totals.
type Traffic struct {
	// Sent, ByUDP and ByStream are bytes of frames.
	Sent, ByUDP, ByStream uint64
	// Datagrams and Streamed count what was sent on each carrier, and Received the
	// datagrams that came. They leave probes out, and wrap.
	Datagrams, Streamed, Received uint32
}

// Traffic returns the totals so far.
func (l *Lane) Traffic() Traffic {
	probesIn := l.probesIn.Load()
	return Traffic{
		Sent: l.sent.Load(), ByUDP: l.byUDP.Load(), ByStream: l.byStream.Load(),
		Datagrams: uint32(l.counter.Load()) - l.probesOut.Load(), Streamed: l.streamed.Load(), Received: l.window.Accepted() - probesIn,
	}
}

// Bytes counts the frames that have crossed.
func (l *Lane) Bytes() (received, sent uint64) {
	return l.byUDP.Load() + l.byStream.Load(), l.sent.Load()
}

// Watch has the next frame, in either direction, call OnTraffic.
func (l *Lane) Watch() { l.watched.Store(false) }

// TakeLargest returns the size of the largest frame that has been sent since the last
// call, or zero if none was within a stride of [SafeSize].
func (l *Lane) TakeLargest() int { return int(l.largest.Swap(0)) }

// Destinations is a sample of the nodes that frames were for. Free places have Nobody.
type Destinations [8]routing.NodeID

// Destinations returns those of the frames sent since [Lane.ClearDestinations].
func (l *Lane) Destinations() (sample Destinations) {
	for i := range sample {
		sample[i] = routing.NodeID(l.destinations[i].Load())
	}
	return sample
}

// ClearDestinations empties the sample.
func (l *Lane) ClearDestinations() {
	for i := range l.destinations {
		l.destinations[i].Store(0)
	}
}

func (l *Lane) noteSent(f frame.Frame) {
	to := uint32(f.Destination())
	if place := &l.destinations[to%uint32(len(l.destinations))]; place.Load() == 0 {
		place.Store(to)
	}
	if size := int32(len(f)); size > SafeSize-frame.Stride && size > l.largest.Load() {
		l.largest.Store(size)
	}
	l.count(&l.sent, len(f))
}

func (l *Lane) count(total *atomic.Uint64, size int) {
	total.Add(uint64(size))
	if !l.watched.Load() && !l.watched.Swap(true) {
		l.OnTraffic()
	}
}
