// Package swap routes by locations on a ring, after Wanderlust and Freenet.
// Nodes trade locations until neighbours lie close together, and a DHT tells
// where each node is. A probe then heads for that location, backtracking from
// dead ends, and the path that it finds is pinned as labels.
package swap

import (
	"math/rand/v2"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
	"github.com/plait-mesh/plait/strategies/internal/neighbours"
	"github.com/plait-mesh/plait/strategies/internal/recent"
)

// The rules by which a node accepts a swap.
const (
	ruleSandberg = "sandberg"
	ruleMutual   = "mutual"
)

// Definition describes the strategy to its hosts.
func Definition() routing.Definition {
	duration := func(name, help string, value, least, most time.Duration) routing.Setting {
		return routing.Setting{Name: name, Help: help, Default: routing.Duration(value), Min: routing.Duration(least), Max: routing.Duration(most)}
	}
	number := func(name, help string, value, least, most routing.Int) routing.Setting {
		return routing.Setting{Name: name, Help: help, Default: value, Min: least, Max: most}
	}
	return routing.Definition{
		Name:     "swap",
		Summary:  "trades locations on a ring until greedy search works, and pins the paths found",
		LoopFree: true,
		Settings: []routing.Setting{
			{
				Name: "rule", Help: "accept swaps by Sandberg's odds, or only when both nodes gain",
				Default: routing.Text(ruleSandberg), Choices: []string{ruleSandberg, ruleMutual},
			},
			duration("interval", "time between swap requests while they help", 500*time.Millisecond, 10*time.Millisecond, time.Minute),
			number("walk", "links that a swap request crosses", 6, 1, maxWalk),
			{Name: "relay", Help: "pass DHT messages on, but keep no entries", Default: routing.Bool(false)},
			number("store_size", "stored DHT entries; the oldest make way", 4096, 1, 1<<16),
			duration("cache_timeout", "how long a cached DHT entry lasts", time.Minute, time.Second, time.Hour),
			duration("blackhole", "longest that a node counts as unreachable after a miss", 3*time.Second, circuit.FirstMark, circuit.MaxMark),
			duration("idle_timeout", "how long a newly pinned path may go without traffic", time.Minute, circuit.MinIdle, circuit.MaxIdle),
			number("max_paths", "pinned paths that may end at or pass through this node", 16384, 2, circuit.MaxLimit),
		},
		Warmup: 5 * time.Minute,
		New:    func() routing.Strategy { return &node{} },
	}
}

const (
	swapTimer routing.Timer = iota
	resendTimer
	advertTimer
	searchTimers routing.Timer = 1 << 32 // plus the target's id
)

type settings struct {
	mutual      bool
	interval    time.Duration
	walk        int
	relay       bool
	idleTimeout time.Duration
}

type link struct {
	neighbours.Link
	roundTrip time.Duration
	greeted   bool // so that hello holds its word
	hello
}

type node struct {
	self     routing.NodeID
	settings settings
	random   *rand.Rand
	now      time.Duration
	actions  []routing.Action

	links    neighbours.List[*link]
	location location
	nonce    uint32

	swapper  swapper
	dht      dht
	visits   *recent.Table[ticket, *visit]
	searcher searcher
	paths    *circuit.Table

	malformed uint64
}

// Handle implements [routing.Strategy].
func (n *node) Handle(now time.Duration, event routing.Event) []routing.Action {
	n.now, n.actions = now, n.actions[:0]
	switch e := event.(type) {
	case routing.Message:
		n.receive(e)
	case routing.TimerFired:
		n.timerFired(e.Timer)
	case routing.Start:
		n.start(e)
	case routing.SettingsChanged:
		n.configure(e.Settings)
		n.greetAll()
	case routing.LinkUp:
		n.linkUp(e)
	case routing.LinkDown:
		n.linkDown(e.Neighbour)
	case routing.CostChanged:
		if l := n.links.To(e.Neighbour); l != nil {
			l.roundTrip = neighbours.RoundTrip(e.Cost, e.Link)
		}
	case routing.Demand:
		n.demand(e.Destination)
	case routing.LabelIdle:
		n.paths.LabelIdle(now, circuit.Leg{Neighbour: e.From, Label: e.In})
	case routing.RouteIdle:
		n.paths.RouteIdle(e.Destination)
	case routing.Inspect:
		n.Emit(n.report())
	}
	return n.actions
}

func (n *node) start(e routing.Start) {
	n.self = e.Self
	n.random = rand.New(rand.NewPCG(e.Seed, uint64(e.Self)))
	n.location = location(n.random.Uint64())
	// Other nodes may still hold the tickets of an earlier life.
	n.nonce = n.random.Uint32()
	n.swapper = newSwapper()
	n.dht = newDHT()
	n.visits = recent.New[ticket, *visit](visitLife, maxVisits)
	n.searcher = newSearcher(n.Emit)
	n.paths = circuit.New(e.Self, n.random.Uint32(), n)
	n.configure(e.Settings)
}

func (n *node) configure(s routing.Settings) {
	n.settings = settings{
		mutual:      s.Text("rule") == ruleMutual,
		interval:    s.Duration("interval"),
		walk:        s.Int("walk"),
		relay:       s.Bool("relay"),
		idleTimeout: s.Duration("idle_timeout"),
	}
	n.dht.configure(n.settings.relay, s.Int("store_size"), s.Duration("cache_timeout"))
	n.searcher.blackholes.Longest = s.Duration("blackhole")
	n.paths.SetLimit(s.Int("max_paths"))
	n.hurry()
}

func (n *node) linkUp(e routing.LinkUp) {
	if !n.links.Add(&link{Link: neighbours.Link{Neighbour: e.Neighbour}, roundTrip: neighbours.RoundTrip(e.Cost, e.Link)}) {
		return
	}
	n.send(e.Neighbour, &hello{n.location, n.settings.relay})
	n.hurry()
	n.scheduleAdvert()
	n.searcher.blackholes.Lift(n.now)
	n.paths.LinkAdded(n.now)
}

func (n *node) linkDown(neighbour routing.NodeID) {
	l := n.links.Remove(neighbour)
	if l == nil {
		return
	}
	n.paths.LinkDown(neighbour)
	n.resumeProbes(l)
	n.hurry()
}

func (n *node) receive(e routing.Message) {
	from := n.links.To(e.From)
	decoded, err := decode(e.Data)
	if from == nil || err != nil {
		n.malformed++
		return
	}
	switch m := decoded.(type) {
	case *hello:
		from.hello, from.greeted = *m, true
	case *request:
		n.onRequest(from, m)
	case *response:
		n.onResponse(from, m)
	case *confirmation:
		n.onConfirmation(from, m)
	case *probe:
		n.onProbe(from, m)
	case *backtrack:
		n.onBacktrack(from, &m.probe)
	case *found:
		n.onFound(from, m)
	case *pin:
		n.onPin(from, m)
	case *note:
		n.onNote(circuit.Leg{Neighbour: e.From, Label: m.label}, m.note)
	case *unpin:
		n.paths.Closed(circuit.Leg{Neighbour: e.From, Label: m.label}, m.why)
	}
}

func (n *node) timerFired(timer routing.Timer) {
	switch {
	case timer >= circuit.FirstTimer:
		n.paths.TimerFired(n.now, timer)
	case timer >= searchTimers:
		n.searchTimedOut(routing.NodeID(timer - searchTimers))
	case timer == swapTimer:
		n.requestSwap()
	case timer == resendTimer:
		n.respond()
	case timer == advertTimer:
		n.advertise()
	}
}

// move takes a new location, and makes it known.
func (n *node) move(to location) {
	n.location = to
	n.greetAll()
	n.scheduleAdvert()
}

func (n *node) greetAll() {
	data := encode(&hello{n.location, n.settings.relay})
	for _, l := range n.links {
		n.Emit(routing.Send{To: l.Neighbour, Data: data})
	}
}

// Emit implements [circuit.Owner].
func (n *node) Emit(a routing.Action) { n.actions = append(n.actions, a) }

func (n *node) send(to routing.NodeID, m message) { n.Emit(routing.Send{To: to, Data: encode(m)}) }

// sendOn drops the message if the link has gone since it was noted.
func (n *node) sendOn(l *link, m message) {
	if l != nil && !l.Down {
		n.send(l.Neighbour, m)
	}
}

func (n *node) newTicket() ticket {
	n.nonce++
	return ticket{n.self, n.nonce}
}
