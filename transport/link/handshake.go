// Package link is the TCP side of a link: mutual TLS 1.3 that carries messages
// in order, and frames while UDP does not work.
//
// The stream is a series of parts, each a type byte, a 24-bit length and a
// body. Parts of an unknown type are skipped.
package link

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/transport/identity"
	"github.com/plait-mesh/plait/transport/internal/hello"
	"github.com/plait-mesh/plait/transport/internal/sockopt"
)

// The wire versions that this code speaks.
const (
	oldestVersion = 1
	newestVersion = 1
)

const (
	handshakeTimeout = 45 * time.Second // TCP's slow start can take five round trips, of 5 s on the worst links
	maxHello         = 16 << 10
	secretSize       = 32
)

// Handshake is this end's part in opening a link.
type Handshake struct {
	Credentials *identity.Credentials
	// Admit decides on the other end's certificate, whose key that end has just
	// proved to hold. Nothing else checks it. A refusal's text is sent there.
	Admit func(der []byte) (*identity.Certificate, error)
	// Greeting reaches an admitted end as [Conn.Greeting].
	Greeting []byte
	// Guest, if set, serves a client that asks for [GuestProtocol] and so shows no
	// certificate. The handshake's time limit covers it. The connection is closed
	// after it, and Server fails.
	Guest func(ctx context.Context, conn net.Conn)
}

// GuestProtocol is the ALPN name by which a client asks for something other than a link.
const GuestProtocol = "plait-guest/1"

var errGuest = errors.New("it came as a guest")

// Dial connects to an address, for [Handshake.Client].
func Dial(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
	return DialFrom(ctx, address, netip.Addr{}, func(syscall.RawConn) {})
}

// DialFrom is [Dial] from one of the machine's addresses, if that is valid. opened
// gets the socket before it sends.
func DialFrom(ctx context.Context, address netip.AddrPort, source netip.Addr, opened func(syscall.RawConn)) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: -1, Control: func(_, _ string, socket syscall.RawConn) error {
		opened(socket)
		return socket.Control(sockopt.ControlStream)
	}}
	if source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	}
	return dialer.DialContext(ctx, "tcp", address.String())
}

// Listen binds a port, for [Handshake.Server]. With share set it may be one
// that another listener of this process holds.
func Listen(network, address string, share bool) (net.Listener, error) {
	options := []func(uintptr){sockopt.ControlStream}
	if share {
		options = append(options, sockopt.SharePort)
	}
	config := net.ListenConfig{KeepAlive: -1, Control: sockopt.Control(options...)}
	config.SetMultipathTCP(false)
	listener, err := config.Listen(context.Background(), network, address)
	if err != nil {
		return nil, err
	}
	if err := sockopt.Apply(listener.(*net.TCPListener), sockopt.SharePort); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// Client opens a link on a connection that this end dialled. It closes the
// connection if it fails.
func (h Handshake) Client(ctx context.Context, conn net.Conn) (*Conn, error) {
	return h.run(ctx, tls.Client(directly(conn), h.tlsConfig()), true)
}

// Server is [Handshake.Client] for an accepted connection.
func (h Handshake) Server(ctx context.Context, conn net.Conn) (*Conn, error) {
	config := h.tlsConfig()
	config.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if h.Guest == nil || !slices.Contains(hello.SupportedProtos, GuestProtocol) {
			return nil, nil
		}
		guest := h.tlsConfig()
		guest.ClientAuth, guest.NextProtos = tls.NoClientCert, []string{GuestProtocol}
		return guest, nil
	}
	return h.run(ctx, tls.Server(directly(conn), config), false)
}

func (h Handshake) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{h.Credentials.TLS()},
		// TLS proves possession of the key. Admit judges the certificate right
		// after, when a refusal can carry a reason instead of an alert number.
		InsecureSkipVerify:     true,
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
	}
}

func (h Handshake) run(ctx context.Context, stream *tls.Conn, dialled bool) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	keep := context.AfterFunc(ctx, func() { _ = stream.NetConn().Close() })

	c := newConn(stream)
	c.Own = h.Credentials.Certificate
	err := h.exchange(ctx, c, dialled)
	if !keep() {
		err = fmt.Errorf("the handshake did not finish: %w", context.Cause(ctx))
	}
	if err != nil {
		_ = stream.NetConn().Close()
		return nil, err
	}
	go c.write()
	return c, nil
}

func (h Handshake) exchange(ctx context.Context, c *Conn, dialled bool) error {
	if err := c.stream.Handshake(); err != nil {
		return fmt.Errorf("no TLS handshake with a Plait node: %w", lost(err))
	}
	state := c.stream.ConnectionState()
	if !dialled && len(state.PeerCertificates) == 0 {
		h.Guest(ctx, c.stream)
		return errGuest
	}
	var err error
	if c.Certificate, err = h.Admit(state.PeerCertificates[0].Raw); err != nil {
		c.refuse(err)
		return err
	}
	if c.Secret, err = state.ExportKeyingMaterial("plait link", nil, secretSize); err != nil {
		return err
	}
	if dialled {
		if err := h.sendHello(c); err != nil {
			return err
		}
		return receiveHello(c)
	}
	if err := receiveHello(c); err != nil {
		return err
	}
	return h.sendHello(c)
}

func (h Handshake) sendHello(c *Conn) error {
	body, err := proto.Marshal(&hello.Hello{OldestVersion: oldestVersion, NewestVersion: newestVersion, Greeting: h.Greeting})
	if err != nil {
		return err
	}
	_, err = c.stream.Write(appendPart(nil, partHello, body))
	return lost(err)
}

func receiveHello(c *Conn) error {
	kind, body, err := c.readPart(maxHello)
	if err != nil {
		return err
	}
	var theirs hello.Hello
	if kind != partHello || proto.Unmarshal(body, &theirs) != nil {
		return errors.New("it did not open with a Plait hello")
	}
	if theirs.GetNewestVersion() < oldestVersion || theirs.GetOldestVersion() > newestVersion {
		err := fmt.Errorf("one end speaks wire versions %d to %d and the other %d to %d; upgrade the older one",
			oldestVersion, newestVersion, theirs.GetOldestVersion(), theirs.GetNewestVersion())
		c.refuse(err)
		return err
	}
	c.Greeting = theirs.GetGreeting()
	return nil
}
