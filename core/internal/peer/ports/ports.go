// Package ports holds the sockets that a node's links use, and knows the addresses
// at which it accepts them.
package ports

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
)

// Options are a [Set]'s parts.
type Options struct {
	Network underlay.Network
	// Readers is the number of goroutines for each UDP port.
	Readers     int
	NewReceiver func() underlay.Receiver
}

// Set is safe for concurrent use.
type Set struct {
	// Changed fires with the listen addresses, and with those that are advertised.
	Changed actor.Signal

	options Options

	mu        sync.Mutex
	ports     map[string]*port
	sockets   []underlay.Socket
	offloads  bool
	advertise []string
}

// New returns a set with no port.
func New(options Options) *Set { return &Set{options: options} }

// Listeners returns the TCP side of each listen address.
func (s *Set) Listeners() (listeners []net.Listener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.ports {
		listeners = append(listeners, p.tcp)
	}
	return listeners
}

// Close releases every port.
func (s *Set) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.ports {
		_ = p.tcp.Close()
	}
	for _, socket := range s.sockets {
		_ = socket.Close()
	}
}

// port is one listen address, bound for TCP and UDP alike.
type port struct {
	tcp    net.Listener
	socket underlay.Socket
}

// Binding is a set of listen addresses that are bound but not yet in use.
type Binding struct {
	set   *Set
	ports map[string]*port
	fresh []*port
}

// Bind opens those of the addresses that are not open already.
func (s *Set) Bind(addresses []string) (*Binding, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &Binding{set: s, ports: map[string]*port{}}
	for _, address := range addresses {
		if b.ports[address] = s.ports[address]; b.ports[address] != nil {
			continue
		}
		p, err := s.bind(address, addresses)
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
	s := b.set
	s.mu.Lock()
	for address, p := range s.ports {
		if b.ports[address] == nil {
			_ = p.tcp.Close()
		}
	}
	for _, p := range b.fresh {
		p.socket.SetOffloads(s.offloads)
		p.socket.Confirm()
		s.sockets = append(s.sockets, p.socket)
	}
	s.ports = b.ports
	s.mu.Unlock()
	s.Changed.Notify()
}

func (s *Set) bind(address string, all []string) (*port, error) {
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
	share := slices.ContainsFunc(s.sockets, func(open underlay.Socket) bool { return strconv.Itoa(int(open.Address().Port())) == number })

	for tries := 1; ; tries++ {
		tcp, err := s.options.Network.Listen("tcp"+family, address, share)
		if err != nil {
			return nil, err
		}
		socket, err := s.listenUDP("udp"+family, tcp.Addr().String(), share)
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

func (s *Set) listenUDP(network, address string, share bool) (underlay.Socket, error) {
	return s.options.Network.ListenUDP(network, address, underlay.UDPOptions{
		Readers:     s.options.Readers,
		Offloads:    s.offloads,
		Share:       share,
		NewReceiver: s.options.NewReceiver,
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

// SocketFor returns a socket that can send from a local address, and binds one
// if no listen address covers it.
func (s *Set) SocketFor(local netip.Addr) (underlay.Socket, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	wildcards := []netip.Addr{local, netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	if local.Is6() {
		wildcards = slices.Delete(wildcards, 1, 2)
	}
	for _, bound := range wildcards {
		for _, socket := range slices.Backward(s.sockets) {
			if socket.Address().Addr() == bound {
				return socket, nil
			}
		}
	}
	socket, err := s.listenUDP("udp", netip.AddrPortFrom(local, 0).String(), false)
	if err == nil {
		socket.Confirm()
		s.sockets = append(s.sockets, socket)
	}
	return socket, err
}

// CloseSpare closes the sockets that are neither listen addresses nor in use.
func (s *Set) CloseSpare(inUse []underlay.Socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	needed := map[underlay.Socket]bool{}
	for _, p := range s.ports {
		needed[p.socket] = true
	}
	for _, socket := range inUse {
		needed[socket] = true
	}
	s.sockets = slices.DeleteFunc(s.sockets, func(socket underlay.Socket) bool {
		if !needed[socket] {
			_ = socket.Close()
		}
		return !needed[socket]
	})
}

// SetOffloads turns GSO and GRO on or off, on every socket.
func (s *Set) SetOffloads(on bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.offloads = on
	for _, socket := range s.sockets {
		socket.SetOffloads(on)
	}
}

// Offloads tells which are on for every socket.
func (s *Set) Offloads() (gso, gro bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	gso, gro = s.offloads, s.offloads
	for _, socket := range s.sockets {
		sends, receives := socket.Offloads()
		gso, gro = gso && sends, gro && receives
	}
	return gso, gro
}

// Listening returns the bound listen addresses, in a fixed order.
func (s *Set) Listening() []netip.AddrPort {
	s.mu.Lock()
	defer s.mu.Unlock()
	var bound []netip.AddrPort
	for p := range maps.Values(s.ports) {
		bound = append(bound, p.socket.Address())
	}
	slices.SortFunc(bound, netip.AddrPort.Compare)
	return bound
}
