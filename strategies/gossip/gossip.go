// Package gossip is the link-state strategy. Every node publishes its links on
// the gossip channel, and takes the shortest paths through what all have said.
package gossip

import (
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	metricLatency = "latency"
	metricHops    = "hops"
)

// Definition describes the strategy to its hosts.
func Definition() routing.Definition {
	return routing.Definition{
		Name:    "gossip",
		Summary: "link state: every node learns the whole map and takes the shortest paths",
		Settings: []routing.Setting{
			{
				Name: "metric", Help: "what a path should have least of",
				Default: routing.Text(metricLatency), Choices: []string{metricLatency, metricHops},
			},
			{
				Name: "hysteresis", Help: "share by which a link's latency must move before it is published again",
				Default: routing.Float(0.25), Min: routing.Float(0), Max: routing.Float(10),
			},
			{
				Name: "forget_after", Help: "how long the record of an unreachable node is kept",
				Default: routing.Duration(time.Minute), Min: routing.Duration(time.Second), Max: routing.Duration(4 * time.Minute),
			},
		},
		New: func() routing.Strategy { return &strategy{} },
	}
}

const (
	publishTimer routing.Timer = iota
	routeTimer
	forgetTimer
	alternatesTimer
)

// grain is the least cost of a link, and the least change worth publishing.
// Below it a round trip says more about the hosts' load than about the path.
const grain = time.Millisecond

type strategy struct {
	byLatency   bool
	hysteresis  float64
	forgetAfter time.Duration
	// reconfigured suspends hysteresis for one record, as the metric may be new.
	reconfigured bool

	measured map[routing.NodeID]time.Duration // the links that are up
	graph    *graph

	publishing, computing throttle
	forgetting            bool // forgetTimer is pending
	protecting            bool // alternatesTimer is

	now     time.Duration
	actions []routing.Action
}

func (s *strategy) Handle(now time.Duration, event routing.Event) []routing.Action {
	clear(s.actions)
	s.now, s.actions = now, s.actions[:0]
	switch e := event.(type) {
	case routing.Start:
		s.measured, s.graph = map[routing.NodeID]time.Duration{}, newGraph(e.Self)
		s.publishing = throttle{timer: publishTimer, longest: 200 * time.Millisecond}
		s.computing = throttle{timer: routeTimer, longest: 100 * time.Millisecond}
		s.configure(e.Settings)
	case routing.SettingsChanged:
		s.configure(e.Settings)
		s.request(&s.computing)
	case routing.LinkUp:
		s.measured[e.Neighbour] = e.Cost
		s.request(&s.publishing)
		s.request(&s.computing)
	case routing.CostChanged:
		if was, up := s.measured[e.Neighbour]; up && e.Cost != was {
			s.measured[e.Neighbour] = e.Cost
			if s.advertised(e.Neighbour) != s.graph.own().links.cost(e.Neighbour) {
				s.request(&s.publishing)
			}
		}
	case routing.LinkDown:
		delete(s.measured, e.Neighbour)
		s.request(&s.publishing)
		s.request(&s.computing)
	case routing.RecordChanged:
		s.graph.update(e.Node, e.Version, decode(e.Data))
		s.request(&s.computing)
	case routing.RecordGone:
		if s.graph.remove(e.Node) != routing.Nobody {
			s.emit(routing.DropRoute{Destination: e.Node})
			s.request(&s.computing)
		}
	case routing.TimerFired:
		s.fire(e.Timer)
	case routing.Inspect:
		return []routing.Action{s.report()} // not kept in s.actions, as it is large
	}
	return s.actions
}

func (s *strategy) emit(a routing.Action) { s.actions = append(s.actions, a) }

func (s *strategy) request(t *throttle) {
	if wait, ok := t.request(s.now); ok {
		s.emit(routing.SetTimer{Timer: t.timer, After: wait})
	}
}

func (s *strategy) configure(settings routing.Settings) {
	s.byLatency = settings.Text("metric") == metricLatency
	s.hysteresis = settings.Float("hysteresis")
	s.forgetAfter = settings.Duration("forget_after")
	s.forgetting = false
	s.reconfigured = true
	s.request(&s.publishing)
}

func (s *strategy) fire(timer routing.Timer) {
	switch timer {
	case publishTimer:
		s.publishing.ran(s.now)
		s.publish()
	case routeTimer:
		s.computing.ran(s.now)
		s.route()
	case alternatesTimer:
		s.protecting = false
		s.protect()
	case forgetTimer:
		s.forgetting = false
		s.request(&s.computing) // to forget only what the latest map cannot reach
	}
}

// advertised is the cost to publish for a link: the last one, unless the
// measured cost has left the band around it.
func (s *strategy) advertised(neighbour routing.NodeID) time.Duration {
	if !s.byLatency {
		return grain
	}
	cost := min(max(s.measured[neighbour], grain), maxCost).Truncate(time.Microsecond)
	last := s.graph.own().links.cost(neighbour)
	band := max(grain, time.Duration(s.hysteresis*float64(min(cost, last))))
	if last != 0 && !s.reconfigured && (cost-last).Abs() < band {
		return last
	}
	return cost
}

func (s *strategy) publish() {
	neighbours := slices.Sorted(maps.Keys(s.measured))
	data := encode(neighbours[:min(len(neighbours), maxLinks)], s.advertised)
	s.reconfigured = false
	own := s.graph.own()
	if links := decode(data); own.version == 0 || !slices.Equal(links, own.links) {
		s.emit(routing.Publish{Data: data})
		s.graph.update(own.id, own.version+1, links)
		s.request(&s.computing)
	}
}

// route brings the table in line with the map. Our own links count at their
// published cost, so that all nodes weigh a path alike.
func (s *strategy) route() {
	paths := s.graph.shortestPaths(s.isUp)
	lost := false
	for i := 1; i < len(paths); i++ {
		v, via := &s.graph.vertices[i], paths[i].via
		others := s.stillUsable(v.others, via)
		switch {
		case v.id == routing.Nobody:
			continue
		case via == v.via && others == v.others:
		case via == routing.Nobody:
			s.emit(routing.DropRoute{Destination: v.id})
		default:
			s.emit(routing.SetRoute{Destination: v.id, Via: via, Alternates: others})
		}
		if v.via, v.others = via, others; via != routing.Nobody {
			v.lost = 0
		} else if lost = true; v.lost == 0 {
			v.lost = s.now
		}
	}
	s.protectSoon()
	if lost && !s.forgetting {
		s.forget()
	}
}

func (s *strategy) isUp(neighbour routing.NodeID) bool {
	_, up := s.measured[neighbour]
	return up
}

// forget drops the nodes that have been unreachable for long enough, and sets
// the timer for the next.
func (s *strategy) forget() {
	next := s.forgetAfter
	for i := range s.graph.vertices {
		v := &s.graph.vertices[i]
		if v.lost == 0 {
			continue
		}
		if left := v.lost + s.forgetAfter - s.now; left > 0 {
			next, s.forgetting = min(next, left), true
		} else {
			s.emit(routing.Forget{Node: v.id})
		}
	}
	if s.forgetting {
		s.emit(routing.SetTimer{Timer: forgetTimer, After: next})
	}
}
