package strategytest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
	"github.com/plait-mesh/plait/core/topology"
)

const (
	fewestNodes = 5
	mostNodes   = 9
	maxEvents   = 1_000_000 // in one trial

	// How long a settled strategy gets, beyond its Warmup, to put things right
	// by a timer, and how often it is looked at meanwhile.
	deliveryGrace  = time.Minute
	deadRouteGrace = 2 * time.Minute
	longestIdle    = 15 * time.Minute // that adds to deadRouteGrace
	retryPause     = 15 * time.Second
)

// trial is one scenario on one random network. After the first failure the
// network is closed, and all that follows does nothing.
type trial struct {
	*sim.Network
	ctx          context.Context
	definition   routing.Definition
	seed, stream uint64
	// observe, if set before begin, sees every event.
	observe func(node int, event routing.Event, actions []routing.Action)

	dice    *rand.Rand
	links   []topology.Link // of the graph
	story   []string
	failure *Failure
}

// begin builds the network, and reports whether that worked.
func (t *trial) begin() bool {
	t.dice = rand.New(rand.NewPCG(t.seed, t.stream))
	size := fewestNodes + t.dice.IntN(mostNodes-fewestNodes+1)
	ids := make([]routing.NodeID, size)
	for i, id := range t.dice.Perm(99)[:size] {
		ids[i] = routing.NodeID(id + 1)
	}
	ids[t.dice.IntN(size)] += 4_000_000_000 // ids take all 32 bits

	g := &topology.Graph{}
	for _, id := range ids {
		g.Nodes = append(g.Nodes, topology.Node{ID: strconv.FormatUint(uint64(id), 10)})
	}
	var names []string
	link := func(a, b int) {
		l := topology.Link{A: min(a, b), B: max(a, b), RoundTrip: t.upTo(40 * time.Millisecond)}
		if a != b && !slices.ContainsFunc(g.Links, func(m topology.Link) bool { return m.A == l.A && m.B == l.B }) {
			g.Links, names = append(g.Links, l), append(names, g.Nodes[a].ID+"-"+g.Nodes[b].ID)
		}
	}
	for i := 1; i < size; i++ {
		link(max(i-1-t.dice.IntN(2), 0), i)
	}
	link(0, size-1) // so that there is a cycle
	for range t.dice.IntN(size / 2) {
		link(t.dice.IntN(size), t.dice.IntN(size))
	}
	t.links, t.story = g.Links, []string{"links: " + strings.Join(names, " ")}

	var err error
	t.Network, err = sim.New(g, t.definition, sim.Options{
		Seed: t.dice.Uint64(), IDs: ids, Jitter: 3 * time.Millisecond, MaxEvents: maxEvents, Observe: t.watch,
	})
	if err != nil {
		t.failure = &Failure{Check: checkDefinition, Problem: err.Error()}
	}
	return err == nil
}

func (t *trial) watch(node int, event routing.Event, actions []routing.Action) {
	if err := t.ctx.Err(); err != nil {
		t.fail(interrupted, "%v", err)
	} else if t.observe != nil {
		t.observe(node, event, actions)
	}
}

func (t *trial) close() {
	if t.Network != nil {
		t.ok()
		t.Close()
	}
}

func (t *trial) upTo(d time.Duration) time.Duration {
	return time.Duration(1+t.dice.Int64N(d.Microseconds())) * time.Microsecond
}

func (t *trial) anyNode() int           { return t.dice.IntN(t.Len()) }
func (t *trial) anyLink() topology.Link { return t.links[t.dice.IntN(len(t.links))] }

// tell adds a line to the story.
func (t *trial) tell(format string, args ...any) {
	if t.Err() == nil {
		t.story = append(t.story, fmt.Sprintf("at %s: ", t.Now().Round(time.Millisecond))+fmt.Sprintf(format, args...))
	}
}

// fail records a failure, unless it only follows from an earlier one.
func (t *trial) fail(check, format string, args ...any) {
	if t.ok() {
		t.failure = &Failure{Check: check, Problem: fmt.Sprintf(format, args...), Story: t.story}
		t.Close()
	}
}

// ok reports whether the trial can go on.
func (t *trial) ok() bool {
	if err := t.Err(); err != nil && t.failure == nil {
		t.failure = &Failure{Check: checkContract, Problem: err.Error(), Story: t.story}
		if t.ctx.Err() != nil {
			t.failure.Check = interrupted
		} else if errors.Is(err, sim.ErrFlood) {
			t.failure.Check = checkSettling
		} else if fault, ok := errors.AsType[*sim.Fault](err); ok && fault.Stack != "" {
			t.failure.Problem += panicSite(fault.Stack)
		}
	}
	return t.failure == nil
}

// panicSite finds the first place below the panic that is not in the runtime.
func panicSite(stack string) string {
	_, below, _ := strings.Cut(stack, "\npanic(")
	lines := strings.Split(below, "\n")
	for i := 2; i+1 < len(lines); i += 2 { // a function, then its place
		if !strings.HasPrefix(lines[i], "runtime.") {
			place, _, _ := strings.Cut(strings.TrimSpace(lines[i+1]), " +0x")
			return " (" + place + ")"
		}
	}
	return ""
}

// verify lets the network settle, and checks its tables.
func (t *trial) verify() {
	if err := t.Settle(); errors.Is(err, sim.ErrUnsettled) {
		t.fail(checkSettling, "%v", err)
	}
	t.eventually(checkDeadRoutes, t.findDeadEntry)
	t.eventually(checkDelivery, t.findLostPacket)
	t.eventually(checkAlternates, t.findBadAlternate)
}

// eventually fails a check if find still has a problem after its grace.
func (t *trial) eventually(check string, find func() (problem string, grace time.Duration)) {
	for began := t.Now(); t.ok(); t.Advance(retryPause) {
		problem, grace := find()
		if problem == "" {
			return
		}
		if waited := t.Now() - began; waited >= grace+t.definition.Warmup {
			t.fail(check, "%s, %s after the tables settled", problem, waited.Round(time.Second))
		}
	}
}

func (t *trial) findDeadEntry() (string, time.Duration) {
	grace := func(idle time.Duration) time.Duration { return deadRouteGrace + 2*min(idle, longestIdle) }
	for node := range t.Len() {
		hops := t.Distances(node)
		distance := func(id routing.NodeID) int {
			if i := t.Index(id); i >= 0 {
				return hops[i]
			}
			return -1
		}
		for _, r := range t.Routes(node) {
			if distance(r.Destination) < 0 {
				return fmt.Sprintf("node %d still has a route to node %d, to which no links lead", t.ID(node), r.Destination), grace(r.Idle)
			}
			if distance(r.Via) != 1 {
				return fmt.Sprintf("node %d still routes to node %d via node %d, which is no longer a neighbour", t.ID(node), r.Destination, r.Via), grace(r.Idle)
			}
		}
		for _, l := range t.Labels(node) {
			if distance(l.From) != 1 || l.To != routing.Nobody && distance(l.To) != 1 {
				return fmt.Sprintf("node %d still has label %d from node %d, which uses a link that is gone", t.ID(node), l.In, l.From), grace(l.Idle)
			}
		}
	}
	return "", 0
}

func (t *trial) findLostPacket() (problem string, grace time.Duration) {
	for from := range t.Len() {
		for to, hops := range t.Distances(from) {
			if hops <= 0 {
				continue
			}
			switch trip := t.send(from, to); {
			case trip.Outcome == sim.Arrived || problem != "":
			case trip.Outcome == sim.NoRoute:
				return fmt.Sprintf("node %d has no route to node %d, which is %d hops away", t.ID(from), t.ID(to), hops), deliveryGrace
			default:
				problem = fmt.Sprintf("a packet from node %d to node %d goes no further than %s", t.ID(from), t.ID(to), t.way(trip))
			}
		}
	}
	return problem, deliveryGrace
}

// send delivers a packet on a settled network, where it must not loop.
func (t *trial) send(from, to int) sim.Trip {
	trip := t.Deliver(from, to)
	if trip.Outcome == sim.Looped {
		t.fail(checkLoops, "a packet from node %d to node %d goes round for ever: %s …", t.ID(from), t.ID(to), t.way(trip))
	}
	return trip
}

func (t *trial) way(trip sim.Trip) string {
	ids := make([]string, len(trip.Hops))
	for i, node := range trip.Hops {
		ids[i] = strconv.FormatUint(uint64(t.ID(node)), 10)
	}
	return strings.Join(ids, " → ")
}
