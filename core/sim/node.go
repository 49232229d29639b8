package sim

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// node is one machine.
type node struct {
	net      *Network
	index    int
	id       routing.NodeID
	endpoint string
	wires    []*wire
	running  bool
	off      bool // it is stopped, and its machine does not answer either

	// hosts has the strategy in its config, and then those that drain.
	hosts   []*host
	ends    map[routing.NodeID]*end
	dialled map[*node]time.Duration
	held    map[routing.NodeID]*packet
	membership

	life    uint64 // tells one start of its daemon from another
	*daemon        // nil with ideal links
}

func (x *node) name() string { return x.net.graph.Nodes[x.index].ID }

func (x *node) up(neighbour routing.NodeID) bool { return x.ends[neighbour] != nil }

// preferred hosts the strategy in the node's config.
func (x *node) preferred() *host { return x.hosts[0] }

// hostOf returns nil if the node does not run that strategy.
func (x *node) hostOf(strategy int) *host {
	for _, h := range x.hosts {
		if h.number == strategy {
			return h
		}
	}
	return nil
}

// eachEnd visits the node's links in a fixed order.
func (x *node) eachEnd(visit func(*end)) {
	for _, w := range x.wires {
		if e := w.endAt(x); e != nil {
			visit(e)
		}
	}
}

func (x *node) start() {
	x.ends, x.off = make(map[routing.NodeID]*end, len(x.wires)), false
	if x.net.options.Daemon {
		x.startDaemon()
	}
	x.preferred().openChannel()
	x.startAlone()
	x.preferred().start()
}

// halt ends the node's strategies and its links.
func (x *node) halt() {
	for _, h := range x.hosts {
		h.stop()
	}
	for _, w := range x.wires {
		if e := w.endAt(x); e != nil && x.daemon != nil {
			e.abort()
		} else if e != nil {
			x.net.lower(w)
		}
	}
}

func (x *node) raiseLinks() {
	for _, w := range x.wires {
		x.net.raise(w)
	}
}

// hasRoute counts neither a stale route, nor one whose neighbour is gone.
func (x *node) hasRoute(destination routing.NodeID) bool { return x.routing(destination) != nil }

// routing returns the first strategy that has such a route, or nil.
func (x *node) routing(destination routing.NodeID) *host {
	for _, h := range x.hosts {
		if h.routes(destination) {
			return h
		}
	}
	return nil
}

// unreachable reports whether every strategy has given up on a destination.
func (x *node) unreachable(destination routing.NodeID) bool {
	return !slices.ContainsFunc(x.hosts, func(h *host) bool { return !h.table.Unreachable(destination, x.net.now) })
}

// demand asks the strategies for a route that traffic lacks.
func (x *node) demand(destination routing.NodeID) {
	for _, h := range x.hosts {
		if h.demand(destination); h.routes(destination) {
			return
		}
	}
}
