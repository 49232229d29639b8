package peer

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/measure"
	"github.com/plait-mesh/plait/core/status"
)

// Peers lists the configured peers and all other neighbours, by name.
func (m *Manager) Peers() []status.Peer {
	rows := map[string]status.Peer{}
	for name, d := range m.dialers.All() {
		rows[name] = d.status()
	}
	for _, l := range m.links.All() {
		// A link that has not worked yet may be about to be refused again.
		if _, listed := rows[l.name]; !listed || l.state().cost > 0 {
			rows[l.name] = l.status()
		}
	}
	peers := slices.AppendSeq([]status.Peer{}, maps.Values(rows))
	slices.SortFunc(peers, func(a, b status.Peer) int { return strings.Compare(a.Name, b.Name) })
	return peers
}

func (d *dialer) status() status.Peer {
	d.mu.Lock()
	defer d.mu.Unlock()
	row := status.Peer{Name: d.Name, State: status.Connecting, Carrier: status.TCP, Address: d.Address, Since: d.since, Paths: &[]status.Path{}}
	if d.failure != nil {
		row.State, row.Error = status.Down, d.failure.Error()
	}
	return row
}

func (l *link) status() status.Peer {
	s, lead := l.state(), l.lead()
	measured := lead.measured.Load()
	row := status.Peer{
		Name:     l.name,
		State:    status.Connecting,
		Carrier:  lead.carrier(),
		Address:  lead.conn.Remote().String(),
		RTTMs:    status.Milliseconds(measured.RoundTrip),
		JitterMs: status.Milliseconds(measured.Jitter),
		CostMs:   status.Milliseconds(s.cost),
		LossOut:  rounded(measured.LossOut),
		LossIn:   rounded(measured.LossIn),
		Suspect:  s.suspectSince != 0,
		Avoided:  l.verdict.Load().Avoided,
		Since:    l.since,
		Paths:    &[]status.Path{},
	}
	row.Loss = max(row.LossOut, row.LossIn)
	row.RxBytes, row.TxBytes = l.formerRx.Load(), l.formerTx.Load()
	for _, p := range l.paths() {
		path := p.status()
		*row.Paths, row.RxBytes, row.TxBytes = append(*row.Paths, path), row.RxBytes+path.RxBytes, row.TxBytes+path.TxBytes
	}
	if s.cost > 0 {
		row.State = status.Up
	}
	return row
}

func (p *path) status() status.Path {
	s, measured := p.state(), p.measured.Load()
	row := status.Path{
		Uplink: s.uplink.ours.name, PeerUplink: s.uplink.theirs.name, Local: p.conn.Local().Addr().String(), Address: p.conn.Remote().String(),
		State: status.PathReady, Carrier: p.carrier(), RTTMs: status.Milliseconds(measured.RoundTrip),
		LossOut: rounded(measured.LossOut), LossIn: rounded(measured.LossIn),
	}
	row.RxBytes, row.TxBytes = p.lane.Bytes()
	switch {
	case s.suspectSince != 0:
		row.State = status.PathSuspect
	case p == p.link.lead():
		row.State = status.PathLead
	case p.standby.Load():
		row.State = status.PathStandby
	}
	return row
}

// Warnings tells of the links that this node has refused lately, that are lossy, and that cannot move.
func (m *Manager) Warnings() []string {
	warnings := slices.Concat(m.warnings.list(clock.Now()), m.turnedAway.list(clock.Now()), m.uplinks.Load().warnings())
	links := m.links.All()
	for _, id := range slices.Sorted(maps.Keys(links)) {
		if l, s := links[id], links[id].state(); s.grade > measure.Clean {
			warnings = append(warnings, fmt.Sprintf("the link to %s is lossy: it loses %.0f%% of frames on the way there, and %.0f%% on the way back; check the network between them",
				l.name, 100*s.info.LossOut, 100*s.info.LossIn))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m.dialers.All())) {
		if d, l := m.dialers.Get(name), m.linkNamed(name); d != nil && l != nil && l.outdated.Load() && d.status().Error != "" {
			warnings = append(warnings, fmt.Sprintf("the link to %s stays at %s, since its new address fails: %s", name, l.dialledAt, plainLine(d.status().Error)))
		}
	}
	return warnings
}
