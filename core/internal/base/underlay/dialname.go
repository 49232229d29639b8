package underlay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"
)

// eachAddress is how long one of a name's addresses may take while there are others.
const eachAddress = 5 * time.Second

// DialName opens a TCP connection to a host:port, at the first of its addresses that answers.
func DialName(ctx context.Context, network Network, address string) (net.Conn, error) {
	host, portText, err := net.SplitHostPort(address)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err := errors.Join(err, portErr); err != nil {
		return nil, err
	}
	literal, err := netip.ParseAddr(host)
	addresses := []netip.Addr{literal}
	if err != nil {
		addresses, err = network.Resolve(ctx, host)
	}
	if len(addresses) == 0 {
		return nil, fmt.Errorf("cannot look up %s: %w", host, err)
	}
	last := len(addresses) - 1
	for _, addr := range addresses[:last] {
		attempt, cancel := context.WithTimeout(ctx, eachAddress)
		conn, err := network.Dial(attempt, netip.AddrPortFrom(addr, uint16(port)), netip.Addr{})
		if cancel(); err == nil {
			return conn, nil
		}
	}
	return network.Dial(ctx, netip.AddrPortFrom(addresses[last], uint16(port)), netip.Addr{})
}
