package kernel

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

const (
	// maxWatched bounds the rules that a dial passes.
	maxWatched = 256
	maxDialers = 256
	// dialerTimeout outlasts the longest pause between a node's dials.
	dialerTimeout = time.Minute
)

type chain struct {
	nftables.Chain
	rules [][]expr.Any
}

func (c *chain) add(parts ...[]expr.Any) { c.rules = append(c.rules, slices.Concat(parts...)) }

func regular(name string) *chain { return &chain{Chain: nftables.Chain{Name: name}} }

// hooked chains run before NAT, so they see addresses as they were sent, and they
// need no connection tracking. What they accept, other tables still judge.
func hooked(name string, hook *nftables.ChainHook) *chain {
	return &chain{Chain: nftables.Chain{Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: nftables.ChainPriorityRaw}}
}

// ruleset returns the table's content. A chain comes before those that jump to it.
func (f Filter) ruleset(table *nftables.Table, device string) (sets []*nftables.Set, chains []*chain) {
	to, from, dial := regular("to_overlay"), regular("from_overlay"), regular("dial")
	for _, twin := range f.Twins {
		to.add(named(expr.MetaKeyIIFNAME, twin), accept)
		from.add(named(expr.MetaKeyOIFNAME, twin), accept)
	}
	for _, network := range f.Admit {
		to.add(source(network), onReversePath, accept)
		from.add(destination(network), accept)
	}
	to.add(drop)
	from.add(drop)

	in, out := hooked("prerouting", nftables.ChainHookPrerouting), hooked("output", nftables.ChainHookOutput)
	in.add(named(expr.MetaKeyIIFNAME, device), accept)
	in.add(named(expr.MetaKeyIIFNAME, "lo"), accept)
	out.add(named(expr.MetaKeyOIFNAME, device), accept)
	out.add(named(expr.MetaKeyOIFNAME, "lo"), accept)
	for _, own := range f.Addresses {
		host := netip.PrefixFrom(own.Addr(), own.Addr().BitLen())
		in.add(source(host), drop)
		in.add(destination(host), jump(to))
		out.add(source(host), jump(from))
	}

	if len(f.Watched) > 0 {
		dialers := func(name string, key nftables.SetDatatype) *nftables.Set {
			return &nftables.Set{Table: table, Name: name, KeyType: key, Dynamic: true, HasTimeout: true, Timeout: dialerTimeout, Size: maxDialers}
		}
		sets = []*nftables.Set{dialers("dialers4", nftables.TypeIPAddr), dialers("dialers6", nftables.TypeIP6Addr)}
		for _, port := range f.Ports {
			in.add(synTo(port), jump(dial))
		}
		for _, network := range f.Watched[:min(len(f.Watched), maxWatched)] {
			set := sets[0]
			if network.Addr().Is6() {
				set = sets[1]
			}
			dial.add(source(network), []expr.Any{
				loadAddress(network, true), &expr.Dynset{SrcRegKey: register, SetName: set.Name, Operation: unix.NFT_DYNSET_OP_UPDATE},
			})
		}
	}

	// Nor may an outsider send into the mesh in the name of a host behind this node.
	for _, network := range f.Admit {
		in.add(source(network), offReversePath, routedInto(device, false), drop)
	}

	// A packet in a member's name is forged, whichever of the machine's addresses it is for.
	for _, network := range f.Shared {
		in.add(destination(network), accept)
	}
	for _, own := range f.Addresses {
		in.add(source(own.Masked()), notInTransit, routedInto(device, true), drop)
	}
	return sets, []*chain{to, from, dial, in, out}
}

const register = 1

var (
	accept = []expr.Any{&expr.Verdict{Kind: expr.VerdictAccept}}
	drop   = []expr.Any{&expr.Counter{}, &expr.Verdict{Kind: expr.VerdictDrop}}
	// onReversePath matches a packet that came by the interface which leads to its source.
	onReversePath  = []expr.Any{&expr.Fib{Register: register, FlagSADDR: true, FlagIIF: true, ResultOIF: true}, differs(0)}
	offReversePath = []expr.Any{onReversePath[0], equals(0, 0, 0, 0)}
	notInTransit   = []expr.Any{&expr.Fib{Register: register, FlagDADDR: true, ResultADDRTYPE: true}, differs(unix.RTN_UNICAST)}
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

func equalsName(name string) expr.Any {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return equals(padded...)
}

func mask(bits ...byte) expr.Any {
	return &expr.Bitwise{SourceRegister: register, DestRegister: register, Len: uint32(len(bits)), Mask: bits, Xor: make([]byte, len(bits))}
}

// named goes by an interface's name, not its index, so that a saved ruleset loads at boot.
func named(key expr.MetaKey, name string) []expr.Any {
	return []expr.Any{&expr.Meta{Key: key, Register: register}, equalsName(name)}
}

// routedInto matches a packet if the route to its source, or destination, leads into an interface.
func routedInto(name string, isSource bool) []expr.Any {
	return []expr.Any{&expr.Fib{Register: register, FlagSADDR: isSource, FlagDADDR: !isSource, ResultOIFNAME: true}, equalsName(name)}
}

func synTo(port uint16) []expr.Any {
	const portAt, flagsAt, syn, ack = 2, 13, 0x02, 0x10
	return []expr.Any{
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: register}, equals(unix.IPPROTO_TCP),
		&expr.Payload{DestRegister: register, Base: expr.PayloadBaseTransportHeader, Offset: portAt, Len: 2}, equals(binary.BigEndian.AppendUint16(nil, port)...),
		&expr.Payload{DestRegister: register, Base: expr.PayloadBaseTransportHeader, Offset: flagsAt, Len: 1}, mask(syn | ack), equals(syn),
	}
}

func source(network netip.Prefix) []expr.Any      { return inNetwork(network, true) }
func destination(network netip.Prefix) []expr.Any { return inNetwork(network, false) }

func inNetwork(network netip.Prefix, isSource bool) []expr.Any {
	family := byte(unix.NFPROTO_IPV4)
	if network.Addr().Is6() {
		family = unix.NFPROTO_IPV6
	}
	match := []expr.Any{&expr.Meta{Key: expr.MetaKeyNFPROTO, Register: register}, equals(family), loadAddress(network, isSource)}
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
