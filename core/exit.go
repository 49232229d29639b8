package core

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/service/netif"
	"github.com/plait-mesh/plait/core/status"
)

func (n *Node) exitStatus(c *config.Config) *status.Exit {
	if c.Exit == nil {
		return nil
	}
	name := func(m *directory.Member) string {
		if m == nil {
			return ""
		}
		return m.Name()
	}
	members := n.plane.Directory.Load()
	return &status.Exit{IPv4: name(members.ExitIPv4), IPv6: name(members.ExitIPv6)}
}

// exitResolver answers an exit's clients, from the name servers of its own machine.
func (n *Node) exitResolver(own netip.Addr) *listener {
	at := netip.AddrPortFrom(own, netif.ResolverPort)
	return n.dnsListener("exit's dns", "on "+at.String(), at, false, "", nil, func(netip.Addr) []netip.AddrPort {
		return underlay.NameServers("/etc/resolv.conf")
	})
}

// exitResolvers returns the way to the name server of the exit that serves now, if one does.
func (n *Node) exitResolvers() []netip.AddrPort {
	members := n.plane.Directory.Load()
	return slices.DeleteFunc(slices.Clone(underlay.ExitResolvers), func(server netip.AddrPort) bool { return members.Exit(server.Addr()) == nil })
}

// upstream has the node's name server pass its own machine's other queries to the exit.
func (n *Node) upstream(client netip.Addr) []netip.AddrPort {
	if !n.device.HasKernel() || !client.IsLoopback() && !n.plane.Directory.Load().Self.Has(client) {
		return nil
	}
	return n.exitResolvers()
}

// resolveByExit looks a name up for a client of the proxy.
func (n *Node) resolveByExit(ctx context.Context, host string) []netip.Addr {
	resolver := net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		servers := n.exitResolvers()
		if len(servers) == 0 {
			return nil, errors.New("there is no exit")
		}
		return n.DialContext(ctx, network, servers[0].String())
	}}
	addresses, _ := resolver.LookupNetIP(ctx, "ip", host+".") // the client is told that the host is unreachable
	for i, address := range addresses {
		addresses[i] = address.Unmap()
	}
	// An overlay's IPv6 addresses are private, which on any host puts IPv4 first.
	slices.SortStableFunc(addresses, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	return addresses
}
