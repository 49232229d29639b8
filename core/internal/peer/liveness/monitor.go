// Package liveness watches whether a lane works: it sends the probes, measures the
// round trip, loss and path MTU, and chooses between UDP and the stream.
package liveness

import (
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
)

// moveAfter is how long the address in use must have been silent before the
// lane follows a probe from another. An end with several addresses so keeps one.
const moveAfter = 250 * time.Millisecond

const (
	// linkWindow is long, since a link's cost moves routes all over the network.
	linkWindow = 10 * time.Second
	// shortcutWindow is short, since leaving a shortcut troubles nobody.
	shortcutWindow = 2 * time.Second
)

// Monitor sends a lane's probes, and steers the lane by what comes back. It
// belongs to one actor.
type Monitor struct {
	lane     *lane.Lane
	detector detector
	// stream sends a probe by TCP. A shortcut has none.
	stream func(Probe)
	source netip.Addr

	// Candidates are pinged until the other end is heard from somewhere.
	Candidates []underlay.Path
	path       *underlay.Path
	pathHeard  time.Duration
	moved      bool // the other end has, and has not been told

	traffic lane.Traffic
}

// NewMonitor starts to watch a lane. source, if valid, is the address to send from.
func NewMonitor(l *lane.Lane, source netip.Addr, stream func(Probe)) *Monitor {
	m := &Monitor{lane: l, detector: newDetector(clock.Now(), stream != nil), stream: stream, source: source, path: l.Path()}
	m.detector.rtt.Window = linkWindow
	if stream == nil {
		m.detector.rtt.Window = shortcutWindow
	}
	// After a restart of the actor, frames stay where they are.
	m.detector.onUDP = m.path != nil
	m.detector.size.limit = l.Limit()
	return m
}

// Heard takes a probe from the other end.
func (m *Monitor) Heard(a Arrival) {
	now, byStream := clock.Now(), a.From.Socket() == nil
	from := underlay.NewPath(a.From.Socket(), a.From.Remote(), m.source)
	// A socket that a reload is only trying out may get the probes of one on the
	// same port. It answers them, but no frames may come to depend on it.
	if !byStream && from.Socket().Lasts() {
		m.follow(now, from)
	} else if !byStream && m.path == nil {
		return
	}
	pong, isPing := m.detector.heard(now, a.At, a.Probe, byStream)
	switch {
	case isPing && byStream:
		m.stream(pong)
	case isPing:
		pong.Moved, m.moved = m.moved, false
		m.send(&from, pong)
	case a.Moved && m.stream != nil:
		// A NAT has renumbered us, and has most likely forgotten the stream too.
		// Only sending on it brings the reset that ends it.
		m.stream(Probe{Stamp: stampOf(now)})
	}
}

func (m *Monitor) follow(now time.Duration, from underlay.Path) {
	if m.path == nil {
		m.detector.udp.lastPing = now - idlePeriod // ping the new address at once
	}
	if m.path == nil || *m.path != from && (now-m.pathHeard >= moveAfter || !m.path.Socket().Lasts()) {
		m.path, m.moved = &from, m.path != nil
	}
	if *m.path == from {
		m.pathHeard = now
	}
}

// Step sends the pings that are due, and returns how soon to step again.
func (m *Monitor) Step() time.Duration {
	now, l := clock.Now(), m.lane
	if now >= m.detector.trafficUntil {
		l.Watch() // before the counters are read, so that no frame goes unnoticed
	}
	traffic := l.Traffic()
	seen := activity{sent: traffic.Sent != m.traffic.Sent, byUDP: traffic.ByUDP != m.traffic.ByUDP, byStream: traffic.ByStream != m.traffic.ByStream}
	m.traffic = traffic

	pings, next := m.detector.step(now, seen, l.Largest())
	for _, ping := range pings {
		switch {
		case ping.byStream:
			m.stream(ping.Probe)
		case m.path != nil:
			m.send(m.path, ping.Probe)
		default:
			for i := range m.Candidates {
				m.send(&m.Candidates[i], ping.Probe)
			}
		}
	}
	l.SetLimit(m.detector.size.limit)
	if m.detector.onUDP {
		l.SetPath(m.path)
	} else {
		l.SetPath(nil)
	}
	return next - now
}

func (m *Monitor) send(path *underlay.Path, probe Probe) {
	size := 0
	if !probe.Pong {
		size = int(probe.Size)
	}
	m.lane.SendProbe(path, probe.Append(nil), size)
}

// ProbeNow has the lane prove within about half a second that it still works.
func (m *Monitor) ProbeNow() { m.detector.probeNow(clock.Now()) }

// Dead reports whether no carrier works any more.
func (m *Monitor) Dead() bool { return m.detector.dead }

// Sound reports whether UDP works, with no ping overdue.
func (m *Monitor) Sound() bool { return m.detector.onUDP && !m.detector.overdue(clock.Now()) }

// RoundTrip is the least of late, or zero before the first pong.
func (m *Monitor) RoundTrip() time.Duration { return m.detector.rtt.Least() }

// Loss is the share of recent pings by UDP that got no answer.
func (m *Monitor) Loss() float64 { return m.detector.loss.Share() }
