package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/sim"
)

// criterion is one cost by which strategies are compared.
type criterion struct {
	// key names it in JSON, and what completes "its ... is 12 ms".
	key, what string
	// term explains one that is no column of the tables.
	term   term
	cost   func(sim.Result) float64
	format func(float64) string
	// A cost is as good as another until it exceeds it by both this share and this amount.
	// Less is within the model's error, or too little for a user of a real node to notice.
	share, amount float64
	// virtue completes "it has the ...".
	virtue string
	// A cost is taken at its worst over the scenarios, or with this at its mean over those with faults.
	overFaults bool
}

// criteria is in order of importance. Each keeps only the strategies that are
// about as good as the best of those left.
var criteria = []criterion{
	{key: "loss", what: "share of packets lost", cost: func(r sim.Result) float64 { return 1 - r.Delivery },
		format: func(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }, share: 0.1, amount: 0.01, virtue: "fewest packets lost"},
	{key: "latency_ms", what: "mean latency", cost: func(r sim.Result) float64 { return r.LatencyMS },
		format: latency, share: 0.05, amount: 0.5, virtue: "fastest paths"},
	{key: "lost_loop_ms", what: "time in loops towards lost nodes", cost: func(r sim.Result) float64 { return r.LostLoopMS },
		format: duration, share: 0.5, amount: 25, virtue: "least looping towards lost nodes",
		term: term{"loops towards lost nodes", "How long the packets for a node that was cut off went round in circles, on average"}},
	{key: "repair_ms", what: "mean repair time", cost: func(r sim.Result) float64 { return r.RepairMS },
		format: duration, share: 0.15, amount: 50, virtue: "quickest repair", overFaults: true,
		term: term{"mean repair time", "REPAIR, averaged over the scenarios that have faults"}},
	{key: "stale_ms", what: "time with routes to lost nodes", cost: func(r sim.Result) float64 { return r.StaleMS },
		format: duration, share: 0.5, amount: 1000, virtue: "quickest end to dead routes",
		term: term{"routes to lost nodes", "How long a route to a node that was cut off outlasted the failed links, on average"}},
	{key: "setup_ms", what: "wait for a first packet", cost: func(r sim.Result) float64 { return r.SetupMS },
		format: duration, share: 0.5, amount: 50, virtue: "shortest wait for a first packet"},
	{key: "first_hour_bytes", what: "traffic in a node's first hour", cost: firstHour,
		format: bytes, share: 0.25, amount: 100 * secondsInHour, virtue: "least traffic in a node's first hour",
		term: term{"first hour", "CONTROL, plus an hour of IDLE"}},
	{key: "entries_per_node", what: "table size", cost: func(r sim.Result) float64 { return r.EntriesPerNode },
		format: func(n float64) string { return significant(n) + " entries" }, share: 0.5, amount: 1000, virtue: "smallest tables"},
}

const secondsInHour = 3600

// firstHour weighs the cost of starting against the cost of running.
func firstHour(r sim.Result) float64 {
	return r.ControlBytesPerNode + secondsInHour*r.WireIdleBytesPerNodeS
}

// levelled gives every result the same traffic of the node's own, which differs only by chance.
func levelled(results []sim.Result) []sim.Result {
	own := runs(results).estimate(func(r sim.Result) float64 { return r.OwnIdleBytesPerNodeS }).Mean
	results = slices.Clone(results)
	for i := range results {
		results[i].WireIdleBytesPerNodeS += own - results[i].OwnIdleBytesPerNodeS
	}
	return results
}

// costs returns a strategy's with each seed.
func (k criterion) costs(c candidate) (costs []float64) {
	for _, results := range groupBy(c, func(r sim.Result) uint64 { return r.Seed }) {
		cost := k.cost(slices.MaxFunc(results, func(a, b sim.Result) int { return cmp.Compare(k.cost(a), k.cost(b)) }))
		if k.overFaults {
			cost = runs(slices.DeleteFunc(results, func(r sim.Result) bool { return !withFaults(r.Scenario) })).estimate(k.cost).Mean
		}
		costs = append(costs, cost)
	}
	return costs
}

func (k criterion) of(c candidate) interval { return estimate(k.costs(c)) }

// excess is how much more a costs than b. Both met the same faults with each seed, so
// it goes by their differences.
func (k criterion) excess(a, b candidate) interval {
	differences := k.costs(a)
	for i, cost := range k.costs(b) {
		differences[i] -= cost
	}
	return estimate(differences)
}

// matters reports whether a costs more than b, on average, by enough to matter.
func (k criterion) matters(a, b candidate) bool {
	return k.excess(a, b).Mean > max(k.amount, k.share*k.of(b).Mean)
}

// worse reports whether chance cannot explain that either.
func (k criterion) worse(a, b candidate) bool { return k.matters(a, b) && k.excess(a, b).Low > 0 }

func (k criterion) best(candidates []candidate) candidate {
	return slices.MinFunc(candidates, func(a, b candidate) int { return cmp.Compare(k.of(a).Mean, k.of(b).Mean) })
}

func (k criterion) show(c candidate) string {
	cost := k.of(c)
	return strings.TrimSpace(k.format(cost.Mean) + " " + plusOrMinus(cost, k.format))
}

func (k criterion) compare(a, b candidate) string {
	return fmt.Sprintf("its %s is %s, against %s for %s", k.what, k.show(a), k.show(b), b.name())
}
