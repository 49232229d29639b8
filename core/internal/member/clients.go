package member

import "net/netip"

// AnnounceClients sets the networks whose hosts no firewall is to take for this node.
func (c *Service) AnnounceClients(networks []netip.Prefix) {
	c.mu.Lock()
	c.clients = networks
	c.mu.Unlock()
	c.actor.Wake()
}
