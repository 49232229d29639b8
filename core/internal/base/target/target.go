// Package target reads somewhere to send to, as people type it in a policy's tests
// and for "plait why".
package target

import (
	"cmp"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Target is a host, with a protocol and a port, or with "icmp" for a ping.
type Target struct {
	Host, Protocol string
	Port           uint16
}

// Parse reads HOST, HOST:PORT, HOST:PORT/tcp or HOST:PORT/udp, in any letter case.
// A host that is no address goes through name, which checks and spells it.
func Parse(text string, name func(string) (string, error)) (t Target, ok bool) {
	rest, protocol, named := strings.Cut(strings.ToLower(strings.TrimSpace(text)), "/")
	t, ok = Target{Host: rest, Protocol: "icmp"}, !named
	if host, digits, err := net.SplitHostPort(rest); err == nil {
		port, err := strconv.ParseUint(digits, 10, 16)
		t = Target{Host: host, Protocol: cmp.Or(protocol, "tcp"), Port: uint16(port)}
		ok = err == nil && port != 0 && (t.Protocol == "tcp" || t.Protocol == "udp")
	}
	var err error
	t.Host, err = Host(t.Host, name)
	return t, ok && err == nil
}

// Host returns an address in its usual spelling, or else what name makes of the text.
func Host(text string, name func(string) (string, error)) (string, error) {
	if address, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil && address.Zone() == "" {
		return address.Unmap().String(), nil
	}
	return name(text)
}
