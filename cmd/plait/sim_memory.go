package main

import (
	"fmt"
	"math"
	"runtime/debug"
	"strings"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

const (
	// simMemory is what the runs may take between them, unless GOMEMLIMIT allows more.
	// A 32-bit process may have only 2 GiB of addresses, so it gets half of that.
	simMemory = min(4<<30, math.MaxInt/2+1)
	// These are the memory in use, at the peak, for one node to know of one node and of one link.
	bytesPerNode, bytesPerLink = 280, 90
)

func simMemoryLimit() int64 {
	if limit := debug.SetMemoryLimit(-1); limit < math.MaxInt64 {
		return max(limit, simMemory)
	}
	return simMemory
}

// keepToMemoryLimit has garbage collected before it passes the limit, until undo is called.
func keepToMemoryLimit() (undo func()) {
	before := debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), simMemoryLimit()))
	return func() { debug.SetMemoryLimit(before) }
}

// memoryFor is what a run needs if every node knows of all.
func memoryFor(g *topology.Graph) int64 {
	nodes := int64(len(g.Nodes))
	return nodes * (nodes*bytesPerNode + int64(len(g.Links))*bytesPerLink)
}

// sideBySide returns how many runs to have going at once. It leaves half the memory for garbage.
func sideBySide(g *topology.Graph, cores int) int {
	return int(max(1, min(int64(cores), simMemoryLimit()/2/memoryFor(g))))
}

// checkSize refuses a topology that is too large for any of the strategies.
func checkSize(name string, g *topology.Graph, definitions []routing.Definition) error {
	if n := len(g.Nodes); n > maxSimNodes {
		return fmt.Errorf("%s has %d nodes; the simulator takes at most %d", name, n, maxSimNodes)
	}
	need, limit := memoryFor(g), simMemoryLimit()
	if need <= limit {
		return nil
	}
	var large, small []string
	for _, d := range definitions {
		if routesUnasked(d) {
			large = append(large, d.Name)
		} else {
			small = append(small, d.Name)
		}
	}
	if len(large) == 0 {
		return nil
	}
	gib := need>>30 + 1
	advice := fmt.Sprintf("allow it with GOMEMLIMIT=%dGiB", gib)
	if len(small) > 0 {
		advice += ", or give --strategy " + strings.Join(small, ",")
	}
	return fmt.Errorf("%s is too large to simulate in %d GiB: with a route from each of its %d nodes to every other, as under %s, it takes up to %d GiB; %s",
		name, limit>>30, len(g.Nodes), strings.Join(large, ", "), gib, advice)
}

// routesUnasked tries whether a strategy sets routes to far nodes that no traffic needs.
func routesUnasked(d routing.Definition) bool {
	const far = 7
	line, _ := topology.Generate(fmt.Sprint("line:", far+1), 0) // the spec is sound
	n, err := sim.New(line, d, sim.Options{})
	if err != nil {
		return false // the run itself will say why
	}
	defer n.Close()
	_ = n.Settle() // likewise
	return n.Walk(0, far).Outcome == sim.Arrived
}
