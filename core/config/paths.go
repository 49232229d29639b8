package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/transport/identity"
)

const (
	maxUplinks = 8
	maxTraffic = 64
)

func (l *loader) decodeUplinks() {
	for _, b := range l.root.named("uplink", maxUplinks, blockName) {
		uplink := Uplink{Name: b.label}
		set(b, "gateway", &uplink.Gateway, textual(gatewayAddress))
		decodeTerms(b, &uplink.Cost, &uplink.Backup, &uplink.Bandwidth, &uplink.Tags)
		named := set(b, "interface", &uplink.Interface, textual(interfaceName))
		b.require("interface", `"eth0"`)
		switch i := slices.IndexFunc(l.config.Uplinks, func(other Uplink) bool { return other.Interface == uplink.Interface }); {
		case !named || uplink.Name == "":
		case i >= 0:
			l.addf(b.where("interface"), "interface: %s is uplink %q already", uplink.Interface, l.config.Uplinks[i].Name)
		case uplink.Interface == l.config.Interface.Name:
			l.addf(b.where("interface"), "interface: %s is the mesh's own device; name one that leads out of the machine", uplink.Interface)
		default:
			l.config.Uplinks = append(l.config.Uplinks, uplink)
		}
	}
}

// decodeTraffic follows the strategies, which it names.
func (l *loader) decodeTraffic() {
	for _, b := range l.root.named("traffic", maxTraffic, blockName) {
		t := Traffic{Name: b.label, Protocol: ProtocolAny, Paths: PathsBest}
		set(b, "protocol", &t.Protocol, oneOf(ProtocolAny, ProtocolTCP, ProtocolUDP, ProtocolICMP))
		setFilter(b, "ports", &t.Ports, parsePorts)
		setFilter(b, "to_nodes", &t.ToNodes, identity.ParseName)
		setFilter(b, "to_groups", &t.ToGroups, identity.ParseGroup)
		setFilter(b, "to_cidrs", &t.ToCIDRs, parseCIDR)
		set(b, "paths", &t.Paths, oneOf(PathsBest, PathsSpread, PathsDuplicate))
		set(b, "strategy", &t.Strategy, textual(strategyName))
		if t.Protocol == ProtocolICMP && len(t.Ports) > 0 {
			l.addf(b.where("ports"), "ports: ICMP has none; remove them, or change the protocol")
		}
		if t.Strategy != "" && !slices.ContainsFunc(l.config.Strategies, func(s Strategy) bool { return s.Name == t.Strategy }) {
			l.addf(b.where("strategy"), "strategy: this node does not run %[1]q; add a block strategy %[1]q {} after the one that other traffic is to take", t.Strategy)
		}
		if t.Name != "" {
			l.config.Traffic = append(l.config.Traffic, t)
		}
	}
}

func blockName(text string) (string, error) {
	if name := strings.ToLower(text); tagPattern.MatchString(name) {
		return name, nil
	}
	return "", fmt.Errorf("%q is not a name; use 1 to 32 letters, digits, - or _", text)
}

func gatewayAddress(text string) (netip.Addr, error) {
	address, err := netip.ParseAddr(text)
	if err != nil || address.IsUnspecified() || address.IsMulticast() || address.IsLoopback() {
		return netip.Addr{}, fmt.Errorf(`a router's IP address, such as "192.0.2.1", belongs here, not %q`, text)
	}
	return address.Unmap().WithZone(""), nil
}
