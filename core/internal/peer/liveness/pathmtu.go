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
	// bulkRate is the bytes a second from which larger frames are worth their probes.
	bulkRate = 64 << 10
)

// pathMTU finds the largest datagram that passes, with padded pings. It relies on
// no ICMP, and checks the limit in use again while large frames are sent.
type pathMTU struct {
	limit  int
	wanted int // the largest frame so far
	misses int // pings of that size since one came back
	next   time.Duration
	retry  time.Duration
	// Until fullUntil, sources cut their frames to the limit, and would gain by a higher one.
	fullUntil time.Duration
	// climbed is the limit when larger sizes were last tried, or zero if it has fallen since.
	climbed int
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
			s.limit, s.misses, s.climbed, s.retreat = lane.SafeSize, 0, 0, !s.retreat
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
	if now < s.fullUntil {
		sizes = s.climb(sizes, regular)
	}
	return sizes
}

// climb adds sizes above the limit, of frames that hold whole strides. It tries only the
// next of those until the limit rises, and then 1, 2, 4 and so on strides more. So a
// search takes a few round trips, and costs one probe a second once it has ended.
func (s *pathMTU) climb(sizes []int, regular bool) []int {
	rose := s.climbed != 0 && s.limit > s.climbed
	if !rose && !regular && s.climbed != 0 {
		return sizes
	}
	s.climbed = s.limit
	base := s.limit - (s.limit-frame.Overhead)%frame.Stride
	if !rose && s.limit < usualSize && base+frame.Stride > usualSize {
		return sizes // which have the usual one, and that must pass first
	}
	for step := frame.Stride; base+step <= frame.MaxSize && (rose || step == frame.Stride); step *= 2 {
		if !slices.Contains(sizes, base+step) {
			sizes = append(sizes, base+step)
		}
	}
	return sizes
}
