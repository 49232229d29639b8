package dataplane

import (
	"net/netip"

	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/dataplane/keys"
	"github.com/plait-mesh/plait/core/internal/dataplane/lane"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
)

const maxHops = routing.MaxHops

// target is where the frames that a worker seals go.
type target struct {
	// address and member are set while packets for that address need no lookup.
	address netip.Addr
	member  *directory.Member

	to   routing.NodeID
	keys *keys.Keys
	// via is the route, unless a bypass is to be taken.
	via, route NextHop
	// room is that of via, once a packet has needed it.
	room Survey

	// These are for a packet that may take several paths.
	class         *Class
	session       *Session
	fanned, marks bool
}

// FromDevice sends a packet to the member that owns its destination.
func (w *Worker) FromDevice(p []byte, partial bool) {
	w.cutter.Flush(w.sealPacket)
	if len(p) > frame.MaxSize-frame.Overhead || !ippacket.Parse(p, &w.header) {
		w.drop(counters.Malformed)
		return
	}
	switch member := w.unicastOwner(); {
	case member == nil:
		w.toNoOneMember(p, partial)
	case w.aim(p, member):
		w.sealToFit(p, partial)
	default:
		w.Send(w.plane.SessionWith(member), packetType(partial), p)
	}
}

func packetType(partial bool) frame.Type {
	if partial {
		return frame.PartialPacket
	}
	return frame.Packet
}

// unicastOwner returns the one member that the packet in w.header goes to, if there is one.
func (w *Worker) unicastOwner() *directory.Member {
	address := w.header.Destination
	if w.target.address == address {
		return w.target.member
	}
	if watch := w.plane.watch.Load(); watch != nil {
		watch.outbound(&w.header)
	}
	if gateway := w.plane.Gateway.Load(); address.IsMulticast() || gateway != nil && gateway.holds(address) {
		return nil
	}
	members := w.plane.Directory.Load()
	if member := members.Owner(address); member != nil {
		return member
	}
	return members.Exit(address)
}

func (w *Worker) toNoOneMember(p []byte, partial bool) {
	if w.header.Destination.IsMulticast() {
		w.toGroup(packetType(partial), p)
	} else if gateway := w.plane.Gateway.Load(); gateway == nil || !w.localToClient(gateway, p, partial) {
		w.drop(counters.UnknownDestination)
	}
}

// aim shows the packet in w.header to the firewall, and sets the target for it. It
// reports false if the packet may have to wait.
func (w *Worker) aim(p []byte, member *directory.Member) bool {
	if wall := w.plane.Firewall.Load(); wall != nil {
		wall.Outbound(&w.header, p, member.Certificate, w.now())
	}
	if w.class = w.plane.classOf(&w.header, member); w.target.address == w.header.Destination && w.class == w.target.class {
		return true
	}
	w.cutter.Flush(w.sealPacket) // the classes may have changed under its flow
	s := w.plane.SessionWith(member)
	if w.plane.raise(&s.Sent); s.Holding() || !w.resolve(s) {
		w.target = target{}
		return false
	}
	w.target.address, w.target.member = w.header.Destination, member
	return true
}

// Send seals a payload for a session, or else holds or drops it.
func (w *Worker) Send(s *Session, kind frame.Type, payload []byte) {
	if (s.Holding() || !w.resolve(s)) && w.hold(s, kind, payload) {
		w.target = target{}
		return
	}
	w.seal(kind, payload, maxHops)
}

// SendBy seals a payload for one next hop, and returns the frame's counter. It
// returns zero if there is no such hop, or no keys.
func (w *Worker) SendBy(s *Session, via NextHop, kind frame.Type, payload []byte, hops uint8) uint32 {
	w.target = target{to: s.Keyring.Remote().ID, keys: s.Keyring.Sealing(), via: via}
	if via.Lane == nil || w.target.keys == nil {
		return 0
	}
	return w.seal(kind, payload, hops)
}

// SendHandshake sends a message that needs no keys, by every table that has a
// route and by any bypass, since none is known to work yet. It reports whether one
// of them can be trusted to carry it.
func (w *Worker) SendHandshake(s *Session, kind frame.Type, message []byte) (sent bool) {
	to := s.Keyring.Remote().ID
	message = s.Keyring.AppendMAC(message)
	send := func(via NextHop) {
		f := frame.Frame(w.batch.Reserve(frame.HeaderSize + len(message)))
		f.SetSession(kind, 0, 0)
		copy(f.Payload(), message)
		w.launch(f, to, via, maxHops)
	}
	for _, t := range w.plane.Tables() {
		if via := w.plane.NextHopIn(t, to); via.Lane != nil {
			send(via)
			sent = sent || via.Live()
		}
	}
	if bypass := w.plane.Bypass(s, to, NextHop{}); bypass != nil {
		send(NextHop{Lane: bypass})
		sent = true
	}
	return sent
}

// resolve finds a session's keys and next hop, and reports whether it has both.
func (w *Worker) resolve(s *Session) bool {
	to, current := s.Keyring.Remote().ID, s.Table.Load()
	via := w.plane.Route(current, to)
	if !via.Live() {
		w.plane.raise(&s.Lost)
	} else if via.Table != current {
		s.Table.CompareAndSwap(current, via.Table)
	}
	w.target = target{to: to, keys: s.Keyring.Sealing(), via: via, route: via, class: w.class, session: s}
	if own := w.classRoute(s, to); own.Lane != nil {
		w.target.via, w.target.route = own, own
	} else if bypass := w.plane.Bypass(s, to, via); bypass != nil {
		w.target.via = NextHop{Lane: bypass}
	}
	return w.target.via.Lane != nil && w.target.keys != nil
}

// classRoute returns the route of the strategy that the packet's class names, or asks for one.
func (w *Worker) classRoute(s *Session, to routing.NodeID) NextHop {
	if w.class == nil || w.class.Strategy == "" {
		return NextHop{}
	}
	table, route := w.plane.RouteFor(w.class, to)
	if table != nil && route.Lane == nil && s.Wanted.Load() == nil {
		s.Wanted.Store(table)
	}
	return route
}

func (w *Worker) sealPacket(p []byte, partial bool) { w.seal(packetType(partial), p, maxHops) }

func (w *Worker) seal(kind frame.Type, payload []byte, hops uint8) (counter uint32) {
	f := frame.Frame(w.batch.Reserve(len(payload) + frame.Overhead))
	w.target.keys.Seal(f, kind, payload, &w.nonce)
	if counter = f.Counter(); kind <= frame.PartialPacket {
		if count(&w.sent, len(payload)); w.target.class != nil || w.target.via.Lane.Doubt.Load() {
			w.launchSeveral(f)
			return counter
		}
	}
	w.launch(f, w.target.to, w.target.via, hops)
	return counter
}

func (w *Worker) launch(f frame.Frame, to routing.NodeID, via NextHop, hops uint8) {
	w.address(f, to, via, hops)
	w.sendFrame(via.Lane, f)
}

func (w *Worker) sendFrame(on *lane.Lane, f frame.Frame) {
	if !on.Send(&w.batch, f, &w.nonce) {
		w.drop(counters.SendFailed)
	}
}

func (w *Worker) address(f frame.Frame, to routing.NodeID, via NextHop, hops uint8) {
	if via.Table == nil {
		f.SetEnds(0, w.plane.Identity.ID, to)
		f.SetHop(0, 1)
	} else {
		f.SetEnds(via.Table.ID, w.plane.Identity.ID, to)
		f.SetHop(via.Entry.Label, hops)
		via.Entry.Touch()
	}
}
