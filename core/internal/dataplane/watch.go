package dataplane

import (
	"net/netip"
	"sync/atomic"

	"github.com/plait-mesh/plait/core/internal/dataplane/counters"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/core/internal/member/directory"
)

// Watch tells how far a try to reach one target has got.
type Watch struct {
	// Echoed signals the target's answer to a ping. Unreachable gives the sender of an ICMP error about it.
	Echoed, Unreachable chan netip.Addr

	plane          *Plane
	target         netip.AddrPort
	sent, answered atomic.Bool
}

// Watch replaces any other watch.
func (p *Plane) Watch(target netip.AddrPort) *Watch {
	w := &Watch{Echoed: make(chan netip.Addr, 1), Unreachable: make(chan netip.Addr, 1), plane: p, target: target}
	p.watch.Store(w)
	return w
}

// Stop ends the watch.
func (w *Watch) Stop() { w.plane.watch.CompareAndSwap(w, nil) }

// Sent reports whether the device has given a packet for the target's address.
func (w *Watch) Sent() bool { return w.sent.Load() }

// Answered reports whether the device was given the target's answer to a new TCP connection.
func (w *Watch) Answered() bool { return w.answered.Load() }

func (w *Watch) outbound(h *ippacket.Header) {
	if h.Destination == w.target.Addr() {
		w.sent.Store(true)
	}
}

func (w *Watch) inbound(h *ippacket.Header, p []byte) {
	var (
		quoted ippacket.Header
		signal chan netip.Addr
	)
	switch {
	case ippacket.Quoted(p, h, &quoted) != nil && quoted.Destination == w.target.Addr() &&
		(quoted.Message == ippacket.EchoRequest || quoted.DestinationPort == w.target.Port()):
		signal = w.Unreachable
	case h.Source != w.target.Addr():
	case h.Message == ippacket.EchoReply:
		signal = w.Echoed
	case h.Protocol == ippacket.TCP && h.SourcePort == w.target.Port() && h.Flags&ippacket.SYN != 0:
		w.answered.Store(true)
	}
	select {
	case signal <- h.Source:
	default:
	}
}

// Judge returns why the first packet of a member's flow would be dropped here, if it
// would. The firewall speaks first, so that whom it keeps out learns nothing of what is behind it.
func (p *Plane) Judge(from *directory.Member, source netip.Addr, protocol firewall.Protocol, to netip.AddrPort) counters.Reason {
	w := &Worker{plane: p, sender: sender{self: p.Directory.Load().Self}}
	h := &ippacket.Header{Destination: to.Addr(), Protocol: ippacket.UDP, DestinationPort: to.Port()}
	switch wall := p.Firewall.Load(); {
	case !from.Owns(source) || !to.Addr().IsValid() || source.Is4() != to.Addr().Is4():
		return counters.ForgedSource
	case wall != nil && !firewall.Try(wall.Rules(), from.Sender(source), source, protocol, to):
		return counters.Firewall
	case !w.sender.self.Owns(to.Addr()) && !w.leaves(h):
		return counters.WrongDestination
	case p.Device == nil && w.sender.self.Has(to.Addr()):
		return counters.Device
	}
	return counters.None
}
