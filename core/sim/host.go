package sim

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/strategy/engine"
	"github.com/plait-mesh/plait/core/routing"
)

// host drives one strategy's engine on one node, as a daemon would, and is its [engine.Node].
type host struct {
	*node
	number   int // among the network's definitions
	settings routing.Settings
	table    *fib.Editor
	channel  *channel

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

func (x *node) newHost(number int, settings routing.Settings) *host {
	return &host{node: x, number: number, settings: settings, table: fib.NewEditor()}
}

func (x *host) definition() *routing.Definition { return &x.net.definitions[x.number] }

func (x *host) start() {
	n := x.net
	if n.err != nil {
		return
	}
	x.table.Restart(n.now)
	x.instance = instance{engine: engine.New(n.now, x.id, *x.definition(), x.table), alarm: engine.Never}
	start := routing.Start{Self: x.id, Seed: n.random.Uint64(), Settings: maps.Clone(x.settings)}
	x.create(start)
	x.handle(start)
	x.tellMembers()
}

func (x *host) create(start routing.Event) {
	defer x.catch(start)
	if x.strategy = x.definition().New(); x.strategy == nil {
		x.blame(start, errors.New("its New function returned nil"), "")
	}
}

func (x *host) closeStrategy() {
	if closer, ok := x.strategy.(io.Closer); ok {
		_ = closer.Close() // the instance is gone either way
	}
	x.strategy = nil
}

func (x *host) stop() {
	x.closeStrategy()
	x.instance = instance{}
	x.net.changed()
}

func (x *host) blame(event routing.Event, cause error, stack string) {
	n := x.net
	n.fail(&Fault{Strategy: x.definition().Name, Node: x.name(), Time: n.now, Event: event, Cause: cause, Stack: stack})
}

// catch is deferred around the strategy's code.
func (x *host) catch(event routing.Event) {
	switch p := recover().(type) {
	case nil:
	case error:
		x.blame(event, fmt.Errorf("panic: %w", p), string(debug.Stack()))
	default:
		x.blame(event, fmt.Errorf("panic: %v", p), string(debug.Stack()))
	}
}

func (x *host) ask(timed routing.Timed) []routing.Action {
	defer x.catch(timed.Event)
	return x.strategy.Handle(timed.Now, timed.Event)
}

// works reports whether the strategy can take an event.
func (x *host) works() bool { return x.strategy != nil && x.net.err == nil }

// handle gives the strategy an event, and then any that its actions cause.
func (x *host) handle(event routing.Event) {
	x.handleOne(event)
	x.followUp()
}

func (x *host) followUp() {
	for i := 0; i < len(x.followUps); i++ {
		x.handleOne(x.followUps[i])
	}
	x.followUps = nil
	x.setAlarm()
}

func (x *host) handleOne(event routing.Event) {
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
func (x *host) setAlarm() {
	if !x.works() {
		return
	}
	at := x.engine.Next()
	if len(x.inbox) > 0 {
		at = min(at, x.engine.IntakeAt())
	}
	if at = max(at, x.net.now); at < x.alarm {
		x.alarm = at
		x.net.queue.push(task{at: at, kind: taskAlarm, host: x})
	}
}

// ring handles one event that is due, if this is the alarm that counts.
func (x *host) ring() {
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

func (x *host) linkUp(e *end) {
	x.handle(routing.LinkUp{Neighbour: e.to.id, Cost: e.cost, Endpoints: []string{e.to.endpoint}, Link: e.info})
}

func (x *host) linkDown(e *end) { x.handle(routing.LinkDown{Neighbour: e.to.id}) }

// receive hands a message on, or keeps it while the engine takes none.
func (x *host) receive(t *task) {
	e := t.end
	if !x.works() {
		return
	}
	if len(x.inbox) == 0 && x.net.now >= x.engine.IntakeAt() {
		x.handle(routing.Message{From: e.from.id, Data: t.data})
		return
	}
	x.inbox = append(x.inbox, *t)
	x.setAlarm()
	if e.waiting += len(t.data) + waitingOverhead; e.waiting > maxWaiting {
		x.net.flood("node %q has fallen %d MiB behind on the messages of node %q", x.name(), maxWaiting>>20, e.from.name())
	}
}

// takeWaiting hands on the first message in the inbox, unless its link has gone.
func (x *host) takeWaiting() {
	t := x.inbox[0]
	x.inbox[0], x.inbox = task{}, x.inbox[1:]
	if t.end.waiting -= len(t.data) + waitingOverhead; t.end.back.takes(&t) {
		x.handle(routing.Message{From: t.end.from.id, Data: t.data})
	}
}

func (x *host) Send(a routing.Send) {
	if e := x.ends[a.To]; e != nil { // a LinkUp that was injected has none
		e.send(strategyTopic(x.number), a.Data, len(a.Data))
	}
}

func (x *host) Publish(a routing.Publish) { x.channel.publish(a.Data) }

func (x *host) Forget(a routing.Forget) {
	for _, c := range x.channel.Forget(a.Node) {
		x.followUps = append(x.followUps, routing.RecordGone{Node: c.Node})
	}
}

// routes counts neither a stale route, nor one whose neighbour is gone.
func (x *host) routes(destination routing.NodeID) bool {
	hop, live := x.table.Live(destination)
	return live && x.up(hop.Via)
}

// demand asks for a route that traffic lacks, unless it is too soon to ask again.
func (x *host) demand(destination routing.NodeID) {
	now := x.net.now
	if !x.works() || destination == x.id || x.routes(destination) || x.table.Unreachable(destination, now) || now < x.demanded[destination] {
		return
	}
	if x.demanded == nil {
		x.demanded = map[routing.NodeID]time.Duration{}
	}
	x.demanded[destination] = now + fib.DemandEvery
	x.handle(routing.Demand{Destination: destination})
}

// noteAnswers ends the demands that these actions answer, and tries the packets
// that wait for their routes.
func (x *host) noteAnswers(actions []routing.Action) {
	if len(x.demanded)+len(x.held) == 0 && (x.daemon == nil || len(x.sessions) == 0) {
		return
	}
	for _, action := range actions {
		switch a := action.(type) {
		case routing.SetRoute:
			delete(x.demanded, a.Destination)
			if p := x.held[a.Destination]; p != nil {
				p.attemptAfter(0)
			}
			x.wakeSession(a.Destination)
		case routing.Unreachable:
			if a.For > 0 {
				delete(x.demanded, a.Destination)
			}
		}
	}
}

func (x *host) SetBeacon(a routing.SetBeacon) { x.beacon, x.hasBeacon = a.Data, true }
