package strategytest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/sim"
)

const (
	maxEvents = 1_000_000 // in one trial
	// A network this small floods if it has that many events within floodWindow.
	floodEvents = 30_000
	floodWindow = 10 * time.Second
	maxStory    = 40 // lines
)

// trial is one run of one network. After the first failure the network is
// closed, and all that follows does nothing.
type trial struct {
	ctx        context.Context
	definition routing.Definition
	tracing    bool
	warn       func(*finding)
	// eventLimit, unless zero, interrupts the trial.
	eventLimit int
	// observe, if set, sees every event.
	observe func(node routing.NodeID, event routing.Event, actions []routing.Action)
	// inspecting slips Inspect events in between the others.
	inspecting bool

	*sim.Network
	plan    plan // with the steps so far
	story   []string
	trace   *trace // nil unless tracing
	events  int
	load    window
	failure *finding

	nodes map[routing.NodeID]*node
	loops map[routing.NodeID]*loop // that stand now, by destination
	heard []heard                  // of late
	count *count                   // nil unless a node has just been lost
	first *census
	busy  bool // a busy timer has been warned of
	// liars have sent malformed data, and not restarted since. The network stays
	// misled until it has been verified without any.
	liars  map[routing.NodeID]bool
	misled bool
}

// run builds a plan's network, has play do steps to it, and returns any failure.
func (t *trial) run(p plan, play func(*trial)) *finding {
	if p.repeat {
		return t.runThrice(p, play)
	}
	return t.runOnce(p, play)
}

func (t *trial) runOnce(p plan, play func(*trial)) *finding {
	t.plan = p.withSteps()
	t.nodes, t.loops, t.liars = map[routing.NodeID]*node{}, map[routing.NodeID]*loop{}, map[routing.NodeID]bool{}
	for _, id := range p.nodes {
		t.nodes[id] = newNode(id)
	}
	if t.tracing {
		t.trace = &trace{}
	}
	var err error
	t.Network, err = sim.New(p.graph(), t.wrapped(), sim.Options{
		Seed: p.seed, IDs: p.nodes, Jitter: 3 * time.Millisecond, MaxEvents: maxEvents, Observe: t.watch,
	})
	if err != nil {
		return &finding{Failure: Failure{Check: checkDefinition, Scenario: p.scenario, Seed: p.round, Problem: err.Error()}}
	}
	defer t.Close()
	play(t)
	t.ok()
	return t.failure
}

// watch sees each event once its actions have taken effect.
func (t *trial) watch(index int, event routing.Event, actions []routing.Action) {
	if t.events++; t.ctx.Err() != nil || t.events == t.eventLimit {
		t.fail(interrupted, "%v", context.Cause(t.ctx))
		return
	}
	n := t.nodes[t.ID(index)]
	change := n.follow(event, actions)
	if change.edited {
		t.trace.table(n)
	}
	t.watchTimers(n, event, actions)
	t.watchLoops(change)
	t.watchCount(n, event, change)
	if t.load.add(t.Now(), floodWindow) == floodEvents && !t.misled {
		t.fail(checkSettling, "the strategy floods the network: %d events within %s, the last of them %s at node %d",
			floodEvents, brief(t.Now()-t.load.began), show(event), n.id)
	}
	if t.observe != nil {
		t.observe(n.id, event, actions)
	}
}

// window counts what happens within a span of time, and then starts again.
type window struct {
	began time.Duration
	count int
}

func (w *window) add(now, span time.Duration) int {
	if w.count == 0 || now-w.began > span {
		*w = window{began: now}
	}
	w.count++
	return w.count
}

// find describes what is the case now.
func (t *trial) find(check, kind, problem string) *finding {
	story := t.story
	if over := len(story) - maxStory; over > 1 {
		story = append([]string{fmt.Sprintf("(%d earlier faults)", over)}, story[over:]...)
	}
	return &finding{kind: kind, plan: t.plan, events: t.events, Failure: Failure{
		Check: check, Scenario: t.plan.scenario, Seed: t.plan.round, Problem: problem,
		Story: slices.Concat([]string{t.plan.describe()}, story), Trace: t.trace.upToNow(t.Now(), t.nodes),
	}}
}

// fail records a failure, unless it only follows from an earlier one.
func (t *trial) fail(check, format string, args ...any) {
	if t.ok() {
		t.end(t.find(check, check, fmt.Sprintf(format, args...)))
	}
}

func (t *trial) end(f *finding) {
	if t.ok() {
		t.failure = f
		t.Close()
	}
}

// ok reports whether the trial can go on.
func (t *trial) ok() bool {
	err := t.Err()
	if err == nil || t.failure != nil {
		return t.failure == nil
	}
	check, kind, problem := checkContract, checkContract, err.Error()
	if fault, ok := errors.AsType[*sim.Fault](err); ok {
		kind, problem = fmt.Sprintf("fault on %T", fault.Event), problem+panicSite(fault.Stack)
	}
	if t.ctx.Err() != nil {
		check, kind = interrupted, interrupted
	} else if errors.Is(err, sim.ErrFlood) {
		check, kind = checkSettling, checkSettling
	}
	t.failure = t.find(check, kind, problem)
	return false
}

// panicSite finds the first place below the panic that is not in the runtime.
func panicSite(stack string) string {
	_, below, _ := strings.Cut(stack, "\npanic(")
	lines := strings.Split(below, "\n")
	for i := 2; i+1 < len(lines); i += 2 { // a function, then its place
		if !strings.HasPrefix(lines[i], "runtime.") {
			place, _, _ := strings.Cut(strings.TrimSpace(lines[i+1]), " +0x")
			return " (" + place + ")"
		}
	}
	return ""
}

// wrapped returns the definition with a [wrapper] round each strategy.
func (t *trial) wrapped() routing.Definition {
	d := t.definition
	if d.New != nil {
		d.New = func() routing.Strategy {
			if s := t.definition.New(); s != nil {
				return &wrapper{Strategy: s, trial: t}
			}
			return nil
		}
	}
	return d
}

// wrapper sees an event before the strategy does, and the actions before the
// simulator does. So a trace has the event that crashes, and the invalid action.
type wrapper struct {
	routing.Strategy
	trial  *trial
	id     routing.NodeID
	events int
}

func (w *wrapper) Handle(now time.Duration, event routing.Event) []routing.Action {
	if start, ok := event.(routing.Start); ok {
		w.id = start.Self
	}
	actions := w.ask(now, event)
	// Often at first, while state is being built, and then less and less.
	if w.events++; !w.trial.inspecting || w.events%(1+w.events/32) != 0 {
		return actions
	}
	actions = slices.Clone(actions)
	for _, a := range w.ask(now, routing.Inspect{}) {
		if _, ok := a.(routing.Report); !ok {
			w.trial.fail(checkInspect, "node %d answered Inspect with %s", w.id, show(a))
			return nil
		}
	}
	return actions
}

func (w *wrapper) ask(now time.Duration, event routing.Event) []routing.Action {
	w.trial.trace.event(w.trial.Now(), w.id, event)
	actions := w.Strategy.Handle(now, event)
	w.trial.trace.actions(actions)
	return actions
}

func (w *wrapper) Close() error {
	if closer, ok := w.Strategy.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}
