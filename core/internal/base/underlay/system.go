package underlay

import (
	"context"
	"net"
	"net/netip"

	"github.com/plait-mesh/plait/transport/link"
	"github.com/plait-mesh/plait/transport/udp"
)

// System is the machine's own [Network].
type System struct {
	// Resolver is the system's if it is nil.
	Resolver *net.Resolver
	// Bypass, unless nil, gets every socket.
	Bypass *Bypass
}

// Dial implements [Network].
func (s System) Dial(ctx context.Context, address netip.AddrPort, source netip.Addr) (net.Conn, error) {
	return link.DialFrom(ctx, address, source, s.Bypass.Add)
}

// Listen implements [Network].
func (s System) Listen(network, address string, share bool) (net.Listener, error) {
	listener, err := link.Listen(network, address, share)
	if err != nil {
		return nil, err
	}
	tcp := listener.(*net.TCPListener)
	s.Bypass.AddConn(tcp)
	return bypassingListener{tcp, s.Bypass}, nil
}

// ListenUDP implements [Network].
func (s System) ListenUDP(network, address string, options UDPOptions) (Socket, error) {
	socket, err := udp.Listen(network, address, udp.Options{
		Readers: options.Readers, Offloads: options.Offloads, Share: options.Share, Tentative: true, Opened: s.Bypass.Add,
		NewReceiver: func() udp.Receiver { return systemReceiver{options.NewReceiver()} },
	})
	if err != nil {
		return nil, err
	}
	return systemSocket{socket}, nil
}

// LocalAddrs implements [Network].
func (System) LocalAddrs() (addresses []netip.Addr, err error) {
	own, err := net.InterfaceAddrs()
	for _, address := range own {
		if network, ok := address.(*net.IPNet); ok {
			ip, _ := netip.AddrFromSlice(network.IP)
			addresses = append(addresses, ip.Unmap())
		}
	}
	return addresses, err
}

// systemSocket is the size of a pointer, so it becomes a [Socket] with no allocation.
type systemSocket struct{ *udp.Socket }

func (s systemSocket) Send(datagram []byte, to netip.AddrPort, source netip.Addr) error {
	return (&udp.Path{Socket: s.Socket, Remote: to, Source: source}).Send(datagram)
}

type systemReceiver struct{ Receiver }

func (r systemReceiver) Receive(datagram []byte, from netip.AddrPort, on *udp.Socket) {
	r.Receiver.Receive(datagram, from, systemSocket{on})
}
