// Package peis routes by distance vectors, after the PEIS kernel.
//
// A node keeps a copy of each neighbour's table, and merges the copies into its
// global one. It sends that table in pages to a new neighbour, changes to it at
// once, and a digest of it every period. Sequence numbers keep the routes free of
// loops at every instant. Nodes that can reach each other share a cluster id,
// which goes into beacons so that separate clusters find and dial each other.
package peis

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/neighbours"
	"github.com/plait-mesh/plait/strategies/internal/recent"
)

// Definition describes the strategy to its hosts.
func Definition() routing.Definition {
	return routing.Definition{
		Name:     "peis",
		Summary:  "distance vectors: fewest hops or least cost, never a loop, and clusters on one LAN merge",
		LoopFree: true,
		Settings: []routing.Setting{{
			Name:    "metric",
			Help:    "what a path should have least of",
			Default: routing.Text(metricHops),
			Choices: []string{metricHops, metricCost},
		}, {
			Name:    "period",
			Help:    "time between checks of a neighbour's table; a lost host is deleted after three",
			Default: routing.Duration(10 * time.Second),
			Min:     routing.Duration(time.Second),
			Max:     routing.Duration(time.Hour),
		}, {
			Name:    "batch",
			Help:    "least time between triggered updates",
			Default: routing.Duration(20 * time.Millisecond),
			Min:     routing.Duration(gather),
			Max:     routing.Duration(500 * time.Millisecond),
		}, {
			Name:    "dial_delay",
			Help:    "length of a turn to dial another cluster that was heard on the LAN",
			Default: routing.Duration(time.Second),
			Min:     routing.Duration(10 * time.Millisecond),
			Max:     routing.Duration(time.Minute),
		}},
		New: func() routing.Strategy { return &node{} },
	}
}

const (
	periodTimer routing.Timer = iota
	sendTimer
	dialTimer
	holdTimer
)

// gather is the least wait before sending, so that one update answers events
// that come together.
const gather = time.Millisecond

// linger is how long the host forwards by a dropped route. A neighbour that has restarted
// admits any offer, and by cost ours may lead back to it over such a route of another
// node's. So after a link has gone, its successor waits that long for our table.
const linger = time.Second

// node is the state machine.
type node struct {
	self                     routing.NodeID
	period, batch, dialDelay time.Duration
	byCost                   bool

	routes      []route // the global table, by slot; this node is at selfSlot
	slots       map[routing.NodeID]slot
	vacant      []slot
	connections neighbours.List[*connection]
	lost        *recent.Table[routing.NodeID, time.Duration] // when links went down

	changed  []slot        // routes that neighbours have yet to hear of
	sending  bool          // sendTimer is pending
	lastSent time.Duration // when the last update left
	round    uint32        // counts the whole tables sent

	cluster     routing.NodeID
	clusterLost bool // the route to cluster is gone, so it needs choosing again
	beaconed    routing.NodeID
	lan         map[routing.NodeID]*sighting
	dialling    bool          // dialTimer is pending
	nextDial    time.Duration // no dial before this

	malformed, refused uint64

	now     time.Duration
	actions []routing.Action
	scratch []entry
}

// Handle implements [routing.Strategy].
func (n *node) Handle(now time.Duration, event routing.Event) []routing.Action {
	n.now, n.actions = now, nil
	switch e := event.(type) {
	case routing.Start:
		n.start(e)
	case routing.SettingsChanged:
		n.configure(e.Settings, 0)
	case routing.LinkUp:
		n.linkUp(e)
	case routing.CostChanged:
		n.costChanged(e)
	case routing.LinkDown:
		n.linkDown(e.Neighbour)
	case routing.Message:
		if c := n.connections.To(e.From); c != nil && !n.receive(c, e.Data) {
			n.malformed++
		}
	case routing.BeaconHeard:
		n.hear(e)
	case routing.TimerFired:
		n.fire(e.Timer)
	case routing.Inspect:
		return []routing.Action{n.report()}
	}
	n.sendRequests()
	n.recheckCluster()
	return n.actions
}

func (n *node) emit(action routing.Action) { n.actions = append(n.actions, action) }

func (n *node) start(e routing.Start) {
	*n = node{
		self:    e.Self,
		cluster: e.Self,
		routes:  []route{selfSlot: {host: e.Self, via: e.Self}},
		slots:   map[routing.NodeID]slot{e.Self: selfSlot},
		lan:     map[routing.NodeID]*sighting{},
		lost:    recent.New[routing.NodeID, time.Duration](linger, maxHosts),
	}
	n.configure(e.Settings, e.Seed)
}

// configure applies settings. The seed shortens the first period, so that nodes
// that start together do not send their tables together.
func (n *node) configure(settings routing.Settings, seed uint64) {
	n.setMetric(settings.Text("metric") == metricCost)
	n.batch = settings.Duration("batch")
	n.dialDelay = settings.Duration("dial_delay")
	if period := settings.Duration("period"); period != n.period {
		n.period = period
		n.emit(routing.SetTimer{Timer: periodTimer, After: period - time.Duration(seed%uint64(period/2))})
	}
}

func (n *node) fire(timer routing.Timer) {
	switch timer {
	case periodTimer:
		n.refresh()
		n.age()
		n.forgetSightings()
		n.emit(routing.SetTimer{Timer: periodTimer, After: n.period})
	case sendTimer:
		n.sending = false
		n.send()
	case holdTimer:
		n.send()
	case dialTimer:
		n.dial()
	}
}

func (n *node) linkUp(e routing.LinkUp) {
	c := &connection{Link: neighbours.Link{Neighbour: e.Neighbour}, cost: costOf(e.Cost), owed: true}
	if n.connections.Add(c) {
		if at, ok := n.lost.Get(n.now, e.Neighbour); ok && n.byCost {
			c.heldUntil = at + linger
		}
		n.askForCosts(c)
		n.sendSoon()
	}
}

func (n *node) linkDown(neighbour routing.NodeID) {
	c := n.connections.Remove(neighbour)
	if c == nil {
		return
	}
	n.lost.Put(n.now, neighbour, n.now, n.self)
	for s := range c.offers {
		n.setOffer(c, slot(s), offer{})
	}
}
