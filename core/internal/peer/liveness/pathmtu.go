package liveness

import (
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
)

const (
	// usualSize is the largest datagram on an MTU of 1,500, over IPv6.
	usualSize = 1500 - 48

	sizePeriod = time.Second
	sizeMisses = 4
)

// pathMTU finds the largest datagram that passes, with padded pings. It relies on
// no ICMP, and checks the limit in use again while large frames are sent.
type pathMTU struct {
	limit  int
	wanted int // the largest frame so far
	misses int // pings of that size since one came back
	next   time.Duration
	retry  time.Duration
	// retreat flips each time that the limit falls.
	retreat bool
}

// passed takes the size of a ping that was answered.
func (s *pathMTU) passed(size int) {
	if size >= s.limit && size <= frame.MaxSize {
		s.limit, s.misses = size, 0
	}
}

// due returns the sizes to ping with now. wait is how long an answer may take.
func (s *pathMTU) due(now, wait time.Duration, largestFrame int) (sizes []int) {
	largestFrame = max(largestFrame, s.wanted)
	if s.misses > 0 && now >= s.retry || s.misses == 0 && now >= s.next && s.limit > lane.SafeSize {
		if s.misses < sizeMisses {
			s.misses++
			s.retry = now + wait
			sizes = append(sizes, s.limit)
		} else {
			s.limit, s.misses, s.retreat = lane.SafeSize, 0, !s.retreat
		}
	}
	regular := now >= s.next
	if regular {
		s.next = now + sizePeriod
	}
	if regular && s.limit < usualSize {
		sizes = append(sizes, usualSize)
	}
	if (regular || largestFrame > s.wanted) && s.limit < largestFrame && !slices.Contains(sizes, largestFrame) {
		sizes = append(sizes, largestFrame)
	}
	s.wanted = largestFrame
	return sizes
}
