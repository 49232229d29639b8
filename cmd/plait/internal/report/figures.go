package report

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/plait-mesh/plait/core/sim"
)

// figure is a column of the table, and a chart unless it has no title.
type figure struct {
	key, heading, title, meaning string
	value                        func(sim.Result) float64
	format                       func(float64) string
	// measuredIn is nil for a figure of every scenario.
	measuredIn func(sim.Scenario) bool
}

func withFaults(s sim.Scenario) bool { return s != sim.Steady }
func scripted(s sim.Scenario) bool   { return s == sim.Scripted }

var figures = []figure{
	{"delivery", "delivery", "Delivery", "Share of the packets between connected nodes that arrive, with the links' loss; for events, of the pings that were answered",
		func(r sim.Result) float64 { return r.Delivery }, percent, nil},
	{"loops", "loops", "", "Pairs whose packets went round for ever once tables had settled",
		func(r sim.Result) float64 { return float64(r.Loops) }, significant, nil},
	{"stretch_mean", "stretch", "Stretch", "Hops taken over fewest possible, on average; a faster path may have more",
		func(r sim.Result) float64 { return r.StretchMean }, ratio, nil},
	{"stretch_max", "worst", "", "The greatest stretch of any pair",
		func(r sim.Result) float64 { return r.StretchMax }, ratio, nil},
	{"latency_ms", "latency", "Latency", "One-way delay of a path, on average",
		func(r sim.Result) float64 { return r.LatencyMS }, latency, nil},
	{"setup_ms", "setup", "First packet", "Wait of a pair's first packet for its route, on average",
		func(r sim.Result) float64 { return r.SetupMS }, duration, nil},
	{"converge_ms", "converge", "Convergence", "From a start of all nodes, with their links up, until traffic flows on final routes",
		func(r sim.Result) float64 { return r.ConvergeMS }, duration, nil},
	{"repair_ms", "repair", "Repair", "The longest outage of pings between connected nodes, with the time to notice a fault or to dial again",
		func(r sim.Result) float64 { return r.RepairMS }, duration, withFaults},
	{"control_bytes_per_node", "control", "Strategy's messages", "What the strategy alone had a node send over the run, without headers",
		func(r sim.Result) float64 { return r.ControlBytesPerNode }, bytes, nil},
	{"wire_fault_bytes_per_node", "overhead", "Overhead", "All that a node put on the wire during the events, but for the pings",
		func(r sim.Result) float64 { return r.WireFaultBytesPerNode }, bytes, scripted},
	{"wire_idle_bytes_per_node_s", "idle", "Traffic at rest", "All that a node puts on the wire at rest: the strategy's messages, its own probes and gossip, and headers",
		func(r sim.Result) float64 { return r.WireIdleBytesPerNodeS }, func(n float64) string { return bytes(n) + "/s" }, nil},
	{"entries_per_node", "entries", "Table size", "Routes and labels at a node, on average",
		func(r sim.Result) float64 { return r.EntriesPerNode }, significant, nil},
}

// figuresOf returns the figures that any of the scenarios measures.
func figuresOf(scenarios ...sim.Scenario) []figure {
	return slices.DeleteFunc(slices.Clone(figures), func(f figure) bool {
		return f.measuredIn != nil && !slices.ContainsFunc(scenarios, f.measuredIn)
	})
}

// shareMeanings explains the ratios that built-in strategies report.
var shareMeanings = map[string]string{
	"greedy_delivery":  "Share of swap's searches for a path that came closer to the destination with every step",
	"flooded_searches": "Share of swap's searches for a path that fell back on a flood",
}

// term is a word of the report, and what it means.
type term struct{ Word, Meaning string }

// glossary explains each figure that the report prints.
func (c Comparison) glossary() (terms []term) {
	var scenarios []sim.Scenario
	shares := map[string]bool{}
	for _, r := range c.Results {
		scenarios = append(scenarios, r.Scenario)
		for name := range r.Shares {
			shares[name] = true
		}
	}
	for _, f := range figuresOf(scenarios...) {
		terms = append(terms, term{strings.ToUpper(f.heading), f.meaning})
	}
	for _, name := range slices.Sorted(maps.Keys(shares)) {
		terms = append(terms, term{printable(name), cmp.Or(shareMeanings[name], "A ratio that the strategy reports of itself, and that plays no part in the verdict")})
	}
	reasons := strings.Join(c.Verdict().Others, " ")
	for _, k := range criteria {
		if k.term != (term{}) && strings.Contains(reasons, k.what) {
			terms = append(terms, k.term)
		}
	}
	if seeds := c.seeds(); seeds > 1 {
		terms = append(terms, term{"±", fmt.Sprintf("Figures are means over %d seeds. The true mean is within so much of one, with 95%% confidence", seeds)})
	}
	return terms
}

// remarks returns what else one scenario's results say, that has no column.
func remarks(results []sim.Result) (lines []string) {
	for _, rs := range byStrategy(results) {
		var parts []string
		add := func(value func(sim.Result) float64, say func(float64) string) {
			if mean := rs.estimate(value).Mean; mean > 0 {
				parts = append(parts, say(mean))
			}
		}
		several := func(n float64, noun string) string { return plural(int(math.Ceil(n)), noun) }
		if slices.ContainsFunc(rs, func(r sim.Result) bool { return !r.Settled }) {
			parts = append(parts, "its tables never stopped changing")
		}
		add(func(r sim.Result) float64 { return 1 - r.Reached }, func(share float64) string { return "it found a path for only " + percent(1-share) + " of the pairs" })
		add(func(r sim.Result) float64 { return float64(r.TransientLoops) }, func(n float64) string { return several(n, "pair") + " looped for a time" })
		add(func(r sim.Result) float64 { return math.Round(r.LostLoopMS) }, func(ms float64) string { return "paths to lost nodes looped for " + duration(ms) + " on average" })
		add(func(r sim.Result) float64 { return math.Round(r.StaleMS) }, func(ms float64) string {
			return "routes to lost nodes outlasted their links by " + duration(ms) + " on average"
		})
		add(func(r sim.Result) float64 { return float64(r.StaleRoutes) }, func(n float64) string { return "it kept " + several(n, "route") + " to nodes that were cut off" })
		for _, name := range slices.Sorted(maps.Keys(rs[0].Shares)) {
			parts = append(parts, printable(name)+" is "+percent(rs.estimate(func(r sim.Result) float64 { return r.Shares[name] }).Mean))
		}
		if len(parts) > 0 {
			lines = append(lines, rs[0].Strategy+": "+strings.Join(parts, "; ")+".")
		}
	}
	return lines
}

// printable quotes text that could pass for a terminal's commands or a new line.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) || r == unicode.ReplacementChar }) {
		return strconv.Quote(text)
	}
	return text
}

// percent rounds down, so that only everything is 100%.
func percent(share float64) string {
	return strconv.FormatFloat(math.Floor(share*1000+1e-9)/10, 'f', -1, 64) + "%"
}

func whole(n float64) string { return fmt.Sprintf("%.0f", n) }
func ratio(n float64) string { return fmt.Sprintf("%.2f", n) }

// significant keeps a decimal place only where it tells something.
func significant(n float64) string {
	if n > 0 && n < 9.95 {
		return fmt.Sprintf("%.1f", n)
	}
	return whole(n)
}

func duration(ms float64) string {
	if ms < 999.5 {
		return significant(ms) + " ms"
	}
	return significant(ms/1000) + " s"
}

// latency has digits enough to show the few percent that a verdict may rest on.
func latency(ms float64) string {
	if ms < 99.95 {
		return fmt.Sprintf("%#.3g ms", ms)
	}
	return whole(ms) + " ms"
}

func bytes(n float64) string {
	units := []string{"B", "kB", "MB", "GB"}
	for ; n >= 999.5 && len(units) > 1; n /= 1000 {
		units = units[1:]
	}
	return significant(n) + " " + units[0]
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
