package report

import (
	"slices"
	"strings"
	"testing"

	"github.com/plait-mesh/plait/core/sim"
)

// result is that of a strategy that works, after some changes.
func result(name string, changes ...func(*sim.Result)) sim.Result {
	r := sim.Result{
		Strategy: name, Scenario: sim.Cut, Pairs: 100, Settled: true, Delivery: 1, StretchMean: 1, StretchMax: 1,
		LatencyMS: 20, RepairMS: 100, ControlBytesPerNode: 4000, IdleBytesPerNodeS: 10, EntriesPerNode: 40,
	}
	for _, change := range changes {
		change(&r)
	}
	return r
}

func frugal(r *sim.Result) { r.ControlBytesPerNode, r.IdleBytesPerNodeS = 400, 1 }

func TestTheVerdictFollowsTheFigures(t *testing.T) {
	for want, change := range map[string]func(*sim.Result){
		"b is ruled out: it delivered only 99.9% of the packets.": func(r *sim.Result) { frugal(r); r.Delivery = 0.99999 },
		"b is ruled out: it sent 1 packet round in circles.":      func(r *sim.Result) { frugal(r); r.Loops = 1 },
		"b is ruled out: it never stopped changing its tables.":   func(r *sim.Result) { frugal(r); r.Settled = false },

		"b falls behind: its mean latency is 22.0 ms, against 20.0 ms for a. " +
			"In its favour, its control traffic in a node's first hour is 4.0 kB, against 40 kB for a.": func(r *sim.Result) { frugal(r); r.LatencyMS = 22 },
		"b falls behind: its repair time is 2.5 s, against 100 ms for a.":                           func(r *sim.Result) { r.RepairMS = 2500 },
		"b falls behind: its wait for a first packet is 45 ms, against 0 ms for a.":                 func(r *sim.Result) { r.SetupMS = 45 },
		"b falls behind: its control traffic in a node's first hour is 72 kB, against 40 kB for a.": func(r *sim.Result) { r.ControlBytesPerNode, r.IdleBytesPerNodeS = 0, 20 },
		"b falls behind: its table size is 80 entries, against 40 entries for a.":                   func(r *sim.Result) { r.EntriesPerNode = 80 },
	} {
		for _, results := range [][]sim.Result{{result("a"), result("b", change)}, {result("b", change), result("a")}} {
			if v := judge(results); v.Strategy != "a" || !slices.Equal(v.Others, []string{want}) {
				t.Errorf("got %+v, want %q", v, want)
			}
		}
	}
}

func TestASmallLeadDoesNotOutweighALargeSaving(t *testing.T) {
	v := judge([]sim.Result{
		result("a"),
		result("b", frugal, func(r *sim.Result) { r.LatencyMS, r.StretchMean, r.RepairMS = 20.8, 1.04, 140 }),
		result("c", func(r *sim.Result) { r.LatencyMS = 50 }),
	})
	const want = "b suits this topology best. It delivered every packet, in 20.8 ms on average and with 4.0% more hops than the fewest possible. " +
		"Of those that come close to the fastest paths, it has the least control traffic in a node's first hour (start-up plus idle)."
	if v.Summary != want {
		t.Errorf("got %q", v.Summary)
	}
}

func TestTheChosenStrategyHasTheVirtueClaimedForIt(t *testing.T) {
	taking := func(ms float64) func(*sim.Result) { return func(r *sim.Result) { r.LatencyMS = ms } }
	v := judge([]sim.Result{result("a", taking(20.5)), result("b"), result("c", taking(30))})
	if v.Strategy != "b" || !strings.HasSuffix(v.Summary, "It has the fastest paths.") {
		t.Errorf("got %+v", v)
	}
}

func TestTheWorstScenarioCounts(t *testing.T) {
	churn := func(r *sim.Result) { r.Scenario = sim.Churn }
	v := judge([]sim.Result{
		result("a", frugal), result("a", frugal, churn, func(r *sim.Result) { r.Delivery = 0.5 }),
		result("b", frugal), result("b", frugal, churn, func(r *sim.Result) { r.RepairMS = 900 }),
		result("c"), result("c", churn),
	})
	if v.Strategy != "c" || !strings.Contains(v.Others[1], "50% of the packets in the churn scenario") || v.Advice != "" {
		t.Errorf("got %+v", v)
	}
}

func TestTheVerdictClaimsNoMoreThanWasShown(t *testing.T) {
	steady := func(r *sim.Result) { r.Scenario = sim.Steady }
	lossy := func(r *sim.Result) { r.Delivery = 0 }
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
	if !slices.Equal(v.Others, []string{"b does about as well."}) || !strings.Contains(v.Advice, "--scenario all") {
		t.Errorf("got %+v", v)
	}
}
