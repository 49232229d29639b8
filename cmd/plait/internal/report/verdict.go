package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/sim"
)

// verdict says which strategy suits the topology, and why.
type verdict struct {
	// Strategy is empty unless one worked, and had another to be compared with.
	Strategy string `json:"strategy"`
	Summary  string `json:"summary"`
	// Others has a sentence or two on each strategy that was not chosen.
	Others []string `json:"others"`
	Advice string   `json:"advice,omitempty"`
}

// criterion is one cost by which strategies are compared.
type criterion struct {
	// what completes "its ... is 12 ms".
	what   string
	cost   func(sim.Result) float64
	format func(float64) string
	// A cost is as good as another until it exceeds it by both this share and this amount.
	share, amount float64
	// virtue completes "it has the ...".
	virtue string
}

// criteria is in order of importance. Each keeps only the strategies that are
// about as good as the best of those left.
var criteria = []criterion{
	{"mean latency", func(r sim.Result) float64 { return r.LatencyMS }, latency, 0.05, 0, "fastest paths"},
	{"repair time", func(r sim.Result) float64 { return r.RepairMS }, duration, 0.5, 50, "quickest repair"},
	{"wait for a first packet", func(r sim.Result) float64 { return r.SetupMS }, duration, 0.5, 10, "shortest wait for a first packet"},
	{"control traffic in a node's first hour", firstHour, bytes, 0.1, 0, "least control traffic in a node's first hour (start-up plus idle)"},
	{"table size", func(r sim.Result) float64 { return r.EntriesPerNode }, func(n float64) string { return significant(n) + " entries" }, 0.1, 1, "smallest tables"},
}

// firstHour weighs the cost of starting against the cost of running.
func firstHour(r sim.Result) float64 { return r.ControlBytesPerNode + 3600*r.IdleBytesPerNodeS }

// candidate is one strategy's results, in all the scenarios.
type candidate []sim.Result

func (c candidate) name() string { return c[0].Strategy }

// worst returns the highest cost in any scenario.
func (c candidate) worst(cost func(sim.Result) float64) float64 {
	return cost(slices.MaxFunc(c, func(a, b sim.Result) int { return cmp.Compare(cost(a), cost(b)) }))
}

// flaw says what rules the strategy out, if anything does.
func (c candidate) flaw() string {
	for _, r := range c {
		when := ""
		if len(c) > 1 {
			when = fmt.Sprintf(" in the %s scenario", r.Scenario)
		}
		switch {
		case r.Loops > 0:
			return fmt.Sprintf("sent %s round in circles%s", plural(r.Loops, "packet"), when)
		case r.Delivery < 1:
			return fmt.Sprintf("delivered only %s of the packets%s", percent(r.Delivery), when)
		case !r.Settled:
			return "never stopped changing its tables" + when
		}
	}
	return ""
}

// worse reports whether a costs more than b by enough to matter.
func (k criterion) worse(a, b candidate) bool {
	excess := a.worst(k.cost) - b.worst(k.cost)
	return excess > k.amount && excess > k.share*b.worst(k.cost)
}

func (k criterion) best(candidates []candidate) candidate {
	return slices.MinFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.worst(k.cost), b.worst(k.cost)) })
}

func (k criterion) compare(a, b candidate) string {
	return fmt.Sprintf("its %s is %s, against %s for %s", k.what, k.format(a.worst(k.cost)), k.format(b.worst(k.cost)), b.name())
}

// judge draws the verdict from the figures alone: it knows no strategy by name.
func judge(results []sim.Result) verdict {
	v := verdict{Others: []string{}}
	if !slices.ContainsFunc(results, func(r sim.Result) bool { return r.Pairs > 0 }) {
		v.Summary = "No packet was sent, so there is nothing to compare."
		return v
	}
	groups := groupBy(results, func(r sim.Result) string { return r.Strategy })
	var sound []candidate
	var flaws []string
	for _, group := range groups {
		if c := candidate(group); c.flaw() == "" {
			sound = append(sound, c)
		} else {
			flaws = append(flaws, fmt.Sprintf("%s is ruled out: it %s.", c.name(), c.flaw()))
		}
	}
	switch {
	case len(sound) == 0:
		v.Summary = "No strategy that was tried suits this topology."
	case len(groups) == 1:
		v.Summary = fmt.Sprintf("%s works on this topology: it %s.", sound[0].name(), sound[0].record())
	default:
		v.choose(sound)
	}
	v.Others = append(v.Others, flaws...)
	if !slices.ContainsFunc(results, func(r sim.Result) bool { return r.Scenario != sim.Steady }) {
		v.Advice = "No link or node was taken down. To weigh repair too, add --scenario all."
	}
	return v
}

// record completes "it ...", of a strategy without a flaw.
func (c candidate) record() string {
	hops := "the fewest hops possible"
	if stretch := c.worst(func(r sim.Result) float64 { return r.StretchMean }); stretch > 1 {
		hops = significant(max(0.1, 100*(stretch-1))) + "% more hops than the fewest possible"
	}
	ms := c.worst(func(r sim.Result) float64 { return r.LatencyMS })
	return fmt.Sprintf("delivered every packet, in %s on average and with %s", latency(ms), hops)
}

// defeat is where a strategy dropped out.
type defeat struct {
	on criterion
	by candidate
}

// choose takes the best by the last criterion that told any apart.
func (v *verdict) choose(sound []candidate) {
	left := slices.Clone(sound)
	chosen := sound[0]
	lost := map[string]*defeat{}
	var virtues []string
	for _, k := range criteria {
		best, before := k.best(left), len(left)
		left = slices.DeleteFunc(left, func(c candidate) bool {
			if k.worse(c, best) {
				lost[c.name()] = &defeat{k, best}
			}
			return k.worse(c, best)
		})
		if len(left) < before {
			chosen, virtues = best, append(virtues, k.virtue)
		}
	}

	v.Strategy = chosen.name()
	v.Summary = fmt.Sprintf("%s suits this topology best. It %s.", chosen.name(), chosen.record())
	switch len(virtues) {
	case 0:
	case 1:
		v.Summary += fmt.Sprintf(" It has the %s.", virtues[0])
	default:
		v.Summary += fmt.Sprintf(" Of those that come close to the %s, it has the %s.",
			strings.Join(virtues[:len(virtues)-1], " and the "), virtues[len(virtues)-1])
	}
	for _, c := range sound {
		if c.name() != chosen.name() {
			v.Others = append(v.Others, c.against(chosen, lost[c.name()]))
		}
	}
}

// against says why a strategy was passed over, and what it does better than the chosen one.
func (c candidate) against(chosen candidate, d *defeat) string {
	if d == nil {
		return c.name() + " does about as well."
	}
	rival := d.by
	if d.on.worse(c, chosen) {
		rival = chosen
	}
	text := fmt.Sprintf("%s falls behind: %s.", c.name(), d.on.compare(c, rival))
	if i := slices.IndexFunc(criteria, func(k criterion) bool { return k.worse(chosen, c) }); i >= 0 {
		text += fmt.Sprintf(" In its favour, %s.", criteria[i].compare(c, chosen))
	}
	return text
}
