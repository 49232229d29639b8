package vnet

import (
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/internal/netem"
)

// Mapping is how a NAT chooses outside ports.
type Mapping string

const (
	// Cone keeps one outside port for an inside socket, whatever it talks to.
	Cone Mapping = "cone"
	// Symmetric picks a random outside port for each destination.
	Symmetric Mapping = "symmetric"
)

const (
	defaultExpiry = 30 * time.Second
	tcpExpiry     = 2 * time.Hour
	// maxFlows is the size of a NAT's table. While it is full, new flows are dropped.
	maxFlows = 1 << 14
)

// NAT is a home router. It lets in only replies to what it has let out, and
// Outside.Roam renumbers it.
type NAT struct {
	*Host
	Inside  *Segment
	Outside *Port

	mapping Mapping
	expiry  time.Duration
	// Each flow is in both, by its inside endpoint and by its outside port.
	outbound, inbound map[flowKey]*flow
	// owners has the inside endpoint that each of a cone's ports belongs to.
	owners map[uint16]netip.AddrPort
}

type flowKey struct {
	protocol      netem.Protocol
	local, remote netip.AddrPort
}

type flow struct {
	inside, outside flowKey
	expires         time.Duration
}

// NAT puts hosts on a new LAN, behind a router that is plugged into outside.
func (n *Network) NAT(mapping Mapping, outside *Segment, hosts ...Machine) *NAT {
	name := "nat"
	if len(hosts) > 0 {
		name += "-" + hosts[0].host().Name
	}
	router := n.Host(name)
	nat := &NAT{Host: router, Outside: outside.Join(router), Inside: n.LAN(router), mapping: mapping, expiry: defaultExpiry}
	for _, m := range hosts {
		nat.Inside.Join(m)
		m.host().Gateway(nat.Inside.Port(router))
	}
	defer n.lock().Unlock()
	nat.forget()
	router.nat = nat
	return nat
}

// ExpireAfter makes the NAT forget a UDP mapping that is idle for this long.
func (nat *NAT) ExpireAfter(idle time.Duration) {
	defer nat.network.lock().Unlock()
	nat.expiry = idle
}

// Reboot makes the NAT forget every mapping.
func (nat *NAT) Reboot() {
	defer nat.network.lock().Unlock()
	nat.forget()
	nat.network.notef("%s forgets its mappings", nat.Name)
}

func (nat *NAT) forget() {
	nat.outbound, nat.inbound, nat.owners = map[flowKey]*flow{}, map[flowKey]*flow{}, map[uint16]netip.AddrPort{}
}

func (nat *NAT) translateIn(p *packet) (passes bool) {
	f := nat.live(nat.inbound[flowKey{p.protocol, p.to, p.from}])
	if f != nil {
		nat.refresh(f)
		p.to = f.inside.local
	}
	return f != nil
}

func (nat *NAT) translateOut(p *packet) (passes bool) {
	key := flowKey{p.protocol, p.from, p.to}
	f := nat.live(nat.outbound[key])
	if f == nil {
		for _, other := range nat.outbound {
			nat.live(other)
		}
		if len(nat.outbound) == maxFlows {
			return false
		}
		f = &flow{inside: key, outside: nat.assign(key)}
		nat.outbound[f.inside], nat.inbound[f.outside] = f, f
	}
	nat.refresh(f)
	p.from = f.outside.local
	return true
}

// assign picks an outside port. A cone keeps the inside one if no other socket has it.
func (nat *NAT) assign(inside flowKey) flowKey {
	const lowest = 1024
	for port := inside.local.Port(); ; port = max(port+1, lowest) {
		if nat.mapping == Symmetric {
			port = uint16(lowest + nat.network.chance.IntN(1<<16-lowest))
		} else if owner, taken := nat.owners[port]; taken && owner != inside.local {
			continue
		} else {
			nat.owners[port] = inside.local
		}
		outside := flowKey{inside.protocol, netip.AddrPortFrom(nat.Outside.addresses[0], port), inside.remote}
		if nat.inbound[outside] == nil {
			return outside
		}
	}
}

// live returns a flow, unless it has expired. Then it removes it.
func (nat *NAT) live(f *flow) *flow {
	if f == nil || nat.network.now() < f.expires {
		return f
	}
	delete(nat.outbound, f.inside)
	delete(nat.inbound, f.outside)
	return nil
}

func (nat *NAT) refresh(f *flow) {
	if f.expires = nat.network.now() + nat.expiry; f.inside.protocol == netem.TCP {
		f.expires = nat.network.now() + tcpExpiry
	}
}
