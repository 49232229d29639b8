package sim

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	wireformat "github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/routing"
)

// spareHops is how far a frame goes beyond a visit to every node and back. A daemon
// would let it circle for longer, which only costs time here.
const spareHops = 16

type frameKind uint8

const (
	request frameKind = iota
	reply
	initiation
	response
)

// frame is a packet or a handshake on its way between daemons.
type frame struct {
	kind     frameKind
	from, to *node
	lives    [2]uint64 // of those two, whose keys it has
	ping     *ping

	strategy, hops int
	label          routing.Label
	mark           wireformat.Mark
	// A ghost has been lost by chance. It goes on, unseen by the links, to tell an outage
	// from bad luck.
	ghost  bool
	heldAt time.Duration
}

func (f *frame) size() int {
	if f.ping == nil {
		return wireformat.HeaderSize + handshakeMessage
	}
	return wireformat.Overhead + f.ping.flow.Size
}

func (e *end) sendFrame(f *frame, label routing.Label, mark wireformat.Mark) {
	n := e.from.net
	f.label, f.mark = label, mark
	at, fate := n.now+e.wire.delay, unlucky
	if !f.ghost {
		if e.noteSent(f.to.id); f.ping == nil {
			n.wireBytes += int64(f.size() + udpHeaders)
		}
		at, fate = e.launch(f.size())
	}
	if !e.silent() {
		f.ghost = fate == unlucky && f.ping != nil // bad luck in a handshake would pass for an outage
		n.queue.push(task{at: at, kind: taskFrame, end: e, frame: f})
	}
}

func (e *end) receiveFrame(f *frame) {
	x := e.from
	if e.down {
		return
	}
	if !f.ghost {
		e.noteReceived()
	}
	if f.to == x {
		x.deliver(f)
		return
	}
	h := x.hostOf(f.strategy)
	if f.hops++; h != nil && f.hops < min(routing.MaxHops, 2*x.net.Len()+spareHops) {
		h.forward(f, e)
	}
}

// forward sends a frame on, as package dataplane does. While its link is in doubt, a copy
// takes an alternate, or else goes back to the node before. back is nil at the source.
func (x *host) forward(f *frame, back *end) {
	q := fib.Query{At: x.id, Destination: f.to.id, Label: f.label}
	if back != nil {
		q.From = back.to.id
	}
	hop, verdict := x.table.Lookup(q)
	x.table.Touch(q)
	next := x.ends[hop.Via]
	switch {
	case verdict != fib.Forward || next == nil:
		return
	case f.mark == wireformat.Returned && next == back:
		if alternate := x.alternate(f, next, back); alternate != nil {
			alternate.sendFrame(f, 0, wireformat.SecondCopy)
		}
		return
	case f.mark == wireformat.Returned:
		f.mark = wireformat.SecondCopy
	}
	if f.ping != nil && !f.mark.IsCopy() && f.label == 0 && next.inDoubt() {
		second, mark := x.alternate(f, next, back), wireformat.SecondCopy
		if second == nil && !next.verdict.Bridge {
			second, mark = back, wireformat.Returned
		}
		if second != nil {
			second.sendFrame(new(*f), 0, mark)
			f.mark = wireformat.FirstCopy
		}
	}
	next.sendFrame(f, hop.Label, f.mark)
}

// alternate returns the route's first that is not in doubt, or else its first, or nil.
func (x *host) alternate(f *frame, next, back *end) (found *end) {
	for _, id := range x.table.Alternates(f.to.id) {
		switch e := x.ends[id]; {
		case e == nil || e == next || e == back:
		case !e.inDoubt():
			return e
		case found == nil:
			found = e
		}
	}
	return found
}
