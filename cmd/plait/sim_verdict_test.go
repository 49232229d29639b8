package main

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/strategies"
)

const (
	infinity  = 16
	sendTimer = routing.Timer(0) // the others end the hold on the destination of their number
)

// vectors is a distance-vector strategy with poisoned reverse. It counts to infinity,
// unless it holds a route down that has got worse.
type vectors struct {
	holdDown time.Duration
	self     routing.NodeID
	heard    map[routing.NodeID]map[routing.NodeID]byte
	routes   map[routing.NodeID]vector
	due      bool
}

type vector struct {
	via  routing.NodeID
	hops byte
	held bool
}

func distanceVectors(name string, holdDown time.Duration) routing.Definition {
	return routing.Definition{Name: name, New: func() routing.Strategy {
		return &vectors{holdDown: holdDown, heard: map[routing.NodeID]map[routing.NodeID]byte{}, routes: map[routing.NodeID]vector{}}
	}}
}

func (v *vectors) Handle(_ time.Duration, event routing.Event) (out []routing.Action) {
	changed := false
	switch e := event.(type) {
	case routing.Start:
		v.self = e.Self
	case routing.LinkUp:
		v.heard[e.Neighbour], changed = map[routing.NodeID]byte{e.Neighbour: 0}, true
		v.learn(e.Neighbour)
	case routing.LinkDown:
		delete(v.heard, e.Neighbour)
	case routing.Message:
		for entry := range slices.Chunk(e.Data, 2) {
			v.heard[e.From][routing.NodeID(entry[0])] = entry[1]
			v.learn(routing.NodeID(entry[0]))
		}
	case routing.TimerFired:
		if e.Timer == sendTimer {
			return v.advertise()
		}
		v.routes[routing.NodeID(e.Timer)] = vector{hops: infinity}
	}
	out = v.choose()
	if (changed || len(out) > 0) && !v.due {
		v.due, out = true, append(out, routing.SetTimer{Timer: sendTimer, After: 20 * time.Millisecond})
	}
	return out
}

func (v *vectors) learn(to routing.NodeID) {
	if _, known := v.routes[to]; !known && to != v.self {
		v.routes[to] = vector{hops: infinity}
	}
}

func (v *vectors) choose() (out []routing.Action) {
	for _, to := range slices.Sorted(maps.Keys(v.routes)) {
		was, best := v.routes[to], vector{hops: infinity}
		for _, via := range slices.Sorted(maps.Keys(v.heard)) {
			if hops, offered := v.heard[via][to]; offered && hops+1 < best.hops {
				best = vector{via: via, hops: hops + 1}
			}
		}
		if was.held || best == was {
			continue
		}
		if best.hops > was.hops && v.holdDown > 0 {
			best, out = vector{hops: infinity, held: true}, append(out, routing.SetTimer{Timer: routing.Timer(to), After: v.holdDown})
		}
		if v.routes[to] = best; best.hops == infinity {
			out = append(out, routing.DropRoute{Destination: to})
		} else {
			out = append(out, routing.SetRoute{Destination: to, Via: best.via})
		}
	}
	return out
}

func (v *vectors) advertise() (out []routing.Action) {
	v.due = false
	for _, neighbour := range slices.Sorted(maps.Keys(v.heard)) {
		var data []byte
		for _, to := range slices.Sorted(maps.Keys(v.routes)) {
			if data = append(data, byte(to), v.routes[to].hops); v.routes[to].via == neighbour && to != neighbour {
				data[len(data)-1] = infinity
			} else if to == neighbour {
				data = data[:len(data)-2]
			}
		}
		out = append(out, routing.Send{To: neighbour, Data: data})
	}
	return out
}

func TestCountingToInfinityLosesToASlowerTwinThatDoesNot(t *testing.T) {
	c, err := compareOn(t.Context(), t, "grid:4x4", 4, []sim.Scenario{sim.Cut, sim.Partition},
		distanceVectors("counts", 0), distanceVectors("waits", 300*time.Millisecond))
	if err != nil {
		t.Fatal(err)
	}
	if v := c.Verdict(); v.Strategy != "waits" || len(v.Others) != 1 ||
		!strings.Contains(v.Others[0], "loops towards lost nodes") || !strings.Contains(v.Others[0], "In its favour, its mean repair time") {
		t.Errorf("got %+v", v)
	}
}

func TestAFewBytesDoNotDecideOnASmallRing(t *testing.T) {
	c, err := compareOn(t.Context(), t, "ring:4", 0, []sim.Scenario{sim.Steady}, strategies.BuiltIn()...)
	if v := c.Verdict(); err != nil || v.Strategy != "gossip" || !slices.Equal(v.Tied, []string{"tcup", "swap", "peis"}) {
		t.Errorf("got %+v and %v", v, err)
	}
}
