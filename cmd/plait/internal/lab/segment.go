//go:build linux

package lab

import (
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"go4.org/netipx"
	"golang.org/x/sys/unix"
)

// A segment's subnets come from 172.16.0.0/12, 256 addresses at a time.
const (
	maxSegments  = 4096
	maxAddresses = 254
)

// Segment is a stretch of Ethernet with an MTU of 1,500 at first: a wire or a LAN.
type Segment struct {
	// IPv4 is invalid if the segment was made under [Lab.IPv6Only].
	IPv4, IPv6 netip.Prefix

	lab   *Lab
	ports []*Port
	// bridge is a LAN's switch. A wire has none.
	bridge *Host
	// shaper takes the commands for a shaped wire. Other segments have none.
	shaper    *os.File
	addresses int
}

// Port is a host's interface on a segment.
type Port struct {
	Name       string
	IPv4, IPv6 netip.Addr

	host    *Host
	segment *Segment
	// socket is the switch's end of its cable, on a LAN.
	socket string
}

func (l *Lab) segment() *Segment {
	l.t.Helper()
	n := len(l.segments) + 1
	if n >= maxSegments {
		l.t.Fatalf("a lab has room for %d segments", maxSegments-1)
	}
	s := &Segment{lab: l, IPv6: netip.MustParsePrefix(fmt.Sprintf("fd00:0:0:%x::/64", n))}
	if !l.IPv6Only {
		s.IPv4 = netip.MustParsePrefix(fmt.Sprintf("172.%d.%d.0/24", 16+n/256, n%256))
	}
	l.segments = append(l.segments, s)
	return s
}

// Wire joins two hosts with a veth pair.
func (l *Lab) Wire(a, b Machine) *Segment {
	l.t.Helper()
	s := l.segment()
	near, far := s.port(a), s.port(b)
	veth(near.host, near.Name, far.host, far.Name)
	s.raise(near, far)
	return s
}

// LAN joins hosts through a switch.
func (l *Lab) LAN(members ...Machine) *Segment {
	l.t.Helper()
	s := l.segment()
	s.bridge = l.Host("switch")
	s.bridge.Do("add a bridge", func() error {
		return netlink.LinkAdd(&netlink.Bridge{
			LinkAttrs:         netlink.LinkAttrs{Name: "bridge", Flags: unix.IFF_UP, TxQLen: -1},
			MulticastSnooping: new(false),
		})
	})
	for _, member := range members {
		s.Join(member)
	}
	return s
}

// Join plugs another host into a LAN.
func (s *Segment) Join(m Machine) *Port {
	s.lab.t.Helper()
	if s.bridge == nil {
		s.lab.t.Fatalf("%s cannot join a wire; make a LAN", m.host().Name)
	}
	p := s.port(m)
	socket := fmt.Sprintf("port%d", len(s.ports))
	p.socket = socket
	veth(p.host, p.Name, s.bridge, socket)
	s.bridge.Do("plug in "+p.host.Name, func() error {
		if err := netlink.LinkSetMaster(device(socket), device("bridge")); err != nil {
			return err
		}
		return netlink.LinkSetUp(device(socket))
	})
	s.raise(p)
	s.bridge.awaitCarrier(socket)
	s.bridge.awaitCarrier("bridge")
	return p
}

// SetMTU changes that of every port on a wire.
func (s *Segment) SetMTU(mtu int) {
	s.lab.t.Helper()
	for _, p := range s.ports {
		p.host.Do("set the MTU of "+p.Name, func() error { return netlink.LinkSetMTU(device(p.Name), mtu) })
	}
}

// Between returns the first segment that two hosts share.
func (l *Lab) Between(a, b Machine) *Segment {
	l.t.Helper()
	i := slices.IndexFunc(l.segments, func(s *Segment) bool { return s.find(a) != nil && s.find(b) != nil })
	if i < 0 {
		l.t.Fatalf("nothing joins %s and %s", a.host().Name, b.host().Name)
	}
	return l.segments[i]
}

// Port returns a host's interface on the segment.
func (s *Segment) Port(m Machine) *Port {
	s.lab.t.Helper()
	p := s.find(m)
	if p == nil {
		s.lab.t.Fatalf("%s is not on segment %v", m.host().Name, s.IPv6)
	}
	return p
}

func (s *Segment) find(m Machine) *Port {
	for _, p := range s.ports {
		if p.host == m.host() {
			return p
		}
	}
	return nil
}

// port names a new interface, which the caller must create and raise.
func (s *Segment) port(m Machine) *Port {
	h := m.host()
	p := &Port{Name: fmt.Sprintf("eth%d", h.ports), host: h, segment: s}
	h.ports++
	s.ports = append(s.ports, p)
	return p
}

func veth(a *Host, aName string, b *Host, bName string) {
	a.lab.t.Helper()
	a.Do("add a wire to "+b.Name, func() error {
		pair := netlink.NewVeth(netlink.NewLinkAttrs())
		pair.Name, pair.PeerName, pair.PeerNamespace = aName, bName, netlink.NsPid(b.thread)
		return netlink.LinkAdd(pair)
	})
}

// raise gives new ports their addresses, and returns once they can send.
func (s *Segment) raise(ports ...*Port) {
	s.lab.t.Helper()
	for _, p := range ports {
		p.host.Sysctl("net.ipv6.conf."+p.Name+".accept_dad", "0")
		p.host.Do("raise "+p.Name, func() error { return netlink.LinkSetUp(device(p.Name)) })
	}
	for _, p := range ports {
		p.host.awaitCarrier(p.Name)
		p.assign()
	}
}

func (h *Host) awaitCarrier(name string) {
	h.lab.t.Helper()
	h.lab.Wait(h.Name+"'s "+name+" has a carrier", func() (up bool) {
		h.Do("look at "+name, func() error {
			link, err := netlink.LinkByName(name)
			up = err == nil && link.Attrs().RawFlags&unix.IFF_RUNNING != 0
			return err
		})
		return up
	})
}

// assign gives the port the segment's next addresses.
func (p *Port) assign() {
	s := p.segment
	s.lab.t.Helper()
	if s.addresses++; s.addresses > maxAddresses {
		s.lab.t.Fatalf("a segment has room for %d addresses", maxAddresses)
	}
	p.IPv4, p.IPv6 = nth(s.IPv4, s.addresses), nth(s.IPv6, s.addresses)
	for _, address := range p.addresses() {
		p.host.AddAddress(p.Name, address)
	}
}

// AddAddress gives one of the host's interfaces an address that is usable at once.
func (h *Host) AddAddress(name string, address netip.Prefix) {
	h.lab.t.Helper()
	h.Do("add "+address.String(), func() error {
		return netlink.AddrAdd(device(name), &netlink.Addr{IPNet: netipx.PrefixIPNet(address), Flags: unix.IFA_F_NODAD})
	})
}

// Roam takes the port's addresses away and gives it new ones. Routes through
// the port go too, so call [Host.Gateway] again.
func (p *Port) Roam() {
	p.host.lab.t.Helper()
	for _, address := range p.addresses() {
		p.host.Do("remove "+address.String(), func() error {
			return netlink.AddrDel(device(p.Name), &netlink.Addr{IPNet: netipx.PrefixIPNet(address)})
		})
	}
	p.assign()
}

// Address returns the port's IPv4 address, or its IPv6 address if it has none.
func (p *Port) Address() netip.Addr { return p.addresses()[0].Addr() }

func (p *Port) addresses() []netip.Prefix {
	v6 := netip.PrefixFrom(p.IPv6, p.segment.IPv6.Bits())
	if !p.IPv4.IsValid() {
		return []netip.Prefix{v6}
	}
	return []netip.Prefix{netip.PrefixFrom(p.IPv4, p.segment.IPv4.Bits()), v6}
}

// Bytes returns how much the port has received and sent, Ethernet headers included.
func (p *Port) Bytes() (received, sent uint64) {
	p.host.lab.t.Helper()
	p.host.Do("read the counters of "+p.Name, func() error {
		link, err := netlink.LinkByName(p.Name)
		if err == nil {
			received, sent = link.Attrs().Statistics.RxBytes, link.Attrs().Statistics.TxBytes
		}
		return err
	})
	return received, sent
}

// nth returns the address that is n past the start of a network, if that is valid.
func nth(network netip.Prefix, n int) netip.Addr {
	address := network.Addr()
	for range n {
		address = address.Next()
	}
	return address
}
