package kernel

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// These are the parts that rules are put together from.

const register = 1

var (
	accept = []expr.Any{&expr.Verdict{Kind: expr.VerdictAccept}}
	drop   = []expr.Any{&expr.Counter{}, &expr.Verdict{Kind: expr.VerdictDrop}}
	// onReversePath matches a packet that came by the interface which leads to its source.
	onReversePath   = []expr.Any{&expr.Fib{Register: register, FlagSADDR: true, FlagIIF: true, ResultOIF: true}, differs(0)}
	offReversePath  = []expr.Any{onReversePath[0], equals(0, 0, 0, 0)}
	destinationType = &expr.Fib{Register: register, FlagDADDR: true, ResultADDRTYPE: true}
	notInTransit    = []expr.Any{destinationType, differs(unix.RTN_UNICAST)}
)

func jump(to *chain) []expr.Any {
	return []expr.Any{&expr.Verdict{Kind: expr.VerdictJump, Chain: to.Name}}
}

func equals(data ...byte) expr.Any {
	return &expr.Cmp{Op: expr.CmpOpEq, Register: register, Data: data}
}

func differs(value uint32) expr.Any {
	return &expr.Cmp{Op: expr.CmpOpNeq, Register: register, Data: binary.NativeEndian.AppendUint32(nil, value)}
}

func padded(name string) []byte {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return padded
}

func mask(bits ...byte) expr.Any {
	return &expr.Bitwise{SourceRegister: register, DestRegister: register, Len: uint32(len(bits)), Mask: bits, Xor: make([]byte, len(bits))}
}

// named goes by an interface's name, not its index, so that a saved ruleset loads at boot.
func named(key expr.MetaKey, name string) []expr.Any {
	return []expr.Any{&expr.Meta{Key: key, Register: register}, equals(padded(name)...)}
}

func notNamed(key expr.MetaKey, name string) []expr.Any {
	return []expr.Any{&expr.Meta{Key: key, Register: register}, &expr.Cmp{Op: expr.CmpOpNeq, Register: register, Data: padded(name)}}
}

// routedInto matches a packet if the route to its source, or destination, leads into an interface.
func routedInto(name string, isSource bool) []expr.Any {
	return []expr.Any{&expr.Fib{Register: register, FlagSADDR: isSource, FlagDADDR: !isSource, ResultOIFNAME: true}, equals(padded(name)...)}
}

// Places in a TCP header, of which UDP has the first two, and TCP's flags.
const (
	sourcePortAt, destinationPortAt, flagsAt = 0, 2, 13
	syn, rst, ack                            = 0x02, 0x04, 0x10
)

func transportField(offset, size uint32) expr.Any {
	return &expr.Payload{DestRegister: register, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: size}
}

func ofProtocol(protocol byte) []expr.Any {
	return []expr.Any{&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: register}, equals(protocol)}
}

func toPort(protocol byte, port uint16) []expr.Any {
	return append(ofProtocol(protocol), transportField(destinationPortAt, 2), equals(binary.BigEndian.AppendUint16(nil, port)...))
}

func synTo(port uint16) []expr.Any {
	return append(toPort(unix.IPPROTO_TCP, port), transportField(flagsAt, 1), mask(syn|ack), equals(syn))
}

func ofVersion(ipv6 bool) []expr.Any {
	family := byte(unix.NFPROTO_IPV4)
	if ipv6 {
		family = unix.NFPROTO_IPV6
	}
	return []expr.Any{&expr.Meta{Key: expr.MetaKeyNFPROTO, Register: register}, equals(family)}
}

func source(network netip.Prefix) []expr.Any      { return inNetwork(network, true) }
func destination(network netip.Prefix) []expr.Any { return inNetwork(network, false) }

func inNetwork(network netip.Prefix, isSource bool) []expr.Any {
	match := append(ofVersion(network.Addr().Is6()), loadAddress(network, isSource))
	if !network.IsSingleIP() {
		match = append(match, mask(net.CIDRMask(network.Bits(), network.Addr().BitLen())...))
	}
	return append(match, equals(network.Masked().Addr().AsSlice()...))
}

// loadAddress reads one from a packet of the network's IP version.
func loadAddress(network netip.Prefix, isSource bool) expr.Any {
	offset, size := uint32(12), uint32(4)
	if network.Addr().Is6() {
		offset, size = 8, 16
	}
	if !isSource {
		offset += size
	}
	return &expr.Payload{DestRegister: register, Base: expr.PayloadBaseNetworkHeader, Offset: offset, Len: size}
}
