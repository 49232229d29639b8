package dataplane

import (
	"net/netip"

	"github.com/gaissmai/bart"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/internal/iprange"
)

const dnsPort = 53

// ServeExit has the node take members' packets for the internet, but for those to
// the networks in shut. Its kernel must hand name lookups that go there to the node's
// own resolver, for those pass. With nil, the node is no exit.
func (p *Plane) ServeExit(shut []netip.Prefix) {
	var table *bart.Lite
	if shut != nil {
		table = new(bart.Lite)
		for _, network := range shut {
			table.Insert(network)
		}
	}
	p.shut.Store(table)
}

// leaves reports whether this node is an exit for a member's packet.
func (w *Worker) leaves(h *ippacket.Header) bool {
	shut := w.plane.shut.Load()
	switch {
	case shut == nil || !w.sender.self.Certificate.Exit:
		return false
	case shut.Contains(h.Destination):
		return h.Destination.IsGlobalUnicast() && hasPorts(h) && h.DestinationPort == dnsPort
	}
	return w.plane.Directory.Load().Outside(h.Destination)
}

// returns reports whether a packet may be one that has come back through an exit of this
// node. An exit speaks for a private address only in a name server's answer, or in the
// error of a router on its way out.
func (w *Worker) returns(h *ippacket.Header) bool {
	directory := w.plane.Directory.Load()
	if !directory.HasExit(w.sender.member) || !directory.Outside(h.Source) {
		return false
	}
	return iprange.IsPublic(h.Source) && !directory.Self.Owns(h.Source) ||
		h.Message == ippacket.Error || hasPorts(h) && (h.SourcePort == dnsPort || h.Fragment.Offset != 0)
}

func hasPorts(h *ippacket.Header) bool {
	return h.Protocol == ippacket.UDP || h.Protocol == ippacket.TCP
}
