//go:build linux

package lab

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

const (
	// captureLimit bounds a capture, which waits in its socket until it is stopped.
	captureLimit = 128 << 20
	udpHeader    = 8
)

// Capture records the IP packets that cross an interface in either direction.
type Capture struct {
	lab    *Lab
	socket *os.File
}

// Packet is an IP packet. See [Segment.Unbatch] if it must be a single one.
type Packet []byte

// Packets is the outcome of a capture.
type Packets []Packet

// Capture starts recording on one of the host's interfaces.
func (h *Host) Capture(name string) *Capture {
	h.lab.t.Helper()
	c := &Capture{lab: h.lab}
	h.Do("capture on "+name, func() error {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		c.socket = os.NewFile(uintptr(fd), "capture")
		everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, captureLimit),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: link.Attrs().Index}))
	})
	h.lab.t.Cleanup(func() { _ = c.socket.Close() })
	return c
}

// Stop returns what was recorded. It fails the test if any packet was missed.
func (c *Capture) Stop() (packets Packets) {
	c.lab.t.Helper()
	defer c.socket.Close()
	fd := int(c.socket.Fd())
	counts, err := unix.GetsockoptTpacketStats(fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	c.lab.Check(err, "read a capture's counters")
	if counts.Drops > 0 {
		c.lab.t.Fatalf("a capture missed %d packets; it has room for about %d MiB", counts.Drops, captureLimit>>20)
	}
	buffer := make([]byte, 2*chunk)
	for range counts.Packets {
		size, _, err := unix.Recvfrom(fd, buffer, unix.MSG_DONTWAIT)
		c.lab.Check(err, "read a capture")
		if version := buffer[0] >> 4; version == ipv4.Version || version == ipv6.Version {
			packets = append(packets, bytes.Clone(buffer[:size]))
		}
	}
	return packets
}

// Contain reports whether any packet holds the text.
func (ps Packets) Contain(text string) bool {
	return slices.ContainsFunc(ps, func(p Packet) bool { return bytes.Contains(p, []byte(text)) })
}

// Bytes returns the packets' total size.
func (ps Packets) Bytes() (total int) {
	for _, p := range ps {
		total += len(p)
	}
	return total
}

// Datagram is a UDP packet taken apart.
type Datagram struct {
	From, To netip.AddrPort
	Data     []byte
}

// Datagrams returns the UDP packets, less fragments and those with IPv6 extension headers.
func (ps Packets) Datagrams() (datagrams []Datagram) {
	for _, p := range ps {
		var from, to netip.Addr
		var udp []byte
		switch version := p[0] >> 4; {
		case version == ipv4.Version && p[9] == unix.IPPROTO_UDP && binary.BigEndian.Uint16(p[6:])&0x3fff == 0:
			from, to, udp = netip.AddrFrom4([4]byte(p[12:])), netip.AddrFrom4([4]byte(p[16:])), p[(p[0]&0xf)*4:]
		case version == ipv6.Version && p[6] == unix.IPPROTO_UDP:
			from, to, udp = netip.AddrFrom16([16]byte(p[8:])), netip.AddrFrom16([16]byte(p[24:])), p[ipv6.HeaderLen:]
		}
		if len(udp) >= udpHeader {
			datagrams = append(datagrams, Datagram{
				From: netip.AddrPortFrom(from, binary.BigEndian.Uint16(udp)),
				To:   netip.AddrPortFrom(to, binary.BigEndian.Uint16(udp[2:])),
				Data: udp[udpHeader:],
			})
		}
	}
	return datagrams
}

// Inject sends IPv4 datagrams from the host with whatever source they name,
// even a port that a daemon holds or an address that the host lacks.
func (h *Host) Inject(datagrams ...Datagram) {
	h.lab.t.Helper()
	h.Do("inject datagrams", func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		for _, d := range datagrams {
			// The kernel fills in the IP length and checksum, and UDP may go without one.
			packet := []byte{0: 0x45, 8: 64, 9: unix.IPPROTO_UDP, 11: 0}
			packet = slices.Concat(packet, d.From.Addr().AsSlice(), d.To.Addr().AsSlice())
			for _, field := range []uint16{d.From.Port(), d.To.Port(), uint16(udpHeader + len(d.Data)), 0} {
				packet = binary.BigEndian.AppendUint16(packet, field)
			}
			if err := unix.Sendto(fd, append(packet, d.Data...), 0, &unix.SockaddrInet4{Addr: d.To.Addr().As4()}); err != nil {
				return err
			}
		}
		return nil
	})
}
