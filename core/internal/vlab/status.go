package vlab

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/status"
)

// Status is that of the running node.
func (n *Node) Status() status.Node { return n.Core().Status() }

// Peer returns the row for a peer, or the zero value.
func (n *Node) Peer(peer *Node) status.Peer {
	return first(n.Core().Peers(), func(p status.Peer) bool { return p.Name == peer.Credentials.Certificate.Name })
}

// RouteTo returns the route to a node, or the zero value. A stopped node has none.
func (n *Node) RouteTo(to *Node) status.Route {
	r := n.run.Load()
	if r == nil {
		return status.Route{}
	}
	return first(r.core.Routes(), func(r status.Route) bool { return r.Destination == to.Credentials.Certificate.Name })
}

// Strategy returns the row for a running strategy, or the zero value.
func (n *Node) Strategy(name string) status.Strategy {
	return first(n.Status().Strategies, func(s status.Strategy) bool { return s.Name == name })
}

// Warning returns the first warning that contains a text, or "".
func (n *Node) Warning(text string) string {
	return first(n.Status().Warnings, func(warning string) bool { return strings.Contains(warning, text) })
}

func first[Row any](rows []Row, wanted func(Row) bool) (none Row) {
	if i := slices.IndexFunc(rows, wanted); i >= 0 {
		return rows[i]
	}
	return none
}

// Trace finds the path to a node.
func (n *Node) Trace(to *Node) status.Trace {
	n.lab.Helper()
	trace, err := n.Core().Trace(n.lab.Context(), to.Credentials.Certificate.Name)
	n.lab.Check(err, fmt.Sprintf("trace from %s to %s", n.Name, to.Name))
	return trace
}

// Logged counts the lines of the node's log that contain a text, among the lab's
// last 5,000 at least. A node thins out lines that repeat.
func (n *Node) Logged(text string) int { return n.lab.journal.count(n.Name, text) }

// AwaitCarrier waits until the link to a peer is up on a carrier.
func (n *Node) AwaitCarrier(peer *Node, carrier status.Carrier) time.Duration {
	n.lab.Helper()
	return n.lab.Wait(fmt.Sprintf("%s has a link to %s on %s", n.Name, peer.Name, carrier), func() bool {
		p := n.Peer(peer)
		return p.State == status.Up && p.Carrier == carrier
	})
}

// AwaitWarning waits for a warning that contains a text, and returns it.
func (n *Node) AwaitWarning(text string) string {
	n.lab.Helper()
	n.lab.Wait(fmt.Sprintf("%s warns %q", n.Name, text), func() bool { return n.Warning(text) != "" })
	return n.Warning(text)
}

// AwaitLinks waits until these nodes' links to all their peers are up on UDP.
func (l *Lab) AwaitLinks(nodes ...*Node) time.Duration {
	l.Helper()
	return l.Wait("every link is up on UDP", func() bool {
		return !slices.ContainsFunc(nodes, func(n *Node) bool {
			return slices.ContainsFunc(n.Core().Peers(), func(p status.Peer) bool { return p.State != status.Up || p.Carrier != status.UDP })
		})
	})
}

// Drops adds up what these nodes have dropped for a reason, such as "hop_limit".
func Drops(reason string, nodes ...*Node) (total uint64) {
	for _, n := range nodes {
		count, known := n.Status().Drops[reason]
		if !known {
			n.lab.Fatalf("%q is no reason for a drop", reason)
		}
		total += count
	}
	return total
}
