package report

import (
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
	heading, title, meaning string
	value                   func(sim.Result) float64
	format                  func(float64) string
}

// figuresOf returns the figures that a scenario measures.
func figuresOf(s sim.Scenario) []figure {
	figures := []figure{
		{"delivery", "Delivery", "Share of the sampled pairs whose packet arrived",
			func(r sim.Result) float64 { return r.Delivery }, percent},
		{"loops", "", "Packets that looped once tables had settled",
			func(r sim.Result) float64 { return float64(r.Loops) }, whole},
		{"stretch", "Stretch", "Hops taken over fewest possible, on average",
			func(r sim.Result) float64 { return r.StretchMean }, ratio},
		{"worst", "", "The greatest stretch of any pair",
			func(r sim.Result) float64 { return r.StretchMax }, ratio},
		{"latency", "Latency", "One-way delay of a path, on average",
			func(r sim.Result) float64 { return r.LatencyMS }, latency},
		{"setup", "First packet", "Wait for a route to be set up, on average",
			func(r sim.Result) float64 { return r.SetupMS }, duration},
		{"converge", "Convergence", "From a cold start until traffic flows on final routes",
			func(r sim.Result) float64 { return r.ConvergeMS }, duration},
		{"repair", "Repair", "From noticing the fault until all traffic flows again",
			func(r sim.Result) float64 { return r.RepairMS }, duration},
		{"control", "Control traffic", "Sent by a node over the run, on average",
			func(r sim.Result) float64 { return r.ControlBytesPerNode }, bytes},
		{"idle", "Traffic at rest", "Sent by a node while settled and unused",
			func(r sim.Result) float64 { return r.IdleBytesPerNodeS }, func(n float64) string { return bytes(n) + "/s" }},
		{"entries", "Table size", "Routes and labels at a node, on average",
			func(r sim.Result) float64 { return r.EntriesPerNode }, significant},
	}
	return slices.DeleteFunc(figures, func(f figure) bool { return f.heading == "repair" && s == sim.Steady })
}

// remarks returns what else the results say, that has no column.
func remarks(results []sim.Result) []string {
	var lines []string
	for _, r := range results {
		var parts []string
		if !r.Settled {
			parts = append(parts, "its tables never stopped changing")
		}
		if r.TransientLoops > 0 {
			parts = append(parts, plural(r.TransientLoops, "pair")+" looped briefly during the repair")
		}
		if r.StaleRoutes > 0 {
			parts = append(parts, "it kept "+plural(r.StaleRoutes, "route")+" to nodes that were cut off")
		}
		for _, name := range slices.Sorted(maps.Keys(r.Shares)) {
			parts = append(parts, printable(name)+" is "+percent(r.Shares[name]))
		}
		if len(parts) > 0 {
			lines = append(lines, r.Strategy+": "+strings.Join(parts, "; ")+".")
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
