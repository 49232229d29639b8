//go:build !linux

package wireguard

import (
	"net"
	"net/netip"
)

// Elsewhere than on Linux, the machine's routes choose the source address.

func tune(*net.UDPConn) {}

func localAddress([]byte) netip.Addr { return netip.Addr{} }

func sourceControl(netip.Addr) []byte { return nil }
