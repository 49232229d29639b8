package dataplane

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/offload"
	"github.com/plait-mesh/plait/transport/device"
)

// Worker is one goroutine's part of the forwarding path. It takes packets and
// datagrams, and sends nothing until Flush.
type Worker struct {
	plane     *Plane
	batch     underlay.Batch
	writer    device.Writer
	super     offload.Writer // the writer, if it is one
	nonce     frame.Nonce
	header    ippacket.Header
	class     *Class         // of the packet from the device
	cutter    offload.Cutter // is flushed before the header or the target changes
	fan       Fan
	spare     []byte // holds a frame while it is copied
	rewritten []byte // holds a packet from the device that is changed

	// Packets come in runs, so each lookup is kept until the next Flush.
	target target
	onLane *lane.Lane
	hop    hop
	sender sender
	clock  time.Duration

	sent, received, relayed status.Count
}

// NewWorker returns a worker for one goroutine.
func (p *Plane) NewWorker() *Worker { return &Worker{plane: p} }

// Pump forwards a device queue's packets until it fails or closes.
func (p *Plane) Pump(queue device.Queue) error {
	w := p.NewWorker()
	if whole, ok := queue.(offload.Queue); ok {
		return whole.ServeSuper(w.FromDeviceSuper, w.FromDevice, w.Flush)
	}
	return queue.Serve(w.FromDevice, w.Flush)
}

// Flush sends the batch on its way.
func (w *Worker) Flush() {
	p := w.plane
	w.cutter.Flush(w.sealPacket)
	p.Drops.Add(counters.SendFailed, w.batch.Flush())
	if w.received.Packets > 0 {
		p.Drops.Add(counters.Device, w.writer.Flush())
	}
	p.sent.Collect(&w.sent)
	p.received.Collect(&w.received)
	p.relayed.Collect(&w.relayed)
	w.target, w.onLane, w.hop, w.sender, w.clock = target{}, nil, hop{}, sender{}, 0
	if w.fan.count > 0 {
		w.fan = Fan{} // which would keep links that have ended in memory
	}
}

// now reads the clock once for each batch.
func (w *Worker) now() time.Duration {
	if w.clock == 0 {
		w.clock = clock.Now()
	}
	return w.clock
}

func (w *Worker) drop(reason counters.Reason) { w.plane.Drops.Add(reason, 1) }

func count(c *status.Count, size int) {
	c.Packets++
	c.Bytes += uint64(size)
}
