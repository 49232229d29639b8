package strategytest

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// step is one thing that is done to a network. Leaving any out must not make a
// sound strategy fail, so a fault that has to be undone is undone in its own step.
type step struct {
	op   op
	a, b routing.NodeID

	span    time.Duration
	count   int
	data    []byte
	figures routing.CostChanged
	setting string
	value   routing.Value
}

type op uint8

const (
	opWait    op = iota // for span
	opVerify            // let the tables settle, and check them
	opCensus            // count the timers, and compare with the first count
	opInspect           // every node
	opReload            // every node, with the defaults

	opAbsent // a does not start with the others
	opStop
	opStart
	opRestart
	opRestartStrategy
	opTune   // a has a setting's value for span
	opDemand // a has traffic for a stranger
	opBeacon // a hears data from a stranger
	opForge  // a publishes data

	opSend // a packet from a to b
	opJoin

	// These need a link between a and b.
	opCut
	opLose    // cut b's only link, and watch the routes to b die
	opFlap    // count times
	opDelay   // span is the link's new one-way delay
	opMeasure // a is told figures
	opLie     // a sends data to b
)

const (
	flapPause = time.Second
	// stranger is a valid id that no node of a trial has.
	stranger routing.NodeID = 1000
)

// do plays a step and adds it to the plan, unless it would have no effect.
func (t *trial) do(s step) {
	if !t.ok() || !t.applies(s) {
		return
	}
	t.plan.steps = append(t.plan.steps, s)
	if text := s.describe(); text != "" {
		t.story = append(t.story, fmt.Sprintf("at %s: %s", brief(t.Now()), text))
		t.trace.note(t.Now(), text)
	}
	if s.op != opWait && s.op != opVerify && s.op != opDelay {
		t.count = nil
	}
	t.apply(s)
}

func (t *trial) applies(s step) bool {
	linked := s.b.Valid() && slices.Contains(t.Neighbours(t.Index(s.a)), t.Index(s.b))
	switch {
	case s.op == opStart:
		return t.nodes[s.a].stopped
	case s.a.Valid() && t.nodes[s.a].stopped || s.b.Valid() && t.nodes[s.b].stopped:
		return false
	case s.op == opAbsent:
		return t.events == 0
	case s.op == opJoin:
		return !linked
	case s.op == opLose:
		return linked && len(t.Neighbours(t.Index(s.b))) == 1
	}
	return linked || s.op < opCut
}

func (t *trial) apply(s step) {
	a, b := t.Index(s.a), t.Index(s.b)
	switch s.op {
	case opWait:
		t.Advance(s.span)
	case opVerify:
		t.verify()
	case opCensus:
		t.census()
	case opInspect:
		for node := range t.Len() {
			t.Inspect(node)
		}
	case opReload:
		for node := range t.Len() {
			t.configure(node, nil)
		}
	case opAbsent, opStop:
		t.wipe(s.a).stopped = true
		t.Stop(a)
	case opStart:
		t.nodes[s.a].stopped = false
		t.Start(a)
	case opRestart:
		t.wipe(s.a)
		delete(t.liars, s.a)
		t.Restart(a)
	case opRestartStrategy:
		t.wipe(s.a)
		t.RestartStrategy(a)
	case opTune:
		t.configure(a, routing.Settings{s.setting: s.value})
		t.Advance(s.span)
		t.configure(a, nil)
	case opDemand:
		t.Inject(a, routing.Demand{Destination: stranger})
	case opBeacon:
		t.Inject(a, routing.BeaconHeard{Node: stranger, Endpoint: "192.0.2.1:7524", Data: s.data})
	case opForge:
		t.liars[s.a], t.misled = true, true
		t.Publish(a, s.data)
	case opSend:
		t.send(a, b)
	case opJoin:
		t.Join(a, b)
	case opCut:
		t.Cut(a, b)
	case opLose:
		t.count = t.newCount(s.b)
		t.Cut(a, b)
	case opFlap:
		for range s.count {
			t.Cut(a, b)
			t.Advance(flapPause)
			t.Join(a, b)
			t.Advance(flapPause)
		}
	case opDelay:
		t.SetDelay(a, b, s.span)
	case opMeasure:
		// The second event moves only the jitter, which leaves the cost as it is.
		s.figures.Neighbour = s.b
		steady := s.figures
		steady.Link.Jitter = 0
		t.Inject(a, steady)
		t.Inject(a, s.figures)
	case opLie:
		t.liars[s.a], t.misled = true, true
		t.Inject(b, routing.Message{From: s.a, Data: s.data})
	}
}

func (t *trial) configure(node int, settings routing.Settings) {
	if err := t.Configure(node, settings); err != nil {
		t.fail(checkDefinition, "%v", err)
	}
}

// wipe forgets a node's state, as its strategy is about to.
func (t *trial) wipe(id routing.NodeID) *node {
	t.nodes[id] = newNode(id)
	t.recheckLoops(slices.Sorted(maps.Keys(t.loops)))
	return t.nodes[id]
}

// describe gives a fault's line in the story. A step that only waits or looks has none.
func (s step) describe() string {
	switch s.op {
	case opReload:
		return "reloaded every node with the same settings"
	case opAbsent:
		return fmt.Sprintf("%d is not yet running", s.a)
	case opStop:
		return fmt.Sprintf("stopped %d", s.a)
	case opStart:
		return fmt.Sprintf("started %d", s.a)
	case opRestart:
		return fmt.Sprintf("restarted %d", s.a)
	case opRestartStrategy:
		return fmt.Sprintf("restarted only the strategy of %d", s.a)
	case opTune:
		return fmt.Sprintf("set %s = %s on %d for %s", s.setting, s.value, s.a, brief(s.span))
	case opDemand:
		return fmt.Sprintf("%d had traffic for the unknown node %d", s.a, stranger)
	case opBeacon:
		return fmt.Sprintf("%d heard a beacon with %s", s.a, showBytes(s.data))
	case opForge:
		return fmt.Sprintf("%d published a malformed record, %s", s.a, showBytes(s.data))
	case opSend:
		return fmt.Sprintf("sent a packet from %d to %d", s.a, s.b)
	case opJoin:
		return fmt.Sprintf("joined %d-%d", s.a, s.b)
	case opCut, opLose:
		return fmt.Sprintf("cut %d-%d", s.a, s.b)
	case opFlap:
		return fmt.Sprintf("cut and joined %d-%d, %d times over, %s apart", s.a, s.b, s.count, flapPause)
	case opDelay:
		return fmt.Sprintf("the delay of %d-%d became %s", s.a, s.b, brief(s.span))
	case opMeasure:
		return fmt.Sprintf("%d measured a cost of %s to %d", s.a, brief(s.figures.Cost), s.b)
	case opLie:
		return fmt.Sprintf("%d sent %d a malformed message, %s", s.a, s.b, showBytes(s.data))
	}
	return ""
}

// brief rounds a time for people.
func brief(d time.Duration) time.Duration {
	if d < time.Millisecond {
		return d
	}
	return d.Round(time.Millisecond)
}
