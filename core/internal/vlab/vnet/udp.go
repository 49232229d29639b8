package vnet

import (
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/internal/netem"
)

// socket is a UDP port with one reader and no offloads.
type socket struct {
	binding
	inbox     *inbox
	confirmed bool
}

// ListenUDP implements [underlay.Network].
func (p *Process) ListenUDP(network, address string, options underlay.UDPOptions) (underlay.Socket, error) {
	h, receiver := p.host, options.NewReceiver()
	defer h.network.lock().Unlock()
	bound, err := p.bind(network, address)
	if err == nil && slices.ContainsFunc(h.sockets, func(s *socket) bool { return bound.clashes(&s.binding, options.Share) }) {
		err = syscall.EADDRINUSE
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: network, Err: err}
	}
	s := &socket{binding: bound}
	s.inbox = p.newInbox(func(batch []*packet) {
		for _, datagram := range batch {
			receiver.Receive(datagram.payload, datagram.from, s)
		}
		receiver.Flush()
	})
	h.sockets = append(h.sockets, s)
	return s, nil
}

// receiveUDP prefers a socket that is bound to the very address, and then the newest.
func (h *Host) receiveUDP(p *packet) {
	var best *socket
	for _, s := range h.sockets {
		if s.takes(p.to) && (best == nil || best.at != p.to || s.at == p.to) {
			best = s
		}
	}
	if best != nil {
		best.inbox.add(p)
	}
}

func (s *socket) network() *Network { return s.process.host.network }

func (s *socket) Address() netip.AddrPort { return s.at }

func (s *socket) Send(datagram []byte, to netip.AddrPort, source netip.Addr) error {
	if !s.at.Addr().IsUnspecified() {
		source = s.at.Addr()
	}
	p := &packet{protocol: netem.UDP, from: netip.AddrPortFrom(source, s.at.Port()), to: to, payload: slices.Clone(datagram)}
	defer s.network().lock().Unlock()
	switch {
	case s.inbox.closed:
		return net.ErrClosed
	case s.process.paused():
		s.process.hold(func() { _ = s.process.host.send(p) })
		return nil
	}
	return s.process.host.send(p)
}

func (s *socket) Confirm() {
	defer s.network().lock().Unlock()
	s.confirmed = true
}

func (s *socket) Lasts() bool {
	defer s.network().lock().Unlock()
	return s.confirmed && !s.inbox.closed
}

func (*socket) SetOffloads(bool) {}

func (*socket) Offloads() (gso, gro bool) { return false, false }

func (s *socket) Close() error {
	defer s.network().lock().Unlock()
	s.close()
	s.inbox.awaitEnd()
	return nil
}

func (s *socket) close() {
	h := s.process.host
	h.sockets = slices.DeleteFunc(h.sockets, func(other *socket) bool { return other == s })
	s.inbox.close()
}
