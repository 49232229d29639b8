package core

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/internal/base/underlay"
	"github.com/plait-mesh/plait/core/internal/dataplane/firewall"
	"github.com/plait-mesh/plait/core/internal/service/wireguard"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/internal/iprange"
	"github.com/plait-mesh/plait/transport/identity"
)

func clientStore(c *config.Config, own *identity.Certificate) wireguard.Store {
	return wireguard.Store{Dirs: stateDirs(c), Node: own.Name}
}

// openWireGuard reports whether the clients, if any, are in state_dir. They follow it even
// while the config has no block for them.
func (n *Node) openWireGuard(c *config.Config) (gathered bool) {
	n.wireguard = &wireguard.Service{Options: wireguard.Options{
		Group: n.services, Plane: n.plane, Store: clientStore(c, n.verifier.Credentials().Certificate), Announce: n.members.AnnounceClients, Log: n.log,
	}}
	n.closers = append(n.closers, n.wireguard.Close)
	n.names.Clients = n.clientAddresses
	err := n.wireguard.Store.Gather()
	if err != nil {
		n.log.Warn("WireGuard clients cannot follow state_dir", "error", err)
	}
	return err == nil
}

// checkWireGuard returns the error with which a start would refuse the block.
func checkWireGuard(c *config.Config, own *identity.Certificate) error {
	if c.WireGuard == nil {
		return nil
	}
	return cmp.Or(checkGrant(c.WireGuard.Networks, own), clientStore(c, own).Check())
}

func checkGrant(networks []netip.Prefix, own *identity.Certificate) error {
	for _, network := range networks {
		if !iprange.WithinAny(network, own.Subnets) {
			all := strings.Join(texts(iprange.Distinct(slices.Concat(own.Subnets, networks))), ",") // the flag replaces them
			return fmt.Errorf("wireguard.network %s lies in no subnet of the certificate of %s; renew that with --subnet %s, or change the block", network, own.Name, all)
		}
	}
	return nil
}

func (n *Node) prepareWireGuard(p *plan) error {
	old, next := *cmp.Or(p.old.WireGuard, &config.WireGuard{}), *cmp.Or(p.next.WireGuard, &config.WireGuard{})
	differs(p, "wireguard.endpoint", old.Endpoint, next.Endpoint)
	// A renewal that takes the subnet away is not refused. It cuts the clients off, with a warning.
	if !differs(p, "wireguard.network", old.Networks, next.Networks) {
		return nil
	}
	p.onCommit(func() { n.wireguard.SetNetworks(next.Networks, p.isStart()) })
	if err := checkGrant(next.Networks, p.next.credentials.Certificate); err != nil || p.old.WireGuard != nil {
		return err
	}
	return n.wireguard.Load()
}

func (n *Node) gateway(address string) *listener {
	_, port, _ := net.SplitHostPort(address)
	return &listener{name: "wireguard", detail: "on " + address, port: "host udp " + port, bind: func() (io.Closer, func() io.Closer, error) {
		bound, err := net.ListenPacket("udp", address)
		return bound, func() io.Closer {
			conn := bound.(*net.UDPConn)
			n.bypass.AddConn(conn)
			return n.wireguard.Serve(conn)
		}, err
	}}
}

func (n *Node) clientAddresses(one netip.Addr) []netip.Addr {
	if gateway := n.plane.Gateway.Load(); gateway != nil && gateway.Clients[one] != nil {
		return gateway.Clients[one].Addresses
	}
	return nil
}

// upstreamWithClients also serves a gateway's clients, whose apps send it every query.
func (n *Node) upstreamWithClients(asker netip.Addr) []netip.AddrPort {
	switch {
	case n.clientAddresses(asker) == nil:
		return n.upstream(asker)
	case n.device.HasKernel() && n.history.Load().config.Exit != nil:
		return n.exitResolvers()
	}
	return underlay.NameServers("/etc/resolv.conf")
}

func (n *Node) gatewayWarnings(c *config.Config) (warnings []string) {
	if c.WireGuard == nil {
		return nil
	}
	members := n.plane.Directory.Load()
	if err := checkGrant(c.WireGuard.Networks, members.Self.Certificate); err != nil {
		warnings = append(warnings, fmt.Sprintf("clients are cut off, and the node would not start again: %v", err))
	}
	for _, network := range c.WireGuard.Networks {
		for _, m := range members.All {
			if subnet := rivalSubnet(network, members.Self.Certificate, m.Certificate); subnet.IsValid() {
				warnings = append(warnings, fmt.Sprintf("%s routes to %s, and may draw the traffic for wireguard.network %s; give the clients a subnet that only this node has", m.Name(), subnet, network))
				break
			}
		}
	}
	return append(warnings, n.wireguard.Warnings()...)
}

// rivalSubnet returns one of another member's that overlaps a network of ours, and that
// ours does not beat by a longer prefix.
func rivalSubnet(network netip.Prefix, own, other *identity.Certificate) netip.Prefix {
	for _, theirs := range other.Subnets {
		beats := func(ours netip.Prefix) bool { return iprange.Within(network, ours) && ours.Bits() > theirs.Bits() }
		if other != own && theirs.Overlaps(network) && !slices.ContainsFunc(own.Subnets, beats) {
			return theirs
		}
	}
	return netip.Prefix{}
}

func (n adminNode) Clients() ([]status.WireGuardClient, error) { return n.wireguard.List() }

func (n adminNode) RemoveClient(name string) (status.WireGuardClient, error) {
	return n.wireguard.Remove(name)
}

func (n adminNode) AddClient(request wireguard.Request) (status.WireGuardProfile, error) {
	n.reloading.Lock() // so that the file is of one config
	defer n.reloading.Unlock()
	added, err := n.wireguard.Add(request, n.options.Clock())
	if err != nil {
		return status.WireGuardProfile{}, err
	}
	c, own := n.current.Config, n.current.credentials.Certificate
	profile := status.WireGuardProfile{
		Name: added.Name, Addresses: added.Addresses, GatewayKey: added.GatewayKey, Endpoint: c.WireGuard.Endpoint, MTU: wireguard.MTU,
		AllowedIPs: wireguard.AllowedIPs(n.reachable(), added.Addresses, c.WireGuard.Endpoint),
	}
	var warnings []string
	profile.DNS, warnings = nameServersFor(added.Addresses, c, own)
	if len(nearest(own, added.Addresses)) == 0 {
		warnings = append(warnings, "the members have no address of the client's IP version, so it reaches only subnets; add a range of theirs to wireguard.network")
	}
	for _, m := range n.plane.Directory.Load().All {
		if m.Policy == nil {
			warnings = append(warnings, fmt.Sprintf("%s runs the first release, whose firewall takes a client for its gateway; upgrade such members, or have no rule there name %s or its groups", m.Name(), own.Name))
			break
		}
	}
	profile.Warnings = distinct(warnings)
	return profile, nil
}

// reachable lists the overlay's networks, and the subnets of this node and of each valid
// member that it has known, but for those that it declines whole.
func (n *Node) reachable() []netip.Prefix {
	members := n.plane.Directory.Load()
	networks := slices.Concat(members.Self.Certificate.Addresses, members.Self.Certificate.Subnets)
	declined := func(subnet netip.Prefix) bool { return iprange.WithinAny(subnet, members.Declined) }
	for _, c := range n.archive.Certificates() {
		if len(c.Subnets) == 0 {
			continue
		}
		if _, err := n.verifier.Check(c.Raw); err == nil {
			networks = append(networks, slices.DeleteFunc(slices.Clone(c.Subnets), declined)...)
		}
	}
	return networks
}

// nearest pairs each of a client's addresses with the node's own of that IP version.
func nearest(own *identity.Certificate, client []netip.Addr) (pairs [][2]netip.Addr) {
	for _, from := range client {
		if to := iprange.AddressLike(own.Addresses, from); to.IsValid() {
			pairs = append(pairs, [2]netip.Addr{from, to})
		}
	}
	return pairs
}

// nameServersFor returns the DNS line of a client's file.
func nameServersFor(client []netip.Addr, c *config.Config, own *identity.Certificate) (line, warnings []string) {
	const port = 53
	line = []string{}
	if c.DNS == nil {
		return line, nil
	}
	if c.DNS.Port != port {
		return line, []string{fmt.Sprintf("the client gets no names, as a WireGuard app asks only on port %d, and dns.port is %d", port, c.DNS.Port)}
	}
	for _, pair := range nearest(own, client) {
		from, to := pair[0], pair[1]
		line = append(line, to.String())
		if c.Firewall != nil && !firewall.Try(rulesAt(own, c.Firewall), &identity.Certificate{}, from, firewall.UDP, netip.AddrPortFrom(to, port)) {
			warnings = append(warnings, fmt.Sprintf("this node's firewall keeps %s from its name server, so the client will find no name at all; allow port %d from wireguard.network", from, port))
		}
	}
	if len(line) > 0 {
		line = append(line, c.DNS.Domain)
	}
	return line, warnings
}
