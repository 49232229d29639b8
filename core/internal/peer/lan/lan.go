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
	"github.com/plait-mesh/plait/core/internal/member/trust"
	"github.com/plait-mesh/plait/core/internal/peer"
	"github.com/plait-mesh/plait/core/internal/strategy"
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

// Service is the actor, and the reader of its socket.
type Service struct {
	conn       *net.UDPConn
	links      *peer.Manager
	strategies *strategy.Set
	actor      *actor.Actor[*beaconActor]
	done       chan struct{}
}

// Start takes over a socket that is bound to the beacon port on all addresses.
func Start(group *actor.Group, conn *net.UDPConn, manager *peer.Manager, strategies *strategy.Set) *Service {
	s := &Service{conn: conn, links: manager, strategies: strategies, done: make(chan struct{})}
	s.actor = actor.New(group, actor.Spec[*beaconActor]{
		Name: "discovery", Kind: "service", Mailbox: 64,
		New: func() *beaconActor { return &beaconActor{Service: s} },
	})
	s.actor.Start()
	go s.read()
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

func (s *Service) read() {
	defer close(s.done)
	buffer, pace := make([]byte, maxBeacon), rate.NewLimiter(readsPerSec, readsPerSec)
	for {
		n, err := s.conn.Read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			continue
		}
		// Junk is set aside first, so that it does not use up the allowance.
		beacon, ok := parse(buffer[:n])
		if !ok || !pace.Allow() {
			continue
		}
		if h, ok := open(s.links.Verifier, beacon); ok {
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

func open(verifier *trust.Verifier, beacon *wirepb.Beacon) (heard, bool) {
	certificate, err := verifier.Author(beacon.GetProof())
	if err != nil {
		return heard{}, false
	}
	h := heard{node: routing.NodeID(certificate.ID), content: &wirepb.BeaconContent{}}
	if verifier.Verify(h.node, signed(beacon.GetContent()), beacon.GetProof()) != nil || proto.Unmarshal(beacon.GetContent(), h.content) != nil {
		return heard{}, false
	}
	_, err = netip.ParseAddrPort(h.content.GetEndpoint())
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
	plane := a.links.Plane
	if h.node == plane.Identity.ID || plane.Neighbours.Get(h.node) != nil {
		return
	}
	a.strategies.Heard(h.node, h.content.GetEndpoint(), h.content.GetStrategies())
	// A strategy that both ends put in their beacons does the dialling itself.
	for name := range a.strategies.Beacons() {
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
		if a.unreached = nil; !a.links.Plane.Directory.Load().Reachable(h.node) {
			a.links.Connect(h.node, h.content.GetEndpoint())
		}
	}
	if a.unreached != nil {
		return min(a.sendAt, a.dialAt) - now
	}
	return a.sendAt - now
}

func (a *beaconActor) announce() {
	port, self := a.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port(), a.links.Plane.Directory.Load().Self
	for _, segment := range segments(a.links.Listening()) {
		if !self.Has(segment.endpoint.Addr()) {
			beacon := seal(a.links.Verifier, &wirepb.BeaconContent{Endpoint: segment.endpoint.String(), Strategies: a.strategies.Beacons()})
			_, _ = a.conn.WriteToUDPAddrPort(beacon, netip.AddrPortFrom(segment.everyone, port)) // the next one may do better
		}
	}
}
