package liveness

import (
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/peer/probing"
)

const (
	// moveAfter is how long the address in use must have been silent before the
	// lane follows a probe from another. An end with several addresses so keeps one.
	moveAfter = 250 * time.Millisecond
	// challengeSize marks a challenge, as a pong repeats its ping's size and no other
	// ping has this one.
	challengeSize = 80
	challengeGap  = 20 * time.Millisecond
)

// challenge is the test of an address that probes have come from. Anyone on the path
// can rewrite a source, so an address counts only once a ping sent there is answered.
type challenge struct {
	address     netip.AddrPort
	first, last time.Duration // when it was pinged
}

func (c *challenge) isAnsweredBy(probe Probe, from netip.AddrPort) bool {
	return from == c.address && probe.Pong && probe.Size == challengeSize && int32(probe.Stamp-stampOf(c.first)) >= 0
}

// follow moves the lane to where a probe has come from, or challenges that address.
func (m *Monitor) follow(now time.Duration, from underlay.Path, probe Probe) {
	remote := from.Remote()
	offered := func(candidate underlay.Path) bool { return candidate.Remote() == remote }
	switch {
	case m.path != nil && *m.path == from:
		m.pathHeard = now
	case m.path != nil && now-m.pathHeard < moveAfter && m.path.Socket().Lasts():
	case m.path != nil && m.path.Remote() == remote, slices.ContainsFunc(m.options.Candidates, offered), m.challenge.isAnsweredBy(probe, remote):
		if m.path == nil {
			m.detector.udp.lastPing = now - 2*probing.StandbyPeriod // ping the new address at once
		}
		m.path, m.pathHeard, m.challenge = &from, now, challenge{}
	case m.options.Refuses == nil || !m.options.Refuses(remote.Addr()):
		if m.challenge.address != remote {
			m.challenge, m.moved = challenge{remote, now, now - challengeGap}, m.path != nil
		}
		if now-m.challenge.last >= challengeGap {
			m.challenge.last = now
			m.send(&from, Probe{Stamp: stampOf(now), Size: challengeSize})
		}
	}
}
