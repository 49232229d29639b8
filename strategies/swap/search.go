package swap

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
	"github.com/plait-mesh/plait/strategies/internal/recent"
)

const (
	probeSteps = 2048
	// A probe is waited for as long as its steps would take on links like this
	// node's, within these bounds. A late answer still counts.
	shortestWait = 2 * time.Second
	longestWait  = 8 * time.Second
	// repairWait replaces them when traffic is waiting on a path that broke.
	repairWait = 200 * time.Millisecond
	// maxPins is how often one search lays a path that breaks under it.
	maxPins     = 3
	maxSearches = 4096
)

// search is the way from a Demand to a pinned path: a lookup, a probe and a
// pin. A probe that was cut short or lost is followed by a flood, so that a
// node within reach is always found.
type search struct {
	ticket  ticket // of the latest probe
	purpose purpose
	pinning bool
	pins    int
	counted bool // in searcher.started
	flooded bool // and in searcher.floods
	repairs bool // a path that broke
}

type searcher struct {
	searches   map[routing.NodeID]*search
	blackholes *circuit.Misses
	broken     *recent.Table[routing.NodeID, struct{}]
	reviews    *recent.Table[ticket, struct{}]

	lookups, floods uint64
	// started counts path searches, and greedy those that never strayed.
	started, greedy uint64
}

func newSearcher(emit func(routing.Action)) searcher {
	return searcher{
		searches:   map[routing.NodeID]*search{},
		blackholes: circuit.NewMisses(emit),
		broken:     recent.New[routing.NodeID, struct{}](shortestWait, 2*maxSearches),
		reviews:    recent.New[ticket, struct{}](visitLife, maxVisits),
	}
}

func (n *node) demand(to routing.NodeID) {
	searches := n.searcher.searches
	if to == n.self || !to.Valid() || n.paths.Demand(to) || searches[to] != nil || len(searches) >= maxSearches {
		return
	}
	_, repairs := n.searcher.broken.Get(n.now, to)
	n.searcher.broken.Delete(to)
	searches[to] = &search{repairs: repairs}
	if repairs {
		n.setSearchTimer(to, repairWait)
	}
	n.locate(to)
}

func (n *node) setSearchTimer(to routing.NodeID, wait time.Duration) {
	n.Emit(routing.SetTimer{Timer: searchTimers + routing.Timer(to), After: wait})
}

// locate looks a node up, unless its location is at hand.
func (n *node) locate(to routing.NodeID) {
	_, cached := n.dht.cached.Get(n.now, to)
	if known := n.whereIs(to); known.known && (cached || n.links.To(to) != nil) {
		n.launch(to, findPath, known)
	} else {
		n.launch(to, lookUp, sighting{})
	}
}

func (n *node) launch(to routing.NodeID, why purpose, where sighting) {
	s := n.searcher.searches[to]
	s.ticket, s.purpose, s.pinning = n.newTicket(), why, false
	p := &probe{ticket: s.ticket, purpose: why, target: to, steps: probeSteps, strayed: s.counted, sighting: where}
	switch why {
	case lookUp:
		n.searcher.lookups++
	case floodPath:
		if !s.flooded {
			n.searcher.floods++
		}
		s.flooded, p.strayed = true, true
	}
	if why != lookUp && !s.counted {
		s.counted = true
		n.searcher.started++
	}
	if !s.repairs || why == floodPath {
		n.setSearchTimer(to, n.patience(why))
	}
	n.arrive(nil, p)
}

func (n *node) patience(why purpose) time.Duration {
	var slowest time.Duration
	for _, l := range n.links {
		slowest = max(slowest, min(l.roundTrip, longestWait))
	}
	if why == floodPath {
		return min(shortestWait/2+slowest*routing.MaxHops, longestWait)
	}
	return min(shortestWait+slowest*probeSteps/2, longestWait)
}

func (n *node) probeAnswered(p *probe, m *found) {
	s := n.searcher.searches[p.target]
	switch _, review := n.searcher.reviews.Get(n.now, p.ticket); {
	case review:
		n.reviewAnswered(p.target, m)
	case s == nil || s.pinning:
	case p.purpose != lookUp:
		n.pinPath(p.target, s, m)
	case s.ticket == p.ticket:
		n.launch(p.target, findPath, m.sighting)
	}
}

func (n *node) probeFailed(p *probe) {
	switch s := n.searcher.searches[p.target]; {
	case s == nil || s.pinning || s.ticket != p.ticket:
	case p.purpose == lookUp && p.sighting.known:
		n.launch(p.target, findPath, p.sighting)
	case p.cut && p.purpose != floodPath:
		n.launch(p.target, floodPath, sighting{})
	default:
		n.blackhole(p.target)
	}
}

func (n *node) searchTimedOut(to routing.NodeID) {
	switch s := n.searcher.searches[to]; {
	case s == nil:
	case s.pinning || s.purpose == floodPath:
		n.blackhole(to)
	default:
		n.launch(to, floodPath, sighting{})
	}
}

func (n *node) blackhole(to routing.NodeID) {
	n.endSearch(to)
	n.dht.cached.Delete(to)
	n.searcher.blackholes.Add(n.now, to)
}

func (n *node) endSearch(to routing.NodeID) {
	if n.searcher.searches[to] != nil {
		delete(n.searcher.searches, to)
		n.Emit(routing.CancelTimer{Timer: searchTimers + routing.Timer(to)})
	}
}

// Connected implements [circuit.Owner].
func (n *node) Connected(peer routing.NodeID) {
	n.endSearch(peer)
	n.searcher.blackholes.Forget(peer)
}

// Lost implements [circuit.Owner]. The route is gone, so traffic that still
// wants the path raises a Demand.
func (n *node) Lost(peer routing.NodeID) {
	switch s := n.searcher.searches[peer]; {
	case s == nil:
		n.searcher.broken.Put(n.now, peer, struct{}{}, n.self)
	case !s.pinning:
	case s.pins < maxPins:
		n.setSearchTimer(peer, repairWait)
		s.repairs = true
		n.locate(peer)
	default:
		n.blackhole(peer)
	}
}
