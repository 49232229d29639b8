package firewall

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/ippacket"
	"github.com/plait-mesh/plait/transport/identity"
)

// toAnyone widens a key to every address and port at the member. Answers to a group come
// from no address that was asked, and as SSDP's do, from any port.
func (k key) toAnyone() *key {
	k.remote, k.remotePort = [2]uint64{^uint64(0), ^uint64(0)}, 0 // which is no packet's source
	return &k
}

// OutboundToGroup notes a packet for a group that goes to a member, so that its unicast
// answers can come in. They do not prolong that right, so it ends a [briefTimeout] later.
func (f *Firewall) OutboundToGroup(h *ippacket.Header, p []byte, to *identity.Certificate, now time.Duration) {
	if f == nil || h.Fragment.Offset != 0 {
		return
	}
	var k key
	k.set(h, p, to.ID, outward)
	if fl := f.table.find(k.toAnyone(), now); fl != nil {
		fl.note(h, outward, now)
	} else {
		f.table.open(k.toAnyone(), h, outward, ours, now)
	}
}

// answersGroup reports whether a packet is for a port that has lately sent to a group at its sender.
func (f *Firewall) answersGroup(k *key, now time.Duration) bool {
	return f.table.find(k.toAnyone(), now) != nil
}

// InboundFromGroup is [Firewall.Inbound] for a packet to a group. An answer would come from
// own, and must not be taken for a flow that this node began.
func (f *Firewall) InboundFromGroup(h *ippacket.Header, p []byte, from *identity.Certificate, own netip.Addr, now time.Duration) bool {
	if !f.Inbound(h, p, from, now) {
		return false
	}
	if f == nil || h.Protocol != ippacket.UDP || h.Fragment.Offset != 0 {
		return true
	}
	var k key
	k.set(h, p, from.ID, inward)
	if address, order := own.As16(), binary.LittleEndian; k.ipv6 {
		k.local = [2]uint64{order.Uint64(address[:]), order.Uint64(address[8:])}
	} else {
		k.local[0] = uint64(order.Uint32(address[12:]))
	}
	if fl := f.table.find(&k, now); fl == nil {
		f.table.open(&k, h, inward, theirs, now)
	} else if !fl.ours() {
		fl.note(h, inward, now)
	}
	return true
}
