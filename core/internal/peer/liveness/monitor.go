// Package liveness watches whether a lane works: it sends the probes, measures the
// round trip, loss and path MTU, and chooses between UDP and the stream.
//
// A lane is up, suspect or dead. Suspicion comes quickly and changes nothing here,
// so frames go on using the lane. Whether they have a better way is for others to say.
package liveness

import (
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/peer/probing"
)

// Options make a [Monitor].
type Options struct {
	// Candidates are pinged until the other end is heard from somewhere.
	Candidates []underlay.Path
	// Source returns the address to send from, given the one that a probe was sent
	// to, if it says. An invalid address leaves the choice to the kernel.
	Source func(to netip.Addr) netip.Addr
	// Refuses, unless nil, names the addresses that the lane must not move to.
	Refuses func(netip.Addr) bool
	// Stream sends a probe by TCP. A shortcut has none.
	Stream func(Probe)
}

// Monitor sends a lane's probes, and steers the lane by what comes back. It
// belongs to one actor.
type Monitor struct {
	options  Options
	lane     *lane.Lane
	detector detector
	traffic  lane.Traffic

	// lately has the destinations of the frames that were last known to cross, at latelyAt.
	lately   lane.Destinations
	latelyAt time.Duration

	path      *underlay.Path
	pathHeard time.Duration
	moved     bool // the other end has, and has not been told
	challenge challenge
}

// NewMonitor starts to watch a lane.
func NewMonitor(l *lane.Lane, options Options) *Monitor {
	m := &Monitor{options: options, lane: l, detector: newDetector(clock.Now(), options.Stream != nil), traffic: l.Traffic(), path: l.Path()}
	// After a restart of the actor, frames stay where they are.
	m.detector.onUDP, m.detector.size.limit = m.path != nil, l.Limit()
	return m
}

// Heard takes a probe from the other end.
func (m *Monitor) Heard(a Arrival) {
	now, byStream := clock.Now(), a.From.Socket() == nil
	from := underlay.NewPath(a.From.Socket(), a.From.Remote(), m.options.Source(a.To))
	// A socket that a reload is only trying out may get the probes of one on the
	// same port. It answers them, but no frames may come to depend on it.
	lasts := !byStream && from.Socket().Lasts()
	if lasts {
		m.follow(now, from, a.Probe)
	}
	if !byStream && m.path == nil && (a.Pong || !lasts) {
		return
	}
	pong, isPing := m.detector.heard(now, a, byStream)
	switch {
	case isPing && byStream:
		m.options.Stream(pong)
	case isPing:
		pong.Moved, m.moved = m.moved, false
		m.send(&from, pong)
	case a.Moved && m.options.Stream != nil:
		// A NAT has renumbered us, and has most likely forgotten the stream too.
		// Only sending on it brings the reset that ends it.
		m.options.Stream(Probe{Stamp: stampOf(now)})
	}
}

// Step sends the pings that are due, and returns how soon to step again.
func (m *Monitor) Step() time.Duration {
	now, l, d := clock.Now(), m.lane, &m.detector
	seen := m.look()
	if seen == (activity{}) {
		l.Watch()
		seen = m.look() // again, so that no frame goes unnoticed
	}
	pings, next := d.step(now, seen)
	if d.inUse().lastProof == now {
		m.noteCrossed(now, seen)
	}
	for _, ping := range pings {
		switch {
		case ping.byStream:
			m.options.Stream(ping.Probe)
		case m.path != nil:
			m.send(m.path, ping.Probe)
		default:
			for i := range m.options.Candidates {
				m.send(&m.options.Candidates[i], ping.Probe)
			}
		}
	}
	l.SetLimit(d.size.limit)
	l.Suspect.Store(d.suspect)
	l.Doubt.Store(d.suspect || now >= d.doubtAt(now))
	if d.onUDP {
		l.SetPath(m.path)
	} else {
		l.SetPath(nil)
	}
	return next - now
}

// noteCrossed starts a new sample of destinations, since the lane has just worked.
func (m *Monitor) noteCrossed(now time.Duration, seen activity) {
	sample := m.lane.Destinations()
	m.lane.ClearDestinations()
	if sample == (lane.Destinations{}) && seen.received > 0 && now-m.latelyAt > probing.FlowPeriod {
		sample[0] = m.lane.Neighbour
	}
	if sample != (lane.Destinations{}) {
		m.lately, m.latelyAt = sample, now
	}
}

// Destinations samples the frames that have had no sign of arrival, or else those
// that crossed just before. It is empty if the lane was idle.
func (m *Monitor) Destinations() lane.Destinations {
	if sample := m.lane.Destinations(); sample != (lane.Destinations{}) || m.ProvenAt()-m.latelyAt > 2*probing.FlowPeriod {
		return sample
	}
	return m.lately
}

func (m *Monitor) look() activity {
	was, is := m.traffic, m.lane.Traffic()
	m.traffic = is
	seen := activity{
		byUDP: is.ByUDP != was.ByUDP, byStream: is.ByStream != was.ByStream,
		bytes: max(is.Sent-was.Sent, is.ByUDP-was.ByUDP+is.ByStream-was.ByStream), largest: m.lane.TakeLargest(),
	}
	// The counts are not read at one instant with the bytes, so they only refine those.
	if is.Sent != was.Sent {
		seen.sent = max(int(int32(is.Datagrams-was.Datagrams+is.Streamed-was.Streamed)), 1)
	}
	if seen.byUDP || seen.byStream {
		seen.received = max(int(int32(is.Received-was.Received)), 1)
	}
	return seen
}

func (m *Monitor) send(path *underlay.Path, probe Probe) {
	size := 0
	if !probe.Pong {
		size = int(probe.Size)
	}
	probe.Report = m.detector.report(probe, m.lane.Traffic().Datagrams, m.detector.size.retreat)
	if m.options.Stream == nil {
		probe.To = path.Remote().Addr()
	}
	m.lane.SendProbe(path, probe.Append(nil), size)
}

// ProbeNow has the lane prove at once that it still works.
func (m *Monitor) ProbeNow() { m.detector.probeNow(clock.Now()) }

// SetStandby says whether the lane is only kept in reserve, and so probed rarely.
func (m *Monitor) SetStandby(standby bool) { m.detector.standby = standby }

// SetCovered says whether frames may have another way, so that doubt is worth having early.
func (m *Monitor) SetCovered(covered bool) { m.detector.covered = covered }

// Dead reports whether no carrier works any more.
func (m *Monitor) Dead() bool { return m.detector.dead }

// Suspect reports whether the lane has stopped answering.
func (m *Monitor) Suspect() bool { return m.detector.suspect }

// Sound reports whether UDP works, with no ping overdue.
func (m *Monitor) Sound() bool { return m.detector.onUDP && !m.detector.overdue(clock.Now()) }

// ProvenAt is when the lane last showed that it works.
func (m *Monitor) ProvenAt() time.Duration { return m.detector.inUse().lastProof }

// Figures is what has been measured of a lane.
type Figures struct {
	// RoundTrip is the least of late, or zero before the first pong.
	RoundTrip, Jitter time.Duration
	LossOut, LossIn   float64
	// Grade is that of the worse direction.
	Grade measure.Grade
}

// Figures returns the latest.
func (m *Monitor) Figures() Figures {
	d := &m.detector
	return Figures{RoundTrip: d.floor.Least(), Jitter: d.usual.Jitter(), LossOut: d.outboundLoss(), LossIn: d.inbound.Share(), Grade: d.grade()}
}
