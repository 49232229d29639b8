package core

import (
	"net/netip"
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/service/dns"
	"github.com/plait-mesh/plait/core/internal/service/resolved"
	"github.com/plait-mesh/plait/internal/iprange"
)

// prepareResolver follows the listeners, so that the name server answers before anyone is sent to it.
func (n *Node) prepareResolver(p *plan) error {
	if old, next := p.old.DNS, p.next.DNS; old != nil && next != nil {
		differs(p, "dns.resolver", !old.NoResolver, !next.NoResolver)
	}
	if n.resolver != nil {
		settings := resolverSettings(p.next.Config, p.next.credentials.Certificate.Addresses)
		p.onCommit(func() { n.resolver.Set(settings) })
	}
	return nil
}

// resolverSettings sends the node its domain and the reverse names that it knows, and nothing
// else. With an exit it sends all names, to the node or else straight to the exit.
func resolverSettings(c *config.Config, own []netip.Prefix) resolved.Settings {
	// The kernel may lack IPv6, and a second address would only lead to the same server.
	server := slices.MinFunc(own, func(a, b netip.Prefix) int { return a.Addr().Compare(b.Addr()) }).Addr()
	var all []string
	if c.Exit != nil {
		all = []string{resolved.Root}
	}
	switch {
	case c.DNS == nil && c.Exit != nil:
		servers := slices.DeleteFunc(slices.Clone(underlay.ExitResolvers), func(at netip.AddrPort) bool {
			return !iprange.AddressLike(own, at.Addr()).IsValid()
		})
		return resolved.Settings{Servers: servers, Routing: all, DefaultRoute: true}
	case c.DNS == nil || c.DNS.NoResolver:
		return resolved.Settings{}
	}
	var reverse []string
	for _, network := range own {
		reverse = append(reverse, dns.ReverseDomains(network)...)
	}
	for _, r := range c.Records {
		for _, address := range r.Addresses {
			if !iprange.Covers(own, address) {
				reverse = append(reverse, dns.ReverseDomains(iprange.Host(address))...)
			}
		}
	}
	return resolved.Settings{
		Servers:      []netip.AddrPort{netip.AddrPortFrom(server, c.DNS.Port)},
		Search:       []string{c.DNS.Domain},
		Routing:      append(all, reverse[:min(len(reverse), maxReverseDomains)]...),
		DefaultRoute: c.Exit != nil,
	}
}

// maxReverseDomains leaves room for the others.
const maxReverseDomains = resolved.MaxDomains - 6
