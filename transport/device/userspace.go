package device

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/plait-mesh/plait/internal/offload"
)

const (
	nic tcpip.NICID = 1
	// userspaceBacklog is how many packets wait for the queue before more are dropped.
	userspaceBacklog = 1024
)

// Userspace is a TCP/IP stack inside this process. It answers pings, and sends
// whatever is not for its own addresses to the mesh. It has no way to the
// host's network.
type Userspace struct {
	stack      *stack.Stack
	link       *channel.Endpoint
	ipv4, ipv6 stack.NetworkEndpoint
	queue      userspaceQueue

	// mu is held for reading while a socket is made or a packet is delivered,
	// so that Close finds every endpoint.
	mu     sync.RWMutex
	closed bool
}

// OpenUserspace starts a stack that has the given host addresses.
func OpenUserspace(addresses []netip.Prefix, mtu int) (*Userspace, error) {
	u := &Userspace{
		stack: stack.New(stack.Options{
			NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
			TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol},
			HandleLocal:        true,
		}),
		link: channel.New(userspaceBacklog, 0, ""),
	}
	u.link.SupportedGSOKind = stack.HostGSOSupported
	u.queue = userspaceQueue{u: u, buffer: make([]byte, 0, offload.MaxSize)}
	err := u.SetMTU(mtu)
	if err == nil {
		if failure := u.configure(addresses); failure != nil {
			err = fmt.Errorf("userspace interface with addresses %v: %s", addresses, failure)
		}
	}
	if err != nil {
		_ = u.Close()
		return nil, err
	}
	return u, nil
}

func (u *Userspace) configure(addresses []netip.Prefix) (err tcpip.Error) {
	sack := tcpip.TCPSACKEnabled(true)
	if err = u.stack.SetTransportProtocolOption(tcp.ProtocolNumber, &sack); err != nil {
		return err
	}
	// Linux's range, which keeps clear of the ports that services listen on.
	if err = u.stack.SetPortRange(32768, 60999); err != nil {
		return err
	}
	if err = u.stack.CreateNIC(nic, u.link); err != nil {
		return err
	}
	for _, prefix := range addresses {
		address, protocol := fullAddress(netip.AddrPortFrom(prefix.Addr(), 0))
		err = u.stack.AddProtocolAddress(nic,
			tcpip.ProtocolAddress{Protocol: protocol, AddressWithPrefix: address.Addr.WithPrefix()}, stack.AddressProperties{})
		if err != nil {
			return err
		}
	}
	u.stack.SetRouteTable([]tcpip.Route{
		{Destination: header.IPv4EmptySubnet, NIC: nic},
		{Destination: header.IPv6EmptySubnet, NIC: nic},
	})
	if u.ipv4, err = u.stack.GetNetworkEndpoint(nic, ipv4.ProtocolNumber); err != nil {
		return err
	}
	u.ipv6, err = u.stack.GetNetworkEndpoint(nic, ipv6.ProtocolNumber)
	return err
}

// Queues implements [Device]. There is one.
func (u *Userspace) Queues() []Queue { return []Queue{&u.queue} }

// SetMTU implements [Device].
func (u *Userspace) SetMTU(mtu int) error {
	if mtu < header.IPv6MinimumMTU || mtu > 0xffff {
		return fmt.Errorf("userspace interface: MTU %d is not between %d and 65535", mtu, header.IPv6MinimumMTU)
	}
	u.link.SetMTU(uint32(mtu))
	return nil
}

// Offloads implements [Device]. No kernel takes part, so there are none to report.
func (u *Userspace) Offloads() map[string]bool { return map[string]bool{} }

// Close implements [Device]. It ends every connection and listener, and waits
// for the stack's goroutines.
func (u *Userspace) Close() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if !u.closed {
		u.closed = true
		u.stack.Destroy()
		u.link.Close()
	}
	return nil
}

type userspaceQueue struct {
	u      *Userspace
	buffer []byte
}

func (q *userspaceQueue) Serve(emit func(packet []byte, partial bool), flush func()) error {
	return q.ServeSuper(nil, emit, flush)
}

func (*userspaceQueue) TakesSuper() bool { return true }

func (q *userspaceQueue) ServeSuper(super func(packet []byte, segment int), emit func(packet []byte, partial bool), flush func()) error {
	for {
		packet := q.u.link.ReadContext(context.Background())
		if packet == nil {
			return net.ErrClosed
		}
		for b := (batch{}); packet != nil && !b.add(q.pass(packet, reader{super, emit})); {
			packet = q.u.link.Read()
		}
		flush()
	}
}

func (q *userspaceQueue) pass(packet *stack.PacketBuffer, to reader) int {
	p := q.buffer
	views, skip := packet.AsViewList()
	for view := views.Front(); view != nil; view = view.Next() {
		n := min(skip, view.Size())
		p, skip = append(p, view.AsSlice()[n:]...), skip-n
	}
	var h offload.Header
	if gso := packet.GSOOptions; gso.Type != stack.GSONone {
		h = offload.Header{
			Partial:        gso.NeedsCsum,
			SegmentSize:    gso.MSS,
			ChecksumStart:  uint16(len(packet.NetworkHeader().Slice())),
			ChecksumOffset: gso.CsumOffset,
		}
		switch {
		case packet.Data().Size() == 0:
		case packet.NetworkProtocolNumber == ipv4.ProtocolNumber:
			h.Kind = offload.TCPv4
		default:
			h.Kind = offload.TCPv6
		}
	}
	packet.DecRef()
	return to.take(h, p, int(q.u.link.MTU()))
}

func (q *userspaceQueue) NewWriter() Writer { return offload.NewCoalescer(userspaceSink{q.u}) }

// userspaceSink delivers straight to the IP layer. Going through the link would
// mean trusting the checksums of all packets or of none.
type userspaceSink struct{ u *Userspace }

func (s userspaceSink) Write(h offload.Header, parts [][]byte) error {
	var endpoint stack.NetworkEndpoint
	switch header.IPVersion(parts[0]) {
	case header.IPv4Version:
		endpoint = s.u.ipv4
	case header.IPv6Version:
		endpoint = s.u.ipv6
	default:
		return offload.ErrRefused
	}
	s.u.mu.RLock()
	defer s.u.mu.RUnlock()
	if s.u.closed {
		return net.ErrClosed
	}
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	view := buffer.NewView(size)
	for _, part := range parts {
		_, _ = view.Write(part) // it has room
	}
	packet := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithView(view)})
	defer packet.DecRef()
	packet.NetworkProtocolNumber = endpoint.NetworkProtocolNumber()
	packet.RXChecksumValidated = h.Partial
	endpoint.HandlePacket(packet)
	return nil
}

// Offloads leaves UDP out: the stack would take a super-packet for one datagram.
func (userspaceSink) Offloads() offload.Set { return offload.Checksum | offload.TCP }

func (userspaceSink) IsLocal([4]byte) bool { return true }

func (userspaceSink) Refused(offload.Set) {}
