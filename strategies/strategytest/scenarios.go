package strategytest

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/topology"
)

type scenario struct {
	name string
	play func(*trial)
	// lesson is what a strategy that fails here has most likely overlooked.
	lesson string
}

func (s scenario) hint(check string) string {
	if check == checkContract || check == checkDelivery {
		return s.lesson
	}
	return ""
}

var scenarios = []scenario{
	{"costs", settled(changeCosts), ""},
	{"cuts", settled(cutLinks), "Messages in flight are lost with their link, and a link can return in the instant that it went."},
	{"partition", settled(partition), "Nodes that were given up as unreachable can return without having restarted."},
	{"joins", join, "Links come up at any time, so tell a new neighbour what it has missed."},
	{"restarts", settled(restartNodes), "A restarted node has lost its counters, while the others remember its old ones."},
	{"settings", settled(changeSettings), "SettingsChanged can bring any value that the declaration allows, to some nodes only."},
	{"malformed", malformed, "Check the length of every message and record, and every id and count in it, before use."},
	{"replay", replay, ""},
}

// settled plays faults on a network that works, and checks it afterwards.
func settled(faults func(*trial)) func(*trial) {
	return func(t *trial) {
		if t.begin() {
			t.verify()
			faults(t)
			t.verify()
		}
	}
}

// pause lets the next fault land in the middle of the repair of the last.
func (t *trial) pause() { t.Advance(t.upTo(60 * time.Millisecond)) }

func (t *trial) cut(l topology.Link) {
	t.tell("cut %d-%d", t.ID(l.A), t.ID(l.B))
	t.Cut(l.A, l.B)
}

func (t *trial) join(l topology.Link) {
	t.tell("joined %d-%d", t.ID(l.A), t.ID(l.B))
	t.Join(l.A, l.B)
}

// changeCosts has the two ends of each link disagree, as real ends do.
func changeCosts(t *trial) {
	t.tell("each end of each link measured a new cost")
	for _, l := range t.links {
		t.measure(l.A, l.B)
		t.measure(l.B, l.A)
	}
}

// measure tells a node new figures for a link. Some links are poor, and cost minutes.
// Then only the jitter moves, which leaves the cost as it is.
func (t *trial) measure(node, neighbour int) {
	e := routing.CostChanged{Neighbour: t.ID(neighbour), Cost: t.upTo(100 * time.Millisecond)}
	e.Link = routing.Link{RoundTrip: e.Cost, Carrier: routing.UDP}
	if t.dice.IntN(4) == 0 {
		e.Cost += t.upTo(5 * time.Minute)
		e.Link.LossOut, e.Link.LossIn = float64(t.dice.IntN(5))/4, float64(t.dice.IntN(5))/4
		e.Link.Carrier, e.Link.Bandwidth, e.Link.Tags = routing.TCP, 20e6, routing.TagsOf("metered", "satellite")
	}
	t.Inject(node, e)
	e.Link.Jitter = t.upTo(e.Link.RoundTrip)
	t.Inject(node, e)
}

func cutLinks(t *trial) {
	flapping := t.anyLink()
	t.cut(flapping)
	t.join(flapping)
	t.verify()

	cuts := []topology.Link{t.anyLink(), t.anyLink(), t.anyLink()}
	for _, l := range cuts {
		t.cut(l)
		t.pause()
	}
	t.join(cuts[0])
	t.verify()

	for _, l := range cuts[1:] {
		t.join(l)
		t.pause()
	}
	t.cut(t.anyLink())
}

func partition(t *trial) {
	half := 1 + t.dice.IntN(t.Len()-1)
	var border []topology.Link
	for _, l := range t.links {
		if l.A < half && l.B >= half {
			border = append(border, l)
			t.cut(l)
		}
	}
	t.verify()
	t.tell("sent a packet from %d to %d, across the split", t.ID(0), t.ID(half))
	t.send(0, half)
	t.Advance(t.upTo(2 * time.Minute))
	for _, l := range border {
		t.join(l)
	}
}

func join(t *trial) {
	if !t.begin() {
		return
	}
	late := t.dice.Perm(t.Len())[1:]
	for _, node := range late {
		t.Stop(node)
	}
	t.tell("only one node is running")
	for i, node := range late {
		if t.pause(); i == len(late)-2 {
			t.verify()
		}
		t.tell("started %d", t.ID(node))
		t.Start(node)
	}
	t.verify()
	ends := t.dice.Perm(t.Len())
	t.join(topology.Link{A: ends[0], B: ends[1]})
	t.verify()
}

func restartNodes(t *trial) {
	node := t.anyNode()
	t.tell("restarted only the strategy of %d", t.ID(node))
	t.RestartStrategy(node)
	t.verify()

	for range 3 {
		t.tell("restarted %d", t.ID(node))
		t.Restart(node)
		if t.pause(); t.dice.IntN(2) == 0 {
			node = t.anyNode()
		}
	}
	t.verify()

	t.tell("stopped %d", t.ID(node))
	t.Stop(node)
	t.verify()
	t.tell("started %d", t.ID(node))
	t.Start(node)
}

// changeSettings visits the corners of each declaration. They need not route
// well, so the defaults come back before the network is checked.
func changeSettings(t *trial) {
	for _, s := range t.definition.Settings {
		for _, value := range corners(s) {
			node := t.anyNode()
			t.tell("set %s = %s on %d for a moment", s.Name, value, t.ID(node))
			t.configure(node, routing.Settings{s.Name: value})
			t.pause()
			t.configure(node, nil)
		}
	}
	t.tell("reloaded every node with the defaults")
	for node := range t.Len() {
		t.configure(node, nil)
	}
}

func (t *trial) configure(node int, settings routing.Settings) {
	if err := t.Configure(node, settings); err != nil {
		t.fail(checkDefinition, "%v", err)
	}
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
