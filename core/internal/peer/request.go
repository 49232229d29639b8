package peer

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/transport/identity"
)

// Limits on the dials that strategies and beacons ask for.
const (
	requestsPerSecond = 2
	requestBurst      = 8
	requestAgain      = 3 * time.Second
)

// Anyone is the claimant of a link that any strategy may release.
const Anyone = ""

type request struct {
	node     routing.NodeID
	endpoint string
}

// Connect dials once, unless it is asked too often, and keeps the link until the
// claimant releases it. With node Nobody any member may answer, and with no
// endpoint it tries those in the node's record.
func (m *Manager) Connect(claimant string, node routing.NodeID, endpoint string) {
	if m.claim(claimant, node) {
		return
	}
	endpoints := []string{endpoint}
	if endpoint == "" {
		member := m.plane.Directory.Load().ByID(node)
		if member == nil {
			return
		}
		endpoints = member.Endpoints
	}
	m.table.Offer(func(t *table) {
		if t.allow(request{node, endpoint}) {
			m.tasks.Go("dialling on request", func() { m.dialNode(m.tasks.Context(), node, endpoints, purpose{origin: requested, claimant: claimant}) })
		}
	})
}

// claim reports whether there is a link to a node, and if so claims it. One that
// a peer block has made stays the operator's to end.
func (m *Manager) claim(claimant string, node routing.NodeID) bool {
	l := m.links.Get(node)
	if l != nil && m.dialers.Get(l.name) == nil {
		l.claims.add(claimant)
		l.wake()
	}
	return l != nil
}

// Release ends a claimant's use for the link to a node, and that of [Anyone]. The
// link closes if neither end has another.
func (m *Manager) Release(claimant string, node routing.NodeID) {
	if l := m.links.Get(node); l != nil {
		l.claims.remove(claimant)
		l.claims.remove(Anyone)
		l.wake()
	}
}

// Disown leaves the links of a claimant that has stopped to [Anyone]. They stay,
// since the strategy that follows may have no other way to those nodes.
func (m *Manager) Disown(claimant string) {
	for _, l := range m.links.All() {
		if slices.Contains(l.claims.list(), claimant) {
			l.claims.add(Anyone)
			l.claims.remove(claimant)
		}
	}
}

// claims is who has asked for a link. It is safe for concurrent use.
type claims struct {
	mu    sync.Mutex
	names []string // replaced, never changed
}

func (c *claims) list() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.names
}

func (c *claims) add(names ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.names = slices.Compact(slices.Sorted(slices.Values(slices.Concat(c.names, names))))
}

func (c *claims) remove(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.names = slices.DeleteFunc(slices.Clone(c.names), func(other string) bool { return other == name })
}

func (t *table) allow(r request) bool {
	now := clock.Now()
	maps.DeleteFunc(t.requested, func(_ request, at time.Duration) bool { return now-at >= requestAgain })
	if _, recent := t.requested[r]; recent || !t.requests.Allow() {
		return false
	}
	t.requested[r] = now
	return true
}

func (m *Manager) dialNode(ctx context.Context, node routing.NodeID, endpoints []string, why purpose) {
	var addresses []netip.AddrPort
	for _, endpoint := range endpoints[:min(len(endpoints), ports.MaxEndpoints)] {
		found, _ := m.resolve(ctx, endpoint) // the other endpoints may do
		addresses = append(addresses, found...)
	}
	err := m.dial(ctx, addresses, why, func(c *identity.Certificate) error {
		if node != routing.Nobody && routing.NodeID(c.ID) != node {
			return fmt.Errorf("%s%snode %d", c.Name, wrongNode, node)
		}
		if why.origin == requested && why.link == nil {
			m.claim(why.claimant, routing.NodeID(c.ID)) // which may have dialled us meanwhile
		}
		return nil
	})
	if err != nil {
		m.log.Debug("no link on request", "node", node, "error", err)
	}
}

// dialBack sees to a failed link that no peer block of ours will redial. If the
// address that the neighbour knows is gone from this machine, or goes within a
// minute, the neighbour cannot find us; but we can find it.
func (m *Manager) dialBack(ctx context.Context, l *link) {
	for failures := 0; failures < quickTries; failures++ {
		switch next := m.links.Get(l.id); {
		case next != nil && next.state().cost > 0:
			return
		case next == nil && (l.origin == roamed || !m.isLocal(l.ends().local)):
			m.dialNode(ctx, l.id, l.endpoints, purpose{origin: roamed})
		}
		if !sleep(ctx, redialAfter(failures)) {
			return
		}
	}
}

func (m *Manager) isLocal(address netip.Addr) bool {
	own, err := m.network.LocalAddrs()
	return err != nil || address.IsLoopback() || slices.Contains(own, address.WithZone(""))
}
