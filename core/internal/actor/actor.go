package actor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	proto "github.com/asynkron/protoactor-go/actor"

	"github.com/plait-mesh/plait/core/status"
)

const (
	firstBackoff = 20 * time.Millisecond
	lastBackoff  = 30 * time.Second
	// Stable is how long an actor must run for its failures to be forgiven.
	Stable = 10 * time.Second
)

// Never is a Step's way to ask for no alarm.
const Never = time.Duration(1<<63 - 1)

// ErrNotRunning is the answer of an actor that has stopped or awaits a restart.
var ErrNotRunning = errors.New("it is not running")

// Behaviour is an actor's state and logic. A restart makes a new one.
type Behaviour interface {
	// Step looks at the world and acts. It runs at the start, after each batch
	// of messages, after Wake, and when the time that it last returned has passed.
	Step() (again time.Duration)
}

// Spec describes an actor. If its Behaviour has a method Stop(), that runs when
// the actor stops or fails.
type Spec[B Behaviour] struct {
	Name, Kind string
	// Mailbox is how many messages may wait. Zero means 16.
	Mailbox int
	New     func() B
	// Failed, if set, runs after each failure, with the number in a row.
	Failed func(streak int)
	// Patience is how long one step may take before the actor counts as stuck.
	// Zero means [Patience].
	Patience time.Duration
	// OnStuck, if set, runs on another goroutine when the actor has become stuck.
	OnStuck func()
}

// Actor is the handle of a supervised actor, and outlives its restarts. All its
// methods are safe for concurrent use.
type Actor[B Behaviour] struct {
	group    *Group
	spec     Spec[B]
	pid      atomic.Pointer[proto.PID]
	mailbox  chan func(B)
	woken    atomic.Bool
	done     chan struct{}
	watchdog watchdog

	// Only the actor itself touches these.
	behaviour B
	alive     bool
	started   time.Time
	alarm     *time.Timer

	mu       sync.Mutex
	failed   chan struct{} // closed while no behaviour runs
	stopping bool
	restart  *time.Timer
	restarts int
	streak   int
	cause    string
}

// wake is the only message that enters a protoactor mailbox, one at a time.
type wake struct{}

func (wake) IgnoreDeadLetterLogging() {}

// New prepares an actor. It takes messages and wakes at once, but runs only after
// Start, so that its owner can first hand the handle round.
func New[B Behaviour](group *Group, spec Spec[B]) *Actor[B] {
	if spec.Mailbox == 0 {
		spec.Mailbox = 16
	}
	a := &Actor[B]{
		group:   group,
		spec:    spec,
		mailbox: make(chan func(B), spec.Mailbox),
		done:    make(chan struct{}),
		failed:  make(chan struct{}),
	}
	a.woken.Store(true) // the start counts as the first wake
	a.watchdog = watchdog{patience: cmp.Or(spec.Patience, Patience), stuck: make(chan struct{}), report: a.reportStuck}
	return a
}

// Start puts the actor in the tree.
func (a *Actor[B]) Start() {
	a.alarm = time.AfterFunc(Never, a.Wake) // no sooner, as a timer keeps its actor alive
	a.group.tree.add(a)
	a.pid.Store(a.group.spawn(proto.PropsFromFunc(a.receiver(), proto.WithDispatcher(dispatcher{}))))
}

// receiver lets go of the actor once it has stopped. protoactor's set of children
// keeps a removed one in its spare room, and would keep all that the actor holds.
func (a *Actor[B]) receiver() proto.ReceiveFunc {
	receive := a.receive
	return func(ctx proto.Context) {
		receive(ctx)
		if _, stopped := ctx.Message().(*proto.Stopped); stopped {
			receive = func(proto.Context) {}
		}
	}
}

// Wake has Step run soon. Wakes merge, so it never blocks.
func (a *Actor[B]) Wake() {
	if !a.woken.Load() && a.woken.CompareAndSwap(false, true) {
		a.group.tree.system.Root.Send(a.pid.Load(), wake{})
	}
}

// Offer queues a message if there is room, and reports whether there was.
func (a *Actor[B]) Offer(message func(B)) bool {
	select {
	case a.mailbox <- message:
		a.Wake()
		return true
	default:
		return false
	}
}

// Tell queues a message, and waits for room if it must. It is for goroutines
// that can slow down, never for other actors.
func (a *Actor[B]) Tell(ctx context.Context, message func(B)) error {
	select {
	case a.mailbox <- message:
		a.Wake()
		return nil
	case <-a.down():
		return ErrNotRunning
	case <-a.watchdog.whenStuck():
		return ErrStuck
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Ask has the actor compute an answer, and waits for it.
func Ask[B Behaviour, T any](ctx context.Context, a *Actor[B], question func(B) T) (T, error) {
	var none T
	answer, down := make(chan T, 1), a.down()
	if err := a.Tell(ctx, func(b B) { answer <- question(b) }); err != nil {
		return none, err
	}
	select {
	case value := <-answer:
		return value, nil
	case <-down:
		return none, ErrNotRunning
	case <-a.watchdog.whenStuck():
		return none, ErrStuck
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// Stop ends the actor, and waits unless it is stuck. A stuck one ends when its
// step does. An actor must not stop itself.
func (a *Actor[B]) Stop() {
	if a.beginStop() {
		a.group.tree.system.Root.Stop(a.pid.Load())
	}
	a.awaitEnd()
}

func (a *Actor[B]) awaitEnd() (ended bool) {
	select {
	case <-a.done:
		return true
	case <-a.watchdog.whenStuck():
		return false
	}
}

// Stuck reports whether the actor's present step has outlasted its patience.
func (a *Actor[B]) Stuck() bool { return isClosed(a.watchdog.whenStuck()) }

func (a *Actor[B]) reportStuck() {
	a.group.tree.log.Error("actor is stuck", "actor", a.Status().Path, "for", a.watchdog.patience)
	if a.spec.OnStuck != nil {
		a.spec.OnStuck()
	}
}

func (a *Actor[B]) beginStop() (first bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	first, a.stopping = !a.stopping, true
	if a.restart != nil {
		a.restart.Stop()
	}
	return first
}

// Status describes the actor.
func (a *Actor[B]) Status() status.Actor {
	a.mu.Lock()
	defer a.mu.Unlock()
	return status.Actor{
		Path:     a.group.path + "/" + a.spec.Name,
		Kind:     a.spec.Kind,
		Restarts: a.restarts,
		Mailbox:  len(a.mailbox),
		Running:  !isClosed(a.failed),
		Stuck:    a.Stuck(),
		Error:    a.cause,
	}
}

func (a *Actor[B]) sabotage() bool { return a.Offer(func(B) { panic("sabotage") }) }

// refusal is a failure that a behaviour chose, so that its stack tells nothing.
type refusal struct{ error }

// Fail ends the calling behaviour, which then restarts as after a panic.
func Fail(err error) { panic(refusal{err}) }

func (a *Actor[B]) receive(ctx proto.Context) {
	a.watchdog.begin()
	defer func() {
		if a.watchdog.end() {
			a.group.tree.log.Warn("actor is no longer stuck", "actor", a.Status().Path)
		}
	}()
	switch ctx.Message().(type) {
	case *proto.Started:
		a.pid.Store(ctx.Self())
		a.guard(a.begin)
	case wake:
		a.guard(a.step)
	case *proto.Stopped:
		a.beginStop()
		a.end()
		a.group.tree.remove(a)
		close(a.done)
	}
}

func (a *Actor[B]) begin() {
	a.mu.Lock()
	if isClosed(a.failed) {
		a.restarts++
		a.failed = make(chan struct{})
		for len(a.mailbox) > 0 {
			<-a.mailbox // addressed to the behaviour that failed
		}
	}
	a.mu.Unlock()
	a.started = time.Now()
	a.behaviour = a.spec.New()
	a.alive = true
	a.step()
}

func (a *Actor[B]) step() {
	a.woken.Store(false)
	for range len(a.mailbox) {
		(<-a.mailbox)(a.behaviour)
	}
	a.alarm.Reset(a.behaviour.Step())
}

// end retires the behaviour, and releases those who wait on it.
func (a *Actor[B]) end() {
	a.woken.Store(true)
	a.alarm.Stop()
	a.mu.Lock()
	if !isClosed(a.failed) {
		close(a.failed)
	}
	a.mu.Unlock()

	stopper, ok := Behaviour(a.behaviour).(interface{ Stop() })
	ok = ok && a.alive
	var none B
	a.behaviour, a.alive = none, false
	if ok {
		defer func() {
			if cause := recover(); cause != nil {
				a.group.tree.log.Error("actor failed while stopping", "actor", a.Status().Path, "cause", fmt.Sprint(cause))
			}
		}()
		stopper.Stop()
	}
}

// guard turns a panic into a logged failure, for the supervisor.
func (a *Actor[B]) guard(work func()) {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		a.mu.Lock()
		if time.Since(a.started) > Stable {
			a.streak = 0
		}
		a.streak++
		a.cause = fmt.Sprint(cause)
		streak := a.streak
		a.mu.Unlock()

		delay := backoff(streak)
		log := a.group.tree.log.With("actor", a.Status().Path, "cause", fmt.Sprint(cause), "restart_in", delay.Round(time.Millisecond))
		if _, chosen := cause.(refusal); !chosen {
			log = log.With("stack", string(debug.Stack()))
		}
		log.Error("actor failed")
		a.end()
		if a.spec.Failed != nil {
			a.spec.Failed(streak)
		}
		panic(failure(func(restart func()) { a.restartAfter(delay, restart) }))
	}()
	work()
}

func (a *Actor[B]) restartAfter(delay time.Duration, restart func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.restart = time.AfterFunc(delay, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if !a.stopping {
			restart()
		}
	})
	if a.stopping {
		a.restart.Stop()
	}
}

func backoff(streak int) time.Duration {
	delay := min(firstBackoff<<min(streak-1, 20), lastBackoff)
	return delay/2 + rand.N(delay/2)
}

func (a *Actor[B]) down() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.failed
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
