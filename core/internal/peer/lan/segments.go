package lan

import (
	"encoding/binary"
	"net"
	"net/netip"
)

// segment is a local network on which the node accepts links.
type segment struct {
	endpoint netip.AddrPort
	everyone netip.Addr
}

// segments returns one for each interface that can broadcast: by IPv4 if the node
// listens on such an address there, and else by IPv6.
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
			if err != nil || !prefix.Addr().IsGlobalUnicast() || best.everyone.Is4() {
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

func portOn(listening []netip.AddrPort, address netip.Addr) (uint16, bool) {
	for _, bound := range listening {
		if ip := bound.Addr(); ip == address || ip == netip.IPv6Unspecified() || ip.IsUnspecified() && address.Is4() {
			return bound.Port(), true
		}
	}
	return 0, false
}

func everyone(network netip.Prefix, device string) netip.Addr {
	if network.Addr().Is6() {
		return netip.IPv6LinkLocalAllNodes().WithZone(device)
	}
	ip := network.Addr().As4()
	binary.BigEndian.PutUint32(ip[:], binary.BigEndian.Uint32(ip[:])|(1<<(32-network.Bits())-1))
	return netip.AddrFrom4(ip)
}
