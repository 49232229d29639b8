package throttle

import (
	"slices"
	"testing"
	"time"
)

// runs asks every millisecond in a span, and returns when the job ran.
func runs(p *Throttle, from, to time.Duration, members int) (times []time.Duration) {
	for now := from; now < to; now += time.Millisecond {
		if p.Wait(now, members) == 0 {
			times = append(times, now)
		}
	}
	return times
}

func TestAStormIsBatchedAndCalmRestoresPromptness(t *testing.T) {
	const ms = time.Millisecond
	var p Throttle
	for _, start := range []time.Duration{0, 10 * longest} {
		want := []time.Duration{0, ms, 2 * ms, 3 * ms, 4 * ms, 5 * ms, longest, 2 * longest}
		for i := range want {
			want[i] += start
		}
		if got := runs(&p, start, start+3*longest, 100); !slices.Equal(got, want) {
			t.Errorf("ran at %v, want %v", got, want)
		}
	}
}

func TestThePeriodGrowsWithTheNetworkUpToALimit(t *testing.T) {
	for members, want := range map[int]time.Duration{0: shortest, 5: 16 * time.Millisecond, 20: 64 * time.Millisecond, 30_000: longest} {
		times := runs(new(Throttle), 0, 5*time.Second, members)
		if got := times[len(times)-1] - times[len(times)-2]; got != want {
			t.Errorf("%d members give a period of %v, want %v", members, got, want)
		}
	}
}

func TestChangesAPeriodApartNeverWait(t *testing.T) {
	var p Throttle
	for now := time.Duration(0); now < time.Minute; now += longest + 1 {
		if wait := p.Wait(now, 1000); wait != 0 {
			t.Fatalf("at %v the job waits %v", now, wait)
		}
	}
}
