package vnet

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/internal/netem"
)

const (
	igmp netem.Protocol = 2

	igmpReport = 0x16
	igmpLeave  = 0x17
)

// Join has the host listen to a multicast group on its device, this one or a later.
func (h *Host) Join(group netip.Addr) {
	defer h.network.lock().Unlock()
	h.groups = append(h.groups, group)
	h.report(igmpReport, group)
}

// Leave undoes [Host.Join].
func (h *Host) Leave(group netip.Addr) {
	defer h.network.lock().Unlock()
	h.groups = slices.DeleteFunc(h.groups, func(joined netip.Addr) bool { return joined == group })
	h.report(igmpLeave, group)
}

func (h *Host) report(kind uint16, group netip.Addr) {
	if d := h.device; d != nil {
		d.inbox.add(&packet{protocol: igmp, from: netip.AddrPortFrom(d.address.Addr(), 0), to: netip.AddrPortFrom(group, 0), ttl: 1, sequence: kind})
	}
}

// encodeReport appends a message of IGMP's version 2 to its IP header.
func (p *packet) encodeReport(b []byte) []byte {
	b = append(append(b, byte(p.sequence), 0, 0, 0), p.to.Addr().AsSlice()...)
	be.PutUint16(b[ipHeader+2:], ^sum(b[ipHeader:], 0))
	return b
}

// Joined lists the host's groups, as a kernel does.
func (d *packetDevice) Joined() []netip.Addr {
	defer d.network().lock().Unlock()
	return slices.Clone(d.process.host.groups)
}
