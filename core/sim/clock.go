package sim

import (
	"fmt"
	"math"
	"time"

	"github.com/plait-mesh/plait/core/internal/gossip/replica"
	"github.com/plait-mesh/plait/core/internal/strategy/engine"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	// quietSpell is how long tables stand still before a network counts as
	// settled. It spans a round of gossip repair.
	quietSpell = replica.RepairPeriod + 2*time.Second
	// settleLimit is how long they may go on changing.
	settleLimit = 10 * time.Minute
	// horizon is as far ahead as anything is scheduled, so that sums of times
	// cannot overflow.
	horizon = time.Duration(math.MaxInt64 / 4)
)

// Flood limits, far above what a working strategy needs.
const (
	maxTasks       = 8 << 20                   // pending in the whole network
	maxInFlight    = min(2<<30, math.MaxInt/4) // bytes of messages, which a 32-bit process must have room for too
	maxLinkBacklog = 1 << 17                   // messages in flight one way on one link
	maxLinkBytes   = 64 << 20
	maxWaiting     = 16 << 20 // bytes from one link that a strategy has yet to take

	// maxSpin is how long timers may follow each other with no delay asked for.
	maxSpin = 10 * time.Second

	// In one virtual second.
	baseRate        = 2 * routing.MaxTimers
	timersPerNode   = 2_000
	messagesPerLink = 20_000
)

// load is what the flood limits watch.
type load struct {
	second           time.Duration
	timers, messages int
	inFlight         int
	tasks            uint64
}

// Now returns the virtual time.
func (n *Network) Now() time.Duration { return n.now }

func (n *Network) after(d time.Duration, call func()) {
	n.queue.push(task{at: n.now + min(d, horizon), kind: taskCall, call: call})
}

// Step runs the next thing that is due, which need not involve a strategy, and
// reports whether the network can go on. Something is always due.
func (n *Network) Step() bool {
	n.boot()
	if n.err != nil {
		return false
	}
	n.task = n.queue.pop()
	t := &n.task
	n.now = t.at
	if second := n.now / time.Second; second != n.load.second {
		n.load.second, n.load.timers, n.load.messages = second, 0, 0
	}
	switch t.kind {
	case taskMessage, taskOpen:
		n.load.messages++
		n.arrive(t)
	case taskFrame:
		t.end.back.receiveFrame(t.frame)
	case taskProbe:
		t.end.back.receiveProbe(t.probe)
	case taskWatch:
		t.end.ring()
	case taskAlarm:
		t.host.ring()
	case taskCall:
		t.call()
	}
	if n.load.tasks++; n.load.tasks%256 == 0 {
		n.watch()
	}
	return n.err == nil
}

func (n *Network) watch() {
	switch l := &n.load; {
	case n.ctx.Err() != nil:
		n.fail(n.ctx.Err())
	case l.timers > baseRate+timersPerNode*len(n.nodes):
		n.flood("%d timers ran out within a second; look for some that set themselves again too soon", l.timers)
	case l.messages > baseRate+messagesPerLink*len(n.wires):
		n.flood("%d messages arrived within a second; look for one that is passed on for ever", l.messages)
	case n.queue.len() > maxTasks || l.inFlight > maxInFlight:
		n.flood("%d messages and timers are pending, with %d MiB", n.queue.len(), l.inFlight>>20)
	case n.heartbeat != nil && l.tasks%(1<<15) == 0:
		n.heartbeat()
	}
}

// spin is an unbroken series of timers, each set by the last with no delay.
type spin struct{ first, last time.Duration }

// watchSpin takes the answer to a timer. A daemon only slows a spin down, but it is
// a mistake all the same.
func (x *host) watchSpin(actions []routing.Action) {
	n := x.net
	for _, action := range actions {
		if set, ok := action.(routing.SetTimer); ok && set.After == 0 {
			if n.now-x.spin.last > engine.LeastTimer {
				x.spin.first = n.now
			}
			if x.spin.last = n.now; n.now-x.spin.first > maxSpin {
				n.flood("node %q has a timer that sets itself again at once, and has for %s", x.name(), maxSpin)
			}
		}
	}
}

func (n *Network) flood(format string, args ...any) {
	n.fail(fmt.Errorf("%s at %s: %w: %s", n.definition.Name, n.now, ErrFlood, fmt.Sprintf(format, args...)))
}

// Advance lets virtual time pass.
func (n *Network) Advance(d time.Duration) {
	n.boot()
	until := n.now + min(max(d, 0), horizon)
	for n.queue.due() <= until {
		if !n.Step() {
			return
		}
	}
	if n.err == nil {
		n.now = until
	}
}

// Settle runs until no table has changed for 12 seconds, and the strategy's
// Warmup has passed since the network began. It returns [Network.Err] or, when
// ten minutes are not enough, [ErrUnsettled], which does not stop the network.
func (n *Network) Settle() error {
	n.boot()
	began := n.now
	for n.err == nil {
		until := n.settledAt(began)
		switch {
		case until <= n.now:
			return nil
		case n.overdue(began):
			return fmt.Errorf("%s: %w: one changed at %s", n.definition.Name, ErrUnsettled, n.changedAt)
		}
		n.Advance(until - n.now)
	}
	return n.err
}

// settledAt is when a wait that began then will end, if nothing changes.
func (n *Network) settledAt(began time.Duration) time.Duration {
	return max(max(began, n.changedAt)+quietSpell+4*(n.slowest+n.options.Jitter), n.definition.Warmup, n.unsettledUntil)
}

func (n *Network) overdue(began time.Duration) bool {
	return n.changedAt > max(began, n.definition.Warmup, n.unsettledUntil)+settleLimit
}
