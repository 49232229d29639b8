package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/topology"
)

const (
	idleSpell = 30 * time.Second     // over which traffic at rest is measured
	packetGap = 5 * time.Millisecond // between the packets of two sampled pairs
	maxVolley = 10 * time.Second     // in which all of them leave
	patience  = 30 * time.Second     // for which a sender keeps trying
)

// trial is the state of one Run.
type trial struct {
	*Network
	// dice picks pairs and faults. The network has its own source, so that every
	// strategy faces the same ones.
	dice   *rand.Rand
	phase  string
	result Result

	pingers []*pinger
	pairs   []pair
	trips   []Trip // the latest of each pair
	// lost and looped mark the pairs that failed a measurement, and circled
	// those that looped during a repair.
	lost, looped, circled []bool
}

// Run starts a strategy on every node, lets it settle, plays the scenario and
// measures. A strategy that panics, breaks the contract or floods is an error;
// one that merely routes badly is a result.
func Run(ctx context.Context, g *topology.Graph, d routing.Definition, s Scenario, o Options) (Result, error) {
	if s == "" {
		s = Steady
	}
	if s == Scripted && o.Script != nil && g != nil {
		g, o.Daemon = o.Script.extend(g), true
	} else if !slices.Contains(Scenarios(), s) {
		return Result{}, fmt.Errorf("there is no scenario %q; choose from %v", s, Scenarios())
	}
	n, err := New(g, d, o)
	if err != nil {
		return Result{}, err
	}
	defer n.Close()
	t := &trial{Network: n, dice: rand.New(rand.NewPCG(o.Seed, 2)), result: Result{Strategy: d.Name, Scenario: s, Seed: o.Seed, Settled: true}}
	if s == Scripted {
		if err := t.prepare(o.Script); err != nil {
			return Result{}, err
		}
	}
	n.ctx, n.heartbeat = ctx, t.progress
	t.run()
	if n.err != nil {
		return Result{}, n.err
	}
	return t.result, nil
}

func (t *trial) run() {
	r, nodes := &t.result, float64(t.Len())
	t.choosePairs()

	t.enter("converging")
	r.Settled = !errors.Is(t.Settle(), ErrUnsettled)
	converged := t.changedAt

	t.enter("at rest")
	before, wireBefore, strategyBefore := t.bytes, t.wireBytes, t.strategyWireBytes
	t.Advance(idleSpell)
	idle, wireIdle := t.bytes-before, t.wireBytes-wireBefore
	running := float64(max(len(slices.DeleteFunc(slices.Clone(t.nodes), func(x *node) bool { return !x.running })), 1))
	r.IdleBytesPerNodeS = float64(idle) / running / idleSpell.Seconds()
	r.WireIdleBytesPerNodeS = float64(wireIdle) / running / idleSpell.Seconds()
	r.OwnIdleBytesPerNodeS = float64(wireIdle-t.strategyWireBytes+strategyBefore) / running / idleSpell.Seconds()

	t.measure()
	var longest, total time.Duration
	arrived := 0
	for _, trip := range t.trips {
		if trip.Outcome == Arrived {
			longest, total, arrived = max(longest, trip.Wait), total+trip.Wait, arrived+1
		}
		if trip.Wait >= fib.HoldTime {
			r.HoldTimeouts++
		}
	}
	r.ConvergeMS, r.SetupMS = milliseconds(converged+longest), milliseconds(total/time.Duration(max(arrived, 1)))

	if r.Scenario != Steady {
		clear(t.lost)
		if r.Scenario == Scripted {
			t.playScript(t.options.Script)
		} else {
			t.play()
		}
		t.measure()
	}
	r.ControlBytesPerNode = float64(t.bytes-idle) / nodes
	for _, x := range t.nodes {
		routes, labels := x.preferred().table.Size()
		r.EntriesPerNode += float64(routes + labels)
	}
	r.EntriesPerNode /= nodes
	t.judgePaths()
	t.judgeFlows()
	t.collectShares()
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func (t *trial) enter(phase string) {
	t.phase = phase
	t.fail(t.ctx.Err())
	t.progress()
}

func (t *trial) progress() {
	if t.options.Progress != nil && t.err == nil {
		t.options.Progress(Progress{Strategy: t.result.Strategy, Scenario: t.result.Scenario, Phase: t.phase, Now: t.now, Events: t.events})
	}
}

// parts returns the connected sets of nodes, each nearest first from its lowest
// node, and the index of each node's set.
func (n *Network) parts() (parts [][]*node, partOf []int) {
	hops := slices.Repeat([]int{-1}, len(n.nodes))
	partOf = make([]int, len(n.nodes))
	for _, x := range n.nodes {
		if hops[x.index] < 0 {
			part := n.spread(x, hops)
			for _, y := range part {
				partOf[y.index] = len(parts)
			}
			parts = append(parts, part)
		}
	}
	return parts, partOf
}

// choosePairs takes those of a script's flows, or else a sample.
func (t *trial) choosePairs() {
	if t.result.Scenario == Scripted {
		for _, f := range t.options.Script.Flows {
			if p := (pair{f.From, f.To}); !slices.Contains(t.pairs, p) {
				t.pairs = append(t.pairs, p)
			}
		}
	}
	if len(t.pairs) == 0 {
		t.samplePairs()
	}
	count := len(t.pairs)
	t.result.Pairs, t.trips = count, make([]Trip, count)
	t.lost, t.looped, t.circled = make([]bool, count), make([]bool, count), make([]bool, count)
}

// samplePairs draws distinct ordered pairs, evenly among the connected ones.
func (t *trial) samplePairs() {
	parts, _ := t.parts()
	total := 0
	ends := make([]int, len(parts)) // pairs are numbered part by part
	for i, part := range parts {
		total += len(part) * (len(part) - 1)
		ends[i] = total
	}
	want := t.options.Pairs
	if want == 0 {
		want = DefaultPairs
	}
	for drawn := map[int]bool{}; len(drawn) < min(want, total); {
		k := t.dice.IntN(total)
		if drawn[k] {
			continue
		}
		drawn[k] = true
		i, _ := slices.BinarySearch(ends, k+1)
		part, rank := parts[i], ends[i]-1-k
		from := rank % len(part)
		to := (from + 1 + rank/len(part)) % len(part)
		t.pairs = append(t.pairs, pair{part[from].index, part[to].index})
	}
}

// connected returns the indexes of the sampled pairs that have a path now.
func (t *trial) connected() (indexes []int) {
	_, partOf := t.parts()
	for i, p := range t.pairs {
		if partOf[p.from] == partOf[p.to] {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// measure sends a packet for each connected pair.
func (t *trial) measure() {
	t.enter("sending packets")
	indexes := t.connected()
	pairs := make([]pair, len(indexes))
	for k, i := range indexes {
		pairs[k] = t.pairs[i]
	}
	gap := min(packetGap, maxVolley/time.Duration(max(len(pairs), 1)))
	for k, trip := range t.deliverAll(pairs, gap, patience) {
		i := indexes[k]
		t.trips[i] = trip
		t.lost[i] = t.lost[i] || trip.Outcome != Arrived
		t.looped[i] = t.looped[i] || trip.Outcome == Looped
	}
}

func (t *trial) judgePaths() {
	r := &t.result
	bySource := make([][]int, t.Len())
	connected := t.connected() // a cut with no detour leaves the others with no path to judge
	for _, i := range connected {
		if p := t.pairs[i]; !t.lost[i] {
			bySource[p.from] = append(bySource[p.from], i)
		}
	}
	var delay time.Duration
	arrived, survivors := 0, 0.0
	for from, indexes := range bySource {
		if len(indexes) == 0 || t.err != nil {
			continue
		}
		fewest := t.Distances(from)
		for _, i := range indexes {
			stretch := float64(len(t.trips[i].Hops)-1) / float64(fewest[t.pairs[i].to])
			r.StretchMean, r.StretchMax = r.StretchMean+stretch, max(r.StretchMax, stretch)
			delay, arrived, survivors = delay+t.trips[i].Delay, arrived+1, survivors+t.survival(t.trips[i])
		}
	}
	r.Reached, r.Delivery = 1, 1
	if len(connected) > 0 {
		r.Reached, r.Delivery = float64(arrived)/float64(len(connected)), survivors/float64(len(connected))
	}
	if arrived > 0 {
		r.StretchMean /= float64(arrived)
		r.LatencyMS = milliseconds(delay / time.Duration(arrived))
	}
	r.Loops, r.TransientLoops = count(t.looped), count(t.circled)
	if t.options.Paths {
		r.Paths = t.paths()
	}
}

// survival is the chance that no link of a trip loses its packet.
func (n *Network) survival(trip Trip) float64 {
	chance := 1.0
	for i := 1; i < len(trip.Hops); i++ {
		w := n.wireBetween(trip.Hops[i-1], trip.Hops[i])
		chance *= 1 - w.loss[slices.Index(w.nodes[:], n.nodes[trip.Hops[i-1]])]
	}
	return chance
}

func count(marks []bool) (n int) {
	for _, marked := range marks {
		if marked {
			n++
		}
	}
	return n
}

func (t *trial) paths() []Path {
	paths := make([]Path, len(t.pairs))
	for i, p := range t.pairs {
		paths[i] = Path{From: t.nodes[p.from].name(), To: t.nodes[p.to].name(), Hops: []string{}}
		if t.lost[i] {
			continue
		}
		for _, hop := range t.trips[i].Hops {
			paths[i].Hops = append(paths[i].Hops, t.nodes[hop].name())
		}
	}
	return paths
}

func (t *trial) collectShares() {
	t.enter("inspecting")
	parts, wholes := map[string]float64{}, map[string]float64{}
	for i := range t.nodes {
		t.fail(t.ctx.Err())
		for _, s := range t.Inspect(i).Shares {
			if s.Whole > 0 {
				parts[s.Name] += float64(s.Part)
				wholes[s.Name] += float64(s.Whole)
			}
		}
	}
	for name, whole := range wholes {
		parts[name] /= whole
	}
	if len(parts) > 0 {
		t.result.Shares = parts
	}
}
