package measure

import "time"

// A link's figures are reported in steps, so that noise moves no route.
const (
	// RoundTripStep is the least change of a round trip to report. It must also be a quarter.
	RoundTripStep = 500 * time.Microsecond
	// LossStep is the least change of loss to report. It must also be a third.
	LossStep = 0.02
	// NoiseGap is the least time between reports of loss and jitter, which move no cost.
	NoiseGap = 10 * time.Second
	// MostReportGap bounds [ReportGap].
	MostReportGap = time.Minute

	reportGapPerMember = 250 * time.Millisecond
	leastReportGap     = 2 * time.Second
)

// ReportGap is the least time between reports of one link. Each goes to every
// member, so the more members, the further apart they are.
func ReportGap(members int) time.Duration {
	return min(max(time.Duration(members)*reportGapPerMember, leastReportGap), MostReportGap)
}

// TCP's rate falls with the square root of the loss, and its timeouts last a fixed
// time, so a penalty has a factor and a sum.
var penalties = [...]struct {
	factor int64
	sum    time.Duration
}{
	Clean:     {1, 0},
	Lossy:     {6, 100 * time.Millisecond},
	VeryLossy: {20, 500 * time.Millisecond},
	Failing:   {60, 2 * time.Second},
}

// Cost turns the round trip of a link with this grade of loss into its cost.
func (g Grade) Cost(roundTrip time.Duration) time.Duration {
	return roundTrip*time.Duration(penalties[g].factor) + penalties[g].sum
}
