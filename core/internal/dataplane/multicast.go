package dataplane

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/frame"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/iprange"
)

// Multicast is what the forwarding path knows of groups. It does not change once published.
//
// The source seals a copy of a packet for each listener, which then travels as any other
// does. So no relay or strategy knows of groups, and a session's replay window keeps a
// listener from getting a packet twice.
type Multicast struct {
	// Groups are the ranges that this node sends to and takes.
	Groups []netip.Prefix
	// Listeners has the other members that listen to each group in those.
	Listeners map[netip.Addr][]routing.NodeID
	// Rate is in packets a second: those that the node sends, and those from each member.
	Rate int
	// Reported is called when the host tells of a join or a leave. It does not block.
	Reported func()
}

// Lists reports whether a group is one to carry.
func (m *Multicast) Lists(group netip.Addr) bool {
	return !group.IsInterfaceLocalMulticast() && iprange.Covers(m.Groups, group)
}

// carried leaves out IGMP, MLD, router advertisements and the like, by which one member
// could change another's network stack.
func carried(h *ippacket.Header) bool {
	return h.Protocol == ippacket.UDP || h.Message == ippacket.EchoRequest && !h.Fragmented()
}

// A receiver allows a longer burst than a sender, since the network bunches packets up.
const sendBurstSeconds, receiveBurstSeconds = 1, 3

// groupQuota is a token bucket that takes no room until it is used.
type groupQuota struct{ limiter atomic.Pointer[rate.Limiter] }

func (q *groupQuota) allow(perSecond, burstSeconds int) bool {
	limiter := q.limiter.Load()
	if limiter == nil || limiter.Limit() != rate.Limit(perSecond) {
		q.limiter.CompareAndSwap(limiter, rate.NewLimiter(rate.Limit(perSecond), perSecond*burstSeconds))
		limiter = q.limiter.Load()
	}
	return limiter.Allow()
}

// toGroup sends a packet from the device to each member in reach that listens.
func (w *Worker) toGroup(kind frame.Type, p []byte) {
	m, members, h := w.plane.Multicast.Load(), w.plane.Directory.Load(), &w.header
	if m == nil || !carried(h) {
		if m != nil && (h.Protocol == ippacket.IGMP || h.Message == ippacket.OtherMessage) {
			m.Reported()
		}
		w.drop(counters.Multicast)
		return
	}
	listeners := m.Listeners[h.Destination]
	if !slices.ContainsFunc(listeners, members.InTouch) {
		w.drop(counters.Multicast)
		return
	}
	if p = w.fromOwnAddress(members.Self, p, kind == frame.PartialPacket); p == nil {
		w.drop(counters.ForgedSource)
		return
	}
	if !w.plane.groupQuota.allow(m.Rate, sendBurstSeconds) {
		w.drop(counters.MulticastLimit)
		return
	}
	for _, id := range listeners {
		member := members.ByID(id)
		if member == nil || !members.InTouch(id) {
			continue
		}
		w.plane.Firewall.Load().OutboundToGroup(h, p, member.Certificate, w.now())
		s := w.plane.SessionWith(member)
		w.plane.raise(&s.Sent)
		w.class = w.plane.classOf(h, member)
		w.Send(s, kind, p)
	}
}

// fromOwnAddress returns the packet with a source that members accept, or nil. The kernel
// prefers a link-local one where the interface has that, as one that the operator made does.
// No certificate vouches for it, and nobody could reply to it.
func (w *Worker) fromOwnAddress(self *directory.Member, p []byte, partial bool) []byte {
	h := &w.header
	if self.Owns(h.Source) {
		return p
	}
	own := self.AddressLike(h.Source)
	if !h.Source.Is6() || !h.Source.IsLinkLocalUnicast() || !own.IsValid() {
		return nil
	}
	w.rewritten = append(w.rewritten[:0], p...)
	ippacket.SetSource6(w.rewritten, h, own, partial)
	return w.rewritten
}

// fromGroup delivers a packet for a group from w.sender, if it may.
func (w *Worker) fromGroup(p []byte, partial bool) {
	m, gateway, h, from := w.plane.Multicast.Load(), w.plane.Gateway.Load(), &w.header, w.sender
	switch {
	case !from.member.Owns(h.Source) || gateway != nil && gateway.holds(h.Source):
		w.drop(counters.ForgedSource)
	case m == nil || !m.Lists(h.Destination) || !carried(h) || h.SourceRouted:
		w.drop(counters.WrongDestination)
	case !from.session.groupQuota.allow(m.Rate, receiveBurstSeconds):
		w.drop(counters.MulticastLimit)
	case !w.plane.Firewall.Load().InboundFromGroup(h, p, from.member.Sender(h.Source), from.self.AddressLike(h.Source), w.now()):
		w.deny(from.member)
	default:
		w.write(p, partial, 0)
	}
}
