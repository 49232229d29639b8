// Package wireguard is a node's gateway for stock WireGuard clients. It keeps the
// list of clients, and runs wireguard-go between a UDP socket and the forwarding
// path. It has no interface of its own, and needs no privilege.
package wireguard

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/dataplane"
)

const (
	// announceTime is how long the members get to hear of a new network of clients.
	announceTime = time.Second
	// retireTime is how long a network stays announced after its last use. It outlasts
	// any packet of a client that is held for a route or for keys.
	retireTime = 30 * time.Second
	// saveEvery is the least time between two looks at where the clients are.
	saveEvery = 5 * time.Second
	// maxNamed bounds the names in a warning.
	maxNamed = 8
)

var errNoGateway = errors.New("this node is no gateway; add a wireguard block to its config, and reload")

// Options are what a gateway needs of the rest of the node.
type Options struct {
	Group *actor.Group
	Plane *dataplane.Plane
	Store Store
	// Announce tells the members which addresses are clients'.
	Announce func(networks []netip.Prefix)
	Log      *slog.Logger
}

// Service is safe for concurrent use. Until it serves a socket, it runs nothing.
type Service struct {
	Options
	warnings atomic.Pointer[[]string]

	mu        sync.Mutex
	state     state
	networks  []netip.Prefix
	announced time.Duration
	retired   []netip.Prefix
	retiring  *time.Timer
	tunnel    *tunnel // nil while no socket is served
	saveErr   error
}

// Load reads the stored clients, and changes nothing. It comes before Serve.
func (s *Service) Load() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state, _, err = s.Store.load()
	return err
}

// SetNetworks says where clients have their addresses: in at most one network of each IP
// version. A client that has none there is kept, but is not served. starting says that
// no member has heard from this run of the node yet.
func (s *Service) SetNetworks(networks []netip.Prefix, starting bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	known := slices.Concat(s.networks, s.retired)
	if !starting && slices.ContainsFunc(s.state.Clients, func(c client) bool { return len(c.within(networks)) > len(c.within(known)) }) {
		s.announced = clock.Now() + announceTime
	}
	s.networks, s.retired = networks, slices.DeleteFunc(known, func(old netip.Prefix) bool { return slices.Contains(networks, old) })
	s.Announce(slices.Concat(s.networks, s.retired))
	if s.stopRetiring(); len(s.retired) > 0 {
		s.retiring = time.AfterFunc(retireTime, s.forgetRetired)
	}
	s.apply()
}

func (s *Service) forgetRetired() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retired = nil
	s.Announce(s.networks)
}

func (s *Service) stopRetiring() {
	if s.retiring != nil {
		s.retiring.Stop()
	}
}

// Close follows that of the socket that was served.
func (s *Service) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopRetiring()
}

// Serve takes a socket over, and serves the clients on it until the result is closed.
// One socket is served at a time.
func (s *Service) Serve(conn *net.UDPConn) io.Closer {
	g := &gatewayActor{Service: s}
	g.actor = actor.New(s.Group, actor.Spec[*gatewayActor]{Name: "wireguard", Kind: "service", Patience: time.Minute, New: func() *gatewayActor { return g }})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tunnel = openTunnel(conn, s.Plane, s.state.Key, s.Log, func() {
		g.shookHands.Store(true)
		g.actor.Wake()
	})
	s.apply()
	g.actor.Start()
	return g
}

// apply brings the tunnel and the warnings in line with the state.
func (s *Service) apply() {
	var (
		served            []client
		outside, warnings []string
	)
	for _, c := range s.state.Clients {
		switch c.Addresses = c.within(s.networks); {
		case c.removed:
			warnings = append(warnings, fmt.Sprintf(`WireGuard client %s is cut off but still stored, and would return at a restart; run "plait wireguard remove %[1]s" again`, c.Name))
		case len(c.Addresses) == 0:
			outside = append(outside, c.Name)
		default:
			served = append(served, c)
		}
	}
	if len(outside) > 0 {
		warnings = append(warnings, fmt.Sprintf(`WireGuard clients with no address in wireguard.network are not served (%s); give each a new file with "plait wireguard add NAME --replace"`, some(outside)))
	}
	if s.saveErr != nil {
		warnings = append(warnings, s.saveErr.Error())
	}
	if s.tunnel == nil {
		warnings = nil
	} else {
		s.tunnel.serve(served, s.networks, s.announced)
	}
	s.warnings.Store(&warnings)
}

func some(names []string) string {
	if len(names) > maxNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxNamed], ", "), len(names)-maxNamed)
	}
	return strings.Join(names, ", ")
}

// Warnings never waits for the disk.
func (s *Service) Warnings() []string {
	if warnings := s.warnings.Load(); warnings != nil {
		return *warnings
	}
	return nil
}

// gatewayActor stores where each client was last heard from. After a restart the
// gateway can so greet it there; a client that is left to notice takes up to 2 minutes.
type gatewayActor struct {
	*Service
	actor      *actor.Actor[*gatewayActor]
	shookHands atomic.Bool
	nextAt     time.Duration
}

func (g *gatewayActor) Step() time.Duration {
	now := clock.Now()
	if now < g.nextAt {
		return g.nextAt - now
	}
	if g.shookHands.Swap(false) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.saveEndpoints()
		g.nextAt = now + saveEvery
	}
	return actor.Never
}

func (g *gatewayActor) Close() error {
	g.actor.Stop()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.saveEndpoints()
	g.tunnel.close()
	g.tunnel = nil
	g.apply()
	return nil
}

func (s *Service) saveEndpoints() {
	moved, seen := s.saveErr != nil, s.tunnel.observe()
	for i, c := range s.state.Clients {
		if at := seen[c.Key].path; at.Remote.IsValid() && at != c.Path {
			s.state.Clients[i].Path, moved = at, true
		}
	}
	if moved {
		s.saveErr = s.Store.save(s.state)
		s.apply()
	}
}
