package kernel

import (
	"encoding/binary"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
)

// confinement returns the chains of a node that uses an exit. Its rules and routes send
// traffic the right way. These hold for a program that picks an interface for itself, and
// when those rules have been flushed.
func (f Filter) confinement(device string) []*chain {
	if !f.Confined {
		return nil
	}
	mark, none := binary.NativeEndian.AppendUint32(nil, underlay.Mark), make([]byte, 4)
	setMark := func(value []byte) []expr.Any {
		return []expr.Any{&expr.Immediate{Register: register, Data: value}, &expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: register}}
	}
	hasMark := func(value ...byte) []expr.Any {
		return []expr.Any{&expr.Meta{Key: expr.MetaKeyMARK, Register: register}, equals(value...)}
	}

	out := hooked("confine", nftables.ChainHookPostrouting)
	out.add(named(expr.MetaKeyOIFNAME, device), accept)
	out.add(named(expr.MetaKeyOIFNAME, "lo"), accept)
	out.add(hasMark(mark...), accept)
	out.add(named(expr.MetaKeyIIFNAME, device), accept)
	const dnsOverTLSPort, llmnrPort = 853, 5355
	for _, port := range []uint16{dnsPort, dnsOverTLSPort, llmnrPort} {
		out.add(toPort(unix.IPPROTO_UDP, port), drop)
		out.add(toPort(unix.IPPROTO_TCP, port), drop)
	}
	for _, network := range f.Reachable {
		out.add(destination(network), accept)
	}
	// DHCP, of both versions.
	for _, ports := range [][2]uint16{{dhcpClientPort, dhcpServerPort}, {546, 547}} {
		out.add(toPort(unix.IPPROTO_UDP, ports[1]), []expr.Any{transportField(sourcePortAt, 2), equals(binary.BigEndian.AppendUint16(nil, ports[0])...)}, accept)
	}
	// Multicast listener reports, router solicitations and neighbour discovery.
	for _, kind := range []byte{131, 143, 133, 135, 136} {
		out.add(ofProtocol(unix.IPPROTO_ICMPV6), []expr.Any{transportField(0, 1), equals(kind)}, accept)
	}
	out.add(drop)

	// Without the mark, rp_filter would expect the answers to marked packets from the tunnel.
	in := hooked("reverse_path", nftables.ChainHookPrerouting)
	in.add(named(expr.MetaKeyIIFNAME, device), accept)
	in.add(named(expr.MetaKeyIIFNAME, "lo"), accept)
	// Not by notInTransit, which IPv6 makes true of all that is unreachable for want of an exit.
	for _, kind := range []uint32{unix.RTN_LOCAL, unix.RTN_BROADCAST, unix.RTN_MULTICAST} {
		in.add(hasMark(none...), []expr.Any{destinationType, equals(binary.NativeEndian.AppendUint32(nil, kind)...)}, setMark(mark), accept)
	}
	// NAT may yet send on what came for the machine, and that is no packet of the node's.
	through := hooked("unmark", nftables.ChainHookForward)
	through.add(hasMark(mark...), setMark(none))
	return []*chain{out, in, through}
}
