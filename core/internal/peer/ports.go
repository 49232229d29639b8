package peer

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"syscall"

	"github.com/plait-mesh/plait/core/internal/base/underlay"
)

// port is one listen address, bound for TCP and UDP alike.
type port struct {
	tcp    net.Listener
	socket underlay.Socket
}

// Binding is a set of listen addresses that are bound but not yet in use.
type Binding struct {
	m     *Manager
	ports map[string]*port
	fresh []*port
}

// Bind opens those of the addresses that are not open already.
func (m *Manager) Bind(addresses []string) (*Binding, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	b := &Binding{m: m, ports: map[string]*port{}}
	for _, address := range addresses {
		if b.ports[address] = m.ports[address]; b.ports[address] != nil {
			continue
		}
		p, err := m.bind(address, addresses)
		if err != nil {
			b.Abort()
			return nil, fmt.Errorf("listen on %s: %w", address, explain(err))
		}
		b.ports[address] = p
		b.fresh = append(b.fresh, p)
	}
	return b, nil
}

// Abort closes what Bind opened.
func (b *Binding) Abort() {
	for _, p := range b.fresh {
		_ = p.tcp.Close()
		_ = p.socket.Close()
	}
}

// Commit makes these the only listen addresses. Links that came through others
// stay, and so does each UDP socket while a link uses it.
func (b *Binding) Commit() {
	m := b.m
	m.mu.Lock()
	for address, p := range m.ports {
		if b.ports[address] == nil {
			_ = p.tcp.Close()
		}
	}
	for _, p := range b.fresh {
		p.socket.SetOffloads(m.offloads)
		p.socket.Confirm()
		m.sockets = append(m.sockets, p.socket)
	}
	m.ports = b.ports
	m.mu.Unlock()
	m.changed()
}

func (m *Manager) bind(address string, all []string) (*port, error) {
	host, number, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	family := ""
	if host == "0.0.0.0" {
		family = "4"
	} else if host == "::" && slices.Contains(all, "0.0.0.0:"+number) {
		family = "6"
	}
	// A reload may move a port from one address to another that overlaps it.
	share := slices.ContainsFunc(m.sockets, func(s underlay.Socket) bool { return strconv.Itoa(int(s.Address().Port())) == number })

	for tries := 1; ; tries++ {
		tcp, err := m.Network.Listen("tcp"+family, address, share)
		if err != nil {
			return nil, err
		}
		socket, err := m.listenUDP("udp"+family, tcp.Addr().String(), share)
		if err == nil {
			return &port{tcp, socket}, nil
		}
		_ = tcp.Close()
		// A port that the kernel chose for TCP may be taken for UDP.
		if number != "0" || tries == 10 {
			return nil, err
		}
	}
}

func (m *Manager) listenUDP(network, address string, share bool) (underlay.Socket, error) {
	return m.Network.ListenUDP(network, address, underlay.UDPOptions{
		Readers:     m.Readers,
		Offloads:    m.offloads,
		Share:       share,
		NewReceiver: func() underlay.Receiver { return m.Plane.NewWorker() },
	})
}

func explain(err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return errors.New("the port is in use; stop the program that has it, or set another in \"listen\"")
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return errors.New("this machine has no such address; leave the host out of \"listen\" to use all that it has")
	case errors.Is(err, os.ErrPermission):
		return errors.New("a port below 1024 needs CAP_NET_BIND_SERVICE; set a higher one in \"listen\"")
	}
	return err
}

// socketFor returns a socket that can send from a local address, and binds one
// if no listen address covers it. The caller holds mu.
func (m *Manager) socketFor(local netip.Addr) (underlay.Socket, error) {
	wildcards := []netip.Addr{local, netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	if local.Is6() {
		wildcards = slices.Delete(wildcards, 1, 2)
	}
	for _, bound := range wildcards {
		for _, socket := range slices.Backward(m.sockets) {
			if socket.Address().Addr() == bound {
				return socket, nil
			}
		}
	}
	socket, err := m.listenUDP("udp", netip.AddrPortFrom(local, 0).String(), false)
	if err == nil {
		socket.Confirm()
		m.sockets = append(m.sockets, socket)
	}
	return socket, err
}

// closeSpareSockets closes those that are neither listen addresses nor in use.
func (m *Manager) closeSpareSockets() {
	m.mu.Lock()
	defer m.mu.Unlock()
	needed := map[underlay.Socket]bool{}
	for _, p := range m.ports {
		needed[p.socket] = true
	}
	for _, l := range m.links.All() {
		needed[l.first.Socket()] = true
		if path := l.lane.Path(); path != nil {
			needed[path.Socket()] = true
		}
	}
	m.sockets = slices.DeleteFunc(m.sockets, func(socket underlay.Socket) bool {
		if !needed[socket] {
			_ = socket.Close()
		}
		return !needed[socket]
	})
}

// SetOffloads turns GSO and GRO on or off, on every socket.
func (m *Manager) SetOffloads(on bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.offloads = on
	for _, socket := range m.sockets {
		socket.SetOffloads(on)
	}
}

// Offloads tells which are on for every socket.
func (m *Manager) Offloads() (gso, gro bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	gso, gro = m.offloads, m.offloads
	for _, socket := range m.sockets {
		sends, receives := socket.Offloads()
		gso, gro = gso && sends, gro && receives
	}
	return gso, gro
}

// Listening returns the bound listen addresses, in a fixed order.
func (m *Manager) Listening() []netip.AddrPort {
	m.mu.Lock()
	defer m.mu.Unlock()
	var bound []netip.AddrPort
	for p := range maps.Values(m.ports) {
		bound = append(bound, p.socket.Address())
	}
	slices.SortFunc(bound, netip.AddrPort.Compare)
	return bound
}
