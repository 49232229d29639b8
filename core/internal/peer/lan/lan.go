// Package lan finds members on the local network by signed beacons.
package lan

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/internal/peer/ports"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	version     = 1
	maxBeacon   = 16 << 10
	period      = 2 * time.Second
	readsPerSec = 200 // each costs a signature check, and anyone on the LAN can send one
	// A node waits up to hesitation before it dials. Of many that hear one beacon,
	// the first so joins the clusters, and the rest see that and stay put.
	hesitation = time.Second
)

// Strategies are those that the node runs.
type Strategies interface {
	// Beacons returns what each wants in this node's beacons.
	Beacons() map[string][]byte
	// Heard passes on another member's beacon.
	Heard(node routing.NodeID, endpoint string, data map[string][]byte)
}

// Options are a [Service]'s parts.
type Options struct {
	Group      *actor.Group
	Links      *peer.Manager
	Ports      *ports.Set
	Plane      *dataplane.Plane
	Verifier   *trust.Verifier
	Strategies Strategies
}

// Service is the actor, and the reader of its socket.
type Service struct {
	options Options
	conn    *net.UDPConn
	actor   *actor.Actor[*beaconActor]
	pace    *rate.Limiter
	done    chan struct{}
}

// Start takes over a socket that is bound to the beacon port on all addresses.
func Start(conn *net.UDPConn, options Options) *Service {
	s := &Service{options: options, conn: conn, pace: rate.NewLimiter(readsPerSec, readsPerSec), done: make(chan struct{})}
	s.actor = actor.New(options.Group, actor.Spec[*beaconActor]{
		Name: "discovery", Kind: "service", Mailbox: 64,
		New: func() *beaconActor { return &beaconActor{Service: s} },
	})
	s.actor.Start()
	go func() {
		defer close(s.done)
		for options.Group.Protect("reading beacons", s.read) != nil {
			continue // with the next one
		}
	}()
	return s
}

// Close stops the beacons.
func (s *Service) Close() error {
	err := s.conn.Close()
	<-s.done
	s.actor.Stop()
	return err
}

// heard is a member's beacon.
type heard struct {
	node    routing.NodeID
	content *wirepb.BeaconContent
}

func (s *Service) read() error {
	buffer := make([]byte, maxBeacon)
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		if err != nil {
			continue
		}
		// Junk is set aside first, so that it does not use up the allowance.
		beacon, ok := parse(buffer[:n])
		if !ok || !s.pace.Allow() {
			continue
		}
		if h, ok := open(s.options.Verifier, beacon, from.Addr()); ok {
			s.actor.Offer(func(a *beaconActor) { a.hear(h) })
		}
	}
}

func signed(content []byte) []byte { return append([]byte("beacon "), content...) }

func seal(verifier *trust.Verifier, content *wirepb.BeaconContent) []byte {
	data := wirepb.Marshal(content)
	return wirepb.Marshal(&wirepb.Beacon{Version: version, Content: data, Proof: verifier.Sign(signed(data))})
}

func parse(datagram []byte) (*wirepb.Beacon, bool) {
	beacon := &wirepb.Beacon{}
	return beacon, proto.Unmarshal(datagram, beacon) == nil && beacon.GetVersion() == version
}

func open(verifier *trust.Verifier, beacon *wirepb.Beacon, from netip.Addr) (heard, bool) {
	certificate, err := verifier.Author(beacon.GetProof())
	if err != nil {
		return heard{}, false
	}
	h := heard{node: routing.NodeID(certificate.ID), content: &wirepb.BeaconContent{}}
	if verifier.Verify(h.node, signed(beacon.GetContent()), beacon.GetProof()) != nil || proto.Unmarshal(beacon.GetContent(), h.content) != nil {
		return heard{}, false
	}
	endpoint, err := netip.ParseAddrPort(h.content.GetEndpoint())
	h.content.Endpoint = scoped(endpoint, from).String()
	return h, err == nil
}

// beaconActor is the actor.
type beaconActor struct {
	*Service
	sendAt    time.Duration
	unreached *heard // a member out of reach, to dial at dialAt
	dialAt    time.Duration
}

func (a *beaconActor) hear(h heard) {
	plane := a.options.Plane
	if h.node == plane.Identity.ID || plane.Neighbours.Get(h.node) != nil {
		return
	}
	a.options.Strategies.Heard(h.node, h.content.GetEndpoint(), h.content.GetStrategies())
	// A strategy that both ends put in their beacons does the dialling itself.
	for name := range a.options.Strategies.Beacons() {
		if _, shared := h.content.GetStrategies()[name]; shared {
			return
		}
	}
	if a.unreached == nil && !plane.Directory.Load().Reachable(h.node) {
		a.unreached, a.dialAt = &h, clock.Now()+rand.N(hesitation)
	}
}

func (a *beaconActor) Step() time.Duration {
	now := clock.Now()
	if now >= a.sendAt {
		a.sendAt = now + period*3/4 + rand.N(period/2)
		a.announce()
	}
	if h := a.unreached; h != nil && now >= a.dialAt {
		if a.unreached = nil; !a.options.Plane.Directory.Load().Reachable(h.node) {
			a.options.Links.Connect(peer.Anyone, h.node, h.content.GetEndpoint())
		}
	}
	if a.unreached != nil {
		return min(a.sendAt, a.dialAt) - now
	}
	return a.sendAt - now
}

func (a *beaconActor) announce() {
	port, self := a.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port(), a.options.Plane.Directory.Load().Self
	for _, segment := range segments(a.options.Ports.Listening()) {
		if !self.Has(segment.endpoint.Addr()) {
			beacon := seal(a.options.Verifier, &wirepb.BeaconContent{Endpoint: segment.endpoint.String(), Strategies: a.options.Strategies.Beacons()})
			_, _ = a.conn.WriteToUDPAddrPort(beacon, netip.AddrPortFrom(segment.everyone, port)) // the next one may do better
		}
	}
}
