package sim

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"time"

	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/routing"
)

// node hosts one strategy, as a daemon would.
type node struct {
	net      *Network
	index    int
	id       routing.NodeID
	endpoint string
	settings routing.Settings
	wires    []*wire
	running  bool
	up       func(routing.NodeID) bool

	ends         map[routing.NodeID]*end
	channel      *replica.Replica
	gossipDue    bool
	gossipPaused time.Duration // until
	dialled      map[*node]time.Duration
	held         map[routing.NodeID]*packet

	instance
}

// instance is all that goes when a strategy stops.
type instance struct {
	strategy routing.Strategy
	started  time.Duration
	timers   map[routing.Timer]uint64 // the sequence number of each one's task
	table
	beacon    []byte
	hasBeacon bool
	report    routing.Report
	// followUps are the events that the current event's actions have caused.
	followUps []routing.Event
}

func (x *node) name() string { return x.net.graph.Nodes[x.index].ID }

func (x *node) start() {
	x.ends = make(map[routing.NodeID]*end, len(x.wires))
	x.channel = replica.New(x.net.definition.Name, x.id, x.net.random.Uint64(), trusting{})
	x.startStrategy()
}

func (x *node) startStrategy() {
	n := x.net
	if n.err != nil {
		return
	}
	x.instance = instance{started: n.now, timers: map[routing.Timer]uint64{}, table: newTable()}
	start := routing.Start{Self: x.id, Seed: n.random.Uint64(), Settings: maps.Clone(x.settings)}
	x.create(start)
	x.handle(start)
	if !n.definition.Members {
		return
	}
	for _, y := range n.nodes {
		member := routing.MemberChanged{Node: y.id, Name: y.name()}
		if n.options.Groups != nil {
			member.Groups = n.options.Groups(y.index)
		}
		x.handle(member)
	}
}

func (x *node) create(start routing.Event) {
	defer x.catch(start)
	if x.strategy = x.net.definition.New(); x.strategy == nil {
		x.blame(start, errors.New("its New function returned nil"), "")
	}
}

func (x *node) closeStrategy() {
	if closer, ok := x.strategy.(io.Closer); ok {
		_ = closer.Close() // the instance is gone either way
	}
	x.strategy = nil
}

// halt ends the strategy and its links.
func (x *node) halt() {
	x.closeStrategy()
	x.instance = instance{}
	x.net.changed()
	for _, w := range x.wires {
		x.net.lower(w)
	}
}

func (x *node) raiseLinks() {
	for _, w := range x.wires {
		x.net.raise(w)
	}
}

func (x *node) blame(event routing.Event, cause error, stack string) {
	n := x.net
	n.fail(&Fault{Strategy: n.definition.Name, Node: x.name(), Time: n.now, Event: event, Cause: cause, Stack: stack})
}

// catch is deferred around the strategy's code.
func (x *node) catch(event routing.Event) {
	switch p := recover().(type) {
	case nil:
	case error:
		x.blame(event, fmt.Errorf("panic: %w", p), string(debug.Stack()))
	default:
		x.blame(event, fmt.Errorf("panic: %v", p), string(debug.Stack()))
	}
}

func (x *node) ask(event routing.Event) []routing.Action {
	defer x.catch(event)
	return x.strategy.Handle(x.net.now-x.started, event)
}

// handle gives the strategy an event, and then any that its actions cause.
func (x *node) handle(event routing.Event) {
	x.handleOne(event)
	x.followUp()
}

func (x *node) followUp() {
	for i := 0; i < len(x.followUps); i++ {
		x.handleOne(x.followUps[i])
	}
	x.followUps = nil
}

func (x *node) handleOne(event routing.Event) {
	n := x.net
	if x.strategy == nil || n.err != nil {
		return
	}
	if n.events++; n.options.MaxEvents != 0 && n.events > n.options.MaxEvents {
		n.flood("it has used up its %d events", n.options.MaxEvents)
		return
	}
	actions := x.ask(event)
	if len(actions) > routing.MaxActions {
		x.blame(event, fmt.Errorf("%d actions are over the limit of %d", len(actions), routing.MaxActions), "")
		return
	}
	for _, a := range actions {
		err := contract.CheckAction(a, x.id, x.up)
		if err == nil {
			err = x.apply(a)
		}
		if err != nil {
			x.blame(event, err, "")
			return
		}
	}
	if err := x.checkSizes(); err != nil {
		x.blame(event, err, "")
	}
	if n.options.Observe != nil && n.err == nil {
		n.options.Observe(x.index, event, actions)
	}
}

func (x *node) checkSizes() error {
	switch {
	case len(x.timers) > routing.MaxTimers:
		return fmt.Errorf("over %d timers are pending", routing.MaxTimers)
	case len(x.routes) > routing.MaxRoutes:
		return fmt.Errorf("the table has over %d routes", routing.MaxRoutes)
	case len(x.labels) > routing.MaxLabels:
		return fmt.Errorf("the table has over %d labels", routing.MaxLabels)
	case len(x.marks) > routing.MaxRoutes:
		maps.DeleteFunc(x.marks, func(_ routing.NodeID, until time.Duration) bool { return until <= x.net.now })
		if len(x.marks) > routing.MaxRoutes {
			return fmt.Errorf("over %d destinations are marked unreachable", routing.MaxRoutes)
		}
	}
	return nil
}

func (x *node) apply(action routing.Action) error {
	n := x.net
	switch a := action.(type) {
	case routing.Send:
		n.transmit(x.ends[a.To], taskMessage, a.Data, len(a.Data))
	case routing.Publish:
		return x.publish(a.Data)
	case routing.Forget:
		for _, c := range x.channel.Forget(a.Node) {
			x.followUps = append(x.followUps, routing.RecordGone{Node: c.Node})
		}
	case routing.SetTimer:
		x.timers[a.Timer] = n.queue.push(task{at: n.now + min(a.After, horizon), kind: taskTimer, node: x, key: uint64(a.Timer)})
	case routing.CancelTimer:
		delete(x.timers, a.Timer)
	case routing.SetRoute:
		x.setRoute(a)
	case routing.DropRoute:
		drop(n, x.routes, a.Destination)
	case routing.SetLabel:
		x.setLabel(a)
	case routing.DropLabel:
		drop(n, x.labels, labelKey{a.From, a.In})
	case routing.Unreachable:
		x.mark(a)
	case routing.Connect:
		x.connect(a)
	case routing.SetBeacon:
		x.beacon, x.hasBeacon = a.Data, true
	case routing.Report:
		x.report = a
	}
	return nil
}

func (x *node) fire(timer routing.Timer, seq uint64) {
	if x.timers[timer] == seq {
		x.net.load.timers++
		delete(x.timers, timer)
		x.handle(routing.TimerFired{Timer: timer})
	}
}
