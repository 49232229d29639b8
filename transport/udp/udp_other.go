//go:build !linux

package udp

import (
	"net"
	"sync"
	"syscall"
)

type batchState = struct{}

type outlets struct{}

func (outlets) close() {}

type conn struct {
	*net.UDPConn
	raw    syscall.RawConn
	reader sync.WaitGroup
}

func newConn(bound *net.UDPConn) (*conn, error) {
	raw, err := bound.SyscallConn()
	return &conn{UDPConn: bound, raw: raw}, err
}

func (c *conn) close() error {
	defer c.reader.Wait()
	return c.Close()
}

func (p *Path) send(datagram []byte) error {
	_, err := p.Socket.conns[0].WriteToUDPAddrPort(datagram, p.Remote)
	return err
}

// SetOffloads does nothing, as only Linux has them.
func (s *Socket) SetOffloads(bool) {}

func (c *conn) start(s *Socket, receiver Receiver) error {
	c.reader.Go(func() {
		for buffer := make([]byte, 1<<16); !s.closed.Load(); {
			if n, from, err := c.ReadFromUDPAddrPort(buffer); err == nil {
				receiver.Receive(buffer[:n], unmap(from), s)
				receiver.Flush()
			}
		}
	})
	return nil
}

func (b *Batch) sendRuns(runs []run) {
	for i := range runs {
		b.dropped += runs[i].sendSingly()
	}
}
