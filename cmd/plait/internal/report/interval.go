package report

import (
	"math"

	"github.com/plait-mesh/plait/core/sim"
)

// interval is the mean of a figure over the seeds, and where the true mean lies with 95% confidence.
type interval struct {
	Mean float64 `json:"mean"`
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// estimate goes by Student's t. One sample gives an interval of no width.
func estimate(samples []float64) interval {
	n, mean, squares := float64(len(samples)), 0.0, 0.0
	for i, x := range samples { // Welford's method, by which equal samples have no spread at all
		step := x - mean
		mean += step / float64(i+1)
		squares += step * (x - mean)
	}
	if n < 2 {
		return interval{mean, mean, mean}
	}
	margin := studentsT(len(samples)-1) * math.Sqrt(squares/(n-1)/n)
	return interval{mean, mean - margin, mean + margin}
}

// studentsT is the 97.5th percentile. Beyond the table, a series in 1/degrees is within 0.2%.
func studentsT(degrees int) float64 {
	if table := []float64{12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365}; degrees <= len(table) {
		return table[degrees-1]
	}
	return 1.96 + 2.372/float64(degrees) + 2.823/float64(degrees*degrees)
}

func (i interval) margin() float64 { return i.High - i.Mean }

// runs is one strategy's results in one scenario, a result for each seed.
type runs []sim.Result

func (rs runs) estimate(value func(sim.Result) float64) interval {
	samples := make([]float64, len(rs))
	for i, r := range rs {
		samples[i] = value(r)
	}
	return estimate(samples)
}
