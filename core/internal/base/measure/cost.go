package measure

import "time"

// A link's figures are reported in steps, so that noise moves no route.
const (
	// RoundTripStep is the least change of a round trip to report. It must also be a quarter.
	RoundTripStep = 500 * time.Microsecond
	// LossStep is the least change of loss to report. It must also be a third.
	LossStep = 0.02
	// MostReportGap bounds the gap of a [Pace] whose figure has been at rest.
	MostReportGap = time.Minute

	reportGapPerMember   = 250 * time.Millisecond
	restlessGapPerMember = 2 * time.Second
	leastReportGap       = 2 * time.Second
	// noiseGap is the least time between reports of loss and jitter, which move no cost.
	noiseGap = 10 * time.Second
)

// Pace spaces the reports of one figure of a link. Each goes to every member, so the more
// members, the further apart they are, and while the figure keeps moving the gap doubles.
// So the reports that a node hears in a second do not grow with the network, and the delay
// that they cause on a busy machine does not breed more of them.
type Pace struct {
	// Last is the time of the last report.
	Last     time.Duration
	restless time.Duration // the gap after it, if it came close on the one before
}

func (p *Pace) gap(members int) time.Duration {
	return max(min(time.Duration(members)*reportGapPerMember, MostReportGap), leastReportGap, p.restless)
}

// Allows reports whether it is time for another report.
func (p *Pace) Allows(now time.Duration, members int) bool { return now-p.Last >= p.gap(members) }

// AllowsNoise is [Pace.Allows] for loss and jitter.
func (p *Pace) AllowsNoise(now time.Duration, members int) bool {
	return now-p.Last >= noiseGap && p.Allows(now, members)
}

// Note counts a report.
func (p *Pace) Note(now time.Duration, members int) {
	doubled := 2 * p.gap(members)
	if p.restless = 0; now-p.Last < doubled {
		p.restless = min(doubled, time.Duration(members)*restlessGapPerMember)
	}
	p.Last = now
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
