package strategytest

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	fewestNodes      = 5
	mostNodes        = 9
	longestRoundTrip = 40 * time.Millisecond
)

type scenario struct {
	name    string
	network func(*rand.Rand) plan
	play    func(script)
	repeat  bool
}

// The first two are small, and catch what would make the others slow.
var scenarios = []scenario{
	{name: "lost node", network: lollipop, play: loseLeaf},
	{name: "flaps", network: ring, play: flapLinks},
	{name: "costs", network: mesh, play: settled(changeCosts)},
	{name: "cuts", network: mesh, play: settled(cutLinks)},
	{name: "partition", network: mesh, play: settled(partition)},
	{name: "joins", network: mesh, play: join},
	{name: "late restart", network: ring, play: settled(restartLate)},
	{name: "restarts", network: mesh, play: settled(restartNodes)},
	{name: "settings", network: mesh, play: settled(changeSettings)},
	{name: "malformed", network: mesh, play: malformed},
	{name: "replay", network: mesh, play: cutAndRestart, repeat: true},
}

func upTo(dice *rand.Rand, d time.Duration) time.Duration {
	return time.Duration(1+dice.Int64N(d.Microseconds())) * time.Microsecond
}

// network gives random ids and round trips to nodes that are linked by their indexes.
func network(dice *rand.Rand, size int, links [][2]int) plan {
	p := plan{seed: dice.Uint64()}
	for _, id := range dice.Perm(99)[:size] {
		p.nodes = append(p.nodes, routing.NodeID(id+1))
	}
	p.nodes[dice.IntN(size)] += 4_000_000_000 // ids take all 32 bits
	for _, l := range links {
		p.addLink(link{p.nodes[l[0]], p.nodes[l[1]], upTo(dice, longestRoundTrip)})
	}
	return p
}

// lollipop is a triangle, with the first node hanging off the second.
func lollipop(dice *rand.Rand) plan {
	return network(dice, 4, [][2]int{{0, 1}, {1, 2}, {2, 3}, {1, 3}})
}

// ring has four nodes, in order.
func ring(dice *rand.Rand) plan { return network(dice, 4, [][2]int{{0, 1}, {1, 2}, {2, 3}, {0, 3}}) }

func mesh(dice *rand.Rand) plan { return meshOf(dice, fewestNodes+dice.IntN(mostNodes-fewestNodes+1)) }

// meshOf is random, connected, and has a cycle.
func meshOf(dice *rand.Rand, size int) plan {
	links := [][2]int{{0, size - 1}}
	for i := 1; i < size; i++ {
		links = append(links, [2]int{max(i-1-dice.IntN(2), 0), i})
	}
	for range dice.IntN(size / 2) {
		links = append(links, [2]int{dice.IntN(size), dice.IntN(size)})
	}
	return network(dice, size, links)
}

// script is a trial whose steps are being drawn at random.
type script struct {
	*trial
	dice *rand.Rand
}

func pick[T any](s script, from []T) T { return from[s.dice.IntN(len(from))] }

func (s script) upTo(d time.Duration) time.Duration { return upTo(s.dice, d) }
func (s script) anyNode() routing.NodeID            { return pick(s, s.plan.nodes) }
func (s script) anyLink() link                      { return pick(s, s.plan.links) }

func (s script) check()                        { s.do(step{op: opVerify}) }
func (s script) wait(d time.Duration)          { s.do(step{op: opWait, span: d}) }
func (s script) cut(l link)                    { s.do(step{op: opCut, a: l.a, b: l.b}) }
func (s script) join(l link)                   { s.do(step{op: opJoin, a: l.a, b: l.b}) }
func (s script) on(node routing.NodeID, op op) { s.do(step{op: op, a: node}) }

// moment lets the next fault land in the middle of the repair of the last.
const moment = 60 * time.Millisecond

func (s script) pause() { s.wait(s.upTo(moment)) }

// settled plays faults on a network that works, and checks it afterwards.
func settled(faults func(script)) func(script) {
	return func(s script) {
		s.check()
		faults(s)
		s.check()
	}
}

// changeCosts has the two ends of each link disagree, as real ends do. Some links
// are poor, and cost minutes.
func changeCosts(s script) {
	for _, l := range s.plan.links {
		for _, d := range []direction{{l.a, l.b}, {l.b, l.a}} {
			e := routing.CostChanged{Cost: s.upTo(100 * time.Millisecond)}
			e.Link = routing.Link{RoundTrip: e.Cost, Jitter: s.upTo(e.Cost), Carrier: routing.UDP}
			if s.dice.IntN(4) == 0 {
				e.Cost += s.upTo(5 * time.Minute)
				e.Link.LossOut, e.Link.LossIn = float64(s.dice.IntN(5))/4, float64(s.dice.IntN(5))/4
				e.Link.Carrier, e.Link.Bandwidth, e.Link.Tags = routing.TCP, 20e6, routing.TagsOf("metered", "satellite")
			}
			s.do(step{op: opMeasure, a: d.from, b: d.to, figures: e})
		}
	}
}

func cutLinks(s script) {
	flapping := s.anyLink()
	s.cut(flapping)
	s.join(flapping)
	s.check()

	cuts := []link{s.anyLink(), s.anyLink(), s.anyLink()}
	for _, l := range cuts {
		s.cut(l)
		s.pause()
	}
	s.join(cuts[0])
	s.check()

	for _, l := range cuts[1:] {
		s.join(l)
		s.pause()
	}
	s.cut(s.anyLink())
}

func partition(s script) {
	nodes := s.plan.nodes
	half := 1 + s.dice.IntN(len(nodes)-1)
	var border []link
	for _, l := range s.plan.links {
		if slices.Contains(nodes[:half], l.a) != slices.Contains(nodes[:half], l.b) {
			border = append(border, l)
			s.cut(l)
		}
	}
	s.check()
	s.do(step{op: opSend, a: nodes[0], b: nodes[half]})
	s.wait(s.upTo(2 * time.Minute))
	for _, l := range border {
		s.join(l)
	}
}

func join(s script) {
	late := s.dice.Perm(s.Len())[1:]
	for _, node := range late {
		s.on(s.ID(node), opAbsent)
	}
	for i, node := range late {
		if s.pause(); i == len(late)-2 {
			s.check()
		}
		s.on(s.ID(node), opStart)
	}
	s.check()
	ends := s.dice.Perm(s.Len())
	s.join(link{a: s.ID(ends[0]), b: s.ID(ends[1])})
	s.check()
}

// restartLate plays on a [ring]. A node's counters first grow, with its changes and
// with time, to more than it can make up within the grace. After the restart it has
// another link, so that what the others remember of it is of no use.
func restartLate(s script) {
	node := s.plan.nodes[0]
	old, next := link{a: node, b: s.plan.nodes[1]}, link{a: node, b: s.plan.nodes[3]}
	s.cut(next)
	s.do(step{op: opFlap, a: old.a, b: old.b, count: 4})
	s.wait(3*deliveryGrace + s.definition.Warmup)
	s.on(node, pick(s, []op{opRestart, opRestartStrategy}))
	s.wait(flapPause)
	s.join(next)
	s.cut(old)
}

func restartNodes(s script) {
	node := s.anyNode()
	s.on(node, opRestartStrategy)
	s.check()

	for range 3 {
		s.on(node, opRestart)
		if s.pause(); s.dice.IntN(2) == 0 {
			node = s.anyNode()
		}
	}
	s.check()

	s.on(node, opStop)
	s.check()
	s.on(node, opStart)
}

// changeSettings visits the corners of each declaration. They need not route
// well, so the defaults come back before the network is checked.
func changeSettings(s script) {
	for _, setting := range s.definition.Settings {
		for _, value := range corners(setting) {
			s.do(step{op: opTune, a: s.anyNode(), setting: setting.Name, value: value, span: s.upTo(moment)})
		}
	}
	s.do(step{op: opReload})
}

func corners(s routing.Setting) (values []routing.Value) {
	for _, bound := range []routing.Value{s.Min, s.Max} {
		if bound != nil {
			values = append(values, bound)
		}
	}
	for _, choice := range s.Choices {
		values = append(values, routing.Text(choice))
	}
	switch v := s.Default.(type) {
	case routing.Bool:
		values = append(values, !v)
	case routing.List:
		values = append(values, routing.List{}, routing.List{"", "no-such-name"})
	}
	return values
}

func cutAndRestart(s script) {
	s.check()
	s.cut(s.anyLink())
	s.pause()
	node := s.anyNode()
	s.on(node, opStop)
	s.wait(time.Second)
	s.on(node, opStart)
	s.check()
	s.do(step{op: opInspect})
}
