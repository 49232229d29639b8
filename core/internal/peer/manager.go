// Package peer keeps a node's links: it accepts and dials them, and runs an actor
// for each of their paths. Other actors talk over the links through package topic.
//
// Each piece of state has one owner. The table's actor decides which links exist.
// A path's actor owns what is measured, and its reader what the other end has
// said. A reload owns the dialers, and the surveyor the uplinks. All of them publish snapshots.
package peer

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync/atomic"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/cowmap"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/internal/peer/topic"
	"github.com/plait-mesh/plait/core/routing"
)

var errStopping = errors.New("it is shutting down")

// Options are a [Manager]'s parts.
type Options struct {
	// Group is for the links' actors, and Services for the table's.
	Group, Services *actor.Group
	Network         underlay.Network
	Ports           *ports.Set
	Topics          *topic.Mux
	Plane           *dataplane.Plane
	Verifier        *trust.Verifier
	Log             *slog.Logger
}

// Manager is safe for concurrent use.
type Manager struct {
	// Changed fires when a link or its cost changes, and with the node's own endpoints.
	Changed actor.Signal

	group    *actor.Group
	network  underlay.Network
	ports    *ports.Set
	topics   *topic.Mux
	plane    *dataplane.Plane
	verifier *trust.Verifier
	log      *slog.Logger

	instance   uint64
	serial     atomic.Uint64
	tasks      *actor.Tasks
	table      *actor.Actor[*table]
	acceptor   *actor.Actor[*acceptor]
	surveyor   *actor.Actor[*surveyor]
	handshakes handshakeQueue
	guests     atomic.Pointer[func(context.Context, net.Conn)]

	// Anyone can be turned away, so those cannot crowd out the other warnings.
	turnedAway, warnings warningSet
	refusers             refusers

	isolation atomic.Pointer[Isolation]                         // written by the table's actor
	uplinks   atomic.Pointer[uplinks]                           // written by the surveyor
	listed    atomic.Pointer[map[routing.NodeID]directory.Link] // written by the table's actor
	links     cowmap.Map[routing.NodeID, *link]                 // written by the table's actor
	dialers   cowmap.Map[string, *dialer]                       // written by SetPeers
}

// New returns a manager with no peer.
func New(o Options) *Manager {
	m := &Manager{
		group: o.Group, network: o.Network, ports: o.Ports, topics: o.Topics, plane: o.Plane, verifier: o.Verifier, log: o.Log,
		instance: rand.Uint64(), tasks: o.Group.Tasks(),
	}
	m.listed.Store(&map[routing.NodeID]directory.Link{})
	m.uplinks.Store(&uplinks{})
	m.isolation.Store(&Isolation{since: clock.Now(), AtStart: true})
	// These keep their state across a restart, as they would otherwise lose track of goroutines.
	t, a, s := newTable(m), &acceptor{m: m}, &surveyor{m: m}
	m.surveyor = actor.New(o.Services, actor.Spec[*surveyor]{Name: "uplinks", Kind: "service", Mailbox: 1, New: func() *surveyor { return s }})
	m.table = actor.New(o.Services, actor.Spec[*table]{Name: "links", Kind: "service", Mailbox: 2 * maxHandshakes, New: func() *table { return t }})
	m.acceptor = actor.New(o.Group, actor.Spec[*acceptor]{Name: "accept:tcp", Kind: "listener", New: func() *acceptor { return a }})
	o.Ports.Changed.Subscribe(m.table.Wake)
	o.Ports.Changed.Subscribe(m.acceptor.Wake)
	m.table.Start()
	m.acceptor.Start()
	m.surveyor.Start()
	return m
}

// Close says goodbye on every link, and releases the ports.
func (m *Manager) Close() {
	m.tasks.Cancel()
	for _, d := range m.dialers.All() {
		d.stop()
	}
	m.acceptor.Stop()
	for _, listener := range m.ports.Listeners() {
		_ = listener.Close()
	}
	m.tasks.Wait()
	m.table.Stop()
	m.surveyor.Stop()
	m.ports.Close()
}

// ProbeNow has the link to a node, if there is one, prove at once that it works.
func (m *Manager) ProbeNow(node routing.NodeID) {
	if l := m.links.Get(node); l != nil {
		l.probeNow()
	}
}
