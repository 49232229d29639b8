package sim_test

import (
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

type actions = []routing.Action

// script is a strategy written as one function. Node i has the id i+1.
type script func(self routing.NodeID, event routing.Event) actions

type scripted struct {
	script
	self routing.NodeID
}

func (s *scripted) Handle(_ time.Duration, event routing.Event) actions {
	switch e := event.(type) {
	case routing.Start:
		s.self = e.Self
	case order:
		return e.actions
	}
	if s.script == nil {
		return nil
	}
	return s.script(s.self, event)
}

func (s script) definition() routing.Definition {
	return routing.Definition{Name: "scripted", New: func() routing.Strategy { return &scripted{script: s} }}
}

// order is an event that has a scripted strategy return the given actions.
type order struct {
	routing.Inspect
	actions actions
}

func generate(tb testing.TB, spec string) *topology.Graph {
	tb.Helper()
	g, err := topology.Generate(spec, 1)
	if err != nil {
		tb.Fatal(err)
	}
	return g
}

// bench is a network that records its events.
type bench struct {
	*sim.Network
	log []logged
}

type logged struct {
	at    time.Duration
	node  int
	event routing.Event
}

func newBench(t *testing.T, g *topology.Graph, d routing.Definition, o sim.Options) *bench {
	t.Helper()
	b := &bench{}
	o.Observe = func(node int, event routing.Event, _ actions) { b.log = append(b.log, logged{b.Now(), node, event}) }
	var err error
	if b.Network, err = sim.New(g, d, o); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	return b
}

// puppets returns a network whose strategies do only what they are ordered to.
func puppets(t *testing.T, spec string, o sim.Options) *bench {
	t.Helper()
	return newBench(t, generate(t, spec), script(nil).definition(), o)
}

func (b *bench) do(node int, a ...routing.Action) { b.Inject(node, order{actions: a}) }

// seen returns the events of one type that a node has had, and their times.
func seen[E routing.Event](b *bench, node int) (events []E, times []time.Duration) {
	for _, l := range b.log {
		if e, ok := l.event.(E); ok && l.node == node {
			events, times = append(events, e), append(times, l.at)
		}
	}
	return events, times
}

func expectTimes[E routing.Event](t *testing.T, b *bench, node int, want ...time.Duration) {
	t.Helper()
	if events, got := seen[E](b, node); !slices.Equal(got, want) {
		t.Errorf("node %d had %T at %v, want %v", node, events, got, want)
	}
}
