package underlay

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/miekg/dns"
)

// Resolve implements [Network]. While the node uses an exit it asks outside the tunnel,
// since the answer may be needed to reach that exit.
func (s System) Resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	resolver := s.Resolver
	if resolver == nil && s.Bypass.On() {
		resolver = s.bypassingResolver()
	}
	return resolver.LookupNetIP(ctx, "ip", host)
}

// upstreamFiles are where the usual local caches list the servers that they ask.
var upstreamFiles = []string{"/run/systemd/resolve/resolv.conf", "/run/NetworkManager/no-stub-resolv.conf", "/run/dnsmasq/resolv.conf"}

// bypassingResolver goes round a cache on this machine, whose own queries would take the exit.
func (s System) bypassingResolver() *net.Resolver {
	dialer := net.Dialer{Control: func(_, _ string, socket syscall.RawConn) error {
		s.Bypass.Add(socket)
		return nil
	}}
	own, _ := s.LocalAddrs() // loopback counts even so
	needsExit := func(server netip.AddrPort) bool {
		return server.Addr().IsLoopback() || slices.Contains(own, server.Addr()) || slices.Contains(ExitResolvers, server)
	}
	upstream := slices.DeleteFunc(NameServers(upstreamFiles...), needsExit)
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
		if server, err := netip.ParseAddrPort(address); err == nil && needsExit(server) && len(upstream) > 0 {
			address = upstream[turn.Add(1)/2%uint32(len(upstream))].String()
		}
		return dialer.DialContext(ctx, network, address)
	}}
}

// turn counts queries, so that those for A and AAAA go to one server, and a repeat to the next.
var turn atomic.Uint32

// ExitResolvers stand for the name server of whichever exit serves. No network has
// these addresses (RFC 7600 and RFC 6666).
var ExitResolvers = []netip.AddrPort{netip.MustParseAddrPort("192.0.0.8:53"), netip.MustParseAddrPort("[100::53]:53")}

// NameServers lists those of files that are written as resolv.conf is. It skips what it cannot read.
func NameServers(files ...string) (servers []netip.AddrPort) {
	for _, file := range files {
		config, err := dns.ClientConfigFromFile(file)
		if err != nil {
			continue
		}
		for _, text := range config.Servers {
			if server, err := netip.ParseAddrPort(net.JoinHostPort(text, config.Port)); err == nil && !slices.Contains(servers, server) {
				servers = append(servers, server)
			}
		}
	}
	return servers
}
