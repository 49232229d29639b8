package report

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/sim"
)

// result is that of a strategy that works, after some changes.
func result(name string, changes ...func(*sim.Result)) sim.Result {
	r := sim.Result{
		Strategy: name, Scenario: sim.Cut, Pairs: 100, Settled: true, Seed: 3, Reached: 1, Delivery: 1, StretchMean: 1, StretchMax: 1,
		LatencyMS: 20, RepairMS: 100, ControlBytesPerNode: 4000, WireIdleBytesPerNodeS: 300, OwnIdleBytesPerNodeS: 80, EntriesPerNode: 40,
	}
	for _, change := range changes {
		change(&r)
	}
	return r
}

func frugal(r *sim.Result) { r.ControlBytesPerNode, r.WireIdleBytesPerNodeS = 400, 90 }

func TestTheVerdictFollowsTheFigures(t *testing.T) {
	for want, change := range map[string]func(*sim.Result){
		"b is ruled out: it found a path for only 99.9% of the connected pairs.": func(r *sim.Result) { frugal(r); r.Reached = 0.99999 },
		"b is ruled out: it sent 1 packet round in circles.":                     func(r *sim.Result) { frugal(r); r.Loops = 1 },
		"b is ruled out: it never stopped changing its tables.":                  func(r *sim.Result) { frugal(r); r.Settled = false },

		"b falls behind: its share of packets lost is 4.0%, against 0.0% for a.": func(r *sim.Result) { r.Delivery = 0.96 },
		"b falls behind: its mean latency is 22.0 ms, against 20.0 ms for a. " +
			"In its favour, its traffic in a node's first hour is 324 kB, against 1.1 MB for a.": func(r *sim.Result) { frugal(r); r.LatencyMS = 22 },
		"b falls behind: its time in loops towards lost nodes is 200 ms, against 0 ms for a.": func(r *sim.Result) { r.LostLoopMS = 200 },
		"b falls behind: its mean repair time is 2.5 s, against 100 ms for a.":                func(r *sim.Result) { r.RepairMS = 2500 },
		"b falls behind: its time with routes to lost nodes is 12 s, against 0 ms for a.":     func(r *sim.Result) { r.StaleMS = 12_000 },
		"b falls behind: its wait for a first packet is 85 ms, against 0 ms for a.":           func(r *sim.Result) { r.SetupMS = 85 },
		"b falls behind: its traffic in a node's first hour is 1.8 MB, against 1.1 MB for a.": func(r *sim.Result) { r.WireIdleBytesPerNodeS = 500 },
		"b falls behind: its table size is 8000 entries, against 40 entries for a.":           func(r *sim.Result) { r.EntriesPerNode = 8000 },
	} {
		for _, results := range [][]sim.Result{{result("a"), result("b", change)}, {result("b", change), result("a")}} {
			if v := judge(results); v.Strategy != "a" || !slices.Equal(v.Others, []string{want}) {
				t.Errorf("got %+v, want %q", v, want)
			}
		}
	}
}

func TestDifferencesTooSmallToMatterDecideNothing(t *testing.T) {
	better := func(r *sim.Result) {
		r.LatencyMS, r.RepairMS, r.ControlBytesPerNode, r.WireIdleBytesPerNodeS, r.EntriesPerNode = 19.5, 60, 1000, 280, 4
	}
	unlucky := func(r *sim.Result) { r.WireIdleBytesPerNodeS, r.OwnIdleBytesPerNodeS = 900, 680 }
	v := judge([]sim.Result{result("a", unlucky), result("b", better)})
	if v.Strategy != "a" || !slices.Equal(v.Tied, []string{"b"}) || len(v.DecidedBy) > 0 || !strings.HasPrefix(v.Summary, "a and b suit this topology equally") {
		t.Errorf("got %+v", v)
	}
}

func TestASmallLeadDoesNotOutweighALargeSaving(t *testing.T) {
	v := judge([]sim.Result{
		result("a"),
		result("b", frugal, func(r *sim.Result) { r.LatencyMS, r.StretchMean, r.RepairMS = 20.8, 1.04, 140 }),
		result("c", func(r *sim.Result) { r.LatencyMS = 50 }),
	})
	const want = "b suits this topology best. It delivered every packet, in 20.8 ms on average and with 4.0% more hops than the fewest possible. " +
		"Of those that come close to the fastest paths, it has the least traffic in a node's first hour."
	if v.Summary != want || len(v.DecidedBy) != 2 || v.DecidedBy[1].Text != "Then by traffic in a node's first hour: a 1.1 MB, b 324 kB." {
		t.Errorf("got %+v", v)
	}
}

func TestEveryScenarioCounts(t *testing.T) {
	churn := func(r *sim.Result) { r.Scenario = sim.Churn }
	v := judge([]sim.Result{
		result("a", frugal), result("a", frugal, churn, func(r *sim.Result) { r.Reached = 0.5 }),
		result("b", frugal), result("b", frugal, churn, func(r *sim.Result) { r.RepairMS = 900 }),
		result("c"), result("c", churn),
	})
	if v.Strategy != "c" || !strings.Contains(v.Others[0], "500 ms") || !strings.Contains(v.Others[1], "50% of the connected pairs in the churn scenario") {
		t.Errorf("got %+v", v)
	}
}

// repairs returns a strategy's results with a seed for each time.
func repairs(name string, times ...float64) (results []sim.Result) {
	for i, ms := range times {
		results = append(results, result(name, func(r *sim.Result) { r.Seed, r.RepairMS = uint64(3+i), ms }))
	}
	return results
}

func TestWhatChanceCanExplainDecidesNothing(t *testing.T) {
	quick := repairs("quick", 100, 900, 500)
	if v := judge(append(repairs("unlucky", 100, 900, 3500), quick...)); v.Strategy != "unlucky" || !strings.Contains(v.Advice, "More --seeds") {
		t.Errorf("with one bad seed: %+v", v)
	}
	// The intervals overlap, but the same faults always take longer.
	if v := judge(append(repairs("slow", 300, 1110, 690), quick...)); v.Strategy != "quick" || v.Advice != "" {
		t.Errorf("with every seed worse: %+v", v)
	}
}

func TestIntervals(t *testing.T) {
	for margin, samples := range map[float64][]float64{0: {7}, 2.484: {1, 2, 3}, 2.166: {1, 2, 3, 4, 5, 6, 7, 8, 9, 10}} {
		if got := estimate(samples); math.Abs(got.margin()-margin) > 0.005 || got.Mean != (samples[0]+samples[len(samples)-1])/2 {
			t.Errorf("%v gave %+v, want a margin of %v", samples, got, margin)
		}
	}
}

func TestTheVerdictClaimsNoMoreThanWasShown(t *testing.T) {
	steady := func(r *sim.Result) { r.Scenario = sim.Steady }
	lossy := func(r *sim.Result) { r.Reached = 0 }
	for want, results := range map[string][]sim.Result{
		"a works on this topology":   {result("a")},
		"No strategy that was tried": {result("a", lossy), result("b", lossy)},
		"nothing to compare":         {result("a", func(r *sim.Result) { r.Pairs = 0 })},
	} {
		if v := judge(results); v.Strategy != "" || !strings.Contains(v.Summary, want) {
			t.Errorf("got %+v, want %q", v, want)
		}
	}
	v := judge([]sim.Result{result("a", steady), result("b", steady)})
	if !strings.Contains(v.Advice, "--scenario all") {
		t.Errorf("got %+v", v)
	}
}
