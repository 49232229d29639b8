package strategytest_test

import (
	"encoding/binary"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/gossip"
)

type actions = []routing.Action

// flaw changes what a sound strategy has answered to an event.
type flaw func(f *flawed, event routing.Event, answer actions) actions

type flawed struct {
	routing.Strategy
	flaw
	neighbour     routing.NodeID // the latest, while it is up
	count         int
	now, lastDown time.Duration
	via           map[routing.NodeID]routing.NodeID
}

func (f *flawed) Handle(now time.Duration, event routing.Event) actions {
	switch f.now = now; e := event.(type) {
	case routing.LinkUp:
		f.neighbour = e.Neighbour
	case routing.LinkDown:
		if f.lastDown = now; e.Neighbour == f.neighbour {
			f.neighbour = routing.Nobody
		}
	}
	return f.flaw(f, event, f.Strategy.Handle(now, event))
}

func (f flaw) definition() routing.Definition {
	return likeGossip(func() routing.Strategy {
		return &flawed{Strategy: gossip.Definition().New(), flaw: f, via: map[routing.NodeID]routing.NodeID{}}
	})
}

func is[T any](action routing.Action) bool {
	_, ok := action.(T)
	return ok
}

// on applies a flaw to one type of event.
func on[E routing.Event](change func(*flawed, E, actions) actions) flaw {
	return func(f *flawed, event routing.Event, answer actions) actions {
		if e, ok := event.(E); ok {
			return change(f, e, answer)
		}
		return answer
	}
}

// periodic has each event of one type start a timer that repeats, under the name that it is given.
func periodic[E routing.Event](period time.Duration, name func(*flawed, E) routing.Timer) flaw {
	return func(f *flawed, event routing.Event, answer actions) actions {
		if e, ok := event.(E); ok {
			return append(answer, routing.SetTimer{Timer: ownTimers + name(f, e), After: period})
		}
		if e, ok := event.(routing.TimerFired); ok && e.Timer >= ownTimers {
			return actions{routing.SetTimer{Timer: e.Timer, After: period}}
		}
		return answer
	}
}

const ownTimers = 100 // gossip's are below

func nextName[E routing.Event](f *flawed, _ E) routing.Timer {
	f.count++
	return routing.Timer(f.count)
}

func byNeighbour(_ *flawed, e routing.LinkUp) routing.Timer { return routing.Timer(e.Neighbour) }

// and applies another flaw as well.
func (f flaw) and(next flaw) flaw {
	return func(s *flawed, event routing.Event, answer actions) actions {
		return next(s, event, f(s, event, answer))
	}
}

// likeGossip defines a strategy that has gossip's settings.
func likeGossip(newStrategy func() routing.Strategy) routing.Definition {
	d := gossip.Definition()
	d.New = newStrategy
	return d
}

func loopFree(d routing.Definition) routing.Definition {
	d.LoopFree = true
	return d
}

// sluggish is gossip, but half of the nodes read their records only after a while.
type sluggish struct {
	routing.Strategy
	delay  time.Duration
	unread []routing.Event
}

func (s sluggish) definition() routing.Definition {
	return likeGossip(func() routing.Strategy { return &sluggish{Strategy: gossip.Definition().New(), delay: s.delay} })
}

func (s *sluggish) Handle(now time.Duration, event routing.Event) (answer actions) {
	switch e := event.(type) {
	case routing.Start:
		s.delay *= time.Duration(e.Self % 2)
	case routing.RecordChanged:
		s.unread = append(s.unread, e)
		return actions{routing.SetTimer{Timer: ownTimers, After: s.delay}}
	case routing.TimerFired:
		if e.Timer == ownTimers {
			for _, record := range s.unread {
				answer = append(answer, s.Strategy.Handle(now, record)...)
			}
			s.unread = nil
			return answer
		}
	}
	return s.Strategy.Handle(now, event)
}

// numbered is gossip, with a sequence number of its own that starts again at a restart.
// With a refresh it publishes that often, and so catches up in the end.
type numbered struct {
	routing.Strategy
	refresh time.Duration
	own     uint32
	record  []byte
	seen    map[routing.NodeID]uint32
}

func (s numbered) definition() routing.Definition {
	d := likeGossip(func() routing.Strategy {
		return &numbered{Strategy: gossip.Definition().New(), refresh: s.refresh, seen: map[routing.NodeID]uint32{}}
	})
	// It would otherwise forget the old number within the kit's grace.
	d.Settings[slices.IndexFunc(d.Settings, func(s routing.Setting) bool { return s.Name == "forget_after" })].Default = routing.Duration(4 * time.Minute)
	return d
}

func (s *numbered) Handle(now time.Duration, event routing.Event) (answer actions) {
	switch e := event.(type) {
	case routing.RecordGone:
		delete(s.seen, e.Node)
	case routing.RecordChanged:
		if len(e.Data) < 4 || binary.BigEndian.Uint32(e.Data) <= s.seen[e.Node] {
			return nil
		}
		s.seen[e.Node], e.Data = binary.BigEndian.Uint32(e.Data), e.Data[4:]
		event = e
	}
	if event == (routing.TimerFired{Timer: ownTimers}) {
		answer = actions{routing.Publish{Data: s.record}}
	} else {
		answer = s.Strategy.Handle(now, event)
	}
	for i, action := range answer {
		if a, ok := action.(routing.Publish); ok {
			s.own, s.record = s.own+1, a.Data
			answer[i] = routing.Publish{Data: append(binary.BigEndian.AppendUint32(nil, s.own), a.Data...)}
			if s.refresh > 0 {
				answer = append(answer, routing.SetTimer{Timer: ownTimers, After: s.refresh})
			}
		}
	}
	return answer
}

// vector is a distance-vector strategy, in the textbook's variants.
type vector struct {
	infinity     int
	splitHorizon bool
	checksPaths  bool          // and so is sound
	bestOnly     bool          // it keeps no second-best offer, as RIP does not
	gather       time.Duration // before a triggered update; zero for none
	period       time.Duration // between whole tables; zero for none
	hello        time.Duration // between numbered hellos; zero for none

	self      routing.NodeID
	offers    map[routing.NodeID]paths // by neighbour
	chosen    paths
	gathering bool
	hellos    uint32
}

// paths are by destination, and start with the next hop. Most variants heed only their length.
type paths map[routing.NodeID][]routing.NodeID

const (
	gatherTimer routing.Timer = iota
	periodTimer
	helloTimer
)

func (v vector) definition() routing.Definition {
	return routing.Definition{Name: "vector", New: func() routing.Strategy {
		fresh := v
		fresh.offers = map[routing.NodeID]paths{}
		return &fresh
	}}
}

func (v *vector) Handle(_ time.Duration, event routing.Event) (answer actions) {
	switch e := event.(type) {
	case routing.Start:
		v.self = e.Self
		for i, period := range []time.Duration{v.period, v.hello} {
			if period > 0 {
				answer = append(answer, routing.SetTimer{Timer: periodTimer + routing.Timer(i), After: period - time.Duration(e.Seed%uint64(period))})
			}
		}
		return answer
	case routing.LinkUp:
		v.offers[e.Neighbour] = paths{}
		return append(v.choose(), v.trigger()...)
	case routing.LinkDown:
		delete(v.offers, e.Neighbour)
	case routing.Message:
		var offer paths
		if json.Unmarshal(e.Data, &offer) != nil {
			return nil
		}
		v.offers[e.From] = offer
	case routing.TimerFired:
		return v.fire(e.Timer)
	}
	return v.choose()
}

func (v *vector) fire(timer routing.Timer) (answer actions) {
	switch timer {
	case gatherTimer:
		v.gathering = false
	case periodTimer:
		answer = actions{routing.SetTimer{Timer: timer, After: v.period}}
	case helloTimer:
		v.hellos++
		answer = actions{routing.SetTimer{Timer: timer, After: v.hello}}
	}
	for _, neighbour := range slices.Sorted(maps.Keys(v.offers)) {
		offer := maps.Clone(v.chosen)
		maps.DeleteFunc(offer, func(_ routing.NodeID, path []routing.NodeID) bool { return v.splitHorizon && path[0] == neighbour })
		data, _ := json.Marshal(offer)
		if timer == helloTimer {
			data = binary.BigEndian.AppendUint32(nil, v.hellos)
		}
		answer = append(answer, routing.Send{To: neighbour, Data: data})
	}
	return answer
}

func (v *vector) trigger() actions {
	if v.gathering || v.gather == 0 {
		return nil
	}
	v.gathering = true
	return actions{routing.SetTimer{Timer: gatherTimer, After: v.gather}}
}

func (v *vector) choose() (answer actions) {
	old, neighbours := v.chosen, slices.Sorted(maps.Keys(v.offers))
	v.chosen = paths{}
	for _, neighbour := range neighbours {
		v.chosen[neighbour] = []routing.NodeID{neighbour}
		for to, path := range v.offers[neighbour] {
			best, known := v.chosen[to]
			usable := to.Valid() && to != v.self && len(path)+1 < v.infinity && (!v.checksPaths || !slices.Contains(path, v.self))
			if usable && (!known || len(path)+1 < len(best)) {
				v.chosen[to] = append([]routing.NodeID{neighbour}, path...)
			}
		}
	}
	for _, neighbour := range neighbours {
		maps.DeleteFunc(v.offers[neighbour], func(to routing.NodeID, _ []routing.NodeID) bool {
			return v.bestOnly && (v.chosen[to] == nil || v.chosen[to][0] != neighbour)
		})
	}
	if maps.EqualFunc(old, v.chosen, slices.Equal) {
		return nil
	}
	for _, to := range slices.Sorted(maps.Keys(old)) {
		if v.chosen[to] == nil {
			answer = append(answer, routing.DropRoute{Destination: to})
		}
	}
	for _, to := range slices.Sorted(maps.Keys(v.chosen)) {
		answer = append(answer, routing.SetRoute{Destination: to, Via: v.chosen[to][0]})
	}
	return append(answer, v.trigger()...)
}
