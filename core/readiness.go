package core

import (
	"slices"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/transport/identity"
)

// readiness returns what keeps the node from carrying traffic, and what to warn of.
// Only the node's own state and the word of admitted members count, never a stranger's.
func (n *Node) readiness(c *config.Config) (notReady, warnings []string) {
	if _, err := n.verifier.Check(n.verifier.Credentials().Certificate.Raw); err != nil {
		notReady = n.verifier.Warnings()
	}
	notReady = append(notReady, n.device.Faults()...)

	isolation, refusals := n.links.Isolation(), n.links.Refusals()
	if isolation == nil {
		return notReady, refusals
	}
	reasons := n.linksLacking(c)
	seeksFirstLink := isolation.AtStart && len(reasons) > 0
	if len(refusals) > 0 {
		reasons = refusals
	}
	switch lasting := isolation.Lasting(); {
	case !lasting && seeksFirstLink:
		return append(notReady, reasons...), refusals
	case !lasting:
		return notReady, refusals
	case len(reasons) == 0 && n.knowsOthers():
		// It stays ready, or a load balancer would keep away those whom it waits for.
		return notReady, []string{"this node has no link, and none of the members that it has known dials it; check that they run, and can reach its port"}
	}
	return append(notReady, reasons...), reasons
}

// linksLacking says why a node has no link, unless it only waits to be dialled.
func (n *Node) linksLacking(c *config.Config) []string {
	if failures := n.links.DialFailures(); failures != "" {
		return []string{"this node has no link to any of its peers: " + failures}
	}
	if c.Discovery.LAN {
		return []string{"this node has no link, and finds no member on the LAN; check that one runs there with discovery.lan, or add a peer block"}
	}
	return nil
}

// knowsOthers reports whether the node has ever met a member that it would still admit.
func (n *Node) knowsOthers() bool {
	own := n.verifier.Credentials().Certificate
	return slices.ContainsFunc(n.archive.Certificates(), func(c *identity.Certificate) bool {
		_, err := n.verifier.Check(c.Raw)
		return err == nil && c.Name != own.Name
	})
}
