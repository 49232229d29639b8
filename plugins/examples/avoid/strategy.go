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
	routes    map[routing.NodeID]routing.NodeID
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
	s.routes = s.search(s.avoided())
	for _, node := range slices.Sorted(maps.Keys(old)) {
		if _, kept := s.routes[node]; !kept {
			actions = append(actions, routing.DropRoute{Destination: node})
		}
	}
	for _, node := range slices.Sorted(maps.Keys(s.routes)) {
		if s.routes[node] != old[node] {
			actions = append(actions, routing.SetRoute{Destination: node, Via: s.routes[node]})
		}
	}
	return actions
}

// avoided returns the nodes that must not relay. The lists of a node that has
// left no longer count. A node whose certificate has yet to arrive is avoided,
// since it could be on a list.
func (s *strategy) avoided() map[routing.NodeID]bool {
	connected := append(slices.Collect(maps.Keys(s.search(nil))), s.self)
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

// search returns the first hop to each node, along links that both ends list,
// and never through an avoided node.
func (s *strategy) search(avoided map[routing.NodeID]bool) map[routing.NodeID]routing.NodeID {
	first := map[routing.NodeID]routing.NodeID{}
	queue := []routing.NodeID{s.self}
	for i := 0; i < len(queue); i++ {
		from := queue[i]
		for _, to := range s.records[from].Links {
			if _, seen := first[to]; seen || to == s.self || !slices.Contains(s.records[to].Links, from) {
				continue
			}
			first[to] = cmp.Or(first[from], to)
			if !avoided[to] {
				queue = append(queue, to)
			}
		}
	}
	return first
}

func (s *strategy) report() routing.Report {
	table := routing.Table{Title: "Nodes that do not relay", Columns: []string{"node"}}
	for _, node := range slices.Sorted(maps.Keys(s.avoided())) {
		table.Rows = append(table.Rows, []string{routing.Mention(node)})
	}
	return routing.Report{Tables: []routing.Table{table}}
}
