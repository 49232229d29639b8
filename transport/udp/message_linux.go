package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"
)

// header is the kernel's struct mmsghdr.
type header struct {
	unix.Msghdr
	length uint32
}

// envelope is what one header points at, apart from the datagram.
type envelope struct {
	vector  unix.Iovec
	control [80]byte
	address [unix.SizeofSockaddrInet6]byte
}

// point aims a header at data, and at the first bytes of e's address and control.
func (h *header) point(e *envelope, data []byte, addressSize, controlSize int) {
	e.vector.Base = unsafe.SliceData(data)
	e.vector.SetLen(len(data))
	h.Iov, h.Iovlen = &e.vector, 1
	h.Name, h.Namelen = &e.address[0], uint32(addressSize)
	h.Control = &e.control[0]
	h.SetControllen(controlSize)
}

// transfer makes one recvmmsg or sendmmsg call. It cannot block, so it keeps
// the scheduler out of it.
func transfer(call, fd uintptr, headers []header) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0)
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

// setAddress writes a sockaddr of the socket's family, and returns its size.
func (e *envelope) setAddress(to netip.AddrPort, ipv4Socket bool) int {
	binary.BigEndian.PutUint16(e.address[2:], to.Port())
	ip := to.Addr().As16()
	if ipv4Socket && to.Addr().Is4() {
		binary.NativeEndian.PutUint16(e.address[:], unix.AF_INET)
		copy(e.address[4:], ip[12:])
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(e.address[:], unix.AF_INET6)
	clear(e.address[4:8])
	copy(e.address[8:], ip[:])
	binary.NativeEndian.PutUint32(e.address[24:], zoneIndex(to.Addr().Zone()))
	return unix.SizeofSockaddrInet6
}

func zoneIndex(zone string) uint32 {
	if zone == "" {
		return 0
	}
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(index)
	}
	if device, err := net.InterfaceByName(zone); err == nil {
		return uint32(device.Index)
	}
	return 0
}

func (e *envelope) sender() netip.AddrPort {
	port := binary.BigEndian.Uint16(e.address[2:])
	if binary.NativeEndian.Uint16(e.address[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(e.address[4:])), port)
	}
	ip := netip.AddrFrom16([16]byte(e.address[8:])).Unmap()
	if zone := binary.NativeEndian.Uint32(e.address[24:]); zone != 0 {
		ip = ip.WithZone(strconv.Itoa(int(zone)))
	}
	return netip.AddrPortFrom(ip, port)
}

// appendControl adds a control message, and returns its zeroed data too.
func appendControl(control []byte, level, kind int32, size int) (all, data []byte) {
	var zeros [64]byte
	start := len(control)
	control = append(control, zeros[:unix.CmsgSpace(size)]...)
	message := (*unix.Cmsghdr)(unsafe.Pointer(&control[start]))
	message.Level, message.Type = level, kind
	message.SetLen(unix.CmsgLen(size))
	return control, control[start+unix.CmsgLen(0):]
}

func (p *Path) appendSource(control []byte, o *outlet) []byte {
	source := p.Socket.address.Addr()
	if source.IsUnspecified() {
		source = p.Source
	}
	if !source.IsValid() || !o.wildcard {
		return control
	}
	ip := source.As16()
	if o.ipv4 {
		control, data := appendControl(control, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
		copy(data[4:8], ip[12:])
		return control
	}
	control, data := appendControl(control, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
	copy(data, ip[:])
	return control
}

// segmentSize reads the one control message that we ask for. It returns zero
// for a datagram that the kernel did not join with others.
func (e *envelope) segmentSize(controlSize int) int {
	message := (*unix.Cmsghdr)(unsafe.Pointer(&e.control[0]))
	if controlSize < unix.CmsgLen(4) || message.Level != unix.IPPROTO_UDP || message.Type != unix.UDP_GRO {
		return 0
	}
	return int(binary.NativeEndian.Uint32(e.control[unix.CmsgLen(0):]))
}
