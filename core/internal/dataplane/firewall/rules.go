package firewall

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/transport/identity"
)

// ruleset never changes, so its address tells one version of the rules from another.
type ruleset struct{ rules []config.Rule }

// allow reports whether a rule lets source, behind the node from, reach a port.
func (s *ruleset) allow(protocol ippacket.Protocol, source netip.Addr, port uint16, from *identity.Certificate) bool {
	name := protocolName(protocol, source)
	for i := range s.rules {
		r := &s.rules[i]
		if (r.Protocol == "" || r.Protocol == config.ProtocolAny || r.Protocol == name) && matchPort(r, name, port) && matchSender(r, source, from) {
			return true
		}
	}
	return false
}

// protocolName is "any" for a protocol that rules cannot name.
func protocolName(protocol ippacket.Protocol, source netip.Addr) config.Protocol {
	switch {
	case protocol == ippacket.TCP:
		return config.ProtocolTCP
	case protocol == ippacket.UDP:
		return config.ProtocolUDP
	case protocol == ippacket.ICMP && source.Is4(), protocol == ippacket.ICMPv6 && source.Is6():
		return config.ProtocolICMP
	}
	return config.ProtocolAny
}

func matchPort(r *config.Rule, protocol config.Protocol, port uint16) bool {
	if len(r.Ports) == 0 {
		return true
	}
	return (protocol == config.ProtocolTCP || protocol == config.ProtocolUDP) &&
		slices.ContainsFunc(r.Ports, func(ports config.PortRange) bool { return ports.First <= port && port <= ports.Last })
}

func matchSender(r *config.Rule, source netip.Addr, from *identity.Certificate) bool {
	return len(r.Nodes)+len(r.Groups)+len(r.CIDRs) == 0 ||
		slices.Contains(r.Nodes, from.Name) ||
		slices.ContainsFunc(r.Groups, func(group string) bool { return slices.Contains(from.Groups, group) }) ||
		slices.ContainsFunc(r.CIDRs, func(cidr netip.Prefix) bool { return cidr.Contains(source) })
}
