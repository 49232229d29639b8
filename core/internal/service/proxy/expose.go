package proxy

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/service/internal/netserve"
)

const (
	// maxClients is for each exposed UDP port. A new one replaces the quietest.
	maxClients = 256
	// clientTimeout is how long a UDP client is remembered without traffic.
	clientTimeout = 3 * time.Minute
)

// service is the local end of an exposed port.
type service struct {
	network, address string
	log              *slog.Logger
	// warnings keeps a member from filling the log.
	warnings rate.Sometimes
}

func newService(network, address string, log *slog.Logger) *service {
	return &service{network: network, address: address, log: log, warnings: rate.Sometimes{Interval: time.Minute}}
}

// dial returns nil on failure.
func (s *service) dial(ctx context.Context) net.Conn {
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, s.network, s.address)
	if err != nil && ctx.Err() == nil {
		s.warn(err)
	}
	return conn
}

func (s *service) warn(err error) {
	s.warnings.Do(func() {
		s.log.Warn("cannot reach an exposed service; start it, or correct the expose block", "to", s.address, "error", err)
	})
}

// ExposeTCP joins each connection to l with a new one to the host:port to.
func ExposeTCP(l net.Listener, to string, log *slog.Logger) io.Closer {
	g, s := netserve.NewGroup(), newService("tcp", to, log)
	g.Accept(l, maxConnections, func(ctx context.Context, client net.Conn) {
		resetOnClose(true, client) // as a service that is down would
		if conn := s.dial(ctx); conn != nil {
			relay(ctx, client, conn)
		}
	})
	return g
}

// ExposeUDP passes the datagrams to conn on to the host:port to, and its answers
// back. The service sees each client as a port of its own.
func ExposeUDP(conn net.PacketConn, to string, log *slog.Logger) io.Closer {
	p := &udpPort{Group: netserve.NewGroup(), mesh: conn, service: newService("udp", to, log), clients: map[string]*udpClient{}}
	p.Receive(conn, p.forward)
	return p
}

type udpPort struct {
	*netserve.Group
	mesh    net.PacketConn
	service *service

	mu      sync.Mutex
	clients map[string]*udpClient
}

type udpClient struct {
	address net.Addr
	conn    net.Conn  // to the service
	active  time.Time // guarded by the port's mu
}

func (p *udpPort) forward(ctx context.Context, datagram []byte, from net.Addr) {
	p.mu.Lock()
	c := p.clients[from.String()]
	p.mu.Unlock()
	if c == nil {
		conn := p.service.dial(ctx)
		if conn == nil {
			return
		}
		c = &udpClient{address: from, conn: conn}
		p.admit(c)
		p.Go(conn, func(context.Context) { p.answer(c) })
	}
	p.touch(c)
	_, _ = c.conn.Write(datagram) // datagrams may be lost
}

func (p *udpPort) admit(c *udpClient) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.clients) == maxClients {
		quietest := slices.MinFunc(slices.Collect(maps.Values(p.clients)), func(a, b *udpClient) int { return a.active.Compare(b.active) })
		delete(p.clients, quietest.address.String())
		_ = quietest.conn.Close()
	}
	p.clients[c.address.String()] = c
}

func (p *udpPort) touch(c *udpClient) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c.active = time.Now()
	_ = c.conn.SetReadDeadline(c.active.Add(clientTimeout))
}

// answer carries the service's datagrams to one client, until either falls silent or fails.
func (p *udpPort) answer(c *udpClient) {
	buffer := make([]byte, 1<<16)
	for {
		n, err := c.conn.Read(buffer)
		if err != nil {
			if !errors.Is(err, net.ErrClosed) && !errors.Is(err, os.ErrDeadlineExceeded) {
				p.service.warn(err)
			}
			break
		}
		p.touch(c)
		_, _ = p.mesh.WriteTo(buffer[:n], c.address)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.clients[c.address.String()] == c {
		delete(p.clients, c.address.String())
	}
}
