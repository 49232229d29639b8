package core

import (
	"context"
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/service/dns"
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
	servers := n.exitResolvers()
	if len(servers) == 0 {
		return nil
	}
	return dns.Lookup(ctx, n.DialContext, servers[0], host)
}
