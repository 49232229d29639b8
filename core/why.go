package core

import (
	"cmp"
	"context"
	"net/netip"

	"github.com/plait-mesh/plait/core/internal/service/why"
	"github.com/plait-mesh/plait/core/status"
)

func (n *Node) startWhy() {
	n.why = why.New(why.Options{
		Plane: n.plane, Sessions: n.sessions, Members: n.members, Verifier: n.verifier, Archive: n.archive.Certificates,
		Peers: n.Peers, Dial: n.DialContext, Clock: n.options.Clock,
		Resolve: func(ctx context.Context, host string) ([]netip.Addr, string) {
			name, inMesh := meshName(host, n.history.Load().config.DNS)
			if !inMesh {
				name = ""
			}
			return n.resolve(ctx, host), name
		},
	})
}

// Why finds out whether HOST, HOST:PORT or HOST:PORT/udp can be reached, and if not, why
// not. It asks the nodes on the way, and at last pings the target, connects to it or sends
// it empty datagrams. It fails only for a malformed target, or when ctx ends.
func (n *Node) Why(ctx context.Context, target string) (status.Why, error) {
	return n.why.Why(ctx, target)
}

// Ping measures one round trip to a member, inside their session. It needs no device at
// either end, and no firewall applies. host is the member's name or address, or that of a
// host behind it. With no route it fails; if the ping is lost, the hop has no name.
func (n *Node) Ping(ctx context.Context, host string) (status.Hop, error) {
	return why.Reach(ctx, n.why, host, n.sessions.Ping)
}

// Trace finds each node on the way to a member, with its round trip. host is as for [Node.Ping].
func (n *Node) Trace(ctx context.Context, host string) (status.Trace, error) {
	return why.Reach(ctx, n.why, host, n.sessions.Trace)
}

// Members lists, by name, all that the node knows or has known, itself included.
func (n *Node) Members() []status.Member {
	policies := map[string]status.PolicyMember{}
	for _, row := range n.Policy().Members {
		policies[row.Name] = row
	}
	var rows []status.Member
	for _, s := range n.why.Standings() {
		c, policy := s.Certificate, policies[s.Certificate.Name]
		rows = append(rows, status.Member{
			Name: c.Name, ID: c.ID, Addresses: texts(c.Addresses), Subnets: texts(c.Subnets), Exit: c.Exit, Groups: append([]string{}, c.Groups...),
			Reachable: s.State == status.MemberSelf || s.State == status.MemberInReach, State: s.State, LastSeen: s.LastSeen,
			Version: policy.Version, Expires: c.NotAfter, CA: c.Issuer, Policy: policy.Number, PolicyState: cmp.Or(policy.State, status.PolicyOffline),
		})
	}
	return rows
}
