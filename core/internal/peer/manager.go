// Package peer keeps a node's links: it listens, dials, and runs an actor for
// each connection. Other actors talk over the links through a [Topic].
package peer

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/cowmap"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/routing"
)

const maxLinks = 1024

var errStopping = errors.New("it is shutting down")

// Options are a [Manager]'s parts.
type Options struct {
	Group    *actor.Group
	Plane    *dataplane.Plane
	Verifier *trust.Verifier
	Network  underlay.Network
	Log      *slog.Logger
	// Readers is the number of goroutines for each UDP port.
	Readers int
}

// Manager is safe for concurrent use.
type Manager struct {
	// Changed fires when a link, its cost or its topics change, and with the
	// node's own endpoints.
	Changed actor.Signal

	Options
	instance       uint64
	serial         atomic.Uint64
	version        atomic.Uint64 // counts the firings of Changed
	ctx            context.Context
	cancel         context.CancelFunc
	tasks          sync.WaitGroup
	listener       *actor.Actor[*acceptor]
	handshakeQueue handshakeQueue
	requests       *rate.Limiter

	// Anyone can cause a refusal, so those cannot crowd out word of a clone.
	refusals, clones warningSet

	links   cowmap.Map[routing.NodeID, *link]
	lost    cowmap.Map[routing.NodeID, *link] // failed links that are being followed up
	dialers cowmap.Map[string, *dialer]

	mu        sync.Mutex // orders the changes to links, and guards what follows
	ports     map[string]*port
	sockets   []underlay.Socket
	offloads  bool
	advertise []string
	requested map[request]time.Duration
	flaps     flaps
}

// New returns a manager with no port and no peer.
func New(options Options) *Manager {
	m := &Manager{
		Options:   options,
		instance:  rand.Uint64(),
		requests:  rate.NewLimiter(requestsPerSecond, requestBurst),
		requested: map[request]time.Duration{},
		flaps:     flaps{},
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.listener = actor.New(m.Group, actor.Spec[*acceptor]{
		Name: "accept:tcp", Kind: "listener",
		New: func() *acceptor { return &acceptor{m: m} },
	})
	m.Changed.Subscribe(m.listener.Wake)
	m.listener.Start()
	return m
}

func (m *Manager) changed() {
	m.version.Add(1)
	m.Changed.Notify()
}

// spawn runs a task that Close waits for, unless the manager is closing.
func (m *Manager) spawn(task func()) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil {
		return false
	}
	m.tasks.Go(task)
	return true
}

// Close says goodbye on every link, and releases the ports.
func (m *Manager) Close() {
	m.mu.Lock()
	m.cancel()
	m.mu.Unlock()
	for _, d := range m.dialers.All() {
		d.stop()
	}
	m.listener.Stop()
	for _, p := range m.ports {
		_ = p.tcp.Close()
	}
	for _, l := range m.links.All() {
		l.conn.Close(errStopping)
	}
	m.tasks.Wait()
	for _, socket := range m.sockets {
		_ = socket.Close()
	}
}

// ProbeNow has the link to a node, if there is one, prove at once that it works.
func (m *Manager) ProbeNow(node routing.NodeID) {
	if l := m.links.Get(node); l != nil {
		l.probeNow()
	}
}
