package firewall

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/transport/identity"
)

// Rule lets some senders in.
type Rule struct {
	Protocol Protocol
	// Ports are destination ports of TCP and UDP. None means all.
	Ports []PortRange
	// A sender must match one of Nodes, Groups or CIDRs. With all three empty, every sender does.
	Nodes, Groups []string
	CIDRs         []netip.Prefix
	// To has the destinations. None means all.
	To []netip.Prefix
}

// Protocol is one that a rule can name. The empty one is Any.
type Protocol string

// The protocols, spelt as in a config.
const (
	Any  Protocol = "any"
	TCP  Protocol = "tcp"
	UDP  Protocol = "udp"
	ICMP Protocol = "icmp"
)

// PortRange includes both its ends.
type PortRange struct{ First, Last uint16 }

// ruleset never changes, so its address tells one version of the rules from another.
type ruleset struct{ rules []Rule }

// allow reports whether a rule lets source, behind the node from, reach a port of destination.
func (s *ruleset) allow(protocol ippacket.Protocol, source, destination netip.Addr, port uint16, from *identity.Certificate) bool {
	name := protocolName(protocol, source)
	for i := range s.rules {
		if r := &s.rules[i]; r.matches(name, source, port, from) && r.leadsTo(destination) {
			return true
		}
	}
	return false
}

func (r *Rule) matches(protocol Protocol, source netip.Addr, port uint16, from *identity.Certificate) bool {
	return (r.Protocol == "" || r.Protocol == Any || r.Protocol == protocol) && matchPort(r, protocol, port) && matchSender(r, source, from)
}

func (r *Rule) leadsTo(destination netip.Addr) bool {
	return len(r.To) == 0 || slices.ContainsFunc(r.To, func(cidr netip.Prefix) bool { return cidr.Contains(destination) })
}

// protocolName is "any" for a protocol that rules cannot name.
func protocolName(protocol ippacket.Protocol, source netip.Addr) Protocol {
	switch {
	case protocol == ippacket.TCP:
		return TCP
	case protocol == ippacket.UDP:
		return UDP
	case protocol == ippacket.ICMP && source.Is4(), protocol == ippacket.ICMPv6 && source.Is6():
		return ICMP
	}
	return Any
}

func matchPort(r *Rule, protocol Protocol, port uint16) bool {
	if len(r.Ports) == 0 {
		return true
	}
	return (protocol == TCP || protocol == UDP) &&
		slices.ContainsFunc(r.Ports, func(ports PortRange) bool { return ports.First <= port && port <= ports.Last })
}

func matchSender(r *Rule, source netip.Addr, from *identity.Certificate) bool {
	return len(r.Nodes)+len(r.Groups)+len(r.CIDRs) == 0 ||
		slices.Contains(r.Nodes, from.Name) ||
		slices.ContainsFunc(r.Groups, func(group string) bool { return slices.Contains(from.Groups, group) }) ||
		slices.ContainsFunc(r.CIDRs, func(cidr netip.Prefix) bool { return cidr.Contains(source) })
}
