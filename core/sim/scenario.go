package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
)

// Scenario is what befalls a network once it has settled and carried traffic.
type Scenario string

// The scenarios.
const (
	// Steady leaves it alone.
	Steady Scenario = "steady"
	// Cut removes the busiest link that has a detour, or else the busiest.
	Cut Scenario = "cut"
	// Partition splits its largest part in half, and later heals it.
	Partition Scenario = "partition"
	// Churn takes down other nodes and links every second, and then restores all.
	Churn Scenario = "churn"
	// Restart restarts the busiest relay and a tenth of the nodes at one instant.
	Restart Scenario = "restart"
)

// Scenarios lists all scenarios. The first is the default.
func Scenarios() []Scenario { return []Scenario{Steady, Cut, Partition, Churn, Restart} }

const (
	churnRounds = 5
	churnPause  = time.Second
	churnShare  = 20 // one node in so many, and one link, is down in each round
)

func (t *trial) play() {
	if t.err != nil || len(t.pairs) == 0 {
		return
	}
	t.enter("repairing")
	switch t.result.Scenario {
	case Cut:
		t.cutBusiest()
	case Partition:
		t.partition()
	case Churn:
		t.churn()
	case Restart:
		t.restartSome()
	}
	t.repair()
}

func (t *trial) cutBusiest() {
	load := map[*wire]int{}
	for _, trip := range t.trips {
		for i := 1; i < len(trip.Hops); i++ {
			load[t.wireBetween(trip.Hops[i-1], trip.Hops[i])]++
		}
	}
	wires := slices.Clone(t.wires)
	slices.SortStableFunc(wires, func(a, b *wire) int { return cmp.Compare(load[b], load[a]) })
	w := wires[max(slices.IndexFunc(wires, t.hasDetour), 0)]
	t.Cut(w.nodes[0].index, w.nodes[1].index)
}

func (t *trial) hasDetour(w *wire) bool {
	w.joined = false
	defer func() { w.joined = true }()
	return t.Distances(w.nodes[0].index)[w.nodes[1].index] > 0
}

func (t *trial) partition() {
	parts, _ := t.parts()
	largest := slices.MaxFunc(parts, func(a, b []*node) int { return cmp.Compare(len(a), len(b)) })
	order := t.spread(largest[t.dice.IntN(len(largest))], slices.Repeat([]int{-1}, t.Len()))
	inside := make([]bool, t.Len())
	for _, x := range order[:len(order)/2] {
		inside[x.index] = true
	}
	var border []*wire
	for _, w := range t.wires {
		if inside[w.nodes[0].index] != inside[w.nodes[1].index] {
			border = append(border, w)
		}
	}
	t.setJoined(border, false)
	t.repair()
	t.measure()
	t.enter("healing")
	t.setJoined(border, true)
}

func (t *trial) setJoined(wires []*wire, joined bool) {
	for _, w := range wires {
		if w.joined = joined; joined {
			t.raise(w)
		} else {
			t.lower(w)
		}
	}
}

// some draws one in every share of count things, and at least one.
func (t *trial) some(count, share int) []int { return t.dice.Perm(count)[:max(count/share, 1)] }

func (t *trial) churn() {
	for range churnRounds {
		nodes := t.some(t.Len(), churnShare)
		var wires []*wire
		for _, i := range t.some(len(t.wires), churnShare) {
			wires = append(wires, t.wires[i])
		}
		for _, i := range nodes {
			t.Stop(i)
		}
		t.setJoined(wires, false)
		for traffic := t.startTraffic(); t.err == nil && t.now < traffic.began+churnPause; {
			traffic.step()
		}
		for _, i := range nodes {
			t.Start(i)
		}
		t.setJoined(wires, true)
	}
}

func (t *trial) restartSome() {
	relayed := make([]int, t.Len())
	for _, trip := range t.trips {
		for i := 1; i < len(trip.Hops)-1; i++ {
			relayed[trip.Hops[i]]++
		}
	}
	nodes := append(t.some(t.Len(), 10), slices.Index(relayed, slices.Max(relayed)))
	for _, i := range nodes {
		t.Stop(i)
	}
	for _, i := range nodes {
		t.Start(i)
	}
}

// repair keeps traffic flowing after a fault, until tables have settled and the
// traffic arrives, or its senders would have given up.
func (t *trial) repair() {
	r, traffic := &t.result, t.startTraffic()
	for t.err == nil {
		traffic.step()
		settled := t.settledAt(traffic.began)
		if t.now >= settled && !traffic.broken || t.now >= settled+patience {
			break
		}
		if t.overdue(traffic.began) {
			r.Settled = false
			break
		}
	}
	r.RepairMS = max(r.RepairMS, milliseconds(traffic.mended-traffic.began))

	_, partOf := t.parts()
	for _, x := range t.nodes {
		for _, route := range x.table.Routes() {
			if y := t.byID[route.Destination]; y == nil || partOf[y.index] != partOf[x.index] {
				r.StaleRoutes++
			}
		}
	}
}

// traffic is a steady stream of packets for every connected pair.
type traffic struct {
	*trial
	flows   []int // indexes of pairs
	began   time.Duration
	probed  time.Duration
	version uint64 // of the tables at that time
	broken  bool
	mended  time.Duration // when it last was
	hops    []int
}

func (t *trial) startTraffic() *traffic {
	f := &traffic{trial: t, flows: t.connected(), began: t.now, mended: t.now}
	f.probe()
	return f
}

// step lets a little time pass: a millisecond at first, and later 2% of the
// time since the fault, which is how exact the repair time is.
func (f *traffic) step() {
	pause := max((f.now-f.began)/50, time.Millisecond).Truncate(time.Millisecond)
	f.Advance(min(pause, f.probed+fib.DemandEvery/2-f.now))
	if f.broken {
		f.mended = f.now
	}
	if f.changes != f.version || f.now-f.probed >= fib.DemandEvery/2 {
		f.probe()
	}
}

func (f *traffic) probe() {
	f.probed, f.version, f.broken = f.now, f.changes, false
	for _, i := range f.flows {
		from, to := f.nodes[f.pairs[i].from], f.nodes[f.pairs[i].to]
		trip := f.walk(from, to, f.hops[:0], true)
		f.hops = trip.Hops
		f.broken = f.broken || trip.Outcome != Arrived
		f.circled[i] = f.circled[i] || trip.Outcome == Looped
		from.demand(to.id)
	}
}
