package config

import "github.com/plait-mesh/plait/transport/identity"

// decodeFirewall adds up the blocks. It leaves out a rule with any fault, which
// could otherwise allow more than its writer meant.
func (l *loader) decodeFirewall() {
	for _, firewall := range l.root.blocks("firewall", maxBlocks) {
		if l.config.Firewall == nil {
			l.config.Firewall = &Firewall{}
		}
		for _, b := range firewall.blocks("allow", maxBlocks) {
			if len(l.config.Firewall.Allow) == maxBlocks {
				l.addf(b.at, "there are more than %d allow blocks, which is the limit", maxBlocks)
			} else if r, sound := decodeRule(b); sound {
				l.config.Firewall.Allow = append(l.config.Firewall.Allow, r)
			}
		}
	}
}

func decodeRule(b *body) (r Rule, sound bool) {
	r, before := Rule{Protocol: ProtocolAny}, b.count()
	set(b, "protocol", &r.Protocol, oneOf(ProtocolAny, ProtocolTCP, ProtocolUDP, ProtocolICMP))
	setFilter(b, "ports", &r.Ports, parsePorts)
	setFilter(b, "nodes", &r.Nodes, identity.ParseName)
	setFilter(b, "groups", &r.Groups, identity.ParseGroup)
	setFilter(b, "cidrs", &r.CIDRs, parseCIDR)
	setFilter(b, "to_nodes", &r.ToNodes, identity.ParseName)
	setFilter(b, "to_groups", &r.ToGroups, identity.ParseGroup)
	setFilter(b, "to_cidrs", &r.ToCIDRs, parseCIDR)
	if set(b, "to_internet", &r.ToInternet, value.asBool) && !r.ToInternet {
		b.addf(b.where("to_internet"), "to_internet: false would close nothing; leave it out, and name the destinations that are allowed")
	}
	if r.Protocol == ProtocolICMP && len(r.Ports) > 0 {
		b.addf(b.where("ports"), "ports: ICMP has none; remove them, or change the protocol")
	}
	return r, b.count() == before && !b.partial && !b.hasUnknown()
}
