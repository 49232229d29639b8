//go:build !linux

package udp

import (
	"errors"
	"net"
)

type batchState = struct{}

func tune(uintptr) {}

// SetOffloads does nothing, as only Linux has them.
func (s *Socket) SetOffloads(bool) {}

func (p *Path) appendSource(control []byte) []byte { return control }

func (s *Socket) read(conn *net.UDPConn, receiver Receiver) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			receiver.Receive(buffer[:n], unmap(from), s)
			receiver.Flush()
		}
	}
}

func (b *Batch) sendRuns(runs []run) {
	for i := range runs {
		b.dropped += runs[i].sendSingly()
	}
}
