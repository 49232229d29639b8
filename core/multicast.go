package core

import (
	"cmp"
	"fmt"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/service/multicast"
)

func (n *Node) prepareMulticast(p *plan) error {
	old, next := p.old.Multicast, p.next.Multicast
	groups := differs(p, "multicast.groups", old.Groups, next.Groups)
	rate := differs(p, "multicast.rate", cmp.Or(old.Rate, multicast.DefaultRate), cmp.Or(next.Rate, multicast.DefaultRate))
	if (groups || rate) && n.device.HasMulticast() {
		p.onCommit(func() { n.setMulticast(next) })
	}
	return nil
}

// setMulticast starts the service with the first group, and stops it with the last.
func (n *Node) setMulticast(settings config.Multicast) {
	switch running := n.multicast.Load(); {
	case len(settings.Groups) == 0:
		n.closeMulticast()
	case running != nil:
		running.Set(settings)
	default:
		n.multicast.Store(multicast.Start(multicast.Options{Group: n.services, Plane: n.plane, Members: n.members, Joined: n.device.Joined, Log: n.log}, settings))
	}
}

func (n *Node) closeMulticast() {
	if running := n.multicast.Swap(nil); running != nil {
		running.Close()
	}
}

// multicastWarnings is silent on a policy's groups, which are for the nodes that can use them.
func (n *Node) multicastWarnings(own *config.Config) []string {
	if len(own.Multicast.Groups) > 0 && !n.device.HasMulticast() {
		return []string{fmt.Sprintf(`the multicast block does nothing with interface.mode %q; it needs "tun", though any node relays for others`, own.Interface.Mode)}
	}
	return n.multicast.Load().Warnings()
}
