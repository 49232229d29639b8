package firewall

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/transport/identity"
)

// Selects reports whether a rule describes a packet on its way out to a member. It is
// then about the destination, and about the ports at either end.
func (r *Rule) Selects(h *ippacket.Header, to *identity.Certificate) bool {
	protocol := protocolName(h.Protocol, h.Destination)
	return r.matches(protocol, h.Destination, h.DestinationPort, to) || len(r.Ports) > 0 && r.matches(protocol, h.Destination, h.SourcePort, to)
}

// MaySelect reports whether a rule could describe some packet for a member.
func (r *Rule) MaySelect(to *identity.Certificate) bool {
	return matchSender(r, netip.Addr{}, to) || slices.ContainsFunc(r.CIDRs, func(cidr netip.Prefix) bool {
		return slices.ContainsFunc(to.Subnets, cidr.Overlaps) || slices.ContainsFunc(to.Addresses, func(own netip.Prefix) bool { return cidr.Contains(own.Addr()) })
	})
}
