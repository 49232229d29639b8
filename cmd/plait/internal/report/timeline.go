package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/sim"
)

// maxCharts is how many flows get a chart each. More are shown as one.
const maxCharts = 12

// timeline is delivery over the time of a script.
type timeline struct {
	Length time.Duration
	Events []moment
	Flows  []flowChart
}

// Marks returns the events that a chart has room for.
func (t *timeline) Marks() []moment {
	return slices.CompactFunc(slices.Clone(t.Events), func(a, b moment) bool { return 100*a.At/t.Length == 100*b.At/t.Length })
}

// moment is an event in words.
type moment struct {
	At   time.Duration
	Text string
}

type flowChart struct {
	Title string
	Lines []flowLine
}

// flowLine is what became of some pings under one strategy, with all seeds.
type flowLine struct {
	Strategy       string
	sent, answered []int
	outageMS       float64
}

// timeline returns nil unless these are the results of a script.
func (c Comparison) timeline(results []sim.Result) *timeline {
	script, flows := c.Options.Script, results[0].Flows
	if script == nil || len(flows) == 0 {
		return nil
	}
	t := &timeline{Length: script.Length}
	for _, e := range script.Events {
		t.Events = append(t.Events, moment{e.At, c.describe(e)})
	}
	slices.SortStableFunc(t.Events, func(a, b moment) int { return cmp.Compare(a.At, b.At) })
	if len(script.Flows) == 0 || len(flows) > maxCharts {
		t.Flows = []flowChart{chartOf(fmt.Sprintf("All %s", plural(len(flows), "flow")), results, 0, len(flows))}
		return t
	}
	for i, f := range flows {
		title := printable(f.From) + " to " + printable(f.To)
		if name := script.Flows[i].Name; name != "" {
			title = printable(name) + ", from " + title
		}
		t.Flows = append(t.Flows, chartOf(title, results, i, i+1))
	}
	return t
}

func chartOf(title string, results []sim.Result, first, end int) flowChart {
	chart, steps := flowChart{Title: title}, len(results[0].Flows[0].Sent)
	for _, rs := range byStrategy(results) {
		line := flowLine{Strategy: rs[0].Strategy, sent: make([]int, steps), answered: make([]int, steps)}
		line.outageMS = rs.estimate(func(r sim.Result) (longest float64) {
			for _, f := range r.Flows[first:end] {
				longest = max(longest, f.OutageMS)
				for i := range steps {
					line.sent[i] += f.Sent[i]
					line.answered[i] += f.Answered[i]
				}
			}
			return longest
		}).Mean
		chart.Lines = append(chart.Lines, line)
	}
	return chart
}

// shares returns the share of pings answered in each of at most so many equal spells. One
// in which none was sent is like the one before.
func (l flowLine) shares(spells int) []float64 {
	shares, last := make([]float64, min(spells, len(l.sent))), 1.0
	for i := range shares {
		sent, answered := 0, 0
		for step := i * len(l.sent) / len(shares); step < (i+1)*len(l.sent)/len(shares); step++ {
			sent, answered = sent+l.sent[step], answered+l.answered[step]
		}
		if sent > 0 {
			last = float64(answered) / float64(sent)
		}
		shares[i] = last
	}
	return shares
}

// Summary gives the line's figures.
func (l flowLine) Summary() string {
	return fmt.Sprintf("%s answered, longest outage %s", percent(l.shares(1)[0]), duration(l.outageMS))
}

func (c Comparison) describe(e sim.Event) string {
	var names []string
	for _, i := range e.Nodes {
		if known := len(c.Graph.Nodes); i < known {
			names = append(names, printable(cmp.Or(c.Graph.Nodes[i].Label, c.Graph.Nodes[i].ID)))
		} else {
			names = append(names, printable(c.Options.Script.Newcomers[i-known]))
		}
	}
	link := "the link between " + strings.Join(names, " and ")
	switch e.Kind {
	case sim.CutLink:
		return link + " is cut"
	case sim.RestoreLink:
		return link + " is restored"
	case sim.DegradeLink:
		return link + " gets " + describeConditions(e)
	case sim.JoinNode:
		return names[0] + " joins"
	case sim.RestartNode:
		return names[0] + " restarts"
	case sim.LeaveNode:
		if e.Silent {
			return names[0] + " loses power"
		}
		return names[0] + " leaves"
	}
	return "a switch to " + e.Strategy.Name + " on " + cmp.Or(strings.Join(names, ", "), "all nodes")
}

func describeConditions(e sim.Event) string {
	var parts []string
	if e.Loss > 0 {
		parts = append(parts, fmt.Sprintf("%.4g%% loss", 100*e.Loss))
	}
	if e.Delay > 0 {
		parts = append(parts, "a delay of "+e.Delay.String())
	}
	if e.Bandwidth > 0 {
		parts = append(parts, fmt.Sprintf("%.6g Mbit/s", float64(e.Bandwidth)/1e6))
	}
	return inWords(parts)
}

// inWords joins a list as a sentence would.
func inWords(items []string) string {
	if last := len(items) - 1; last > 0 {
		return strings.Join(items[:last], ", ") + " and " + items[last]
	}
	return strings.Join(items, "")
}
