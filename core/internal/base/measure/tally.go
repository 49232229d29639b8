package measure

import "time"

// A datagram may be overtaken, on the way or in a busy host. So it counts as lost only
// once it has been missing for a reordering window, which grows where that was too short.
const (
	leastWindow, mostWindow = 30 * time.Millisecond, 2 * time.Second
	windowGrowth            = 10
)

// Tally turns running totals from the two ends of a path into batches for a [Loss].
// The zero value is ready.
type Tally struct {
	started bool
	window  time.Duration
	sent    uint32 // at the last report

	// A batch is judged by the reports that follow it.
	closedAt   time.Duration
	closedSent uint32
	unjudged   int
	missing    uint32 // the least of sent less received, since it was closed

	confirmed uint32 // as much of that as has been counted as lost
	blamed    bool   // some has, and none of it has turned up
}

// Batch is what one report has settled, which may be nothing.
type Batch struct {
	Datagrams, Lost int
	// Mistaken says that recent losses were only late. That happens a few times at most.
	Mistaken bool
}

// Add takes the totals at one moment, which may wrap.
func (t *Tally) Add(now time.Duration, sent, received uint32) (b Batch) {
	missing := sent - received
	if !t.started {
		*t = Tally{started: true, window: max(t.window, leastWindow), sent: sent, closedAt: now, closedSent: sent, missing: missing, confirmed: missing}
	}
	if int32(sent-t.sent) < 0 {
		return b // the report itself has been overtaken
	}
	if t.sent = sent; int32(missing-t.missing) < 0 {
		t.missing = missing
	}
	if t.blamed && int32(missing-t.confirmed) < 0 && t.window < mostWindow {
		b.Mistaken, t.blamed, t.window = true, false, min(windowGrowth*t.window, mostWindow)
	}
	if now-t.closedAt < t.window {
		return b
	}
	b.Datagrams, b.Lost = t.unjudged, int(max(int32(t.missing-t.confirmed), 0))
	t.confirmed, t.blamed = t.confirmed+uint32(b.Lost), t.blamed || b.Lost > 0
	t.closedAt, t.closedSent, t.unjudged, t.missing = now, sent, int(sent-t.closedSent), missing
	return b
}

// Restart has the next report start the count afresh. The window stays.
func (t *Tally) Restart() { t.started = false }
