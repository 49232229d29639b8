package wireguard

import (
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// tune has each datagram tell which address it was sent to, and lets routers cut up those
// that we send. A socket refuses the options of an IP version that it does not have.
func tune(conn *net.UDPConn) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1) != nil {
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
			}
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
		})
	}
}

// localAddress reads the one control message that tune asks for.
func localAddress(control []byte) netip.Addr {
	if len(control) < unix.SizeofCmsghdr {
		return netip.Addr{}
	}
	switch header, data, _, err := unix.ParseOneSocketControlMessage(control); {
	case err != nil:
	case header.Level == unix.IPPROTO_IP && len(data) == unix.SizeofInet4Pktinfo:
		return netip.AddrFrom4([4]byte(data[4:]))
	case header.Level == unix.IPPROTO_IPV6 && len(data) == unix.SizeofInet6Pktinfo:
		return netip.AddrFrom16([16]byte(data)).Unmap()
	}
	return netip.Addr{}
}

// sourceControl returns the control message that sends a datagram from an address.
func sourceControl(local netip.Addr) []byte {
	switch {
	case local.Is4():
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: local.As4()})
	case local.Is6():
		return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: local.As16()})
	}
	return nil
}
