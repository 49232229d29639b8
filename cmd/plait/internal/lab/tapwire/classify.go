//go:build linux

package tapwire

import (
	"encoding/binary"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/internal/netem"
)

// classify returns a frame's IP protocol, and whether conditions apply to it. ARP
// and neighbour discovery pass at once, so that a cut stays one-way and ends the
// moment it is healed, and a first packet is delayed no more than any other.
func classify(frame []byte) (protocol netem.Protocol, shaped bool) {
	if len(frame) < netem.EthernetHeader+ipv4.HeaderLen {
		return 0, false
	}
	etherType, packet := binary.BigEndian.Uint16(frame[netem.EthernetHeader-2:]), frame[netem.EthernetHeader:]
	if etherType == unix.ETH_P_IP {
		return netem.Protocol(packet[9]), true
	}
	if etherType != unix.ETH_P_IPV6 || len(packet) <= ipv6.HeaderLen {
		return 0, etherType == unix.ETH_P_IPV6
	}
	switch next, following := packet[6], packet[ipv6.HeaderLen]; next {
	case unix.IPPROTO_FRAGMENT:
		return netem.Protocol(following), true
	case unix.IPPROTO_ICMPV6:
		kind := ipv6.ICMPType(following)
		return netem.ICMP, kind != ipv6.ICMPTypeNeighborSolicitation && kind != ipv6.ICMPTypeNeighborAdvertisement
	default:
		return netem.Protocol(next), true
	}
}
