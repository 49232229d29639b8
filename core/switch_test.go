package core

import (
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/config"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/strategies"
)

func (n *testNode) switchTo(names ...string) {
	n.t.Helper()
	n.reload(func(c *config.Config) { c.Strategies = strategyBlocks(names...) })
}

func (n *testNode) strategy(name string) (found status.Strategy) {
	for _, s := range n.Status().Strategies {
		if s.Name == name {
			found = s
		}
	}
	return found
}

// linksHold returns a check that these nodes have the same links as now.
func linksHold(t *testing.T, nodes ...*testNode) func() {
	since := func() map[string]time.Time {
		times := map[string]time.Time{}
		for _, n := range nodes {
			for _, peer := range n.Peers() {
				times[n.name+"→"+peer.Name] = peer.Since
			}
		}
		return times
	}
	before := since()
	return func() {
		t.Helper()
		if after := since(); !maps.EqualFunc(before, after, time.Time.Equal) {
			t.Errorf("links were reset:\nbefore %v\nafter  %v", before, after)
		}
	}
}

// turns lets several meshes run at once whatever -parallel says, since they mostly
// wait on timers, but not so many that a small machine falls behind their traffic.
var turns = make(chan struct{}, 5)

// switchUnderTraffic has change take a line of nodes from one strategy to
// another, which must then be the only one left.
func switchUnderTraffic(t *testing.T, from, to string, change func([]*testNode, *flow)) {
	turns <- struct{}{}
	t.Cleanup(func() { <-turns })
	line := newMesh(t).line(4, running(from), func(n *testNode) {
		if n.name == "c" {
			n.config.Interface.Mode = config.ModeNone
		}
	})
	a, d := line[0], line[3]
	flow := a.flowTo(d)
	checkLinks := linksHold(t, line...)
	change(line, flow)

	began := time.Now()
	await(t, "only "+to+" to be left", func() bool {
		return !slices.ContainsFunc(line, func(n *testNode) bool { return len(n.strategies.Strategies()) > 1 })
	})
	t.Logf("the other strategy had stopped everywhere after %v", time.Since(began).Round(time.Millisecond))
	if there, back := a.routeTo(d), d.routeTo(a); there.Strategy != to || back.Strategy != to {
		t.Errorf("routes = %+v and %+v", there, back)
	}
	flow.mustBeWhole()
	checkLinks()
	for _, n := range line {
		for _, actor := range n.Actors() {
			if actor.Restarts > 0 || actor.Kind == "strategy" && actor.Path != "node/strategies/"+to ||
				from != to && actor.Path == "node/channels/strategy:"+from {
				t.Errorf("%s has actor %+v", n.name, actor)
			}
		}
	}
}

func TestEverySwitchAtOnceLosesNothing(t *testing.T) {
	t.Parallel()
	var meshes sync.WaitGroup
	defer meshes.Wait()
	for _, from := range strategies.BuiltIn() {
		for _, to := range strategies.BuiltIn() {
			if from.Name == to.Name {
				continue
			}
			meshes.Go(func() {
				t.Run(from.Name+" to "+to.Name, func(t *testing.T) {
					switchUnderTraffic(t, from.Name, to.Name, func(line []*testNode, _ *flow) {
						var reloads sync.WaitGroup
						defer reloads.Wait()
						for _, n := range line {
							reloads.Go(func() {
								if _, err := n.tryReload(func(c *config.Config) { c.Strategies = strategyBlocks(to.Name) }); err != nil {
									t.Error(err)
								}
							})
						}
					})
				})
			})
		}
	}
}

func TestRolloutReversedHalfWayLosesNothing(t *testing.T) {
	t.Parallel()
	var meshes sync.WaitGroup
	defer meshes.Wait()
	all := strategies.BuiltIn()
	for i := range all {
		old, tried := all[i].Name, all[(i+1)%len(all)].Name
		meshes.Go(func() {
			t.Run(old+" to "+tried+" and back", func(t *testing.T) {
				switchUnderTraffic(t, old, old, func(line []*testNode, flow *flow) {
					a, b, c := line[0], line[1], line[2]
					// This flow ends within the nodes that switch, so it moves there and back.
					inner := a.flowTo(b)
					a.switchTo(tried)
					b.switchTo(tried)
					await(t, "traffic to move", func() bool { return a.routeTo(b).Strategy == tried && b.routeTo(a).Strategy == tried })
					if got := a.strategy(old).State; got != status.Draining {
						t.Errorf("%s is %q while %s needs it", old, got, c.name)
					}
					b.switchTo(old)
					flow.pass(20)
					a.switchTo(old)
					await(t, tried+" to stop", func() bool { return a.strategy(tried).Name == "" })
					inner.mustBeWhole()
				})
			})
		})
	}
}

func TestOrderOfStrategiesMovesTraffic(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(3, running("gossip", "tcup"))
	a, c := line[0], line[2]
	flow := a.flowTo(c)
	for _, order := range [][]string{{"gossip", "tcup"}, {"tcup", "gossip"}, {"gossip", "tcup"}} {
		a.switchTo(order...)
		await(t, "traffic to follow "+order[0], func() bool { return a.routeTo(c).Strategy == order[0] })
	}
	flow.mustBeWhole()
}

func TestStrategyDrainsOnlyForMembersInReach(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(2)
	a, b := line[0], line[1]
	a.switchTo("tree")
	flow := a.flowTo(b)
	flow.pass(300) // longer than a strategy that nobody needs lives on
	flow.mustBeWhole()
	if got := a.strategy("gossip").State; got != status.Draining {
		t.Errorf("gossip is %q", got)
	}
	b.Close()
	await(t, "gossip to stop", func() bool { return a.strategy("gossip").Name == "" })
}

type crasher struct{}

func (crasher) Handle(time.Duration, routing.Event) []routing.Action { panic("as ever") }

func TestSwitchToAStrategyThatFailsKeepsTheOldOne(t *testing.T) {
	t.Parallel()
	line := newMesh(t).line(3, func(n *testNode) {
		n.options.Strategies = append(n.options.Strategies, routing.Definition{Name: "bad", Summary: "crashes", New: func() routing.Strategy { return crasher{} }})
	})
	a, b, c := line[0], line[1], line[2]
	a.switchTo("bad")
	a.awaitWarning("strategy bad keeps failing: as ever")
	b.switchTo("tree")
	c.switchTo("tree")
	// Traffic under gossip would keep it alive, so this flow, which is the clock, is under tree.
	await(t, "b and c to use tree", func() bool { return b.routeTo(c).Strategy == "tree" && c.routeTo(b).Strategy == "tree" })
	b.flowTo(c).pass(500)
	for _, n := range line {
		if got := n.strategy("gossip").State; got != status.Draining {
			t.Errorf("gossip is %q on %s", got, n.name)
		}
	}
	a.flowTo(c).mustBeWhole()
}

func TestNeighboursThatShareNoStrategySaySo(t *testing.T) {
	t.Parallel()
	m := newMesh(t)
	a := m.member("a").start()
	b := m.member("b").dials(a)
	running("tree")(b)
	b.start()
	a.awaitWarning("b shares no strategy with this node, which runs gossip")
	b.awaitWarning("a shares no strategy with this node, which runs tree")

	b.switchTo("tree", "gossip")
	a.reaches(b)
	if a.warns("shares no") || b.warns("shares no") {
		t.Error("the warning stays")
	}
}
