package strategytest

import (
	"github.com/plait-mesh/plait/core/routing"
)

// node is what one strategy has been told, and what it has asked for. Unlike the
// host's table, it keeps no entry that the strategy has dropped.
type node struct {
	id      routing.NodeID
	stopped bool

	up      map[routing.NodeID]bool // neighbours
	routes  map[routing.NodeID]hop
	labels  map[hop]hop             // from a neighbour with a label, to the next
	refused map[routing.NodeID]bool // destinations

	timers  map[routing.Timer]timer // pending
	firings window
}

// hop is a neighbour, and the label that a frame has on the link to it.
type hop struct {
	node  routing.NodeID
	label routing.Label
}

func newNode(id routing.NodeID) *node {
	return &node{
		id: id, up: map[routing.NodeID]bool{}, routes: map[routing.NodeID]hop{}, labels: map[hop]hop{},
		refused: map[routing.NodeID]bool{}, timers: map[routing.Timer]timer{},
	}
}

// change is how one event has moved a node's frames.
type change struct {
	edited       bool             // the table differs
	destinations []routing.NodeID // whose routes differ
	anywhere     bool             // a link or a label differs, which any destination may use
}

func (n *node) follow(event routing.Event, actions []routing.Action) (c change) {
	switch e := event.(type) {
	case routing.LinkUp:
		n.up[e.Neighbour], c.anywhere = true, true
	case routing.LinkDown:
		n.up[e.Neighbour], c.anywhere = false, true
	}
	route := func(destination routing.NodeID, edited bool) {
		if edited {
			c.edited, c.destinations = true, append(c.destinations, destination)
		}
	}
	label := func(edited bool) { c.edited, c.anywhere = c.edited || edited, c.anywhere || edited }
	for _, action := range actions {
		switch a := action.(type) {
		case routing.SetRoute:
			route(a.Destination, set(n.routes, a.Destination, hop{a.Via, a.Label}))
		case routing.DropRoute:
			route(a.Destination, drop(n.routes, a.Destination))
		case routing.SetLabel:
			label(set(n.labels, hop{a.From, a.In}, hop{a.To, a.Out}))
		case routing.DropLabel:
			label(drop(n.labels, hop{a.From, a.In}))
		case routing.Refuse:
			n.refused[a.Destination] = true
		case routing.Permit:
			delete(n.refused, a.Destination)
		}
	}
	return c
}

func set[K comparable](entries map[K]hop, key K, next hop) (edited bool) {
	old, found := entries[key]
	entries[key] = next
	return !found || old != next
}

func drop[K comparable](entries map[K]hop, key K) (edited bool) {
	_, found := entries[key]
	delete(entries, key)
	return found
}

// next says where a frame goes from here, if anywhere.
func (n *node) next(from hop, destination routing.NodeID) (hop, bool) {
	to := n.routes[destination]
	if from.label != 0 {
		to = n.labels[from]
	}
	return to, n.id != destination && n.up[to.node]
}
