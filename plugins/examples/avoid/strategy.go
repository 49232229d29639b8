package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// gather is how long changes collect before the strategy acts on them.
const gather = 10 * time.Millisecond

// maxTried is how many neighbours may be alternates. Each costs a search.
const maxTried = 8

// record is what a node publishes. Fields may be added, as readers skip those
// that they do not know.
type record struct {
	Links  []routing.NodeID `json:"links"`
	Nodes  []string         `json:"nodes,omitempty"`
	Groups []string         `json:"groups,omitempty"`
}

type strategy struct {
	self      routing.NodeID
	records   map[routing.NodeID]record // ours too, which may be ahead of published
	published []byte
	members   map[routing.NodeID]routing.MemberChanged
	routes    map[routing.NodeID]routing.SetRoute
	gathering bool
}

func (s *strategy) Handle(_ time.Duration, event routing.Event) []routing.Action {
	own := s.records[s.self]
	switch e := event.(type) {
	case routing.Start:
		s.self = e.Self
		s.records = map[routing.NodeID]record{}
		s.members = map[routing.NodeID]routing.MemberChanged{}
		own.Nodes, own.Groups = e.Settings.List("nodes"), e.Settings.List("groups")
	case routing.SettingsChanged:
		own.Nodes, own.Groups = e.Settings.List("nodes"), e.Settings.List("groups")
	case routing.LinkUp:
		own.Links = append(own.Links, e.Neighbour)
		slices.Sort(own.Links)
	case routing.LinkDown:
		own.Links = slices.DeleteFunc(own.Links, func(n routing.NodeID) bool { return n == e.Neighbour })
	case routing.RecordChanged:
		var r record
		if json.Unmarshal(e.Data, &r) != nil {
			r = record{} // Junk lists no links, so its author drops off the map.
		}
		s.records[e.Node] = r
	case routing.RecordGone:
		delete(s.records, e.Node)
	case routing.MemberChanged:
		s.members[e.Node] = e
	case routing.MemberGone:
		delete(s.members, e.Node)
	case routing.TimerFired:
		s.gathering = false
		return s.update()
	case routing.Inspect:
		return []routing.Action{s.report()}
	default:
		return nil
	}
	s.records[s.self] = own
	if s.gathering {
		return nil
	}
	s.gathering = true
	return []routing.Action{routing.SetTimer{After: gather}}
}

// update publishes our record and mends our table, where they have changed.
func (s *strategy) update() (actions []routing.Action) {
	if data, _ := json.Marshal(s.records[s.self]); !bytes.Equal(data, s.published) {
		s.published = data
		actions = append(actions, routing.Publish{Data: data})
	}
	old := s.routes
	s.routes = s.choose(s.avoided())
	for _, node := range slices.Sorted(maps.Keys(old)) {
		if _, kept := s.routes[node]; !kept {
			actions = append(actions, routing.DropRoute{Destination: node})
		}
	}
	for _, node := range slices.Sorted(maps.Keys(s.routes)) {
		if s.routes[node] != old[node] {
			actions = append(actions, s.routes[node])
		}
	}
	return actions
}

// choose returns the route to each node. Its alternates are neighbours that may relay,
// and are no farther from that node than we are, so that their way cannot lead through us.
func (s *strategy) choose(avoided map[routing.NodeID]bool) map[routing.NodeID]routing.SetRoute {
	ours, others := s.search(s.self, avoided), map[routing.NodeID][]routing.NodeID{}
	links := s.records[s.self].Links
	for _, neighbour := range links[:min(len(links), maxTried)] {
		if ours[neighbour].hops != 1 || avoided[neighbour] {
			continue
		}
		for node, theirs := range s.search(neighbour, avoided) {
			if theirs.hops <= ours[node].hops && ours[node].first != neighbour {
				others[node] = append(others[node], neighbour)
			}
		}
	}
	routes := map[routing.NodeID]routing.SetRoute{}
	for node, p := range ours {
		routes[node] = routing.SetRoute{Destination: node, Via: p.first, Alternates: routing.AlternatesOf(others[node]...)}
	}
	return routes
}

// avoided returns the nodes that must not relay. The lists of a node that has
// left no longer count. A node whose certificate has yet to arrive is avoided,
// since it could be on a list.
func (s *strategy) avoided() map[routing.NodeID]bool {
	connected := append(slices.Collect(maps.Keys(s.search(s.self, nil))), s.self)
	names, groups := map[string]bool{}, map[string]bool{}
	for _, node := range connected {
		for _, name := range s.records[node].Nodes {
			names[name] = true
		}
		for _, group := range s.records[node].Groups {
			groups[group] = true
		}
	}
	avoided := map[routing.NodeID]bool{}
	for _, node := range connected {
		member, known := s.members[node]
		if !known || names[member.Name] || slices.ContainsFunc(member.Groups, func(g string) bool { return groups[g] }) {
			avoided[node] = true
		}
	}
	return avoided
}

type path struct {
	first routing.NodeID
	hops  int
}

// search returns the path to each other node, along links that both ends list,
// and never through an avoided node.
func (s *strategy) search(start routing.NodeID, avoided map[routing.NodeID]bool) map[routing.NodeID]path {
	paths := map[routing.NodeID]path{}
	queue := []routing.NodeID{start}
	for i := 0; i < len(queue); i++ {
		from := queue[i]
		for _, to := range s.records[from].Links {
			if _, seen := paths[to]; seen || to == start || !slices.Contains(s.records[to].Links, from) {
				continue
			}
			paths[to] = path{cmp.Or(paths[from].first, to), paths[from].hops + 1}
			if !avoided[to] {
				queue = append(queue, to)
			}
		}
	}
	return paths
}

func (s *strategy) report() routing.Report {
	table := routing.Table{Title: "Nodes that do not relay", Columns: []string{"node"}}
	for _, node := range slices.Sorted(maps.Keys(s.avoided())) {
		table.Rows = append(table.Rows, []string{routing.Mention(node)})
	}
	return routing.Report{Tables: []routing.Table{table}}
}
