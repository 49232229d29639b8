package core

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/internal/service/multicast"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/core/topology"
)

// Status describes the node, and warns of what an operator should see to.
func (n *Node) Status() status.Node {
	own, past := n.verifier.Credentials().Certificate, n.history.Load()
	offloads := map[string]bool{}
	offloads["udp_gso"], offloads["udp_gro"] = n.ports.Offloads()
	if n.device.Device != nil {
		maps.Copy(offloads, n.device.Offloads())
	}
	notReady, ofLinks := n.readiness(past.config)
	warnings := slices.Concat(n.tree.Warnings(), n.verifier.Warnings(), ofLinks, past.warnings(), n.strategies.Warnings(), n.links.Warnings(),
		n.members.Warnings(), n.device.Warnings(), n.revocations.Warnings(), n.authority.Warnings(), n.policy.Warnings(), n.ruleWarnings(past.own),
		n.nameWarnings(past.own), n.multicastWarnings(past.own), n.gatewayWarnings(past.config))
	return status.Node{
		Name:              own.Name,
		ID:                own.ID,
		Addresses:         texts(own.Addresses),
		Version:           n.options.Version,
		Started:           n.started,
		CertificateExpiry: own.NotAfter,
		CertificateDue:    own.NotAfter.Add(-own.Notice()),
		Listen:            texts(n.ports.Listening()),
		ConfigGeneration:  past.generation,
		Reloads:           past.reloads,
		Strategies:        n.strategies.Strategies(),
		Members:           n.plane.Directory.Load().CountReachable(),
		Sessions:          len(n.plane.Sessions.All()),
		Multicast:         multicast.Listeners(n.plane),
		Exit:              n.exitStatus(past.config),
		Offloads:          offloads,
		Traffic:           n.plane.Traffic(),
		Drops:             n.plane.Drops.ByName(),
		Warnings:          distinct(warnings),
		Faults:            distinct(n.device.Faults()),
		NotReady:          distinct(notReady),
		Denied:            n.plane.Denials.Latest(),
	}
}

func texts[T fmt.Stringer](values []T) []string {
	list := make([]string, len(values))
	for i, value := range values {
		list[i] = value.String()
	}
	return list
}

func distinct(lines []string) []string {
	kept := []string{}
	for _, line := range lines {
		if !slices.Contains(kept, line) {
			kept = append(kept, line)
		}
	}
	return kept
}

// Peers lists the configured peers and all other neighbours, by name.
func (n *Node) Peers() []status.Peer { return n.links.Peers() }

// Routes lists the way that traffic takes to each member that has one, by name.
func (n *Node) Routes() []status.Route {
	routes := []status.Route{}
	for _, m := range n.plane.Directory.Load().All {
		if route, ok := n.sessions.Route(m); ok {
			routes = append(routes, route)
		}
	}
	slices.SortFunc(routes, func(a, b status.Route) int { return strings.Compare(a.Destination, b.Destination) })
	return routes
}

// Actors lists the actor tree, by path.
func (n *Node) Actors() []status.Actor { return n.tree.Actors() }

// Inspect returns a running strategy's state, in its own terms.
func (n *Node) Inspect(ctx context.Context, strategy string) (status.Inspection, error) {
	return n.strategies.Inspect(ctx, strings.ToLower(strategy))
}

var conditions = map[directory.Rank]topology.Condition{
	directory.Lossy: topology.Lossy, directory.Failing: topology.Lossy, directory.Backup: topology.Backup,
	directory.Unstable: topology.Unstable, directory.Suspect: topology.Suspect,
}

// Topology returns the members in reach, with their names for ids, and the links
// that both ends report.
func (n *Node) Topology() *topology.Graph {
	directory, graph := n.plane.Directory.Load(), &topology.Graph{}
	index := map[routing.NodeID]int{}
	for _, m := range directory.All {
		if !directory.Reachable(m.ID) {
			continue
		}
		index[m.ID] = len(graph.Nodes)
		graph.Nodes = append(graph.Nodes, topology.Node{ID: m.Name()})
		for _, id := range slices.Sorted(maps.Keys(m.Neighbours)) {
			if link, linked := directory.Link(m.ID, id); linked && id < m.ID {
				l := topology.Link{
					A: index[id], B: index[m.ID], RoundTrip: link.RoundTrip, Condition: conditions[link.Rank],
					Loss: link.Loss, LossAB: m.Neighbours[id].Loss, LossBA: directory.ByID(id).Neighbours[m.ID].Loss,
				}
				if link.Surcharge > 0 {
					l.Cost = link.RoundTrip + link.Surcharge
				}
				graph.Links = append(graph.Links, l)
			}
		}
	}
	return graph
}
