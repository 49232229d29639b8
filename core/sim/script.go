package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/topology"
)

// Limits of a [Script].
const (
	MaxScriptLength = time.Hour
	MaxFlowRate     = 10_000
	// MaxPings is for all its flows together.
	MaxPings = 10_000_000

	maxSwitches = 100 // to different strategies, each of which has two topics
)

const (
	// A timeline has at most so many steps.
	timelineSteps = 600
	// replyWait is how long the last pings of a script get.
	replyWait = 2 * time.Second
)

// Script is trouble of the caller's own, for the scenario [Scripted]. Its time starts once
// the network has settled. Nodes are indexes into the graph's Nodes, and then Newcomers.
type Script struct {
	Length time.Duration
	// Newcomers names nodes that the graph lacks. They, and any other node whose first
	// event is a [JoinNode], are stopped at the start.
	Newcomers []string
	// With no Flows, some of the sampled pairs ping each other.
	Flows []Flow
	// Events at one time happen in this order.
	Events []Event
}

// Flow is pings from one node to another, which answers each.
type Flow struct {
	Name     string
	From, To int
	// Rate is in pings a second, and zero is 100. Size is in bytes of IP, and zero is 84.
	Rate float64
	Size int
}

func (f Flow) withDefaults() Flow {
	f.Rate, f.Size = cmp.Or(f.Rate, 100), cmp.Or(f.Size, 84)
	return f
}

// Event is one step of a [Script].
type Event struct {
	At   time.Duration
	Kind EventKind
	// Nodes are those that its kind names.
	Nodes []int

	// These are the new conditions of a [DegradeLink]. Zero leaves one as the graph has it.
	Delay     time.Duration
	Loss      float64
	Bandwidth uint64
	// Silent has a [LeaveNode] lose power, so that its neighbours are not told.
	Silent bool
	// Strategy and Settings are those of a [SwitchStrategy].
	Strategy routing.Definition
	Settings routing.Settings
}

// EventKind is what an [Event] does.
type EventKind string

// The kinds of event.
const (
	// CutLink silences the link between two nodes.
	CutLink EventKind = "cut"
	// RestoreLink ends a cut, and gives the link the graph's conditions again.
	RestoreLink EventKind = "restore"
	// DegradeLink changes its conditions.
	DegradeLink EventKind = "degrade"
	// JoinNode starts the first node, and has it dial the others too.
	JoinNode EventKind = "join"
	// LeaveNode stops one node.
	LeaveNode EventKind = "leave"
	// RestartNode stops one node, and starts it at once.
	RestartNode EventKind = "restart"
	// SwitchStrategy reloads some nodes, or with none all, with another strategy.
	SwitchStrategy EventKind = "switch"
)

// extend returns the graph with the newcomers.
func (s *Script) extend(g *topology.Graph) *topology.Graph {
	whole := &topology.Graph{Nodes: slices.Clone(g.Nodes), Links: g.Links}
	for _, name := range s.Newcomers {
		whole.Nodes = append(whole.Nodes, topology.Node{ID: name})
	}
	return whole
}

func (s *Script) inOrder() []Event {
	return slices.SortedStableFunc(slices.Values(s.Events), func(a, b Event) int { return cmp.Compare(a.At, b.At) })
}

// prepare checks the script, and shapes the network that will start.
func (t *trial) prepare(s *Script) error {
	if s.Length <= 0 || s.Length > MaxScriptLength {
		return fmt.Errorf("a script must last between 0 and %s, not %s", MaxScriptLength, s.Length)
	}
	pings := 0.0
	for _, f := range s.Flows {
		f = f.withDefaults()
		if sound := f.Rate >= 1/MaxScriptLength.Seconds() && f.Rate <= MaxFlowRate && f.Size > 0 && f.Size <= math.MaxUint16; !sound || !t.has(f.From) || !t.has(f.To) || f.From == f.To {
			return fmt.Errorf("the flow %q does not join two nodes, or its rate or size is out of range", f.Name)
		}
		pings += f.Rate * s.Length.Seconds()
	}
	if pings > MaxPings {
		return fmt.Errorf("the script has %.0f pings, and the limit is %d", pings, MaxPings)
	}
	for i := range s.Newcomers {
		t.powerOff(t.nodes[t.Len()-1-i])
	}
	named := map[int]bool{}
	for _, e := range s.inOrder() {
		if err := t.prepareEvent(e, s.Length); err != nil {
			return fmt.Errorf("the %s at %s: %w", e.Kind, e.At, err)
		}
		if e.Kind == JoinNode && !named[e.Nodes[0]] {
			t.powerOff(t.nodes[e.Nodes[0]])
		}
		if e.Kind == JoinNode || e.Kind == LeaveNode || e.Kind == RestartNode {
			named[e.Nodes[0]] = true
		}
	}
	return nil
}

func (t *trial) prepareEvent(e Event, length time.Duration) error {
	switch {
	case e.At < 0 || e.At > length:
		return errors.New("it is outside the script's length")
	case slices.ContainsFunc(e.Nodes, func(i int) bool { return !t.has(i) }):
		return fmt.Errorf("it names a node that is not among the %d", t.Len())
	}
	switch e.Kind {
	case CutLink, RestoreLink, DegradeLink:
		if len(e.Nodes) != 2 || t.wireBetween(e.Nodes[0], e.Nodes[1]) == nil {
			return errors.New("it does not name the two ends of a link")
		}
		return Options{Delay: e.Delay, Loss: e.Loss}.check()
	case JoinNode, LeaveNode, RestartNode:
		if len(e.Nodes) == 0 {
			return errors.New("it names no node")
		}
		for _, peer := range e.Nodes[1:] {
			if peer != e.Nodes[0] && t.wireBetween(e.Nodes[0], peer) == nil {
				t.addWire(topology.Link{A: e.Nodes[0], B: peer})
			}
		}
		return nil
	case SwitchStrategy:
		_, err := overDefaults(e.Strategy, e.Settings)
		if t.numberOf(e.Strategy) < 0 {
			t.definitions = append(t.definitions, e.Strategy)
		}
		if len(t.definitions) > 1+maxSwitches {
			return fmt.Errorf("a script may switch to at most %d strategies", maxSwitches)
		}
		return errors.Join(err, contract.CheckDefinition(e.Strategy))
	}
	return errors.New("there is no such kind of event")
}

func (n *Network) numberOf(d routing.Definition) int {
	return slices.IndexFunc(n.definitions, func(known routing.Definition) bool { return known.Name == d.Name })
}

// playScript measures its flows.
func (t *trial) playScript(s *Script) {
	flows := s.Flows
	if len(flows) == 0 {
		flows = t.sampleFlows(func(int) bool { return false })
	}
	step := timelineStep(s.Length)
	t.startPings(flows, step)
	t.enter("playing the events")
	began, before, traffic := t.now, t.wireBytes, t.startTraffic()
	wait := func(until time.Duration) {
		for t.err == nil && t.now < began+until {
			traffic.stepUpTo(began + until)
		}
	}
	for _, e := range s.inOrder() {
		wait(e.At)
		t.perform(e)
		traffic.regroup()
	}
	wait(s.Length)
	t.stopPings()
	t.result.WireFaultBytesPerNode = float64(t.wireBytes-before) / float64(t.Len())
	t.Advance(replyWait)

	t.result.StepMS = milliseconds(step)
	for _, p := range t.pingers {
		t.result.Flows = append(t.result.Flows, p.result(int((s.Length+step-1)/step)))
		t.result.RepairMS = max(t.result.RepairMS, milliseconds(p.outage))
	}
	t.enter("settling")
	t.result.Settled = !errors.Is(t.Settle(), ErrUnsettled) && t.result.Settled
	t.judgeRemains()
}

// timelineStep is a round time.
func timelineStep(length time.Duration) time.Duration {
	for step := 10 * time.Millisecond; ; step *= 10 {
		for _, round := range []time.Duration{step, 2 * step, 5 * step} {
			if length <= timelineSteps*round {
				return round
			}
		}
	}
}

func (t *trial) perform(e Event) {
	switch e.Kind {
	case CutLink:
		t.Cut(e.Nodes[0], e.Nodes[1])
	case RestoreLink, DegradeLink:
		w := t.wireBetween(e.Nodes[0], e.Nodes[1])
		c := conditions{cmp.Or(e.Delay, w.usual.delay), cmp.Or([2]float64{e.Loss, e.Loss}, w.usual.loss), cmp.Or(e.Bandwidth, w.usual.bandwidth)}
		if c != w.conditions {
			t.setConditions(w, c)
		}
		if e.Kind == RestoreLink {
			t.Join(e.Nodes[0], e.Nodes[1])
		}
	case JoinNode:
		t.Start(e.Nodes[0])
		for _, peer := range e.Nodes[1:] {
			t.Join(e.Nodes[0], peer)
		}
	case LeaveNode:
		if e.Silent {
			t.powerOff(t.nodes[e.Nodes[0]])
		}
		t.Stop(e.Nodes[0])
	case RestartNode:
		t.Restart(e.Nodes[0])
	case SwitchStrategy:
		settings, _ := overDefaults(e.Strategy, e.Settings) // prepare has checked them
		for _, x := range t.nodes {
			if len(e.Nodes) == 0 || slices.Contains(e.Nodes, x.index) {
				x.switchStrategy(t.numberOf(e.Strategy), settings)
			}
		}
	}
}

func (p *pinger) result(steps int) FlowResult {
	from, to := p.net.nodes[p.From].name(), p.net.nodes[p.To].name()
	r := FlowResult{
		Name: cmp.Or(p.Name, from+" to "+to), From: from, To: to, OutageMS: milliseconds(p.outage),
		LatencyMS: milliseconds(p.roundTrips / time.Duration(2*max(p.answered, 1))), Sent: make([]int, steps), Answered: make([]int, steps),
	}
	for i, count := range p.timeline {
		r.Sent[min(i, steps-1)] += count.sent
		r.Answered[min(i, steps-1)] += count.answered
	}
	return r
}

// judgeFlows puts a script's own traffic in the place of the sampled pairs'.
func (t *trial) judgeFlows() {
	var (
		sent, answered int
		roundTrips     time.Duration
	)
	for _, p := range t.pingers {
		sent, answered, roundTrips = sent+p.sent, answered+p.answered, roundTrips+p.roundTrips
	}
	if sent > 0 {
		t.result.Delivery, t.result.LatencyMS = float64(answered)/float64(sent), milliseconds(roundTrips/time.Duration(2*max(answered, 1)))
	}
}
