package peer

import (
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/internal/peer/liveness"
)

func TestRestlessLinksCauseNoMoreReportsInALargerNetwork(t *testing.T) {
	const day = 24 * time.Hour
	for _, members := range []int{10, 100, 1000} {
		var r reporter
		reports, now := 0, time.Second
		// moves feeds the reporter a round trip far from its own, and reports whether it took that.
		moves := func() bool {
			other := 110*time.Millisecond - max(r.RoundTrip, 10*time.Millisecond)
			r.update(now, liveness.Figures{RoundTrip: other}, members)
			return r.RoundTrip == other
		}
		for ; now < day; now += time.Second {
			if moves() {
				reports++
			}
		}
		if rate := float64(reports*members) / day.Seconds(); rate < 0.4 || rate > 0.6 {
			t.Errorf("%d members with one such link each make %.2f reports a second", members, rate)
		}
		now += day
		first := moves()
		if now += time.Minute; !first || !moves() {
			t.Errorf("among %d members, a link that has rested does not report at its first pace", members)
		}
	}
}
