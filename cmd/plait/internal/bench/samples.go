//go:build linux

package main

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// closeEnough is the widest margin of a ratio that is known within a tenth.
const closeEnough = 0.05

// cell is a place in the table: a row's title and a contender's name.
type cell struct{ row, contender string }

// samples has each cell's figures by round. A round that failed has none.
type samples map[cell]map[int]float64

func (s samples) add(c cell, round int, value float64) {
	if s[c] == nil {
		s[c] = map[int]float64{}
	}
	s[c][round] = value
}

func (s samples) of(c cell) []float64 { return slices.Sorted(maps.Values(s[c])) }

// ratio is the geometric mean of several rounds' ratios.
type ratio struct {
	value float64
	// margin is the share of value by which the truth may differ, 19 times in 20.
	// It is infinite after one round.
	margin float64
}

// ratio compares Plait with a target's rival round by round, so that a drift in the
// machine's speed cancels. It reports false if no round has both figures.
func (s samples) ratio(r row, t target) (ratio, bool) {
	var logs []float64
	for round, own := range s[cell{r.title, plait}] {
		if theirs := s[cell{cmp.Or(t.row, r.title), t.rival}][round]; own > 0 && theirs > 0 {
			logs = append(logs, math.Log(own/theirs))
		}
	}
	n, mean, squares := float64(len(logs)), 0.0, 0.0
	for _, l := range logs {
		mean += l / n
	}
	for _, l := range logs {
		squares += (l - mean) * (l - mean)
	}
	if n < 2 {
		return ratio{math.Exp(mean), math.Inf(1)}, n > 0
	}
	return ratio{math.Exp(mean), math.Expm1(studentT(len(logs)-1) * math.Sqrt(squares/(n-1)/n))}, true
}

// studentT is the two-sided 95% point. Beyond the table it errs on the safe side.
func studentT(degrees int) float64 {
	points := []float64{12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23, 2.20, 2.18, 2.16, 2.14, 2.13, 2.12, 2.11, 2.10, 2.09}
	return points[min(degrees, len(points))-1]
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
