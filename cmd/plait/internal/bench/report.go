//go:build linux

package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

type report struct {
	options    options
	contenders []contender
	samples    samples
}

// write prints the report as Markdown.
func (r report) write(w io.Writer) {
	header := []string{"Measure"}
	for _, c := range r.contenders {
		header = append(header, c.name)
	}
	tableRow(w, append(header, "Rounds", "Plait's ratio and target"))
	tableRow(w, slices.Repeat([]string{"---"}, len(header)+2))
	for _, row := range r.options.rows {
		cells, rounds := []string{row.title + ", " + row.unit}, 0
		for _, c := range r.contenders {
			cells, rounds = append(cells, r.summary(row, c)), max(rounds, len(r.samples[cell{row.title, c.name}]))
		}
		var verdicts []string
		for _, t := range row.targets {
			verdicts = append(verdicts, r.verdict(row, t))
		}
		tableRow(w, append(cells, strconv.Itoa(rounds), strings.Join(slices.Compact(verdicts), "; ")))
	}

	fmt.Fprintf(w, "\nEach figure is a median, with the lowest and highest. In a round the contenders take turns of %d s, after %d s of warm-up.\n",
		r.options.seconds, warmUp)
	fmt.Fprintln(w, "A ratio is the geometric mean of those of the rounds, with its 95% confidence interval.")
	fmt.Fprintln(w, "Hosts are network namespaces, joined by veth pairs with IPv4 and an MTU of 1,500. Loads come from")
	fmt.Fprintln(w, "iperf3 and are counted at the receiver. Loss strikes single datagrams, in both directions.")
	fmt.Fprintln(w, "Rows of poor links have lengths of their own, and delay and stalls come from a program between TAP devices.")
	fmt.Fprintf(w, "All of it shares one machine: %s.\n\n", machine())
	for _, c := range r.contenders {
		fmt.Fprintf(w, "- **%s**: %s.\n", c.name, c.about)
	}
}

func tableRow(w io.Writer, cells []string) { fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | ")) }

func (r report) summary(row row, c contender) string {
	samples := r.samples.of(cell{row.title, c.name})
	switch {
	case !row.appliesTo(c.name):
		return ""
	case c.start == nil:
		return "absent"
	case len(samples) == 0:
		return "no figure"
	}
	text := figure(median(samples))
	if len(samples) > 1 {
		text += fmt.Sprintf(" (%s–%s)", figure(slices.Min(samples)), figure(slices.Max(samples)))
	}
	return text
}

// verdict holds Plait's figure to a target.
func (r report) verdict(row row, t target) string {
	own := r.samples.of(cell{row.title, plait})
	if len(own) == 0 {
		return "no figure for " + plait
	}
	value, text := median(own), ""
	if t.rival != "" {
		rival := t.rival
		if t.row != "" {
			rival = strconv.Quote(t.row)
		}
		found, ok := r.samples.ratio(row, t)
		if !ok {
			return "no figure for " + rival
		}
		if value, text = found.value, fmt.Sprintf("%.2f", found.value); !math.IsInf(found.margin, 1) {
			text += fmt.Sprintf(" ± %.2f", found.value*found.margin)
		}
		text += " × " + rival + ", "
	}
	bound, met := "≥", value >= t.factor
	if row.lowerWins {
		bound, met = "≤", value <= t.factor
	}
	outcome := "**missed**"
	if met {
		outcome = "met"
	}
	return fmt.Sprintf("%s%s %g: %s", text, bound, t.factor, outcome)
}

// rowsAfter returns the rows that need another round after so many. Those of one name
// go together, since they may be compared.
func (r report) rowsAfter(rounds int) []row {
	if rounds < r.options.rounds {
		return r.options.rows
	}
	uncertain := map[string]bool{}
	for _, row := range r.options.rows {
		for _, t := range row.targets {
			if found, ok := r.samples.ratio(row, t); ok && found.margin > closeEnough && rounds < r.options.mostRounds {
				uncertain[row.name] = true
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(r.options.rows), func(row row) bool { return !uncertain[row.name] })
}

// figure rounds a number to three digits, or to a whole one if it has more.
func figure(value float64) string {
	decimals := 2 - int(math.Log10(max(value, 1)))
	return strconv.FormatFloat(value, 'f', max(decimals, 0), 64)
}

func machine() string {
	description := fmt.Sprintf("%d cores", runtime.NumCPU())
	info, _ := os.ReadFile("/proc/cpuinfo")
	if model := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); model != nil {
		description += " of " + string(model[1])
	}
	var system unix.Utsname
	if unix.Uname(&system) == nil {
		description += ", Linux " + unix.ByteSliceToString(system.Release[:])
	}
	if control, err := os.ReadFile("/proc/sys/net/ipv4/tcp_congestion_control"); err == nil {
		description += ", TCP congestion control " + strings.TrimSpace(string(control))
	}
	return description
}
