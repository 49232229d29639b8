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

// wire is a place for a link, which can be up while the wire is joined and both its
// nodes run. The first of them dials.
type wire struct {
	nodes [2]*node
	conditions
	joined bool
	ends   *[2]end // of its latest link, or nil
	// A link that is not configured stays joined only while one of its nodes claims it.
	configured bool
	claimed    [2]bool

	*line // nil with ideal links
}

// conditions are what a wire does to what crosses it. An ideal link has only a delay.
type conditions struct {
	delay     time.Duration
	loss      [2]float64 // from each of its nodes
	bandwidth uint64     // in bits a second, or zero for no limit
}

func (w *wire) other(x *node) *node {
	if w.nodes[0] == x {
		return w.nodes[1]
	}
	return w.nodes[0]
}

// endAt returns nil unless the node has a link on this wire.
func (w *wire) endAt(x *node) *end {
	if w.ends != nil {
		for i := range w.ends {
			if e := &w.ends[i]; e.from == x && !e.down {
				return e
			}
		}
	}
	return nil
}

// end is one node's side of one life of a link.
type end struct {
	wire     *wire
	side     int // of the wire
	from, to *node
	back     *end
	down     bool

	// What the strategies are told.
	cost time.Duration
	info routing.Link

	topics []openings
	epochs uint32

	lastArrival    time.Duration
	backlog, bytes int // in flight
	waiting        int // bytes in the inbox at the far end

	*path // nil with ideal links
}

func (n *Network) addWire(l topology.Link) *wire {
	o := n.options
	w := &wire{nodes: [2]*node{n.nodes[l.A], n.nodes[l.B]}, conditions: conditions{delay: o.delay()}}
	a, b := n.graph.Nodes[l.A].Place, n.graph.Nodes[l.B].Place
	switch {
	case l.RoundTrip > 0 && (o.Geo || o.Delay == 0):
		w.delay = min(max(l.RoundTrip/2, 1), maxDelay)
	case o.Geo && a != nil && b != nil:
		if km := distance(*a, *b); !math.IsNaN(km) {
			w.delay = stationDelay + time.Duration(km*float64(fibreDelay)).Round(time.Microsecond)
		}
	}
	if o.Daemon {
		n.addLine(w, l)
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
// and messages in flight are lost. With [Options.Daemon] it falls silent, and they
// must find that out.
func (n *Network) Cut(a, b int) {
	if w := n.wireBetween(a, b); w != nil {
		w.claimed = [2]bool{}
		w.configured = w.configured && n.options.Daemon // a daemon goes on dialling
		n.setJoined(w, false)
	}
}

func (n *Network) setJoined(w *wire, joined bool) {
	switch w.joined = joined; {
	case joined:
		n.raise(w)
	case n.options.Daemon:
		n.expectSilence(w)
	default:
		n.lower(w)
	}
}

// SetDelay changes the one-way delay between two nodes that are or were linked,
// and tells both the new cost. With [Options.Daemon] they must measure it.
func (n *Network) SetDelay(a, b int, delay time.Duration) {
	w := n.wireBetween(a, b)
	if w == nil {
		return
	}
	c := w.conditions
	c.delay = min(max(delay, 1), maxDelay)
	if n.setConditions(w, c); w.ends != nil && !n.options.Daemon {
		for i := range w.ends {
			w.ends[i].setFigures(w.idealFigures())
		}
	}
}

func (n *Network) setConditions(w *wire, c conditions) {
	if w.line != nil {
		w.startMeasuring(n.now)
	}
	w.conditions, n.slowest = c, max(n.slowest, c.delay)
}

// setFigures tells the strategies that have the link.
func (e *end) setFigures(cost time.Duration, info routing.Link) {
	e.cost, e.info = cost, info
	for _, h := range e.from.hosts {
		if e.topics[strategyTopic(h.number)].up() {
			h.handle(routing.CostChanged{Neighbour: e.to.id, Cost: cost, Link: info})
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

// idealFigures describes a link that never loses or shakes a frame: the options Loss
// and Jitter act on its control messages alone.
func (w *wire) idealFigures() (cost time.Duration, info routing.Link) {
	return 2 * w.delay, routing.Link{RoundTrip: 2 * w.delay, Carrier: routing.UDP}
}

func (w *wire) live() bool { return w.joined && w.nodes[0].running && w.nodes[1].running }

// raise makes a link on a wire that can have one: at once, or by having a daemon dial.
func (n *Network) raise(w *wire) {
	switch {
	case !n.booted || n.err != nil:
	case n.options.Daemon:
		w.wakeDialler()
	case w.ends == nil && w.live():
		n.newLink(w)
		for i := range w.ends {
			e := &w.ends[i]
			e.from.ends[e.to.id] = e
			e.cost, e.info = w.idealFigures()
			e.setOpenings(channelTopic(0), openings{1, 1})
			e.setOpenings(strategyTopic(0), openings{1, 1})
		}
	}
}

// newLink gives a wire ends that their nodes do not know of yet.
func (n *Network) newLink(w *wire) {
	n.changed()
	n.scheduleMembers()
	w.ends = new([2]end)
	for i, x := range w.nodes {
		w.ends[i] = end{wire: w, side: i, from: x, to: w.other(x), back: &w.ends[1-i], topics: make([]openings, 1+2*len(n.definitions))}
	}
}

// lower ends a link at both its nodes at once.
func (n *Network) lower(w *wire) {
	if ends := w.ends; ends != nil {
		w.ends = nil
		ends[0].close()
		ends[1].close()
	}
}

// close ends a link at one of its nodes.
func (e *end) close() {
	if e.down {
		return
	}
	n := e.from.net
	n.changed()
	n.scheduleMembers()
	e.down = true
	delete(e.from.ends, e.to.id)
	for t := range e.topics {
		e.setOpenings(topic(t), openings{})
	}
	if e.path != nil {
		e.closePath()
	}
}
