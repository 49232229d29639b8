package dataplane

import (
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/internal/offload"
	"github.com/plait-mesh/plait/transport/identity"
)

// Gateway is the hosts that reach the mesh through this node by a tunnel of another
// kind. It does not change once it is in a [Plane]. Their packets pass the device
// only on their way to or from this machine, its LAN, or the internet if it is an exit:
//
//	client → member's session            as from the device
//	client → firewall → device or client as from a member with no name or group
//	member → firewall → client           as to a host of a subnet
//	device → client
type Gateway struct {
	// Networks hold every client's address.
	Networks []netip.Prefix
	Clients  map[netip.Addr]*Client
	// Announced is when the members will have heard of Networks. Until then they would
	// take a client for this node, so they get nothing from one.
	Announced time.Duration
}

// Client is one host behind a [Gateway].
type Client struct {
	Addresses []netip.Addr
	// Identity has only an id, under which the firewall keeps the client's flows.
	Identity *identity.Certificate
	// Send queues a copy of a packet, and reports whether it could. It does not block.
	Send func(h *ippacket.Header, p []byte, partial bool) bool
}

func (g *Gateway) holds(address netip.Addr) bool { return iprange.Covers(g.Networks, address) }

// FromClient takes a packet whose source the caller has found to be its sender's.
func (w *Worker) FromClient(p []byte) {
	defer w.survive()
	h, g, members := &w.header, w.plane.Gateway.Load(), w.plane.Directory.Load()
	if !ippacket.Parse(p, h) {
		w.drop(counters.Malformed)
		return
	}
	if g == nil || g.Clients[h.Source] == nil || !members.Self.Owns(h.Source) {
		w.drop(counters.ForgedSource)
		return
	}
	w.sender = sender{self: members.Self}
	neighbour := g.holds(h.Destination)
	onward := !neighbour && (members.Owner(h.Destination) != nil || !members.Self.Owns(h.Destination) && !w.leaves(h))
	switch {
	case h.SourceRouted:
		w.drop(counters.WrongDestination)
	case h.Destination.IsMulticast():
		w.drop(counters.Multicast)
	case onward && w.now() < g.Announced:
		w.drop(counters.NoRoute)
	case onward:
		w.FromDevice(p, false)
	case !w.plane.Firewall.Load().Inbound(h, p, g.Clients[h.Source].Identity, w.now()):
		w.deny(members.Self)
	case neighbour:
		w.localToClient(g, p, false)
	default:
		w.write(p, false, 0)
	}
}

// localToClient takes the packet in w.header if it is for a client's network. It has
// the firewall expect the client's replies, which that will judge.
func (w *Worker) localToClient(g *Gateway, p []byte, partial bool) (taken bool) {
	if !g.holds(w.header.Destination) {
		return false
	}
	client := g.Clients[w.header.Destination]
	if client != nil {
		w.plane.Firewall.Load().Outbound(&w.header, p, client.Identity, w.now())
	}
	w.toClient(client, p, partial)
	return true
}

// concerns reports whether either of a packet's addresses is in a client's network.
func (g *Gateway) concerns(h *ippacket.Header) bool {
	return g.holds(h.Source) || g.holds(h.Destination)
}

// memberToClient takes a member's packet that concerns the gateway.
func (w *Worker) memberToClient(g *Gateway, p []byte, partial bool, segment int) {
	switch client := g.Clients[w.header.Destination]; {
	case g.holds(w.header.Source): // a member with a subnet around the network
		w.drop(counters.ForgedSource)
	case segment != 0: // one that has not heard of the network yet
		offload.Recut(p, segment, segment, func(p []byte, partial bool) { w.toClient(client, p, partial) })
	default:
		w.toClient(client, p, partial)
	}
}

func (w *Worker) toClient(client *Client, p []byte, partial bool) {
	if client == nil {
		w.drop(counters.UnknownDestination)
	} else if !client.Send(&w.header, p, partial) {
		w.drop(counters.Device)
	}
}
