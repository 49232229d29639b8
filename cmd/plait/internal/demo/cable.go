package demo

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
)

const cableBuffer = 4 << 20

// cable passes one link's TCP and UDP on to a node. Once it is cut it passes
// nothing and tells nobody, as a failed network does.
type cable struct {
	cut atomic.Bool

	to     netip.AddrPort
	tcp    net.Listener
	udp    *net.UDPConn
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

func layCable(to string) (*cable, error) {
	c := &cable{to: netip.MustParseAddrPort(to)}
	// A link uses one port number for both, and the one that TCP gets may be taken for UDP.
	for tries := 1; c.udp == nil; tries++ {
		var err error
		if c.tcp, err = net.Listen("tcp", anyLoopbackPort); err != nil {
			return nil, err
		}
		if c.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(c.address()))); err != nil {
			if _ = c.tcp.Close(); tries == 10 {
				return nil, err
			}
		}
	}
	_ = c.udp.SetReadBuffer(cableBuffer) // a smaller one only costs speed
	ctx, cancel := context.WithCancel(context.Background())
	c.cancel = cancel
	c.tasks.Go(c.passDatagrams)
	c.tasks.Go(func() { c.passConnections(ctx) })
	return c, nil
}

func (c *cable) address() string { return c.tcp.Addr().String() }

func (c *cable) close() {
	c.cancel()
	_ = errors.Join(c.tcp.Close(), c.udp.Close())
	c.tasks.Wait()
}

func (c *cable) passDatagrams() {
	var dialler netip.AddrPort
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := c.udp.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || c.cut.Load() {
			continue
		}
		to := dialler
		if from != c.to {
			dialler, to = from, c.to
		}
		_, _ = c.udp.WriteToUDPAddrPort(buffer[:n], to) // a cable may lose datagrams
	}
}

func (c *cable) passConnections(ctx context.Context) {
	for {
		near, err := c.tcp.Accept()
		if err != nil {
			return
		}
		far, err := net.Dial("tcp", c.to.String())
		if err != nil {
			_ = near.Close()
			continue
		}
		c.tasks.Go(func() { c.passStream(ctx, near, far) })
		c.tasks.Go(func() { c.passStream(ctx, far, near) })
	}
}

func (c *cable) passStream(ctx context.Context, from, to net.Conn) {
	defer from.Close()
	defer context.AfterFunc(ctx, func() { _ = from.Close() })()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		// TCP would repeat what a cut has lost, so the bytes wait for its end.
		if await(ctx, "the cable", func() bool { return !c.cut.Load() }) != nil {
			return
		}
		if _, failed := to.Write(buffer[:n]); err != nil || failed != nil {
			_ = to.Close()
			return
		}
	}
}
