package tree

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// twoLines returns the settled lines A-B-C and D-E-F, with ids dealt by the seed.
func twoLines(t *testing.T, seed uint64) (m *mesh, a, c, d, f id) {
	ids := []id{1, 2, 3, 4, 5, 6}
	rand.New(rand.NewPCG(seed, 1)).Shuffle(6, func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	return newMesh(t, seed, append(path(ids[:3]...), path(ids[3:]...)...)...).settle(), ids[0], ids[2], ids[3], ids[5]
}

func ring(t *testing.T) *mesh {
	return newMesh(t, 1, path(1, 2, 3, 4, 5, 6, 1)...).settle()
}

// tangle is a connected graph on 1 to n with about as many spare links as nodes.
func tangle(t *testing.T, seed uint64, n int) *mesh {
	m := newMesh(t, seed)
	order := m.random.Perm(n)
	for i := 1; i < n; i++ {
		m.join(id(order[i]+1), id(order[m.random.IntN(i)]+1))
		m.join(id(m.random.IntN(n)+1), id(m.random.IntN(n)+1))
	}
	return m
}

func TestJoinWithOneLinkFirstEndsInOneTree(t *testing.T) {
	for seed := range uint64(1000) {
		m, a, c, d, f := twoLines(t, seed)
		m.join(a, d)
		m.run(m.random.IntN(120)) // the second link comes at any point of the first join, or after it
		m.join(c, f)
		m.settle().verify()
	}
}

func TestJoinWithBothLinksAtOnceEndsInOneTree(t *testing.T) {
	for seed := range uint64(1000) {
		m, a, c, d, f := twoLines(t, seed)
		m.join(a, d)
		m.join(c, f)
		m.settle().verify()
	}
}

func TestEachComponentUsesOneLinkFewerThanItHasNodes(t *testing.T) {
	for seed := range uint64(10) {
		m := tangle(t, seed, 15)
		for _, l := range path(21, 22, 23, 24, 21, 23) {
			m.join(l[0], l[1])
		}
		if used := m.settle().used(); len(used) != 14+3 {
			t.Fatalf("seed %d: %d links in use, want 14 and 3", seed, len(used))
		}
	}
}

func TestLowestIDIsRootAndLowestShallowestNeighbourIsParent(t *testing.T) {
	m := newMesh(t, 1, append(path(3, 8, 5, 7, 3), path(7, 4, 5)...)...).settle()
	for n, parent := range map[id]id{3: 0, 7: 3, 8: 3, 4: 7, 5: 7} {
		if h := m.nodes[n].hello; h.root != 3 || h.parent != parent {
			t.Errorf("node %d is at %+v, want root 3 and parent %d", n, h, parent)
		}
	}
}

func TestLosingLinkStandsByAndTakesOver(t *testing.T) {
	m := ring(t)
	m.sent(func(from, to id, msg message) {
		if min(from, to) == 4 && max(from, to) == 5 && msg.kind != kindHello {
			t.Errorf("the standby link carries %+v", msg)
		}
	})
	m.join(7, 2)
	m.settle().period()
	if m.used()[pair{4, 5}] {
		t.Fatal("the standby link is in use")
	}
	m.watch = nil
	m.cut(1, 2)
	m.drain()
	if m.verify(); !m.used()[pair{4, 5}] {
		t.Fatal("the standby link did not take over")
	}
}

func TestReshapingBreaksNoRoute(t *testing.T) {
	for seed := range uint64(100) {
		m := newMesh(t, seed, path(5, 3, 7, 2, 6, 4)...).settle()
		m.watch = func(at id, action routing.Action) {
			if drop, ok := action.(routing.DropRoute); ok {
				t.Fatalf("seed %d: node %d drops its route to %d", seed, at, drop.Destination)
			}
		}
		for _, l := range []pair{{1, 5}, {1, 4}, {7, 1}, {3, 6}} {
			m.join(l[0], l[1])
			m.run(m.random.IntN(100))
		}
		m.drain()
		m.verify()
	}
}

func TestRouteThatNobodyMovesEndsAfterLinger(t *testing.T) {
	m := newMesh(t, 1, pair{1, 2}).settle()
	m.inject(2, 1, message{kind: kindHello, hello: hello{root: 2}})
	if m.routes[1][2] != 2 {
		t.Fatal("the route ended as its link left the tree")
	}
	if m.handle(1, routing.TimerFired{Timer: lingerTimers + 2}); len(m.routes[1]) != 0 {
		t.Fatalf("routes %v outlast linger", m.routes[1])
	}
}

func TestDelHostWithdrawsTheLostSide(t *testing.T) {
	m := newMesh(t, 1, path(1, 2, 3, 4, 5)...).settle()
	var deleted []id
	m.sent(func(from, to id, msg message) {
		if from == 2 && to == 1 && msg.kind == kindDelHost {
			for _, del := range msg.items {
				deleted = append(deleted, del.host)
			}
		}
	})
	m.cut(3, 4)
	m.settle().verify()
	if slices.Sort(deleted); !slices.Equal(deleted, []id{4, 5}) {
		t.Fatalf("DEL_HOST for %v, want 4 and 5", deleted)
	}
}

func TestLostRootIsNotCountedToInfinity(t *testing.T) {
	for seed := range uint64(30) {
		m := tangle(t, seed, 12).settle()
		before := m.depths(1)
		m.sent(func(from, _ id, msg message) {
			if h := msg.hello; h.root == 1 && h.depth > before[from] {
				t.Fatalf("seed %d: node %d went from depth %d to %d under a dead root", seed, from, before[from], h.depth)
			}
		})
		m.stop(1)
		m.settle().verify()
	}
}

func TestStaleAddHostCannotUndoDelHost(t *testing.T) {
	m := newMesh(t, 1, path(1, 2, 3)...).settle()
	old := m.nodes[3].hosts[0]
	m.stop(3)
	m.settle()
	m.inject(2, 1, message{kind: kindAddHost, items: []item{{host: 3, parent: 2, seq: old.seq}}})
	m.settle().verify()
}

func TestRestartedHostOutbidsItsOldNumbers(t *testing.T) {
	for _, n := range []id{1, 4} {
		m := ring(t)
		for range 5 {
			m.cut(1, 2)
			m.settle().join(1, 2)
			m.settle()
		}
		old := m.nodes[n].hosts[0].seq
		m.restart(n)
		if m.settle().verify(); !m.nodes[n].hosts[0].seq.beats(old) {
			t.Errorf("node %d came back at %d, from %d", n, m.nodes[n].hosts[0].seq, old)
		}
	}
}

func TestAnyRunOfFaultsEndsInTheOneTree(t *testing.T) {
	for seed := range uint64(200) {
		m := tangle(t, seed, 8)
		for range 15 {
			m.run(m.random.IntN(80))
			a, b := id(m.random.IntN(8)+1), id(m.random.IntN(8)+1)
			switch m.random.IntN(8) {
			case 0:
				m.stop(a)
			case 1:
				m.restart(a)
			case 2, 3, 4:
				m.join(a, b)
			default:
				m.cut(a, b)
			}
		}
		m.drain() // no repair may wait for linger or a check
		m.verify()
	}
}

func TestCheckMendsWhatALieBroke(t *testing.T) {
	lies := map[string]message{
		"unknown host":     {kind: kindAddHost, items: []item{{host: 99, seq: 1}}},
		"stolen host":      {kind: kindAddHost, items: []item{{host: 4, seq: 1 << 30}}},
		"inflated number":  {kind: kindAddHost, items: []item{{host: 6, seq: 1 << 31}}},
		"false withdrawal": {kind: kindDelHost, items: []item{{host: 1}, {host: 6}}},
		"short list":       {kind: kindHostList, items: []item{{host: 1, seq: 500}}},
		"false request":    {kind: kindAskHost, items: []item{{host: 4, seq: 1 << 30}}},
		"false epoch":      {kind: kindHello, hello: hello{root: 1, epoch: 1 << 30}},
		"false place":      {kind: kindHello, hello: hello{root: 50, depth: 9, parent: 3}},
		"false wish":       {kind: kindHello, hello: hello{root: 1, depth: 1, parent: 1, wish: wish{1, 1 << 30}}},
	}
	for name, lie := range lies {
		t.Run(name, func(t *testing.T) {
			for _, l := range []pair{{2, 3}, {3, 2}, {4, 5}} {
				m := ring(t)
				m.inject(l[0], l[1], lie)
				m.settle().period()
				m.verify()
			}
		})
	}
}

func TestAtRestOnlyHellosAndChecksAreSent(t *testing.T) {
	m := tangle(t, 1, 12).settle()
	kinds := map[kind]int{}
	m.sent(func(_, _ id, msg message) { kinds[msg.kind]++ })
	m.period()
	if want := map[kind]int{kindHello: len(m.queues), kindCheck: 2 * 11}; !reflect.DeepEqual(kinds, want) {
		t.Fatalf("sent %v by kind, want %v", kinds, want)
	}
}

func TestLyingNeighbourCannotGrowStateWithoutBound(t *testing.T) {
	m := newMesh(t, 1, pair{5000, 5001}).settle()
	n := m.nodes[5000]
	for round := range id(3) {
		lie := message{kind: kindAddHost}
		for i := range id(maxHosts / 2) {
			lie.items = append(lie.items, item{host: 1<<31 + round*maxHosts + i})
		}
		m.inject(5001, 5000, lie)
	}
	for root := range id(2 * maxHeld) {
		m.inject(5001, 5000, message{kind: kindHello, hello: hello{root: root + 1, parent: 5000}})
	}
	if len(n.hosts) != maxHosts || len(n.held) != maxHeld || n.refused == 0 {
		t.Fatalf("%d hosts, %d roots, %d refused", len(n.hosts), len(n.held), n.refused)
	}
	for range 6 {
		m.period()
	}
	if m.verify(); len(n.hosts) != 2 || len(n.index) != 2 || len(n.held) != 0 {
		t.Fatalf("%d hosts and %d roots remain", len(n.hosts), len(n.held))
	}
}

func TestOwnAnnouncementFromACloneIsNotOutbid(t *testing.T) {
	m := newMesh(t, 1, pair{1, 2}).settle()
	m.inject(2, 1, message{kind: kindAddHost, items: []item{{host: 1, seq: 70}}})
	if m.step() {
		t.Fatal("the node answers its clone")
	}
}

func TestSettingsApplyLive(t *testing.T) {
	m := ring(t)
	after := map[routing.Timer]time.Duration{}
	m.watch = func(at id, action routing.Action) {
		if set, ok := action.(routing.SetTimer); ok && at == 4 {
			after[set.Timer] = set.After
		}
	}
	m.handle(4, routing.SettingsChanged{Settings: routing.Settings{
		"settle": routing.Duration(7 * time.Millisecond), "batch": routing.Duration(9 * time.Millisecond),
		"linger": routing.Duration(time.Second), "period": routing.Duration(time.Minute),
	}})
	m.join(1, 4)
	m.settle().verify()
	want := map[routing.Timer]time.Duration{
		settleTimer: 7 * time.Millisecond, flushTimer: 9 * time.Millisecond,
		lingerTimers + 3: time.Second, checkTimer: time.Minute,
	}
	if !reflect.DeepEqual(after, want) {
		t.Fatalf("timers %v, want %v", after, want)
	}
}

func TestReportShowsTheTree(t *testing.T) {
	m := newMesh(t, 1, append(path(1, 2, 3, 1), path(2, 4, 5)...)...).settle()
	m.stop(5)
	report := m.settle().nodes[2].Handle(0, routing.Inspect{})[0].(routing.Report)
	for name, value := range map[string]string{
		"root": "{node:1}", "depth": "1", "parent": "{node:1}", "children": "{node:4}", "standby links": "{node:3}",
	} {
		if !slices.Contains(report.Facts, routing.Fact{Name: name, Value: value}) {
			t.Errorf("%s is not %s in %v", name, value, report.Facts)
		}
	}
	var hosts []string
	for _, row := range report.Tables[0].Rows {
		hosts = append(hosts, row[0]+" "+row[1]+" "+row[3])
	}
	want := []string{
		"{node:1} none {node:1}", "{node:2} {node:1} {node:2}", "{node:3} {node:1} {node:1}",
		"{node:4} {node:2} {node:4}", "{node:5} {node:4} withdrawn",
	}
	if !slices.Equal(hosts, want) {
		t.Errorf("hosts %q, want %q", hosts, want)
	}
}
