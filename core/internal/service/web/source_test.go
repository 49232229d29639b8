package web

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/core/topology"
)

// stage is a Source that a test arranges. It is the graph's first node, and
// its traffic takes the fewest hops. Holding its lock makes it hang.
type stage struct {
	sync.Mutex
	node   status.Node
	peers  []status.Peer
	actors []status.Actor
	graph  topology.Graph
	// trace, if set, answers in place of the graph.
	trace func(ctx context.Context) (status.Trace, error)
	asked int
	// gone names the members that are out of reach.
	gone   []string
	policy status.Policy
	// why, if set, answers in place of "it works".
	why func(ctx context.Context, target string) (status.Why, error)
}

// fiveSites is a square of four sites, and "lab" beyond its far corner.
func fiveSites() *stage {
	const ms = time.Millisecond
	return newStage(topology.Graph{
		Nodes: []topology.Node{{ID: "office"}, {ID: "frankfurt"}, {ID: "laptop"}, {ID: "virginia"}, {ID: "lab"}},
		Links: []topology.Link{
			{A: 0, B: 1, RoundTrip: 8400 * time.Microsecond}, {A: 0, B: 2, RoundTrip: 23 * ms}, {A: 1, B: 3, RoundTrip: 88 * ms},
			{A: 2, B: 3, RoundTrip: 131 * ms}, {A: 3, B: 4, RoundTrip: 4 * ms},
		},
	})
}

func generated(t *testing.T, spec string) *stage {
	t.Helper()
	g, err := topology.Generate(spec, 1)
	if err != nil {
		t.Fatal(err)
	}
	for i := range g.Nodes {
		g.Nodes[i].ID = fmt.Sprintf("%s-%d", []string{"edge", "db", "web", "vpn"}[i%4], i)
	}
	for i := range g.Links {
		g.Links[i].RoundTrip = time.Duration(2+i*i%17*(1+i%7)) * time.Millisecond
	}
	return newStage(*g)
}

func newStage(g topology.Graph) *stage {
	started := time.Now().Add(-26 * time.Hour)
	s := &stage{graph: g, node: status.Node{
		Name: g.Nodes[0].ID, Addresses: []string{"10.99.0.1/16"}, Version: "v1.2.3", Started: started,
		CertificateExpiry: started.Add(8760 * time.Hour), ConfigGeneration: 3, Reloads: status.Reloads{Applied: 2, Failed: 1},
		Strategies: []status.Strategy{
			{Name: "gossip", State: status.Active, Routes: len(g.Nodes) - 1},
			{Name: "mine", State: status.Draining, Plugin: true, PID: 4242, Routes: 1, Labels: 2},
		},
		Members: len(g.Nodes), Sessions: 2, Offloads: map[string]bool{"tso": true},
		Traffic: status.Traffic{Sent: status.Count{Packets: 900, Bytes: 1_200_000}, Received: status.Count{Packets: 700, Bytes: 52_000}},
		Drops:   map[string]uint64{"no_route": 12, "firewall": 1043, "replay": 0}, Warnings: []string{},
	}}
	for path, kind := range map[string]string{
		"node": "node", "node/links": "group", "node/strategies": "group", "node/strategies/gossip": "strategy",
		"node/channels": "group", "node/channels/members": "channel",
	} {
		s.actors = append(s.actors, status.Actor{Path: path, Kind: kind, Running: true})
	}
	for _, l := range g.Links {
		if name := g.Nodes[l.B].ID; l.A == 0 {
			s.peers = append(s.peers, status.Peer{
				Name: name, State: status.Up, Carrier: status.UDP, Address: fmt.Sprintf("127.0.0.1:%d", 7524+l.B),
				RTTMs: l.RoundTrip.Seconds() * 1000, Since: started, RxBytes: 26_000, TxBytes: 600_000,
			})
			s.actors = append(s.actors, status.Actor{Path: "node/links/" + name, Kind: "link", Running: true})
		}
	}
	return s
}

func (s *stage) change(f func()) {
	s.Lock()
	defer s.Unlock()
	f()
}

// stop takes the graph's last node out of reach.
func (s *stage) stop(name string) {
	s.change(func() {
		last := len(s.graph.Nodes) - 1
		s.graph.Nodes, s.gone = s.graph.Nodes[:last], append(s.gone, name)
		s.graph.Links = slices.DeleteFunc(s.graph.Links, func(l topology.Link) bool { return l.B == last })
	})
}

// Members have addresses in the graph's order, and "lab" routes two subnets.
func (s *stage) Members() (members []status.Member) {
	s.change(func() {
		for i, n := range s.graph.Nodes {
			m := status.Member{Name: n.ID, Reachable: true, State: status.MemberInReach, Groups: []string{"secret-group"}}
			m.Addresses = []string{fmt.Sprintf("10.99.0.%d/16", i+1), fmt.Sprintf("fd99::%d/64", i+1)}
			if n.ID == "lab" {
				m.Subnets = []string{"192.168.7.0/24", "fd07::/64"}
			}
			members = append(members, m)
		}
		for _, name := range s.gone {
			members = append(members, status.Member{Name: name, State: status.MemberOutOfReach})
		}
	})
	return members
}

func (s *stage) Status() (node status.Node) {
	s.change(func() {
		s.asked++
		node = s.node
		node.Drops = maps.Clone(node.Drops)
	})
	return node
}

func (s *stage) Peers() (peers []status.Peer) {
	s.change(func() { peers = slices.Clone(s.peers) })
	return peers
}

func (s *stage) Actors() (actors []status.Actor) {
	s.change(func() { actors = slices.Clone(s.actors) })
	return actors
}

func (s *stage) Topology() (g *topology.Graph) {
	s.change(func() { g = &topology.Graph{Nodes: slices.Clone(s.graph.Nodes), Links: slices.Clone(s.graph.Links)} })
	return g
}

func (s *stage) Routes() []status.Route {
	routes := []status.Route{}
	paths := s.paths()
	for _, name := range slices.Sorted(maps.Keys(paths)) {
		if hops := paths[name]; len(hops) > 0 {
			routes = append(routes, status.Route{Destination: name, Via: hops[0].Name, Strategy: "gossip"})
		}
	}
	return routes
}

func (s *stage) Trace(ctx context.Context, name string) (status.Trace, error) {
	s.Lock()
	trace := s.trace
	s.Unlock()
	if trace != nil {
		return trace(ctx)
	}
	hops, ok := s.paths()[name]
	if !ok {
		return status.Trace{}, fmt.Errorf("no route to %s", name)
	}
	return traceOf(name, status.TracePath{Strategy: "gossip", Hops: hops, Reached: true, Default: true}), nil
}

func traceOf(name string, paths ...status.TracePath) status.Trace {
	for i := range paths {
		paths[i].Carries = append([]string{}, paths[i].Carries...)
	}
	return status.Trace{Destination: name, Strategy: paths[0].Strategy, Hops: paths[0].Hops, Reached: paths[0].Reached, Paths: paths}
}

func (s *stage) Policy() (policy status.Policy) {
	s.change(func() { policy = s.policy })
	return policy
}

func (s *stage) Why(ctx context.Context, target string) (status.Why, error) {
	if s.why != nil {
		return s.why(ctx, target)
	}
	return status.Why{Target: target, OK: true, Path: []status.PathHop{}}, nil
}

func (s *stage) paths() map[string][]status.Hop {
	g := s.Topology()
	paths := map[string][]status.Hop{g.Nodes[0].ID: {}}
	elapsed := make([]time.Duration, len(g.Nodes))
	for queue := []int{0}; len(queue) > 0; queue = queue[1:] {
		for _, l := range g.Links {
			from, to := queue[0], l.A+l.B-queue[0]
			if l.A != from && l.B != from || paths[g.Nodes[to].ID] != nil {
				continue
			}
			elapsed[to], queue = elapsed[from]+l.RoundTrip, append(queue, to)
			paths[g.Nodes[to].ID] = append(slices.Clone(paths[g.Nodes[from].ID]), status.Hop{Name: g.Nodes[to].ID, RTTMs: elapsed[to].Seconds() * 1000})
		}
	}
	return paths
}
