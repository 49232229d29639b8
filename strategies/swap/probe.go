package swap

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	// visitLife outlasts the longest wait of a search.
	visitLife = 20 * time.Second
	maxVisits = 1 << 16
)

// visit is what a probe leaves at a node: the flow for its answer, and the
// links that are left to try.
type visit struct {
	probe probe // as it last was here
	back  *link // nil at the origin
	ahead *link // where the probe is now, or nil once it has gone back
	tried []routing.NodeID
}

func (p *probe) aim() location {
	if p.purpose == findPath {
		return p.sighting.location
	}
	return keyOf(p.target)
}

func (n *node) onProbe(from *link, p *probe) {
	v, seen := n.visits.Get(n.now, p.ticket)
	switch {
	case !seen && p.origin != n.self:
		n.arrive(from, p)
	case p.purpose == floodPath:
	default:
		// The sender has been visited too, which saves a try later.
		if seen && !slices.Contains(v.tried, from.Neighbour) {
			v.tried = append(v.tried, from.Neighbour)
		}
		n.retreat(from, p)
	}
}

// arrive handles a probe's first visit. At its origin, from is nil.
func (n *node) arrive(from *link, p *probe) {
	v, cause := &visit{probe: *p, back: from}, n.self
	if from != nil {
		cause = from.Neighbour
	}
	p = &v.probe
	if !n.visits.Put(n.now, p.ticket, v, cause) {
		p.cut = true
		n.retreat(from, p)
		return
	}
	if p.purpose == advertise {
		if from != nil {
			n.dht.put(n.now, p.target, p.sighting, n.holds(p.aim()), cause)
		}
		n.advance(v)
		return
	}
	p.sighting = newer(n.whereIs(p.target), p.sighting)
	switch {
	case p.target == n.self || p.purpose == lookUp && n.canAnswer(p):
		n.answer(v, &found{ticket: p.ticket, strayed: p.strayed, sighting: p.sighting})
	case p.purpose == floodPath:
		n.flood(v)
	default:
		n.advance(v)
	}
}

// canAnswer reports whether a lookup ends here. It passes cached entries by,
// and carries the newest on to a holder, which may have a newer one still.
func (n *node) canAnswer(p *probe) bool {
	return p.sighting.known && (n.links.To(p.target) != nil || n.holds(p.aim()))
}

// advance sends a probe to the untried neighbour that is closest to its aim, or
// else back.
func (n *node) advance(v *visit) {
	p := &v.probe
	v.ahead = n.closest(v)
	if v.ahead != nil && (p.steps == 0 || p.depth == routing.MaxHops) {
		v.ahead, p.cut = nil, true
	}
	if v.ahead == nil {
		n.retreat(v.back, p)
		return
	}
	closer := v.ahead.greeted && v.ahead.location.distance(p.aim()) < n.location.distance(p.aim())
	p.strayed = p.strayed || !closer && v.ahead.Neighbour != p.target
	p.steps--
	v.tried = append(v.tried, v.ahead.Neighbour)
	next := *p
	next.depth++
	n.send(v.ahead.Neighbour, &next)
}

func (n *node) closest(v *visit) *link {
	p := &v.probe
	untried := func(l *link) bool { return l != v.back && !slices.Contains(v.tried, l.Neighbour) }
	if l := n.links.To(p.target); l != nil && p.purpose != advertise && untried(l) {
		return l
	}
	var best *link
	aim, least := p.aim(), uint64(0)
	for _, l := range n.links {
		// A neighbour that has yet to say where it is comes last, but does come.
		distance := uint64(math.MaxUint64)
		if l.greeted {
			distance = l.location.distance(aim)
		}
		if (best == nil || distance < least) && untried(l) {
			best, least = l, distance
		}
	}
	return best
}

// retreat hands a probe back. Where there is no way back, its search has failed.
func (n *node) retreat(back *link, p *probe) {
	switch {
	case p.purpose == advertise && (back == nil || p.steps == 0):
	case back == nil:
		n.probeFailed(p)
	case p.purpose != floodPath:
		m := backtrack{*p}
		m.steps -= min(m.steps, 1)
		n.sendOn(back, &m)
	}
}

func (n *node) onBacktrack(from *link, returned *probe) {
	v, ok := n.visits.Get(n.now, returned.ticket)
	if !ok || v.ahead != from {
		return
	}
	p := &v.probe
	p.steps, p.strayed, p.cut = min(p.steps, returned.steps), true, p.cut || returned.cut
	p.sighting = newer(p.sighting, returned.sighting)
	n.advance(v)
}

// resumeProbes carries on for the probes that were lost beyond a link.
func (n *node) resumeProbes(lost *link) {
	var waiting []*visit
	for _, v := range n.visits.All(n.now) {
		if v.ahead == lost && v.probe.purpose != advertise {
			waiting = append(waiting, v)
		}
	}
	slices.SortFunc(waiting, func(a, b *visit) int {
		return cmp.Or(cmp.Compare(a.probe.origin, b.probe.origin), cmp.Compare(a.probe.nonce, b.probe.nonce))
	})
	for _, v := range waiting {
		// Nodes beyond the link count as visited, though they were not searched.
		v.probe.strayed, v.probe.cut = true, true
		n.advance(v)
	}
}

func (n *node) flood(v *visit) {
	if v.probe.depth == routing.MaxHops {
		return
	}
	next := v.probe
	next.depth++
	data := encode(&next)
	for _, l := range n.links {
		if l != v.back {
			n.Emit(routing.Send{To: l.Neighbour, Data: data})
		}
	}
}

func (n *node) onFound(from *link, m *found) {
	v, ok := n.visits.Get(n.now, m.ticket)
	if !ok || v.probe.purpose == advertise || v.ahead != from && (v.probe.purpose != floodPath || v.back == from) {
		return
	}
	n.dht.put(n.now, v.probe.target, m.sighting, false, from.Neighbour)
	n.answer(v, m)
}

// answer passes an answer back. For a path, it adds this node to the sketch.
func (n *node) answer(v *visit, m *found) {
	v.ahead = nil
	if v.probe.purpose != lookUp {
		m.sketch = m.sketch.with(n.self, n.links)
	}
	if v.back == nil {
		n.probeAnswered(&v.probe, m)
	} else if len(m.sketch) <= maxSketch {
		n.sendOn(v.back, m)
	}
}
