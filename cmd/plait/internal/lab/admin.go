//go:build linux

package lab

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/status"
)

// Plait runs a plait command with the node's config, as [Host.Run] does.
func (n *Node) Plait(args ...string) string {
	n.lab.t.Helper()
	return n.Run(n.command(args)...)
}

// TryPlait is [Node.Plait] for a command that may fail.
func (n *Node) TryPlait(args ...string) Result {
	n.lab.t.Helper()
	return n.Try(n.command(args)...)
}

func (n *Node) command(args []string) []string {
	return slices.Concat([]string{n.binary()}, args, []string{"-c", n.Dir})
}

// Reload runs "plait reload", and returns what it says has changed.
func (n *Node) Reload() string {
	n.lab.t.Helper()
	return n.Plait("reload")
}

func ask[Answer any](n *Node, args ...string) (answer Answer) {
	n.lab.t.Helper()
	output := n.Plait(append(args, "--json")...)
	n.lab.Check(json.Unmarshal([]byte(output), &answer), fmt.Sprintf("%s: read the output of %q", n.Name, args))
	return answer
}

// Status returns "plait status".
func (n *Node) Status() status.Node {
	n.lab.t.Helper()
	return ask[status.Node](n, "status")
}

// Peers returns "plait peers".
func (n *Node) Peers() []status.Peer {
	n.lab.t.Helper()
	return ask[[]status.Peer](n, "peers")
}

// Routes returns "plait routes".
func (n *Node) Routes() []status.Route {
	n.lab.t.Helper()
	return ask[[]status.Route](n, "routes")
}

// Actors returns "plait actors".
func (n *Node) Actors() []status.Actor {
	n.lab.t.Helper()
	return ask[[]status.Actor](n, "actors")
}

// Inspect returns "plait inspect".
func (n *Node) Inspect(strategy string) status.Inspection {
	n.lab.t.Helper()
	return ask[status.Inspection](n, "inspect", strategy)
}

// Trace returns "plait trace".
func (n *Node) Trace(to *Node) status.Trace {
	n.lab.t.Helper()
	return ask[status.Trace](n, "trace", to.Name)
}

// Peer returns one row of "plait peers", or the zero value.
func (n *Node) Peer(peer *Node) status.Peer {
	n.lab.t.Helper()
	return first(n.Peers(), func(p status.Peer) bool { return p.Name == peer.Name })
}

// RouteTo returns one row of "plait routes", or the zero value.
func (n *Node) RouteTo(to *Node) status.Route {
	n.lab.t.Helper()
	return first(n.Routes(), func(r status.Route) bool { return r.Destination == to.Name })
}

// Strategy returns one strategy's row of "plait status", or the zero value.
func (n *Node) Strategy(name string) status.Strategy {
	n.lab.t.Helper()
	return first(n.Status().Strategies, func(s status.Strategy) bool { return s.Name == name })
}

func first[Row any](rows []Row, wanted func(Row) bool) (none Row) {
	if i := slices.IndexFunc(rows, wanted); i >= 0 {
		return rows[i]
	}
	return none
}

// AwaitCarrier waits until the link to a peer is up on a carrier.
func (n *Node) AwaitCarrier(peer *Node, carrier status.Carrier) time.Duration {
	n.lab.t.Helper()
	return n.lab.Wait(fmt.Sprintf("%s has a link to %s on %s", n.Name, peer.Name, carrier), func() bool {
		row := n.Peer(peer)
		return row.State == status.Up && row.Carrier == carrier
	})
}

// AwaitWarning waits until "plait status" has a warning with some text in it, and returns it.
func (n *Node) AwaitWarning(text string) (warning string) {
	n.lab.t.Helper()
	n.lab.Wait(fmt.Sprintf("%s warns of %q", n.Name, text), func() bool {
		warning = first(n.Status().Warnings, func(w string) bool { return strings.Contains(w, text) })
		return warning != ""
	})
	return warning
}

// Links returns when each link of these nodes came up, keyed "node→peer". Two
// equal results show that no link was reset in between.
func Links(nodes ...*Node) map[string]string {
	links := map[string]string{}
	for _, n := range nodes {
		for _, peer := range n.Peers() {
			if peer.State == status.Up {
				links[n.Name+"→"+peer.Name] = peer.Since.Format(time.RFC3339Nano)
			}
		}
	}
	return links
}
