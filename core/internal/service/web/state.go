package web

import (
	"cmp"
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/graphlayout"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/core/topology"
)

const (
	// stateLife bounds the node's work, however many pages are open.
	stateLife     = 500 * time.Millisecond
	maxDrawnNodes = 2000
	maxDrawnLinks = 10_000
	maxLacking    = 50
)

// state is all that the page shows, at one moment.
type state struct {
	// Now spares the page from trusting the viewer's clock.
	Now    time.Time      `json:"now"`
	Node   status.Node    `json:"node"`
	Peers  []status.Peer  `json:"peers"`
	Routes []status.Route `json:"routes"`
	Actors []status.Actor `json:"actors"`
	Mesh   mesh           `json:"mesh"`
	// Faults are what /healthz would list.
	Faults  []string     `json:"faults"`
	Members []member     `json:"members"`
	Policy  policySpread `json:"policy"`
}

// member is as much of a [status.Member] as it takes to find one, and to know whether to trace it.
type member struct {
	Name      string             `json:"name"`
	Addresses []string           `json:"addresses"`
	Subnets   []string           `json:"subnets"`
	Reachable bool               `json:"reachable"`
	State     status.MemberState `json:"state"`
}

// policySpread leaves the policy's text out, since anyone may be looking.
type policySpread struct {
	Number    uint64                     `json:"number"`
	Issued    time.Time                  `json:"issued,omitzero"`
	Untrusted bool                       `json:"untrusted"`
	States    map[status.PolicyState]int `json:"states"`
	// Lacking has the first of the members on which it is not in force, those that need attention first.
	Lacking []status.PolicyMember `json:"lacking"`
}

// mesh is the topology, laid out. Of a very large one it is the part nearest this node.
type mesh struct {
	Nodes      []meshNode `json:"nodes"`
	Links      []meshLink `json:"links"`
	TotalNodes int        `json:"total_nodes"`
	TotalLinks int        `json:"total_links"`
}

type meshNode struct {
	Name string  `json:"name"`
	X    float64 `json:"x"`
	Y    float64 `json:"y"`
}

// meshLink joins two indexes into the nodes.
type meshLink struct {
	A         int                `json:"a"`
	B         int                `json:"b"`
	RTTMs     float64            `json:"rtt_ms"`
	Loss      float64            `json:"loss,omitempty"`
	Condition topology.Condition `json:"condition,omitempty"`
}

func stateHandler(s Source) http.Handler {
	var board graphlayout.Board
	q := &question[[]byte]{keep: stateLife, ask: func() ([]byte, error) {
		node, peers, actors := s.Status(), s.Peers(), s.Actors()
		picture := drawMesh(s.Topology(), node.Name, &board)
		picture.markSuspects(node.Name, peers)
		return json.Marshal(state{
			Now: time.Now(), Node: node, Peers: peers, Routes: s.Routes(), Actors: actors, Mesh: picture,
			Faults: append([]string{}, faultsOf(node, actors)...), Members: membersOf(s.Members()), Policy: spreadOf(s.Policy()),
		})
	}}
	return q.handler(func(w http.ResponseWriter, _ *http.Request, body []byte) { reply(w, "application/json", body) })
}

func membersOf(all []status.Member) []member {
	members := make([]member, len(all))
	for i, m := range all {
		members[i] = member{m.Name, append([]string{}, m.Addresses...), append([]string{}, m.Subnets...), m.Reachable, m.State}
	}
	return members
}

func spreadOf(p status.Policy) policySpread {
	spread := policySpread{p.Number, p.Issued, p.Untrusted, map[status.PolicyState]int{}, []status.PolicyMember{}}
	for _, m := range p.Members {
		if spread.States[m.State]++; m.State != status.PolicyInForce {
			spread.Lacking = append(spread.Lacking, m)
		}
	}
	order := []status.PolicyState{status.PolicyFailed, status.PolicyPending, status.PolicyTooOld, status.PolicyDeclined, status.PolicyOffline}
	slices.SortStableFunc(spread.Lacking, func(a, b status.PolicyMember) int { return slices.Index(order, a.State) - slices.Index(order, b.State) })
	spread.Lacking = spread.Lacking[:min(len(spread.Lacking), maxLacking)]
	return spread
}

// drawMesh sorts nodes and links, so that their order in g has no bearing on the picture.
func drawMesh(g *topology.Graph, self string, board *graphlayout.Board) mesh {
	drawn := nearestFirst(g, self)
	drawn = drawn[:min(len(drawn), maxDrawnNodes)]
	slices.SortFunc(drawn, func(a, b int) int { return strings.Compare(g.Nodes[a].ID, g.Nodes[b].ID) })
	names := make([]string, len(drawn))
	index := slices.Repeat([]int{-1}, len(g.Nodes))
	for i, n := range drawn {
		names[i], index[n] = g.Nodes[n].ID, i
	}

	m := mesh{Nodes: make([]meshNode, len(drawn)), Links: []meshLink{}, TotalNodes: len(g.Nodes), TotalLinks: len(g.Links)}
	for _, l := range g.Links {
		if a, b := index[l.A], index[l.B]; a >= 0 && b >= 0 {
			m.Links = append(m.Links, meshLink{min(a, b), max(a, b), status.Milliseconds(l.RoundTrip), l.Loss, l.Condition})
		}
	}
	slices.SortFunc(m.Links, func(l, k meshLink) int { return cmp.Or(cmp.Compare(l.A, k.A), cmp.Compare(l.B, k.B)) })
	m.Links = m.Links[:min(len(m.Links), maxDrawnLinks)]
	links := make([][2]int, len(m.Links))
	for i, l := range m.Links {
		links[i] = [2]int{l.A, l.B}
	}
	for i, p := range board.Update(names, links) {
		m.Nodes[i] = meshNode{names[i], math.Round(p.X*100) / 100, math.Round(p.Y*100) / 100}
	}
	return m
}

// markSuspects adds what only this node knows: the mesh is not told of a suspect link
// whose traffic has no other way.
func (m mesh) markSuspects(self string, peers []status.Peer) {
	suspect := map[[2]string]bool{}
	for _, p := range peers {
		if p.Suspect {
			suspect[[2]string{min(self, p.Name), max(self, p.Name)}] = true
		}
	}
	for i, l := range m.Links {
		if suspect[[2]string{m.Nodes[l.A].Name, m.Nodes[l.B].Name}] {
			m.Links[i].Condition = topology.Suspect
		}
	}
}

// nearestFirst orders the nodes by hops from self, then by name. Those that
// self cannot reach come last.
func nearestFirst(g *topology.Graph, self string) []int {
	neighbours := make([][]int, len(g.Nodes))
	for _, l := range g.Links {
		neighbours[l.A], neighbours[l.B] = append(neighbours[l.A], l.B), append(neighbours[l.B], l.A)
	}
	hops := slices.Repeat([]int{math.MaxInt}, len(g.Nodes))
	order := make([]int, len(g.Nodes))
	var queue []int
	for n, node := range g.Nodes {
		order[n] = n
		if node.ID == self {
			hops[n], queue = 0, append(queue, n)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, n := range neighbours[queue[0]] {
			if hops[n] == math.MaxInt {
				hops[n], queue = hops[queue[0]]+1, append(queue, n)
			}
		}
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(hops[a], hops[b]), strings.Compare(g.Nodes[a].ID, g.Nodes[b].ID))
	})
	return order
}
