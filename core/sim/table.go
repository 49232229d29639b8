package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// table is what one strategy has installed.
type table struct {
	routes   map[routing.NodeID]entry
	labels   map[labelKey]entry
	marks    map[routing.NodeID]time.Duration // unreachable until then
	demanded map[routing.NodeID]time.Duration // no Demand until then
}

type labelKey struct {
	from routing.NodeID
	in   routing.Label
}

// entry is a route or a label: where a frame goes next.
type entry struct {
	to    routing.NodeID
	label routing.Label
	idle  *idleWatch // nil unless asked for
}

type idleWatch struct{ spell, used time.Duration }

func (e entry) idleSpell() time.Duration {
	if e.idle == nil {
		return 0
	}
	return e.idle.spell
}

func newTable() table {
	return table{
		routes:   map[routing.NodeID]entry{},
		labels:   map[labelKey]entry{},
		marks:    map[routing.NodeID]time.Duration{},
		demanded: map[routing.NodeID]time.Duration{},
	}
}

func (x *node) setRoute(a routing.SetRoute) {
	if watch := set(x.net, x.routes, a.Destination, entry{to: a.Via, label: a.Label}, a.Idle); watch != nil {
		x.watchIdle(watch, routing.RouteIdle{Destination: a.Destination}, func() entry { return x.routes[a.Destination] })
	}
	delete(x.marks, a.Destination)
	delete(x.demanded, a.Destination)
	x.wake(a.Destination)
}

func (x *node) setLabel(a routing.SetLabel) {
	key := labelKey{a.From, a.In}
	if watch := set(x.net, x.labels, key, entry{to: a.To, label: a.Out}, a.Idle); watch != nil {
		x.watchIdle(watch, routing.LabelIdle{From: a.From, In: a.In}, func() entry { return x.labels[key] })
	}
}

func (x *node) mark(a routing.Unreachable) {
	if a.For == 0 {
		delete(x.marks, a.Destination)
		return
	}
	x.marks[a.Destination] = x.net.now + min(a.For, horizon)
	delete(x.demanded, a.Destination)
	x.wake(a.Destination)
}

// set installs an entry and starts its idle spell afresh. It returns the
// entry's watch if that is new.
func set[K comparable](n *Network, entries map[K]entry, key K, e entry, idle time.Duration) (fresh *idleWatch) {
	old, had := entries[key]
	if !had || old.to != e.to || old.label != e.label {
		n.changed()
	}
	switch {
	case idle == 0:
	case idle == old.idleSpell():
		e.idle = old.idle
		e.idle.used = n.now
	default:
		fresh = &idleWatch{spell: idle, used: n.now}
		e.idle = fresh
	}
	entries[key] = e
	return fresh
}

func drop[K comparable](n *Network, entries map[K]entry, key K) {
	if _, had := entries[key]; had {
		delete(entries, key)
		n.changed()
	}
}

// watchIdle raises event after each idle spell, while the entry has this watch.
func (x *node) watchIdle(watch *idleWatch, event routing.Event, current func() entry) {
	n := x.net
	var check func()
	check = func() {
		if current().idle != watch {
			return
		}
		if n.now-watch.used >= watch.spell {
			watch.used = n.now
			n.load.timers++
			x.handle(event)
		}
		n.after(watch.spell-(n.now-watch.used), check)
	}
	n.after(watch.spell, check)
}

// hasRoute does not count a route whose neighbour is gone.
func (x *node) hasRoute(destination routing.NodeID) bool { return x.up(x.routes[destination].to) }

// Routes returns a node's routes, by destination.
func (n *Network) Routes(node int) []routing.SetRoute {
	var routes []routing.SetRoute
	for destination, e := range n.nodes[node].routes {
		routes = append(routes, routing.SetRoute{Destination: destination, Via: e.to, Label: e.label, Idle: e.idleSpell()})
	}
	slices.SortFunc(routes, func(a, b routing.SetRoute) int { return cmp.Compare(a.Destination, b.Destination) })
	return routes
}

// Labels returns a node's labels, by neighbour and then by label.
func (n *Network) Labels(node int) []routing.SetLabel {
	var labels []routing.SetLabel
	for key, e := range n.nodes[node].labels {
		labels = append(labels, routing.SetLabel{From: key.from, In: key.in, To: e.to, Out: e.label, Idle: e.idleSpell()})
	}
	slices.SortFunc(labels, func(a, b routing.SetLabel) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.In, b.In))
	})
	return labels
}
