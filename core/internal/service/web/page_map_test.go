package web

import (
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"

	"github.com/plait-mesh/plait/core/status"
	"github.com/plait-mesh/plait/core/topology"
)

func distance(a, b proto.Point) float64 { return math.Hypot(a.X-b.X, a.Y-b.Y) }

func testZoomedViewStays(b visit) {
	s := fiveSites()
	b.show(s, desktop)
	at := b.middle(`[data-name=office] .dot`)
	b.MustEval(`(clientX, clientY) => {
		for (let i = 0; i < 7; i++) document.querySelector('#mesh').dispatchEvent(new WheelEvent('wheel', { ctrlKey: true, deltaY: -30, clientX, clientY }));
	}`, at.X, at.Y)
	before := b.place("office")
	stays := func(when string) {
		b.t.Helper()
		if after := b.place("office"); distance(before, after) > 1 {
			b.t.Errorf("when %s, office moved from %v to %v", when, before, after)
		}
	}
	s.stop("lab")
	b.says("#size", "4 nodes")
	stays("lab stopped")

	s.change(func() {
		for i := range 6 {
			s.graph.Nodes = append(s.graph.Nodes, topology.Node{ID: fmt.Sprint("new-", i)})
			s.graph.Links = append(s.graph.Links, topology.Link{A: i % 3, B: 4 + i}, topology.Link{A: 3, B: 4 + i})
		}
	})
	b.says("#size", "10 nodes")
	stays("the mesh was laid out anew")

	// With the only node in view gone, the nearest comes into view.
	b.enter("#find", "new-5")
	for range 3 {
		b.press("#zoom-in")
	}
	b.drawn()
	s.stop("new-5")
	b.says("#size", "9 nodes")
	b.holds(`document.querySelector('#captions .name')`)
}

func testClickOnName(b visit) {
	b.show(fiveSites(), desktop)
	b.MustEval(`() => [...document.querySelectorAll('#captions .name')].find(e => e.textContent === 'lab').id = 'lab'`)
	b.Mouse.MustMoveTo(b.middle("#lab").X, b.middle("#lab").Y).MustClick(proto.InputMouseButtonLeft)
	b.highlights("office", "frankfurt", "virginia", "lab")

	corner := b.MustElement("#mesh").MustShape().Box()
	b.Mouse.MustMoveTo(corner.X+5, corner.Y+5).MustClick(proto.InputMouseButtonLeft)
	b.highlights()
}

func testZoomOnChosen(b visit) {
	b.show(fiveSites(), desktop)
	b.enter("#find", "lab")
	apart := distance(b.place("lab"), b.place("virginia"))
	for range 4 {
		b.press("#zoom-in")
	}
	if at := b.place("lab"); distance(at, proto.Point{}) > 1 || distance(at, b.place("virginia")) < 6*apart {
		b.t.Errorf("lab is %v from the middle, and virginia %v", at, b.place("virginia"))
	}
}

func testPinch(b visit) {
	b.show(fiveSites(), phone)
	b.MustEval(`() => document.querySelector('#mesh').scrollIntoView({ block: 'center' })`)
	at, before := b.middle(`[data-name=virginia] .dot`), b.place("virginia")
	apart := distance(before, b.place("lab"))
	touch := func(kind proto.InputDispatchTouchEventType, reach float64) {
		b.do(proto.InputDispatchTouchEvent{Type: kind, TouchPoints: []*proto.InputTouchPoint{
			{X: at.X, Y: at.Y - reach, ID: new(float64)}, {X: at.X, Y: at.Y + reach, ID: &[]float64{1}[0]},
		}})
	}
	touch(proto.InputDispatchTouchEventTypeTouchStart, 30)
	touch(proto.InputDispatchTouchEventTypeTouchMove, 60)
	touch(proto.InputDispatchTouchEventTypeTouchMove, 90)
	b.do(proto.InputDispatchTouchEvent{Type: proto.InputDispatchTouchEventTypeTouchEnd, TouchPoints: []*proto.InputTouchPoint{}})
	after := b.place("virginia")
	if growth := distance(after, b.place("lab")) / apart; math.Abs(growth-3) > 0.1 || distance(before, after) > 3 {
		b.t.Errorf("fingers three times as far apart zoomed by %.2f, and what was between them moved from %v to %v", growth, before, after)
	}
	b.holds(`visualViewport.scale === 1 && !location.hash`)
}

func testTabIntoMap(b visit) {
	s := fiveSites()
	b.show(s, desktop)
	b.MustElement("#zoom-fit").MustFocus()
	b.Keyboard.MustType(input.Tab)
	b.holds(`document.activeElement.dataset.name === 'office'`)

	// The map is one stop, whichever node has the focus.
	b.node("frankfurt").MustFocus()
	b.drawn()
	b.Keyboard.MustType(input.Tab)
	b.holds(`!document.activeElement.closest('#mesh')`)

	b.node("lab").MustFocus()
	s.stop("lab")
	b.says("#size", "4 nodes")
	b.holds(`document.activeElement.dataset.name === 'office'`)
}

func testSearch(b visit) {
	b.show(fiveSites(), desktop)
	for _, c := range [][2]string{
		{"Furt", "frankfurt"}, {"10.99.0.5", "lab"}, {"fd99::4", "virginia"}, {"laptop.plait", "laptop"},
		{"192.168.7.50", "lab"}, {"127.0.0.1:7525", "frankfurt"}, {"fd07::0:9", "lab"},
	} {
		b.enter("#find", c[0])
		b.says("#path", "To "+c[1])
	}
	b.enter("#find", "virginia")
	b.says("#path", "To virginia")
	b.Mouse.MustMoveTo(0, 0)
	b.press(`#peers [data-node=laptop]`)
	b.says("#path", "To laptop")
	b.MustElement("#find").MustFocus()
	b.Keyboard.MustType(input.Enter)
	b.says("#path", "To virginia")

	b.enter("#find", "la")
	b.says("#found", "1 of 2")
	b.says("#path", "To lab")
	b.Keyboard.MustType(input.Enter)
	b.says("#path", "To laptop")
	b.enter("#find", "192.168.8.50")
	b.says("#found", "no match")
}

func testLongNames(b visit) {
	s := fiveSites()
	names := []string{
		"production-europe-west-database-01", "production-europe-west-database-02",
		"production-europe-north-cache-replica-primary", "production-europe-south-cache-replica-primary",
	}
	for i, name := range names {
		s.graph.Nodes[i+1].ID = name
	}
	b.show(s, desktop)
	b.photograph("long-names")
	b.holds(`new Set([...document.querySelectorAll('#captions .name')].map(e => e.textContent)).size === 5`)
	b.holds(`[...document.querySelectorAll('#captions .name')].every(e => e.textContent.length <= 24)`)
	for _, layer := range []string{"#nodes", "#captions"} {
		b.holds(fmt.Sprintf(`%q.split(',').every(name => [...document.querySelectorAll('%s title')].some(e => e.textContent === name))`,
			strings.Join(names, ","), layer))
	}
}

func testMemberOutOfReach(b visit) {
	s := fiveSites()
	b.show(s, desktop)
	b.enter("#find", "lab")
	b.highlights("office", "frankfurt", "virginia", "lab")
	s.stop("lab")
	b.says("#size", "4 nodes")
	traces := b.MustEval(`() => asked.trace`).Int()
	b.skip(time.Hour)
	b.holds(fmt.Sprintf(`asked.trace === %d`, traces))
	b.says("#path", "lab is out of reach")

	s.change(func() {
		s.gone = nil
		s.graph.Nodes = append(s.graph.Nodes, topology.Node{ID: "lab"})
		s.graph.Links = append(s.graph.Links, topology.Link{A: 2, B: 4, RoundTrip: time.Millisecond})
	})
	b.highlights("office", "laptop", "lab")
}

func testLinksAndPaths(b visit) {
	s := fiveSites()
	s.graph.Links[2].Loss = 0.03
	s.graph.Links[4].Loss, s.graph.Links[4].Condition = 0.2, topology.Lossy
	s.graph.Links = append(s.graph.Links,
		topology.Link{A: 0, B: 3, RoundTrip: 600 * time.Millisecond, Condition: topology.Backup},
		topology.Link{A: 2, B: 4, RoundTrip: time.Millisecond, Condition: topology.Suspect})
	s.peers[1].Suspect, s.peers[1].Avoided = true, status.AvoidedSuspect
	paths := []status.TracePath{
		{Strategy: "gossip", Default: true, Reached: true, Hops: []status.Hop{{Name: "frankfurt", RTTMs: 8}, {Name: "virginia", RTTMs: 96}}},
		{Strategy: "gossip", Alternate: true, Carries: []string{"voice"}, Reached: true, Hops: []status.Hop{{Name: "laptop", RTTMs: 23}, {Name: "virginia", RTTMs: 154}}},
		{Strategy: "mine", Uplink: "mobile", Reached: true, Hops: []status.Hop{{Name: "virginia", RTTMs: 600}}},
	}
	trace := traceOf("virginia", paths...)
	s.trace = func(context.Context) (status.Trace, error) { return trace, nil }
	b.show(s, desktop)
	const sorted = `[...document.querySelectorAll(%q)].map(e => %s).sort().join() === %q`
	b.holds(fmt.Sprintf(sorted, "#conditions line", "e.classList[0]", "backup,lossy,lossy,suspect,suspect"))
	b.holds(fmt.Sprintf(sorted, "#captions .latency", "e.textContent", "131 ms,20% loss,3% loss,8.4 ms,backup,suspect,suspect"))
	b.holds(`new Set([...document.querySelectorAll('#links line, #conditions line')].map(e => getComputedStyle(e).strokeDasharray)).size === 4`)
	b.says("#peers", "laptop suspect")
	b.says("#peers", "avoided: suspect")

	b.enter("#find", "virginia")
	b.says("#path", "by gossip, for ordinary traffic this node frankfurt")
	b.says("#path", "by an alternate of gossip, for voice this node laptop")
	b.says("#path", "by mine over mobile, in reserve this node virginia 600 ms")
	b.holds(fmt.Sprintf(sorted, "#trail line", "e.classList[0]", "classed,classed,ordinary,ordinary,reserve"))
	b.photograph("paths")
}
