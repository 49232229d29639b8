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
	row := status.Peer{Name: d.Name, State: status.Connecting, Carrier: status.TCP, Address: d.Address, Since: d.since}
	if d.failure != nil {
		row.State, row.Error = status.Down, d.failure.Error()
	}
	return row
}

func (l *link) status() status.Peer {
	s, measured := l.state(), l.measured.Load()
	row := status.Peer{
		Name:     l.name,
		State:    status.Connecting,
		Carrier:  l.carrier(),
		Address:  l.conn.Remote().String(),
		RTTMs:    status.Milliseconds(measured.RoundTrip),
		JitterMs: status.Milliseconds(measured.Jitter),
		CostMs:   status.Milliseconds(s.cost),
		LossOut:  rounded(measured.LossOut),
		LossIn:   rounded(measured.LossIn),
		Suspect:  s.suspectSince != 0,
		Avoided:  l.verdict.Load().Avoided,
		Since:    s.since,
	}
	row.Loss = max(row.LossOut, row.LossIn)
	row.RxBytes, row.TxBytes = l.lane.Bytes()
	if s.cost > 0 {
		row.State = status.Up
	}
	return row
}

func (l *link) carrier() status.Carrier {
	if l.lane.Path() == nil {
		return status.TCP
	}
	return status.UDP
}

// Warnings tells of the links that were refused lately, that are lossy, and that cannot move.
func (m *Manager) Warnings() []string {
	warnings := slices.Concat(m.warnings.list(clock.Now()), m.refusals.list(clock.Now()))
	links := m.links.All()
	for _, id := range slices.Sorted(maps.Keys(links)) {
		if l, s := links[id], links[id].state(); s.grade > measure.Clean {
			warnings = append(warnings, fmt.Sprintf("the link to %s is lossy: it loses %.0f%% of frames on the way there, and %.0f%% on the way back; check the network between them",
				l.name, 100*s.info.LossOut, 100*s.info.LossIn))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(m.dialers.All())) {
		if d, l := m.dialers.Get(name), m.linkNamed(name); d != nil && l != nil && l.outdated.Load() && d.status().Error != "" {
			warnings = append(warnings, fmt.Sprintf("the link to %s stays at %s, since its new address fails: %s", name, l.conn.Remote(), d.status().Error))
		}
	}
	return warnings
}
