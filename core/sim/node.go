package sim

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/internal/strategy/engine"
	"github.com/plait-mesh/plait/core/routing"
)

// node drives one strategy's engine, as a daemon would, and is its [engine.Node].
type node struct {
	net      *Network
	index    int
	id       routing.NodeID
	endpoint string
	settings routing.Settings
	wires    []*wire
	running  bool

	table        *fib.Editor
	ends         map[routing.NodeID]*end
	channel      *replica.Replica
	gossipDue    bool
	gossipPaused time.Duration // until
	dialled      map[*node]time.Duration
	held         map[routing.NodeID]*packet
	membership

	instance
}

// instance is all that goes when a strategy stops.
type instance struct {
	strategy routing.Strategy
	engine   *engine.Engine
	alarm    time.Duration // when the task that will wake it is due
	spin     spin
	// inbox has the messages that have arrived while the engine takes none.
	inbox     []task
	demanded  map[routing.NodeID]time.Duration // no Demand until then
	beacon    []byte
	hasBeacon bool
	// followUps are the events that the current event's actions have caused.
	followUps []routing.Event
}

func (x *node) name() string { return x.net.graph.Nodes[x.index].ID }

func (x *node) up(neighbour routing.NodeID) bool { return x.ends[neighbour] != nil }

func (x *node) start() {
	x.ends = make(map[routing.NodeID]*end, len(x.wires))
	x.channel = replica.New(x.net.definition.Name, x.id, x.net.random.Uint64(), trusting{})
	x.startAlone()
	x.startStrategy()
}

func (x *node) startStrategy() {
	n := x.net
	if n.err != nil {
		return
	}
	x.table.Restart(n.now)
	x.instance = instance{engine: engine.New(n.now, x.id, n.definition, x.table), alarm: engine.Never}
	start := routing.Start{Self: x.id, Seed: n.random.Uint64(), Settings: maps.Clone(x.settings)}
	x.create(start)
	x.handle(start)
	x.tellMembers()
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

func (x *node) ask(timed routing.Timed) []routing.Action {
	defer x.catch(timed.Event)
	return x.strategy.Handle(timed.Now, timed.Event)
}

// works reports whether the strategy can take an event.
func (x *node) works() bool { return x.strategy != nil && x.net.err == nil }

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
	x.setAlarm()
}

func (x *node) handleOne(event routing.Event) {
	n := x.net
	if !x.works() {
		return
	}
	if n.events++; n.options.MaxEvents != 0 && n.events > n.options.MaxEvents {
		n.flood("it has used up its %d events", n.options.MaxEvents)
		return
	}
	timed, edits := x.engine.Stamp(n.now, event), x.table.Version().Edits
	actions := x.ask(timed)
	if err := x.engine.Apply(timed, actions); err != nil {
		x.blame(event, err, "")
		return
	}
	if x.table.Version().Edits != edits {
		n.changed()
	}
	if _, fired := event.(routing.TimerFired); fired {
		x.watchSpin(actions)
	}
	x.noteAnswers(actions)
	x.engine.Flush(n.now, x)
	if n.options.Observe != nil && n.err == nil {
		n.options.Observe(x.index, event, actions)
	}
}

// setAlarm sees that a task will wake the node when its engine next has work.
func (x *node) setAlarm() {
	if !x.works() {
		return
	}
	at := x.engine.Next()
	if len(x.inbox) > 0 {
		at = min(at, x.engine.IntakeAt())
	}
	if at = max(at, x.net.now); at < x.alarm {
		x.alarm = at
		x.net.queue.push(task{at: at, kind: taskAlarm, node: x})
	}
}

// ring handles one event that is due, if this is the alarm that counts.
func (x *node) ring() {
	n := x.net
	if !x.works() || x.alarm != n.now {
		return
	}
	x.alarm = engine.Never
	x.engine.Flush(n.now, x)
	before := x.table.Version()
	event, due := x.engine.Due(n.now)
	if x.table.Version() != before {
		n.changes++ // a stale entry has gone, which is no sign of an unsettled strategy
	}
	switch {
	case due:
		n.load.timers++
		x.handle(event)
	case len(x.inbox) > 0 && n.now >= x.engine.IntakeAt():
		x.takeWaiting()
	}
	x.setAlarm()
}

func (x *node) Send(a routing.Send) {
	if e := x.ends[a.To]; e != nil { // a LinkUp that was injected has none
		x.net.transmit(e, taskMessage, a.Data, len(a.Data))
	}
}

func (x *node) Publish(a routing.Publish) {
	x.scheduleGossip()
	x.net.fail(x.channel.Publish(a.Data))
}

func (x *node) Forget(a routing.Forget) {
	for _, c := range x.channel.Forget(a.Node) {
		x.followUps = append(x.followUps, routing.RecordGone{Node: c.Node})
	}
}

func (x *node) SetBeacon(a routing.SetBeacon) { x.beacon, x.hasBeacon = a.Data, true }
