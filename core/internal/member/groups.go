package member

import "net/netip"

// Listen sets the multicast groups that the node's record asks for. They must not change afterwards.
func (c *Service) Listen(groups []netip.Addr) {
	c.mu.Lock()
	c.listens = groups
	c.mu.Unlock()
	c.actor.Wake()
}

// Listening returns what Listen was last given.
func (c *Service) Listening() []netip.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.listens
}
