package gossip

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// firstWait gathers the events of one cause, such as a link that goes down and
// comes straight back.
const firstWait = 5 * time.Millisecond

// throttle paces a job. A lone change is acted on almost at once. While changes
// keep coming, the gap between two runs doubles up to the longest.
type throttle struct {
	timer   routing.Timer
	longest time.Duration

	pending   bool
	last, gap time.Duration
}

// request returns how long to wait for the job, unless it is due already.
func (t *throttle) request(now time.Duration) (wait time.Duration, ok bool) {
	if t.pending {
		return 0, false
	}
	if now-t.last > 2*t.longest {
		t.gap = 0
	}
	t.pending = true
	return max(firstWait, t.last+t.gap-now), true
}

func (t *throttle) ran(now time.Duration) {
	t.pending, t.last, t.gap = false, now, min(max(2*t.gap, 2*firstWait), t.longest)
}
