package udp

import (
	"encoding/binary"
	"net"
	"sync"
	"time"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

// garbledSizes is true under an emulator, such as qemu-user, that runs a big-endian
// program on a little-endian kernel. It accepts GSO and GRO, but passes their sizes on
// with the bytes unswapped, so that datagrams would be joined with no error.
var garbledSizes = sync.OnceValue(func() bool { return cpu.IsBigEndian && arrivesWhole(binary.NativeEndian) })

// arrivesWhole asks for two bytes to be sent singly over loopback, with the size in
// the given order, and reports whether they came as one datagram.
func arrivesWhole(order binary.ByteOrder) bool {
	c, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return false
	}
	defer c.Close()
	control, size := appendControl(nil, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 2)
	order.PutUint16(size, 1)
	data := make([]byte, 2)
	if _, _, err := c.WriteMsgUDP(data, control, c.LocalAddr().(*net.UDPAddr)); err != nil {
		return false
	}
	_ = c.SetReadDeadline(time.Now().Add(time.Second)) // for a firewall that drops loopback
	n, _ := c.Read(data)
	return n == len(data)
}
