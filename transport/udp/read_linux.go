package udp

import (
	"net"

	"golang.org/x/sys/unix"
)

// A reader starts with few slots, and doubles them whenever one call fills all.
const (
	firstSlots = 2
	mostSlots  = 16
	slotSize   = 1 << 16
)

func (s *Socket) read(conn *net.UDPConn, receiver Receiver) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return
	}
	var (
		headers   = make([]header, mostSlots)
		envelopes = make([]envelope, mostSlots)
		slots     [][]byte
		filled    int
	)
	arm := func(i int) {
		headers[i].point(&envelopes[i], slots[i], len(envelopes[i].address), len(envelopes[i].control))
	}
	grow := func(count int) {
		for len(slots) < count {
			slots = append(slots, make([]byte, slotSize))
			arm(len(slots) - 1)
		}
	}
	receive := func(fd uintptr) bool {
		n, errno := transfer(unix.SYS_RECVMMSG, fd, headers[:len(slots)])
		if filled = n; errno != 0 {
			filled = 0
		}
		return errno != unix.EAGAIN
	}

	grow(firstSlots)
	for raw.Read(receive) == nil {
		for i := range filled {
			from := envelopes[i].sender()
			rest := slots[i][:headers[i].length]
			segment := envelopes[i].segmentSize(int(headers[i].Controllen))
			for segment > 0 && len(rest) > segment {
				receiver.Receive(rest[:segment], from, s)
				rest = rest[segment:]
			}
			receiver.Receive(rest, from, s)
			arm(i)
		}
		receiver.Flush()
		if filled == len(slots) {
			grow(min(2*filled, mostSlots))
		}
	}
}
