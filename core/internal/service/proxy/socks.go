package proxy

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/plait-mesh/plait/core/internal/service/internal/netserve"
)

const handshakeTimeout = 10 * time.Second

// The numbers of RFC 1928.
const (
	socksVersion = 5

	methodNone       = 0
	methodNoneOfThem = 0xff

	commandConnect = 1

	addressIPv4 = 1
	addressName = 3
	addressIPv6 = 4

	replySucceeded          = 0
	replyFailure            = 1
	replyNetworkUnreachable = 3
	replyHostUnreachable    = 4
	replyRefused            = 5
	replyBadCommand         = 7
	replyBadAddress         = 8
)

// Dial connects to an "ip:port" through the mesh.
type Dial func(ctx context.Context, network, address string) (net.Conn, error)

// Resolve returns the addresses that a host name stands for, if any.
// The name is in lower case, and has no final dot.
type Resolve func(ctx context.Context, host string) []netip.Addr

// SOCKS serves SOCKS5 CONNECT, without authentication. It reaches nothing but
// through dial, and knows no name but through resolve.
func SOCKS(l net.Listener, dial Dial, resolve Resolve, log *slog.Logger) io.Closer {
	g := netserve.NewGroup()
	g.Accept(l, maxConnections, socks{dial, resolve, log}.serve)
	return g
}

type socks struct {
	dial    Dial
	resolve Resolve
	log     *slog.Logger
}

func (s socks) serve(ctx context.Context, client net.Conn) {
	_ = client.SetDeadline(time.Now().Add(handshakeTimeout))
	host, port, err := handshake(client)
	if err != nil {
		s.log.Debug("SOCKS handshake failed", "client", client.RemoteAddr(), "error", err)
		return
	}
	_ = client.SetDeadline(time.Time{})
	far, err := s.connect(ctx, host, port)
	resetOnClose(err == nil, client) // from the moment that it has a stream to misjudge
	// A client that has left is noticed by relay.
	reply(client, replyFor(err))
	if err != nil {
		s.log.Debug("SOCKS connection failed", "host", host, "port", port, "error", err)
		return
	}
	relay(ctx, client, far)
}

// handshake reads up to the end of the request and no further, since a client
// may send data without waiting.
func handshake(client io.ReadWriter) (host string, port uint16, err error) {
	// After an error, read gives zeros.
	read := func(n int) []byte {
		b := make([]byte, n)
		if err == nil {
			_, err = io.ReadFull(client, b)
		}
		return b
	}
	counted := func() []byte { return read(int(read(1)[0])) }

	if version := read(1)[0]; err == nil && version != socksVersion {
		return "", 0, errors.New("the client does not speak SOCKS5; give it a socks5h:// address")
	}
	if methods := counted(); err != nil {
		return "", 0, err
	} else if !slices.Contains(methods, methodNone) {
		_, _ = client.Write([]byte{socksVersion, methodNoneOfThem})
		return "", 0, errors.New("the client insists on a password, and none is used")
	}
	_, err = client.Write([]byte{socksVersion, methodNone})

	request := read(4) // version, command, reserved, kind of address
	switch kind := request[3]; {
	case err != nil:
	case kind == addressIPv4:
		host = netip.AddrFrom4([4]byte(read(4))).String()
	case kind == addressIPv6:
		host = netip.AddrFrom16([16]byte(read(16))).String()
	case kind == addressName:
		host = string(counted())
	default:
		reply(client, replyBadAddress)
		return "", 0, fmt.Errorf("unknown kind of address %d", kind)
	}
	port = binary.BigEndian.Uint16(read(2))
	if err == nil && (request[0] != socksVersion || request[1] != commandConnect) {
		reply(client, replyBadCommand)
		return "", 0, fmt.Errorf("command %d is not CONNECT", request[1])
	}
	return host, port, err
}

// reply names no bound address: ours on the mesh is of no use to the client.
func reply(client io.Writer, code byte) {
	_, _ = client.Write([]byte{socksVersion, code, 0, addressIPv4, 0, 0, 0, 0, 0, 0})
}

var errNoSuchHost = errors.New("no host has that name")

// connect tries each of the host's addresses in turn.
func (s socks) connect(ctx context.Context, host string, port uint16) (net.Conn, error) {
	var addresses []netip.Addr
	if address, err := netip.ParseAddr(host); err == nil {
		addresses = []netip.Addr{address.Unmap().WithZone("")}
	} else {
		addresses = s.resolve(ctx, strings.TrimSuffix(strings.ToLower(host), "."))
	}
	if len(addresses) == 0 {
		return nil, errNoSuchHost
	}
	var errs []error
	for _, address := range addresses {
		attempt, cancel := context.WithTimeout(ctx, dialTimeout/time.Duration(len(addresses)))
		conn, err := s.dial(attempt, "tcp", netip.AddrPortFrom(address, port).String())
		cancel()
		if err == nil {
			return conn, nil
		}
		errs = append(errs, err)
	}
	return nil, errors.Join(errs...)
}

func replyFor(err error) byte {
	switch {
	case err == nil:
		return replySucceeded
	case errors.Is(err, syscall.ECONNREFUSED):
		return replyRefused
	case errors.Is(err, errNoSuchHost), errors.Is(err, syscall.EHOSTUNREACH),
		errors.Is(err, syscall.ETIMEDOUT), errors.Is(err, context.DeadlineExceeded):
		return replyHostUnreachable
	case errors.Is(err, syscall.ENETUNREACH):
		return replyNetworkUnreachable
	}
	return replyFailure
}
