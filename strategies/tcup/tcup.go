// Package tcup routes by the Trivial Call Up Protocol: a node that has traffic
// floods a Call Up, and the Call Establish that returns leaves a path of
// channels, which are labels in the forwarding path. Nodes that exchange no
// traffic hold no forwarding entries.
package tcup

import (
	"math/rand/v2"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/circuit"
	"github.com/plait-mesh/plait/strategies/internal/neighbours"
	"github.com/plait-mesh/plait/strategies/internal/recent"
)

// Definition describes the strategy to its hosts.
func Definition() routing.Definition {
	return routing.Definition{
		Name:     "tcup",
		Summary:  "floods a call when traffic needs one, and hangs up when it goes idle",
		LoopFree: true,
		Settings: []routing.Setting{
			{
				Name: "idle_timeout", Help: "how long a new call may go without traffic",
				Default: routing.Duration(time.Minute), Min: routing.Duration(circuit.MinIdle), Max: routing.Duration(circuit.MaxIdle),
			},
			{
				Name: "first_hops", Help: "links that the first Call Up may cross; retries go further",
				Default: routing.Int(4), Min: routing.Int(1), Max: routing.Int(routing.MaxHops),
			},
			{
				Name: "max_hops", Help: "links that the last Call Up, and a broadcast, may cross",
				Default: routing.Int(routing.MaxHops), Min: routing.Int(1), Max: routing.Int(routing.MaxHops),
			},
			{
				Name: "steer", Help: "before flooding, try the link on which the callee was just heard",
				Default: routing.Bool(true),
			},
			{
				Name: "max_calls", Help: "calls that may end at or pass through this node",
				Default: routing.Int(16384), Min: routing.Int(2), Max: routing.Int(circuit.MaxLimit),
			},
			{
				Name: "min_links", Help: "with fewer links than this, dial cached addresses; 0 never does",
				Default: routing.Int(1), Min: routing.Int(0), Max: routing.Int(8),
			},
		},
		New: func() routing.Strategy { return &node{} },
	}
}

const (
	// memory is how long duplicate keys, half-open calls and trails last.
	memory = circuit.SetupTime
	// maxRemembered bounds each of those tables.
	maxRemembered = 1 << 16
	// longestMark caps Unreachable marks. A broadcast lifts them sooner.
	longestMark = 8 * time.Second
)

const (
	joinTimer routing.Timer = iota
	newsTimer
	paceTimer
	announceTimer
	relinkTimer
	dialTimers routing.Timer = 1 << 32 // plus the callee's id
)

type settings struct {
	idleTimeout        time.Duration
	firstHops, maxHops int
	steer              bool
	minLinks           int
}

type link struct {
	neighbours.Link
	cost, roundTrip time.Duration
	addresses       []string
}

type node struct {
	self     routing.NodeID
	settings settings
	random   *rand.Rand
	now      time.Duration
	actions  []routing.Action

	links  neighbours.List[*link]
	lastID uint16
	seen   *recent.Table[key, struct{}]
	trails *recent.Table[routing.NodeID, trail]
	join   joining

	calls    *circuit.Table
	halfOpen *recent.Table[circuit.Number, halfOpen]
	dialer   dialer
	cache    addressCache

	malformed uint64
}

// Handle implements [routing.Strategy].
func (n *node) Handle(now time.Duration, event routing.Event) []routing.Action {
	n.now, n.actions = now, n.actions[:0]
	switch e := event.(type) {
	case routing.Start:
		n.start(e)
	case routing.SettingsChanged:
		n.configure(e.Settings)
		n.checkLinks()
	case routing.LinkUp:
		n.linkUp(e)
	case routing.CostChanged:
		if l := n.links.To(e.Neighbour); l != nil {
			l.cost, l.roundTrip = e.Cost, neighbours.RoundTrip(e.Cost, e.Link)
		}
	case routing.LinkDown:
		n.linkDown(e.Neighbour)
	case routing.Message:
		n.receive(e)
	case routing.TimerFired:
		n.timerFired(e.Timer)
	case routing.Demand:
		n.demand(e.Destination)
	case routing.RouteIdle:
		n.calls.RouteIdle(e.Destination)
	case routing.LabelIdle:
		n.calls.LabelIdle(now, circuit.Leg{Neighbour: e.From, Label: e.In})
	case routing.Inspect:
		n.Emit(n.report())
	}
	return n.actions
}

func (n *node) start(e routing.Start) {
	n.self = e.Self
	n.random = rand.New(rand.NewPCG(e.Seed, uint64(e.Self)))
	// Neighbours' duplicate filters may still hold the ids of an earlier life.
	n.lastID = uint16(n.random.Uint32())
	n.seen = recent.New[key, struct{}](memory, maxRemembered)
	n.trails = recent.New[routing.NodeID, trail](memory, maxRemembered)
	n.halfOpen = recent.New[circuit.Number, halfOpen](memory, maxRemembered)
	n.calls = circuit.New(e.Self, n.random.Uint32(), n)
	n.dialer = newDialer(n.Emit)
	n.configure(e.Settings)
}

func (n *node) configure(s routing.Settings) {
	n.settings = settings{
		idleTimeout: s.Duration("idle_timeout"),
		firstHops:   s.Int("first_hops"),
		maxHops:     s.Int("max_hops"),
		steer:       s.Bool("steer"),
		minLinks:    s.Int("min_links"),
	}
	n.calls.SetLimit(s.Int("max_calls"))
}

func (n *node) linkUp(e routing.LinkUp) {
	l := &link{Link: neighbours.Link{Neighbour: e.Neighbour}, cost: e.Cost, roundTrip: neighbours.RoundTrip(e.Cost, e.Link), addresses: dialable(e.Endpoints)}
	if !n.links.Add(l) {
		return
	}
	n.scheduleJoin()
	n.scheduleAnnouncement()
	n.heardOf(e.Neighbour)
}

func (n *node) linkDown(neighbour routing.NodeID) {
	if n.links.Remove(neighbour) == nil {
		return
	}
	n.calls.LinkDown(neighbour)
	n.checkLinks()
}

func (n *node) receive(e routing.Message) {
	from := n.links.To(e.From)
	m, err := decode(e.Data)
	if from == nil || err != nil {
		n.malformed++
		return
	}
	leg := circuit.Leg{Neighbour: e.From, Label: m.channel}
	switch m.kind {
	case broadcast:
		if n.firstSight(from, m, e.Data) {
			n.onBroadcast(from, m)
		}
	case callUp:
		if !n.calls.Theirs(leg) {
			n.malformed++
		} else if n.firstSight(from, m, e.Data) {
			n.onCallUp(from, leg, m)
		}
	case linkState:
		if n.firstSight(from, m, e.Data) {
			n.onLinkState(from, m)
		}
	case unicast:
		n.onUnicast(leg, m)
	case callEstablish:
		n.onEstablish(leg)
	case hangUp, callError:
		n.onClose(leg, circuit.Reason(m.errorNumber))
	}
}

func (n *node) timerFired(timer routing.Timer) {
	switch {
	case timer >= circuit.FirstTimer:
		n.calls.TimerFired(n.now, timer)
	case timer >= dialTimers:
		n.attempt(routing.NodeID(timer - dialTimers))
	case timer == joinTimer:
		n.broadcastJoin()
	case timer == newsTimer:
		n.retryAfterNews()
	case timer == paceTimer:
		n.floodWaiting()
	case timer == announceTimer:
		n.announceLinks()
	case timer == relinkTimer:
		n.relink()
	}
}

// Emit implements [circuit.Owner].
func (n *node) Emit(a routing.Action) { n.actions = append(n.actions, a) }

func (n *node) setTimer(timer routing.Timer, after time.Duration) {
	n.Emit(routing.SetTimer{Timer: timer, After: after})
}

func (n *node) send(to routing.NodeID, m message) {
	n.Emit(routing.Send{To: to, Data: m.encode()})
}

// nextID returns an even message id. The odd one above it marks a steered Call Up.
func (n *node) nextID() uint16 {
	n.lastID = (n.lastID + 2) &^ steered
	return n.lastID
}
