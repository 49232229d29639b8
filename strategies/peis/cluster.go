package peis

import (
	"cmp"
	"maps"
	"math/bits"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	maxSightings = 1024
	sightingLife = 20 * time.Second // several beacons

	// yieldTurns is how long the cluster with the lower id leaves the dialling
	// to the other, which it must not do for ever: the other may be unable to.
	yieldTurns = 2
	// retryTurns is how long a node waits for its dial to merge the clusters.
	retryTurns = 3
)

// sighting is the latest beacon of a node on the local network.
type sighting struct {
	node, cluster routing.NodeID
	endpoint      string
	heard         time.Duration

	foreign bool          // it is in another cluster,
	since   time.Duration // as first seen then,
	dials   int           // and we have dialled it this often
}

// recheckCluster keeps the cluster id at the lowest id with a live route, and
// the beacon in step with it.
func (n *node) recheckCluster() {
	if n.clusterLost {
		n.cluster, n.clusterLost = n.self, false
		for i := range n.routes {
			if r := &n.routes[i]; r.live() {
				n.cluster = min(n.cluster, r.host)
			}
		}
	}
	if n.beaconed != n.cluster {
		n.beaconed = n.cluster
		n.emit(routing.SetBeacon{Data: encodeBeacon(n.cluster)})
	}
}

// foreign reports whether a sighted node is in another cluster. A route to it
// overrules its beacon, which may be from before a merge.
func (n *node) foreign(s *sighting) bool {
	slot, known := n.slots[s.node]
	return s.cluster != n.cluster && (!known || !n.routes[slot].live())
}

func (n *node) hear(beacon routing.BeaconHeard) {
	cluster, ok := decodeBeacon(beacon.Data)
	if !ok {
		return
	}
	s := n.lan[beacon.Node]
	if s == nil {
		if len(n.lan) >= maxSightings {
			return
		}
		s = &sighting{node: beacon.Node}
		n.lan[beacon.Node] = s
	}
	s.cluster, s.endpoint, s.heard = cluster, beacon.Endpoint, n.now
	if !s.foreign && n.foreign(s) {
		s.foreign, s.since, s.dials = true, n.now, 0
		n.dialSoon()
	}
}

func (n *node) forgetSightings() {
	maps.DeleteFunc(n.lan, func(_ routing.NodeID, s *sighting) bool { return n.now-s.heard > sightingLife })
}

func (n *node) dialSoon() {
	if !n.dialling {
		n.dialling = true
		n.emit(routing.SetTimer{Timer: dialTimer, After: n.dialDelay})
	}
}

// turn is how many turns this node leaves to others of its cluster with lower
// ids. Neighbours count as being on the LAN, since their beacons are not
// reported. Each turn admits twice as many nodes, so the wait is short even if
// none of those can dial.
func (n *node) turn() int {
	ahead, _ := n.connections.Search(n.self)
	for id, s := range n.lan {
		if id < n.self && !n.foreign(s) && n.connections.To(id) == nil {
			ahead++
		}
	}
	return 1 + bits.Len(uint(ahead))
}

// dial runs once a turn while another cluster is in sight, and dials at most
// one node of it.
func (n *node) dial() {
	n.dialling = false
	n.forgetSightings()
	turn := n.turn()
	var target *sighting
	for _, s := range n.lan {
		if s.foreign = s.foreign && n.foreign(s); !s.foreign {
			continue
		}
		n.dialSoon()
		wait := turn
		if n.cluster < s.cluster {
			wait += yieldTurns
		}
		if n.now-s.since >= time.Duration(wait)*n.dialDelay && (target == nil || s.before(target)) {
			target = s
		}
	}
	if target != nil && n.now >= n.nextDial {
		target.dials++
		n.nextDial = n.now + time.Duration(turn+retryTurns)*n.dialDelay
		n.emit(routing.Connect{Node: target.node, Endpoint: target.endpoint})
	}
}

// before orders the nodes to dial. The lowest cluster comes first, so that many
// clusters merge in one step, but a node that did not answer goes to the back.
func (s *sighting) before(other *sighting) bool {
	return cmp.Or(
		cmp.Compare(s.dials, other.dials),
		cmp.Compare(s.cluster, other.cluster),
		cmp.Compare(s.node, other.node),
	) < 0
}
