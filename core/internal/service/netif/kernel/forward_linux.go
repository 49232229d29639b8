package kernel

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/plait-mesh/plait/internal/iprange"
)

const (
	dnsPort = 53
	// midstreamGrace is how long a connection that began at another router is kept from
	// this one's NAT. Its server would reset it, and the other may only have stalled.
	midstreamGrace = 10 * time.Second
	// midstreamMemory outlasts the pauses between a sender's repeats.
	midstreamMemory = 5 * time.Minute
)

func translating(name string, hook *nftables.ChainHook, priority *nftables.ChainPriority) *chain {
	return &chain{Chain: nftables.Chain{Name: name, Type: nftables.ChainTypeNAT, Hooknum: hook, Priority: priority}}
}

// forwarding returns the chains of a node that passes packets between the mesh and its
// other networks. Only masquerading and an exit need connection tracking.
func (f Filter) forwarding(table *nftables.Table, device string) (sets []*nftables.Set, chains []*chain) {
	if len(f.Subnets) == 0 && f.Shut == nil && !f.Confined {
		return nil, nil
	}
	fromMesh, toMesh := named(expr.MetaKeyIIFNAME, device), named(expr.MetaKeyOIFNAME, device)
	forward := hooked("forward", nftables.ChainHookForward)
	forward.add(fromMesh, withSYN, clampMSS)
	forward.add(toMesh, withSYN, clampMSS)
	for _, subnet := range f.Lost {
		forward.add(fromMesh, destination(subnet), drop)
	}
	if !f.Masquerade && f.Shut == nil {
		return nil, []*chain{forward}
	}

	sets, hidden := beforeMasquerade(table)
	sorting, masquerade := regular("from_mesh"), regular("masquerade")
	for _, c := range []*chain{sorting, masquerade} {
		hide := jump(hidden)
		if c == masquerade {
			hide = []expr.Any{&expr.Masq{}}
		}
		c.add(redirected, accept)
		for _, subnet := range f.Subnets {
			if f.Masquerade {
				c.add(destination(subnet), hide)
			} else {
				c.add(destination(subnet), accept)
			}
		}
		if f.Shut != nil {
			c.add(hide)
		}
	}
	nat := translating("source_nat", nftables.ChainHookPostrouting, nftables.ChainPriorityNATSource)
	nat.add(fromMesh, jump(masquerade))

	forward.add(fromMesh, jump(sorting))
	forward.add(fromMesh, accept)
	forward.add(toMesh, accept)
	forward.add(inState(expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED), accept)
	for _, name := range f.opened.interfaces {
		forward.add(ofVersion(false), named(expr.MetaKeyIIFNAME, name), drop)
	}
	if f.opened.ipv6 {
		forward.add(ofVersion(true), drop)
	}
	chains = []*chain{hidden, sorting, masquerade, nat, forward}
	if f.Shut != nil {
		chains = append(chains, f.serveExit(device)...)
	}
	return sets, chains
}

// beforeMasquerade returns the chain that packets pass on their way to be masqueraded.
// It tells connections apart by the client's port alone, and a mix-up only shortens the grace.
func beforeMasquerade(table *nftables.Table) ([]*nftables.Set, *chain) {
	ports := func(name string, timeout time.Duration) *nftables.Set {
		return &nftables.Set{Table: table, Name: name, KeyType: nftables.TypeInetService, Dynamic: true, HasTimeout: true, Timeout: timeout, Size: 1 << 16}
	}
	waiting, waited := ports("midstream_waiting", midstreamGrace), ports("midstream_seen", midstreamMemory)
	sourcePort := transportField(sourcePortAt, 2)
	midstream := slices.Concat(inState(expr.CtStateBitNEW), ofProtocol(unix.IPPROTO_TCP), []expr.Any{transportField(flagsAt, 1), mask(syn), equals(0), sourcePort})
	in := func(set *nftables.Set) []expr.Any {
		return []expr.Any{&expr.Lookup{SourceRegister: register, SetName: set.Name}}
	}
	add := func(set *nftables.Set) []expr.Any {
		return []expr.Any{sourcePort, &expr.Dynset{SrcRegKey: register, SetName: set.Name, Operation: unix.NFT_DYNSET_OP_ADD}}
	}
	c := regular("to_masquerade")
	c.add(inState(expr.CtStateBitINVALID), drop) // NAT would let it out as it is
	c.add(midstream, in(waiting), drop)
	c.add(midstream, in(waited), accept)
	c.add(midstream[:len(midstream)-1], add(waiting), add(waited), drop)
	c.add(accept)
	return []*nftables.Set{waiting, waited}, c
}

// serveExit hands the node the name lookups that it would not forward, and lets
// nothing but replies go from outside to its clients.
func (f Filter) serveExit(device string) []*chain {
	resolver, names := regular("to_resolver"), regular("name_lookup")
	replies := hooked("replies", nftables.ChainHookPostrouting)
	replies.Priority = nftables.ChainPriorityRef(*nftables.ChainPriorityNATSource + 1) // so as to see containers as the machine
	replies.add(notNamed(expr.MetaKeyOIFNAME, device), accept)
	replies.add(inState(expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED), accept)
	replies.add(notForwarded, accept)
	replies.add(destination(netip.MustParsePrefix("ff02::/16")), accept) // the kernel's MLD reports look forwarded
	for _, own := range f.Addresses {
		family, address := uint32(unix.NFPROTO_IPV4), own.Addr()
		if address.Is6() {
			family = unix.NFPROTO_IPV6
		}
		for _, protocol := range []byte{unix.IPPROTO_UDP, unix.IPPROTO_TCP} {
			resolver.add(ofVersion(address.Is6()), ofProtocol(protocol), []expr.Any{
				&expr.Immediate{Register: register, Data: address.AsSlice()},
				&expr.Immediate{Register: register + 1, Data: binary.BigEndian.AppendUint16(nil, f.ResolverPort)},
				&expr.NAT{Type: expr.NATTypeDestNAT, Family: family, RegAddrMin: register, RegProtoMin: register + 1, Specified: true},
			})
		}
		names.add(destination(iprange.Host(address)), accept)
		replies.add(source(iprange.Host(address)), accept)
	}
	for _, subnet := range f.Subnets {
		names.add(destination(subnet), accept)
		replies.add(source(subnet), accept)
	}
	for _, network := range f.Shut {
		names.add(destination(network), jump(resolver))
	}
	replies.add(drop)
	redirect := translating("destination_nat", nftables.ChainHookPrerouting, nftables.ChainPriorityNATDest)
	for _, protocol := range []byte{unix.IPPROTO_UDP, unix.IPPROTO_TCP} {
		redirect.add(named(expr.MetaKeyIIFNAME, device), toPort(protocol, dnsPort), jump(names))
	}
	return []*chain{resolver, names, redirect, replies}
}

var (
	withSYN = slices.Concat(ofProtocol(unix.IPPROTO_TCP), []expr.Any{transportField(flagsAt, 1), mask(syn | rst), equals(syn)})
	// clampMSS only ever lowers it, to what the routes of both directions take.
	clampMSS = []expr.Any{
		&expr.Rt{Register: register, Key: expr.RtTCPMSS},
		&expr.Byteorder{SourceRegister: register, DestRegister: register, Op: expr.ByteorderHton, Len: 2, Size: 2},
		&expr.Exthdr{SourceRegister: register, Op: expr.ExthdrOpTcpopt, Type: 2, Offset: 2, Len: 2},
	}
	// redirected matches a connection that has had its destination changed, as for a container's port.
	redirected   = hasConnectionBits(expr.CtKeySTATUS, 1<<5)
	notForwarded = []expr.Any{&expr.Meta{Key: expr.MetaKeyIIF, Register: register}, equals(0, 0, 0, 0)}
)

func inState(bits uint32) []expr.Any { return hasConnectionBits(expr.CtKeySTATE, bits) }

func hasConnectionBits(key expr.CtKey, bits uint32) []expr.Any {
	return []expr.Any{&expr.Ct{Register: register, Key: key}, mask(binary.NativeEndian.AppendUint32(nil, bits)...), differs(0)}
}
