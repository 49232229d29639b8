package lan

import (
	"net"
	"net/netip"

	"go4.org/netipx"
)

// segment is a local network on which the node accepts links.
type segment struct {
	endpoint netip.AddrPort
	everyone netip.Addr
}

// segments returns one for each interface that can broadcast, by the best of its
// addresses on which the node listens.
func segments(listening []netip.AddrPort) (found []segment) {
	devices, _ := net.Interfaces() // with an error there are none
	for _, device := range devices {
		if device.Flags&net.FlagUp == 0 || device.Flags&net.FlagBroadcast == 0 {
			continue
		}
		var best segment
		addresses, _ := device.Addrs()
		for _, address := range addresses {
			prefix, err := netip.ParsePrefix(address.String())
			if err != nil || merit(prefix.Addr()) <= merit(best.endpoint.Addr()) {
				continue
			}
			if port, listens := portOn(listening, prefix.Addr()); listens {
				best = segment{netip.AddrPortFrom(prefix.Addr(), port), everyone(prefix, device.Name)}
			}
		}
		if best.everyone.IsValid() {
			found = append(found, best)
		}
	}
	return found
}

// merit is zero for an address that no beacon may name.
func merit(address netip.Addr) int {
	switch {
	case address.IsGlobalUnicast() && address.Is4():
		return 4
	case address.IsGlobalUnicast():
		return 3
	case address.IsLinkLocalUnicast() && address.Is6():
		return 2
	case address.IsLinkLocalUnicast():
		return 1
	}
	return 0
}

// scoped gives a link-local endpoint the zone that its beacon came from, without
// which it cannot be dialled. A zone of the sender's own means nothing here.
func scoped(endpoint netip.AddrPort, from netip.Addr) netip.AddrPort {
	address := endpoint.Addr().WithZone("")
	if address.IsLinkLocalUnicast() {
		address = address.WithZone(from.Zone())
	}
	return netip.AddrPortFrom(address, endpoint.Port())
}

func portOn(listening []netip.AddrPort, address netip.Addr) (uint16, bool) {
	for _, bound := range listening {
		if ip := bound.Addr().WithZone(""); ip == address || ip == netip.IPv6Unspecified() || ip.IsUnspecified() && address.Is4() {
			return bound.Port(), true
		}
	}
	return 0, false
}

func everyone(network netip.Prefix, device string) netip.Addr {
	if network.Addr().Is6() {
		return netip.IPv6LinkLocalAllNodes().WithZone(device)
	}
	return netipx.PrefixLastIP(network)
}
