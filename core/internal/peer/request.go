package peer

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// Limits on the dials that strategies and beacons ask for.
const (
	requestsPerSecond = 2
	requestBurst      = 8
	requestAgain      = 3 * time.Second
	maxEndpoints      = 8
)

type request struct {
	node     routing.NodeID
	endpoint string
}

// Connect dials once, unless it is asked too often. With node Nobody any member
// may answer, and with no endpoint it tries those in the node's record.
func (m *Manager) Connect(node routing.NodeID, endpoint string) {
	endpoints := []string{endpoint}
	if endpoint == "" {
		member := m.Plane.Directory.Load().ByID(node)
		if member == nil {
			return
		}
		endpoints = member.Endpoints
	}
	if m.links.Get(node) == nil && m.allow(request{node, endpoint}) {
		m.spawn(func() { m.dialNode(node, endpoints, requested) })
	}
}

func (m *Manager) allow(r request) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := clock.Now()
	maps.DeleteFunc(m.requested, func(_ request, at time.Duration) bool { return now-at >= requestAgain })
	if _, recent := m.requested[r]; recent || !m.requests.Allow() {
		return false
	}
	m.requested[r] = now
	return true
}

func (m *Manager) dialNode(node routing.NodeID, endpoints []string, why origin) {
	var addresses []netip.AddrPort
	for _, endpoint := range endpoints[:min(len(endpoints), maxEndpoints)] {
		found, _ := m.resolve(m.ctx, endpoint) // the other endpoints may do
		addresses = append(addresses, found...)
	}
	err := m.dial(m.ctx, addresses, why, func(c *identity.Certificate) error {
		if node != routing.Nobody && routing.NodeID(c.ID) != node {
			return fmt.Errorf("%s answered in place of node %d", c.Name, node)
		}
		return nil
	})
	if err != nil {
		m.Log.Debug("no link on request", "node", node, "error", err)
	}
}

// followUp sees to a failed link that no peer block of ours will redial. If the
// address that the neighbour knows is gone from this machine, or goes within a
// minute, the neighbour cannot find us; but we can find it.
func (m *Manager) followUp(l *link) {
	defer m.lost.Remove(l.id, l)
	for failures := 0; failures < quickTries && m.lost.Get(l.id) == l && m.links.Get(l.id) == nil; failures++ {
		if l.origin == roamed || !m.isLocal(l.conn.Local().Addr()) {
			m.dialNode(l.id, l.endpoints, roamed)
		}
		select {
		case <-time.After(redialAfter(failures)):
		case <-m.ctx.Done():
			return
		}
	}
}

func (m *Manager) isLocal(address netip.Addr) bool {
	own, err := m.Network.LocalAddrs()
	return err != nil || address.IsLoopback() || slices.Contains(own, address.WithZone(""))
}
