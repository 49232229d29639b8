package core

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/transport/device"
)

// treacherous is this machine, but the next read of a TCP connection panics once
// it has been armed.
type treacherous struct {
	underlay.System
	armed atomic.Bool
}

func (*treacherous) OpenDevice(addresses []netip.Prefix, mtu int) (device.Device, error) {
	return device.OpenUserspace(addresses, mtu)
}

func (h *treacherous) Dial(ctx context.Context, address netip.AddrPort, source netip.Addr) (net.Conn, error) {
	conn, err := h.System.Dial(ctx, address, source)
	return treacherousConn{conn, h}, err
}

func (h *treacherous) Listen(network, address string, share bool) (net.Listener, error) {
	listener, err := h.System.Listen(network, address, share)
	return treacherousListener{listener, h}, err
}

type treacherousListener struct {
	net.Listener
	host *treacherous
}

func (l treacherousListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return treacherousConn{conn, l.host}, err
}

type treacherousConn struct {
	net.Conn
	host *treacherous
}

func (c treacherousConn) Read(to []byte) (int, error) {
	n, err := c.Conn.Read(to)
	if c.host.armed.Swap(false) {
		_ = c.Close()
		panic("sabotage")
	}
	return n, err
}

func TestAPanicInAHandshakeOrAReaderCostsOnlyThatLink(t *testing.T) {
	t.Parallel()
	for _, task := range []string{"an inbound handshake", "an outbound handshake"} {
		m, host := newMesh(t), &treacherous{}
		listener, dialler := m.member("listener"), m.member("dialler")
		victim, other := listener, dialler
		if strings.Contains(task, "outbound") {
			victim, other = dialler, listener
		}
		victim.host = host
		host.armed.Store(true)
		dialler.dials(listener.start()).start().reaches(listener)

		first := victim.linkTo(other).Since
		host.armed.Store(true)
		other.reload(func(c *config.Config) { c.Strategies = strategyBlocks("gossip", "tree") })
		await(t, "a new link", func() bool { link := victim.linkTo(other); return link.State == status.Up && link.Since.After(first) })
		for _, want := range []string{task, "reading from " + other.name} {
			if !strings.Contains(victim.output.String(), fmt.Sprintf("task=%q cause=sabotage", want)) {
				t.Errorf("the log does not tell of a panic in %s", want)
			}
		}
	}
}
