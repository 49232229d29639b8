package vnet

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
)

// maxHeld is how many packets a paused process can have waiting to leave. Later ones are lost.
const maxHeld = 1 << 14

// Process owns sockets and a device on a host.
type Process struct {
	host        *Host
	tuning      Tuning
	dead        bool
	pausedUntil time.Duration
	held        []func()
}

var _ underlay.Host = (*Process)(nil)

// Tuning is the socket options of a process's connections. The zero value is a kernel's defaults.
type Tuning struct {
	// MSS limits a segment's payload and options together.
	MSS uint16
	// UserTimeout ends a connection whose data has gone unacknowledged for so long.
	UserTimeout time.Duration
	// ThinTimeouts is Linux's TCP_THIN_LINEAR_TIMEOUTS.
	ThinTimeouts bool
}

// LinkTuning is what package transport/link asks of the kernel.
var LinkTuning = Tuning{MSS: 1220, UserTimeout: 45 * time.Second, ThinTimeouts: true}

// Process starts one.
func (h *Host) Process(tuning Tuning) *Process {
	defer h.network.lock().Unlock()
	p := &Process{host: h, tuning: tuning}
	h.processes = append(h.processes, p)
	return p
}

// Kill resets the process's open connections, and closes all else that it has.
// Whatever it does afterwards fails.
func (p *Process) Kill() {
	defer p.host.network.lock().Unlock()
	p.kill()
}

func (p *Process) kill() {
	h := p.host
	p.dead, p.pausedUntil, p.held = true, 0, nil
	h.processes = slices.DeleteFunc(h.processes, func(other *Process) bool { return other == p })
	for _, l := range slices.Clone(h.listeners) {
		if l.process == p {
			l.close()
		}
	}
	for _, c := range h.conns {
		if c.process == p && !c.orphan {
			c.reset(net.ErrClosed)
		}
	}
	for _, s := range slices.Clone(h.sockets) {
		if s.process == p {
			s.close()
		}
	}
	if h.device != nil && h.device.process == p {
		h.device.close()
	}
}

// Open counts the sockets, listeners, connections and devices that the process has not closed.
func (p *Process) Open() (count int) {
	h := p.host
	defer h.network.lock().Unlock()
	add := func(owner *Process) {
		if owner == p {
			count++
		}
	}
	for _, s := range h.sockets {
		add(s.process)
	}
	for _, l := range h.listeners {
		add(l.process)
	}
	for _, c := range h.conns {
		if c.claimed && !c.closed {
			add(c.process)
		}
	}
	if h.device != nil {
		add(h.device.process)
	}
	return count
}

// Pause holds all of the process's input and output for a time, and returns at once.
// Its kernel goes on, and acknowledges and buffers what arrives. Unlike those of a
// process that a signal has stopped, its timers still fire.
func (p *Process) Pause(length time.Duration) {
	n := p.host.network
	defer n.lock().Unlock()
	if !p.dead {
		p.pausedUntil = max(p.pausedUntil, n.now()+length)
		n.schedule(p.pausedUntil, p.resume)
	}
}

func (p *Process) paused() bool { return p.pausedUntil != 0 }

func (p *Process) resume() {
	h := p.host
	if h.network.now() < p.pausedUntil {
		return
	}
	held := p.held
	p.pausedUntil, p.held = 0, nil
	for _, action := range held {
		action()
	}
	for _, s := range h.sockets {
		s.inbox.wake()
	}
	for _, l := range h.listeners {
		l.changed.Broadcast()
	}
	for _, c := range h.conns {
		c.changed.Broadcast()
	}
	if h.device != nil {
		h.device.inbox.wake()
	}
}

// hold keeps a send for the end of the pause.
func (p *Process) hold(send func()) {
	if len(p.held) < maxHeld {
		p.held = append(p.held, send)
	}
}

// do takes a step that must not be lost, now or at the end of the pause.
func (p *Process) do(step func()) {
	if p.paused() {
		p.held = append(p.held, step)
	} else {
		step()
	}
}

// LocalAddrs implements [underlay.Network].
func (p *Process) LocalAddrs() ([]netip.Addr, error) {
	defer p.host.network.lock().Unlock()
	return append(p.host.addresses(), netip.AddrFrom4([4]byte{127, 0, 0, 1})), nil
}

// RouteUplinks implements [underlay.Network]. A host routes by source address anyway.
func (p *Process) RouteUplinks(_ uint32, uplinks []underlay.Uplink) underlay.Survey {
	defer p.host.network.lock().Unlock()
	survey := underlay.Survey{Uplinks: make([]underlay.UplinkState, len(uplinks))}
	for _, port := range p.host.ports {
		if i := slices.IndexFunc(uplinks, func(u underlay.Uplink) bool { return u.Interface == port.Name }); i >= 0 {
			survey.Uplinks[i].Addresses = slices.Clone(port.addresses)
		} else {
			survey.Networks = append(survey.Networks, port.segment.Prefix)
		}
	}
	return survey
}

// binding is a port that a socket or a listener holds.
type binding struct {
	process *Process
	at      netip.AddrPort
	v6Only  bool // and so it gets nothing
}

// bind reads a listen address as package net does on a dual-stack machine.
func (p *Process) bind(network, address string) (binding, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return binding{}, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return binding{}, err
	}
	ip, _ := netip.ParseAddr(host)
	switch wildcard := host == "" || ip.IsUnspecified(); {
	case p.dead:
		return binding{}, net.ErrClosed
	case wildcard && strings.HasSuffix(network, "4"):
		ip = netip.IPv4Unspecified()
	case wildcard:
		ip = netip.IPv6Unspecified()
	case !p.host.owns(ip):
		return binding{}, syscall.EADDRNOTAVAIL
	}
	if port == 0 {
		port = uint64(p.host.freePort())
	}
	return binding{p, netip.AddrPortFrom(ip, uint16(port)), strings.HasSuffix(network, "6")}, nil
}

// takes reports whether packets for an address may go to this binding.
func (b *binding) takes(to netip.AddrPort) bool {
	return b.at == to || b.at.Port() == to.Port() && b.at.Addr().IsUnspecified() && !b.v6Only
}

func (b *binding) clashes(other *binding, share bool) bool {
	overlaps := b.v6Only == other.v6Only && (b.at == other.at || b.takes(other.at) || other.takes(b.at))
	return overlaps && (!share || b.process != other.process)
}
