package vnet

import (
	"net/netip"
	"slices"
	"syscall"

	"github.com/plait-mesh/plait/internal/netem"
)

// The range of ports that a host chooses from.
const firstFreePort, lastFreePort = 32768, 60999

// Machine is a [Host], or anything that embeds one.
type Machine interface{ host() *Host }

// Host is an IP stack. Every host forwards, as far as its routes let it.
type Host struct {
	// Name is for messages.
	Name string

	network   *Network
	off       bool
	ports     []*Port
	aliases   []netip.Addr // of no interface
	routes    []route
	meshed    []netip.Prefix
	groups    []netip.Addr // joined on the device
	nat       *NAT
	device    *packetDevice
	processes []*Process
	sockets   []*socket
	listeners []*listener
	conns     map[connKey]*conn
	echoes    map[uint16]*Echo
	lastPort  uint16
}

// Host adds a host with no ports.
func (n *Network) Host(name string) *Host {
	defer n.lock().Unlock()
	h := &Host{Name: name, network: n, conns: map[connKey]*conn{}, echoes: map[uint16]*Echo{}, lastPort: firstFreePort}
	n.hosts = append(n.hosts, h)
	return h
}

func (h *Host) host() *Host { return h }

// Ports lists the host's ports, in the order that they were made.
func (h *Host) Ports() []*Port {
	defer h.network.lock().Unlock()
	return slices.Clone(h.ports)
}

// Connections counts the host's TCP connections, in any state.
func (h *Host) Connections() int {
	defer h.network.lock().Unlock()
	return len(h.conns)
}

// PowerOff ends every process with no word to anyone. The host is silent until
// [Host.PowerOn].
func (h *Host) PowerOff() {
	defer h.network.lock().Unlock()
	h.powerOff()
}

func (h *Host) powerOff() {
	h.off = true
	for _, p := range slices.Clone(h.processes) {
		p.kill()
	}
	for _, c := range h.conns {
		c.end(syscall.ECONNABORTED)
	}
	if h.nat != nil {
		h.nat.forget()
	}
}

// PowerOn undoes [Host.PowerOff].
func (h *Host) PowerOn() {
	defer h.network.lock().Unlock()
	h.off = false
}

func (h *Host) addresses() (all []netip.Addr) {
	for _, p := range h.ports {
		all = append(all, p.addresses...)
	}
	if h.device != nil {
		all = append(all, h.device.address.Addr())
	}
	return all
}

func (h *Host) owns(address netip.Addr) bool {
	for _, p := range h.ports {
		if p.has(address) {
			return true
		}
	}
	return h.device != nil && h.device.address.Addr() == address || slices.Contains(h.aliases, address) || address.IsLoopback()
}

// freePort goes round the range, so that a port is reused as late as can be.
func (h *Host) freePort() uint16 {
	for {
		if h.lastPort++; h.lastPort > lastFreePort {
			h.lastPort = firstFreePort
		}
		taken := h.echoes[h.lastPort] != nil ||
			slices.ContainsFunc(h.sockets, func(s *socket) bool { return s.at.Port() == h.lastPort }) ||
			slices.ContainsFunc(h.listeners, func(l *listener) bool { return l.at.Port() == h.lastPort })
		for key := range h.conns {
			taken = taken || key.local.Port() == h.lastPort
		}
		if !taken {
			return h.lastPort
		}
	}
}

// send takes a packet that starts here. If its source has no address, it gets the route's.
func (h *Host) send(p *packet) error {
	from, to := p.from.Addr(), p.to.Addr()
	r, found := h.lookUp(to, from)
	switch {
	case h.off || !found:
		return syscall.ENETUNREACH
	case p.size() > r.mtu():
		return syscall.EMSGSIZE
	case !from.IsValid():
		p.from = netip.AddrPortFrom(r.sourceFor(to), p.from.Port())
	case !h.owns(from):
		return syscall.EADDRNOTAVAIL
	}
	p.ttl = firstTTL
	h.transmit(p, r)
	return nil
}

func (h *Host) transmit(p *packet, r route) {
	switch {
	case r.port != nil:
		r.port.transmit(p, r.gateway, p.to.Addr())
	case r.device != nil:
		r.device.inbox.add(p)
	default:
		h.network.schedule(h.network.now()+LeastDelay, func() { h.receive(p, nil) })
	}
}

// receive takes a packet from a port, or with nil from the device or from this host.
func (h *Host) receive(p *packet, on *Port) {
	switch {
	case h.off:
	case h.nat != nil && on == h.nat.Outside && !h.nat.translateIn(p):
	case p.to.Addr().IsMulticast() && !slices.Contains(h.groups, p.to.Addr()):
	case !p.to.Addr().IsMulticast() && !h.owns(p.to.Addr()):
		h.forward(p)
	case p.protocol == netem.UDP:
		h.receiveUDP(p)
	case p.protocol == netem.TCP:
		h.receiveTCP(p)
	default:
		h.receiveEcho(p)
	}
}

func (h *Host) forward(p *packet) {
	r, found := h.lookUp(p.to.Addr(), netip.Addr{})
	if p.ttl--; !found || p.ttl == 0 || p.size() > r.mtu() {
		return
	}
	// With no ICMP errors to tell of a narrow hop, routers clamp the MSS.
	p.tcp.mss = min(p.tcp.mss, mssFor(r.mtu()))
	if h.nat == nil || r.port != h.nat.Outside || h.nat.translateOut(p) {
		h.transmit(p, r)
	}
}
