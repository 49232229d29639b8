package sim

import (
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/topology"
)

// The model of a link's carrier.
const (
	messageOverhead = 8    // bytes of framing
	waitingOverhead = 64   // bytes that a message in an inbox counts as, beyond its own
	segmentSize     = 1400 // bytes that are lost together
	minRetransmit   = 200 * time.Millisecond
	maxRetransmits  = 5 // the try after that gets through

	earthRadius  = 6371                 // km
	fibreDelay   = 5 * time.Microsecond // per km
	stationDelay = 500 * time.Microsecond
)

// wire is a place for a link, which is up while the wire is joined and both its
// nodes run.
type wire struct {
	nodes  [2]*node
	delay  time.Duration
	joined bool
	ends   *[2]end // nil while down
	// A link that is not configured stays joined only while one of its nodes claims it.
	configured bool
	claimed    [2]bool
}

func (w *wire) other(x *node) *node {
	if w.nodes[0] == x {
		return w.nodes[1]
	}
	return w.nodes[0]
}

// end is the sending side of one direction of one life of a link.
type end struct {
	wire           *wire
	from, to       *node
	down           bool
	lastArrival    time.Duration
	backlog, bytes int // in flight
	waiting        int // bytes in the inbox at the far end
}

func (n *Network) addWire(l topology.Link) *wire {
	o := n.options
	w := &wire{nodes: [2]*node{n.nodes[l.A], n.nodes[l.B]}, delay: o.delay()}
	a, b := n.graph.Nodes[l.A].Place, n.graph.Nodes[l.B].Place
	switch {
	case l.RoundTrip > 0 && (o.Geo || o.Delay == 0):
		w.delay = min(max(l.RoundTrip/2, 1), maxDelay)
	case o.Geo && a != nil && b != nil:
		if km := distance(*a, *b); !math.IsNaN(km) {
			w.delay = stationDelay + time.Duration(km*float64(fibreDelay)).Round(time.Microsecond)
		}
	}
	n.slowest = max(n.slowest, w.delay)
	n.wires = append(n.wires, w)
	for _, x := range w.nodes {
		x.wires = append(x.wires, w)
	}
	return w
}

// distance is the great-circle distance in km.
func distance(a, b topology.Place) float64 {
	const radian = math.Pi / 180
	north := math.Sin((b.Latitude - a.Latitude) * radian / 2)
	east := math.Sin((b.Longitude - a.Longitude) * radian / 2)
	h := north*north + math.Cos(a.Latitude*radian)*math.Cos(b.Latitude*radian)*east*east
	return 2 * earthRadius * math.Asin(math.Sqrt(min(h, 1)))
}

func (n *Network) wireBetween(a, b int) *wire {
	x, y := n.nodes[a], n.nodes[b]
	if len(y.wires) < len(x.wires) {
		x, y = y, x
	}
	for _, w := range x.wires {
		if w.other(x) == y {
			return w
		}
	}
	return nil
}

// Join links two nodes as a peer block would, whether or not the graph did.
func (n *Network) Join(a, b int) {
	if a != b {
		w := n.join(a, b)
		w.configured = true
		n.raise(w)
	}
}

func (n *Network) join(a, b int) *wire {
	w := n.wireBetween(a, b)
	if w == nil {
		w = n.addWire(topology.Link{A: a, B: b})
	}
	w.joined = true
	return w
}

// Cut ends the link between two nodes, if there is one. Both notice at once,
// and messages in flight are lost.
func (n *Network) Cut(a, b int) {
	if w := n.wireBetween(a, b); w != nil {
		w.joined, w.configured, w.claimed = false, false, [2]bool{}
		n.lower(w)
	}
}

// SetDelay changes the one-way delay between two nodes that are or were linked,
// and tells both the new cost.
func (n *Network) SetDelay(a, b int, delay time.Duration) {
	w := n.wireBetween(a, b)
	if w == nil {
		return
	}
	w.delay = min(max(delay, 1), maxDelay)
	n.slowest = max(n.slowest, w.delay)
	if w.ends != nil {
		for _, x := range w.nodes {
			x.handle(routing.CostChanged{Neighbour: w.other(x).id, Cost: 2 * w.delay, Link: w.describe()})
		}
	}
}

// Neighbours lists, in order, the nodes to which a node has a link now.
func (n *Network) Neighbours(node int) []int {
	var nodes []int
	for _, w := range n.nodes[node].wires {
		if w.live() {
			nodes = append(nodes, w.other(n.nodes[node]).index)
		}
	}
	slices.Sort(nodes)
	return nodes
}

// Distances returns the fewest hops from a node to each node over the links
// that are up now, with -1 where there is no path.
func (n *Network) Distances(from int) []int {
	hops := slices.Repeat([]int{-1}, len(n.nodes))
	for _, x := range n.spread(n.nodes[from], hops) {
		if !x.running {
			hops[x.index] = -1
		}
	}
	return hops
}

// spread visits the nodes whose hops are -1, nearest first, and fills in their
// distance from start.
func (n *Network) spread(start *node, hops []int) []*node {
	hops[start.index] = 0
	order := []*node{start}
	for i := 0; i < len(order); i++ {
		x := order[i]
		for _, w := range x.wires {
			if y := w.other(x); hops[y.index] < 0 && w.live() {
				hops[y.index] = hops[x.index] + 1
				order = append(order, y)
			}
		}
	}
	return order
}

// describe gives a link's figures. Frames are never lost or shaken here: the options
// Loss and Jitter act on control messages alone.
func (w *wire) describe() routing.Link {
	return routing.Link{RoundTrip: 2 * w.delay, Carrier: routing.UDP}
}

func (w *wire) live() bool { return w.joined && w.nodes[0].running && w.nodes[1].running }

func (n *Network) raise(w *wire) {
	if !n.booted || n.err != nil || w.ends != nil || !w.live() {
		return
	}
	n.changed()
	n.scheduleMembers()
	w.ends = new([2]end)
	for i, x := range w.nodes {
		y := w.other(x)
		w.ends[i] = end{wire: w, from: x, to: y}
		x.ends[y.id] = &w.ends[i]
		x.channel.LinkUp(y.id)
		x.scheduleGossip()
		x.handle(routing.LinkUp{Neighbour: y.id, Cost: 2 * w.delay, Endpoints: []string{y.endpoint}, Link: w.describe()})
	}
}

func (n *Network) lower(w *wire) {
	if w.ends == nil {
		return
	}
	n.changed()
	n.scheduleMembers()
	ends := w.ends
	w.ends = nil
	ends[0].down, ends[1].down = true, true
	for _, x := range w.nodes {
		y := w.other(x)
		delete(x.ends, y.id)
		x.channel.LinkDown(y.id)
		x.handle(routing.LinkDown{Neighbour: y.id})
	}
}

// transmit sends data over a link, on which it weighs size bytes.
func (n *Network) transmit(e *end, kind taskKind, data []byte, size int) {
	size += messageOverhead
	n.bytes += uint64(size)
	at := n.now + e.wire.delay
	if n.options.Jitter > 0 {
		at += time.Duration(n.random.Int64N(int64(n.options.Jitter) + 1))
	}
	if n.options.Loss > 0 {
		at += n.retransmit(size, max(minRetransmit, 3*e.wire.delay))
	}
	e.lastArrival = max(e.lastArrival, at)
	e.backlog++
	e.bytes += len(data)
	n.load.inFlight += len(data)
	if e.backlog > maxLinkBacklog || e.bytes > maxLinkBytes {
		n.flood("node %q has %d messages with %d MiB on their way to node %q", e.from.name(), e.backlog, e.bytes>>20, e.to.name())
	}
	n.queue.push(task{at: e.lastArrival, kind: kind, end: e, data: data})
}

// retransmit counts the bytes that loss adds to a message, and returns the wait.
func (n *Network) retransmit(size int, timeout time.Duration) (wait time.Duration) {
	for ; size > 0; size -= segmentSize {
		lost := 0
		for lost < maxRetransmits && n.random.Float64() < n.options.Loss {
			lost++
		}
		n.bytes += uint64(lost * min(size, segmentSize))
		wait = max(wait, timeout<<lost-timeout)
	}
	return wait
}

func (n *Network) arrive(t *task) {
	e := t.end
	e.backlog--
	e.bytes -= len(t.data)
	n.load.inFlight -= len(t.data)
	switch x := e.to; {
	case e.down:
	case t.kind == taskGossip:
		x.receiveGossip(e.from.id, t.data)
	case len(x.inbox) == 0 && n.now >= x.engine.IntakeAt():
		x.handle(routing.Message{From: e.from.id, Data: t.data})
	default:
		x.inbox = append(x.inbox, *t)
		x.setAlarm()
		if e.waiting += len(t.data) + waitingOverhead; e.waiting > maxWaiting {
			n.flood("node %q has fallen %d MiB behind on the messages of node %q", x.name(), maxWaiting>>20, e.from.name())
		}
	}
}

// takeWaiting hands on the first message in the inbox, unless its link has gone.
func (x *node) takeWaiting() {
	t := x.inbox[0]
	x.inbox[0], x.inbox = task{}, x.inbox[1:]
	if t.end.waiting -= len(t.data) + waitingOverhead; !t.end.down {
		x.handle(routing.Message{From: t.end.from.id, Data: t.data})
	}
}
