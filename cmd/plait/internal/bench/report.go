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

// cell is a place in the table: a row's title and a contender's name.
type cell struct{ row, contender string }

type report struct {
	options    options
	contenders []contender
	samples    map[cell][]float64
}

// write prints the report as Markdown.
func (r report) write(w io.Writer) {
	header := []string{"Measure"}
	for _, c := range r.contenders {
		header = append(header, c.name)
	}
	tableRow(w, append(header, "Plait's ratio and target"))
	tableRow(w, slices.Repeat([]string{"---"}, len(header)+1))
	for _, row := range r.options.rows {
		cells := []string{row.title + ", " + row.unit}
		for _, c := range r.contenders {
			cells = append(cells, r.summary(row, c))
		}
		var verdicts []string
		for _, t := range row.targets {
			verdicts = append(verdicts, r.verdict(row, t))
		}
		tableRow(w, append(cells, strings.Join(slices.Compact(verdicts), "; ")))
	}

	fmt.Fprintf(w, "\nEach figure is a median, with the lowest and highest. Rounds: %d, interleaved, of %d s each.\n",
		r.options.rounds, r.options.seconds)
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
	samples := r.samples[cell{row.title, c.name}]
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
	if len(samples) < r.options.rounds {
		text += fmt.Sprintf(", %d of %d rounds", len(samples), r.options.rounds)
	}
	return text
}

// verdict holds Plait's median to a target. It gives none unless every rival was measured.
func (r report) verdict(row row, t target) string {
	own := r.samples[cell{row.title, plait}]
	if len(own) == 0 {
		return "no figure for " + plait
	}
	value, text := median(own), ""
	if len(t.rivals) > 0 {
		best, bestName := 0.0, ""
		for _, rival := range t.rivals {
			theirs := cell{row.title, rival}
			if t.row != "" {
				theirs.row, rival = t.row, strings.ToLower(t.row)
			}
			if len(r.samples[theirs]) == 0 {
				return "no figure for " + rival
			}
			if m := median(r.samples[theirs]); bestName == "" || (m < best) == row.lowerWins {
				best, bestName = m, rival
			}
		}
		value /= best
		text = fmt.Sprintf("%.3f × %s, ", value, bestName)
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

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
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
