package liveness

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/peer/probing"
)

// watch follows the pings on one carrier.
type watch struct {
	lastPing  time.Duration
	lastProof time.Duration
	// unanswered counts the pings since lastProof, and sentAt has the first of them.
	unanswered int
	sentAt     [probing.MostPings]time.Duration
}

func (w *watch) pinged(now time.Duration) {
	if w.unanswered < probing.MostPings {
		w.sentAt[w.unanswered] = now
	}
	w.unanswered++
	w.lastPing = now
}

func (w *watch) proved(now time.Duration) { w.lastProof, w.unanswered = now, 0 }

// missed reports whether so many pings have each gone unanswered for a time.
func (w *watch) missed(count int, now, wait time.Duration) bool {
	return w.unanswered >= count && now-w.sentAt[count-1] >= wait
}
