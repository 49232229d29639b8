//go:build linux

package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/plait-mesh/plait/cmd/plait/internal/lab"
	"github.com/plait-mesh/plait/internal/netem"
)

const spreadSeconds = 10

var multipathRows = []row{
	ownRow("repair", "A diamond's far link of 4 ms is cut: longest silence", "s", (*track).repair, true, 0.2),
	ownRow("spread", "Twelve streams spread over two uplinks of 50 Mb/s", "Mb/s", (*track).spreadOverUplinks, false, 85),
	ownRow("spread", "The same through a diamond", "Mb/s", spreadThroughDiamond(false), false, 85),
	ownRow("spread", "The same through a diamond that starts at a relay", "Mb/s", spreadThroughDiamond(true), false, 85),
	ownRow("duplicate", "Duplicated through a diamond whose far link is cut: pings lost", "%", (*track).duplicateThroughCut, true, 0),
	ownRow("duplicate", "Duplicated over two paths that lose 10% each way: pings lost", "%", (*track).duplicateThroughLoss, true, 3),
}

func ownRow(name, title, unit string, measure func(*track) float64, lowerWins bool, goal float64) row {
	return row{
		name: name, title: title, unit: unit, layout: layout{empty: true, alone: title}, measure: measure,
		lowerWins: lowerWins, onlyPlait: true, targets: []target{{factor: goal}},
	}
}

func taking(paths string) string { return fmt.Sprintf("traffic \"all\" { paths = %q }", paths) }

// run starts nodes, and makes the first the client and the last the server.
func (tr *track) run(config string, nodes ...*lab.Node) {
	for _, n := range nodes {
		if config != "" {
			n.Configure(config)
		}
		tr.hosts, tr.target = append(tr.hosts, n.Host), n.IPv4
	}
	tr.Start(nodes...)
	tr.client().Reach(tr.target)
	time.Sleep(calmDown)
}

// diamond returns the four nodes of one, from end to end.
func (tr *track) diamond(wire func(a, b *lab.Node)) []*lab.Node {
	a, b, c, d := tr.Node("a"), tr.Node("b"), tr.Node("c"), tr.Node("d")
	for _, link := range [][2]*lab.Node{{a, b}, {a, c}, {b, d}, {c, d}} {
		wire(link[0], link[1])
		link[0].Dial(link[1])
	}
	return []*lab.Node{a, b, c, d}
}

func (tr *track) delayedWire(a, b *lab.Node) { tr.ShapedWire(a, b, fourMilliseconds) }

// narrowWire is shaped by the kernel, since four shaped wires at this rate use up two cores.
func (tr *track) narrowWire(a, b *lab.Node) { tr.Wire(a, b).Throttle(50, netem.DefaultQueue) }

var fourMilliseconds = netem.Conditions{Delay: 4 * time.Millisecond}

func (tr *track) throughCut(config string) lab.Pings {
	nodes := tr.diamond(tr.delayedWire)
	tr.run(config, nodes...)
	ping := tr.client().Pinger(tr.target)
	ping.Await(200)
	relay := nodes[slices.IndexFunc(nodes, func(n *lab.Node) bool { return n.Name == nodes[0].RouteTo(nodes[3]).Via })]
	tr.Between(relay, nodes[3]).Shape(netem.Conditions{Cut: true})
	ping.Await(200)
	return ping.Stop()
}

func (tr *track) repair() float64 { return tr.throughCut("").Silence.Seconds() }

func (tr *track) duplicateThroughCut() float64 {
	return tr.throughCut(taking("duplicate")).LostPercent()
}

func (tr *track) duplicateThroughLoss() float64 {
	nodes, lossy := tr.diamond(tr.delayedWire), fourMilliseconds
	tr.run(taking("duplicate"), nodes...)
	lossy.Loss = 0.1
	for _, relay := range nodes[1:3] {
		tr.Between(relay, nodes[3]).Shape(lossy)
	}
	ping := tr.client().Pinger(tr.target)
	ping.Await(1500)
	ping.Await(1500)
	return ping.Stop().LostPercent()
}

func (tr *track) twelveStreams() float64 {
	return tr.load(spreadSeconds, "--parallel", "12")() * 8 / 1e6
}

func (tr *track) spreadOverUplinks() float64 {
	site, hub := tr.Node("site"), tr.Node("hub")
	office := tr.Office(site, hub)
	for _, wire := range office.Wires {
		wire.Throttle(50, netem.DefaultQueue)
	}
	site.Configure(office.Uplinks(), taking("spread"))
	site.DialAt(hub.Name, office.Hub.Endpoint())
	tr.run("", site, hub)
	return tr.twelveStreams()
}

func spreadThroughDiamond(fromAfar bool) func(*track) float64 {
	return func(tr *track) float64 {
		nodes := tr.diamond(tr.narrowWire)
		if fromAfar {
			nodes = slices.Insert(nodes, 0, tr.Node("source"))
			tr.Link(nodes[0], nodes[1])
		}
		tr.run(taking("spread"), nodes...)
		return tr.twelveStreams()
	}
}
