// Package tree routes along one spanning tree, after early tinc.
//
// It has two layers. The election (election.go) makes the lowest id the root
// and gives every other node a parent. The links between parents and children
// are the tree, and the rest stand by. Over the tree, each host announces
// itself with ADD_HOST (hosts.go), and a node routes to a host by the link that
// first brought its newest announcement. That rule alone keeps routes free of
// loops, so old routes can stay in use while the tree changes shape.
package tree

import (
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/neighbours"
)

// Definition describes the strategy to its hosts.
func Definition() routing.Definition {
	return routing.Definition{
		Name:     "tree",
		Summary:  "one spanning tree: little state and traffic, longer paths; spare links stand by",
		LoopFree: true,
		Settings: []routing.Setting{{
			Name:    "settle",
			Help:    "how long a choice of parent must stand before the tree follows it",
			Default: routing.Duration(50 * time.Millisecond),
			Min:     routing.Duration(time.Millisecond),
			Max:     routing.Duration(time.Second),
		}, {
			Name:    "batch",
			Help:    "least time between two rounds of announcements",
			Default: routing.Duration(20 * time.Millisecond),
			Min:     routing.Duration(time.Millisecond),
			Max:     routing.Duration(500 * time.Millisecond),
		}, {
			Name:    "linger",
			Help:    "how long routes may go on using a link that has left the tree",
			Default: routing.Duration(3 * time.Second),
			Min:     routing.Duration(100 * time.Millisecond),
			Max:     routing.Duration(memory / 2),
		}, {
			Name:    "period",
			Help:    "time between checks that neighbours agree",
			Default: routing.Duration(10 * time.Second),
			Min:     routing.Duration(time.Second),
			Max:     routing.Duration(time.Hour),
		}},
		New: func() routing.Strategy { return new(node) },
	}
}

const (
	checkTimer routing.Timer = iota
	flushTimer
	settleTimer
	lingerTimers routing.Timer = 1 << 32 // plus the neighbour's id
)

// memory is how long the numbers of withdrawn hosts and former roots are kept.
// It must outlast every message about them.
const memory = 30 * time.Second

// serial is a sequence number. Comparison is on a circle, so there is always a
// later one, whatever a neighbour has claimed.
type serial uint32

func (s serial) beats(other serial) bool { return int32(s-other) > 0 }

// link is what a node keeps for a neighbour. Its size does not depend on the
// number of hosts.
type link struct {
	neighbours.Link
	hello     hello  // the neighbour's latest; zero until one comes
	inTree    bool   // one end is the other's parent
	lingering bool   // it left the tree lately, so routes may still cross it
	digest    digest // of the hosts routed over this link

	owesHello, owesList, owesResend bool   // with the next flush
	asks                            []item // to go out when this event ends
}

// node is the state machine.
type node struct {
	self                          routing.NodeID
	settle, batch, linger, period time.Duration
	links                         neighbours.List[*link]

	hello     hello          // ours; its parent trails candidate by the settle time
	candidate routing.NodeID // the neighbour that gave us our root and depth
	epoch     serial         // ours, for when we are the root
	held      []standing     // in the order of their last use

	hosts  []host // this node first
	index  map[routing.NodeID]int32
	digest digest  // of all hosts that are present
	news   []int32 // hosts that changed since the last flush

	gaveAlternates bool // some route may have any

	flushing           bool          // flushTimer is pending
	flushed            time.Duration // when it last ran
	malformed, refused uint64

	now     time.Duration
	actions []routing.Action
	items   []item // a buffer for one message at a time
}

// Handle implements [routing.Strategy].
func (n *node) Handle(now time.Duration, event routing.Event) []routing.Action {
	n.now, n.actions = now, nil
	switch e := event.(type) {
	case routing.Start:
		n.self, n.hello = e.Self, hello{root: e.Self}
		n.hosts = []host{{id: e.Self, via: e.Self}}
		n.index = map[routing.NodeID]int32{e.Self: 0}
		n.digest.toggle(&n.hosts[0])
		n.configure(e.Settings)
	case routing.SettingsChanged:
		n.configure(e.Settings)
	case routing.LinkUp:
		if n.links.Add(&link{Link: neighbours.Link{Neighbour: e.Neighbour}, owesHello: true}) {
			n.flushSoon()
		}
	case routing.LinkDown:
		n.lose(e.Neighbour)
	case routing.Message:
		n.receive(e)
	case routing.TimerFired:
		n.timeout(e.Timer)
	case routing.Inspect:
		n.emit(n.report())
	}
	n.sendAsks()
	return n.actions
}

func (n *node) emit(action routing.Action) { n.actions = append(n.actions, action) }

func (n *node) configure(settings routing.Settings) {
	n.settle, n.batch, n.linger = settings.Duration("settle"), settings.Duration("batch"), settings.Duration("linger")
	if period := settings.Duration("period"); period != n.period {
		n.period = period
		n.emit(routing.SetTimer{Timer: checkTimer, After: period})
	}
}

func (n *node) timeout(timer routing.Timer) {
	switch timer {
	case checkTimer:
		n.check()
		n.emit(routing.SetTimer{Timer: checkTimer, After: n.period})
	case flushTimer:
		n.flushing = false
		n.flush()
		n.setAlternates()
	case settleTimer:
		n.setParent(n.candidate)
	default:
		if l := n.links.To(routing.NodeID(timer - lingerTimers)); l != nil && l.lingering {
			l.lingering = false
			n.withdrawAll(l)
			n.setAlternates()
		}
	}
}

func (n *node) lose(neighbour routing.NodeID) {
	l := n.links.To(neighbour)
	if l == nil {
		return
	}
	n.withdrawAll(l)
	n.links.Remove(neighbour)
	if n.hello.parent == neighbour {
		n.setParent(routing.Nobody)
	}
	n.elect()
	n.setAlternates()
}
