package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/sim"
)

// Verdict says which strategy suits the topology, and why.
type Verdict struct {
	// Strategy is empty unless one worked, and had another to be compared with.
	Strategy string `json:"strategy"`
	// Tied has the others that do as well.
	Tied    []string `json:"tied"`
	Summary string   `json:"summary"`
	// DecidedBy has the figures that told strategies apart, the weightiest first.
	DecidedBy []decision `json:"decided_by"`
	// Others has a sentence or two on each strategy that was not chosen.
	Others []string `json:"others"`
	Advice string   `json:"advice,omitempty"`
}

// decision is one figure, for the strategies that were left when it was weighed.
type decision struct {
	Figure string              `json:"figure"`
	Values map[string]interval `json:"values"`
	Text   string              `json:"text"`
}

// candidate is one strategy's results, in all the scenarios and with all seeds.
type candidate []sim.Result

func (c candidate) name() string { return c[0].Strategy }

// flaw says what rules the strategy out, if anything does.
func (c candidate) flaw() string {
	for _, r := range c {
		when := ""
		if r.Scenario != c[0].Scenario || r.Scenario != c[len(c)-1].Scenario {
			when = fmt.Sprintf(" in the %s scenario", r.Scenario)
		}
		if c[0].Seed != c[len(c)-1].Seed {
			when += fmt.Sprintf(" with seed %d", r.Seed)
		}
		switch {
		case r.Loops > 0:
			return fmt.Sprintf("sent %s round in circles%s", plural(r.Loops, "packet"), when)
		case r.Reached < 1:
			return fmt.Sprintf("found a path for only %s of the connected pairs%s", percent(r.Reached), when)
		case !r.Settled:
			return "never stopped changing its tables" + when
		}
	}
	return ""
}

// Verdict is drawn from the figures alone: it knows no strategy by name.
func (c Comparison) Verdict() Verdict {
	v := judge(c.Results)
	if parts, connected := c.parts(); parts > 1 && connected > 0 {
		v.Summary = fmt.Sprintf("The topology is in %d parts, and this holds only within them. %s", parts, v.Summary)
	}
	return v
}

func judge(results []sim.Result) Verdict {
	v := Verdict{Tied: []string{}, DecidedBy: []decision{}, Others: []string{}}
	if !slices.ContainsFunc(results, func(r sim.Result) bool { return r.Pairs > 0 }) {
		v.Summary = "No packet was sent, so there is nothing to compare."
		return v
	}
	groups := byStrategy(levelled(results))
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
	if !slices.ContainsFunc(results, func(r sim.Result) bool { return withFaults(r.Scenario) }) {
		v.Advice = "No link or node was taken down. To weigh repair too, add --scenario all."
	} else if len(v.DecidedBy) > 0 && results[0].Seed == results[len(results)-1].Seed {
		v.Advice = "This is one draw of the faults. To see how much is chance, run plait sim with --seeds 10."
	}
	return v
}

// record completes "it ...", of a strategy without a flaw.
func (c candidate) record() string {
	worst := func(cost func(sim.Result) float64) float64 { return criterion{cost: cost}.of(c).Mean }
	packets, hops := "every packet", "the fewest hops possible"
	if lost := worst(func(r sim.Result) float64 { return 1 - r.Delivery }); lost > 0 {
		packets = percent(1-lost) + " of the packets"
	}
	if stretch := worst(func(r sim.Result) float64 { return r.StretchMean }); stretch > 1 {
		hops = significant(max(0.1, 100*(stretch-1))) + "% more hops than the fewest possible"
	}
	return fmt.Sprintf("delivered %s, in %s on average and with %s", packets, latency(worst(func(r sim.Result) float64 { return r.LatencyMS })), hops)
}

// defeat is where a strategy dropped out.
type defeat struct {
	on criterion
	by candidate
}

// choose takes the first of those that no criterion tells apart from the best.
func (v *Verdict) choose(sound []candidate) {
	left := slices.Clone(sound)
	lost := map[string]*defeat{}
	var virtues []string
	for _, k := range criteria {
		best, before := k.best(left), slices.Clone(left)
		left = slices.DeleteFunc(left, func(c candidate) bool {
			if k.worse(c, best) {
				lost[c.name()] = &defeat{k, best}
			}
			return k.worse(c, best)
		})
		if len(left) < len(before) {
			virtues, v.DecidedBy = append(virtues, k.virtue), append(v.DecidedBy, k.decision(before, len(virtues) == 0))
		}
		if i := slices.IndexFunc(left, func(c candidate) bool { return k.matters(c, best) }); i >= 0 && v.Advice == "" {
			v.Advice = fmt.Sprintf("Chance may explain why the %s of %s is above that of %s. More --seeds would tell.", k.what, left[i].name(), best.name())
		}
	}
	chosen := left[0]
	v.Strategy = chosen.name()
	for _, c := range left[1:] {
		v.Tied = append(v.Tied, c.name())
	}
	v.summarise(chosen, virtues)
	for _, c := range sound {
		if d := lost[c.name()]; d != nil {
			v.Others = append(v.Others, c.against(chosen, d))
		}
	}
}

func (k criterion) decision(among []candidate, first bool) decision {
	d, figures := decision{Figure: k.key, Values: map[string]interval{}, Text: "Then by "}, []string{}
	if first {
		d.Text = "Decided by "
	}
	for _, c := range among {
		d.Values[c.name()], figures = k.of(c), append(figures, c.name()+" "+k.show(c))
	}
	d.Text += k.what + ": " + strings.Join(figures, ", ") + "."
	return d
}

func (v *Verdict) summarise(chosen candidate, virtues []string) {
	if len(v.Tied) > 0 {
		v.Summary = fmt.Sprintf("%s suit this topology equally: no difference between them was shown that would matter on a real node. So take %s, the first of them. It %s.",
			inWords(append([]string{v.Strategy}, v.Tied...)), v.Strategy, chosen.record())
		return
	}
	v.Summary = fmt.Sprintf("%s suits this topology best. It %s.", v.Strategy, chosen.record())
	switch last := len(virtues) - 1; {
	case last == 0:
		v.Summary += fmt.Sprintf(" It has the %s.", virtues[0])
	case last > 0:
		v.Summary += fmt.Sprintf(" Of those that come close to the %s, it has the %s.", strings.Join(virtues[:last], " and the "), virtues[last])
	}
}

// against says why a strategy was passed over, and what it does better than the chosen one.
func (c candidate) against(chosen candidate, d *defeat) string {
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
