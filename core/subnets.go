package core

import (
	"net/netip"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/service/netif"
	"github.com/plait-mesh/plait/internal/iprange"
)

// prepareSubnets serves the subnets block and the exit block.
func (n *Node) prepareSubnets(p *plan) error {
	old, next := p.old.Subnets, p.next.Subnets
	differs(p, "subnets.accept", old.Accept, next.Accept)
	differs(p, "subnets.decline", old.Decline, next.Decline)
	differs(p, "subnets.prefer", old.Prefer, next.Prefer)
	differs(p, "subnets.fallback", old.Fallback, next.Fallback)
	differs(p, "subnets.admit", old.Admit, next.Admit)
	differs(p, "subnets.masquerade", old.Masquerade, next.Masquerade)
	differs(p, "subnets.priority", old.Priority, next.Priority)
	choices := directory.Choices{Declined: next.Decline}
	if !next.Accept {
		choices.Declined = iprange.Everything
	}
	switch was, is := p.old.Exit, p.next.Exit; {
	case was != nil && is != nil:
		differs(p, "exit.via", was.Via, is.Via)
		differs(p, "exit.lan", was.LAN, is.LAN)
	case is != nil:
		p.change("exit: on, via %v", is.Via)
	case was != nil:
		p.change("exit: off")
	}
	if p.next.Exit != nil {
		choices.Via = p.next.Exit.Via
	}
	p.onCommit(func() {
		n.members.Choose(choices)
		n.device.Set(netif.Settings{Subnets: next, Exit: p.next.Exit, Hosted: hosted(p.next.Config), Groups: p.next.Multicast.Groups})
	})
	return nil
}

// hosted returns the networks whose hosts are behind the daemon itself, and not its kernel.
func hosted(c *config.Config) []netip.Prefix {
	if c.WireGuard == nil {
		return nil
	}
	return c.WireGuard.Networks
}
