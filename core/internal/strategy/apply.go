package strategy

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/strategy/contract"
	"github.com/plait-mesh/plait/core/routing"
)

// A strategy that passes these is flooding, and is restarted. The bytes are for
// each neighbour, and stay below what would fill a link and so close it.
const (
	actionsPerSecond = 100_000
	actionBurst      = 2 * routing.MaxActions
	bytesPerSecond   = 2 << 20
	byteBurst        = 2 << 20
	sendCost         = 64

	// leastTimer keeps a timer that sets itself again from taking a whole core.
	leastTimer = time.Millisecond
)

// apply carries out the actions that answer one event.
func (h *hostActor) apply(timed routing.Timed, actions []routing.Action) {
	switch e := timed.Event.(type) {
	case routing.LinkUp:
		h.up[e.Neighbour] = rate.NewLimiter(bytesPerSecond, byteBurst)
	case routing.LinkDown:
		delete(h.up, e.Neighbour)
		h.outbox = slices.DeleteFunc(h.outbox, func(send routing.Send) bool { return send.To == e.Neighbour })
	}
	if len(actions) > routing.MaxActions || !h.budget.AllowN(time.Now(), len(actions)) {
		actor.Fail(fmt.Errorf("it floods actions: the limits are %d for one event, and %d a second", routing.MaxActions, actionsPerSecond))
	}
	isUp := func(node routing.NodeID) bool { return h.up[node] != nil }
	for _, action := range actions {
		err := contract.CheckAction(action, h.options.Plane.Identity.ID, isUp)
		if err == nil {
			err = h.carryOut(h.born+timed.Now, action)
		}
		if err != nil {
			actor.Fail(fmt.Errorf("in answer to %s: %w", reflect.TypeOf(timed.Event).Name(), err))
		}
	}
}

func (h *hostActor) carryOut(now time.Duration, action routing.Action) error {
	switch a := action.(type) {
	case routing.Send:
		if !h.up[a.To].AllowN(time.Now(), len(a.Data)+sendCost) {
			return fmt.Errorf("it floods node %d with more than %d MiB of messages a second", a.To, bytesPerSecond>>20)
		}
		h.outbox = append(h.outbox, a)
	case routing.Publish:
		h.channel.Publish(a.Data)
	case routing.Forget:
		h.channel.Forget(a.Node)
	case routing.SetTimer:
		h.timers.set(a.Timer, now+min(max(a.After, leastTimer), actor.Never-now))
		if h.timers.Len() > routing.MaxTimers {
			return fmt.Errorf("it set more than %d timers", routing.MaxTimers)
		}
	case routing.CancelTimer:
		h.timers.cancel(a.Timer)
	case routing.Connect:
		h.options.Links.Connect(h.name, a.Node, a.Endpoint)
	case routing.SetBeacon:
		h.beacon.Store(&a.Data)
	case routing.Report:
		h.report = a
	default:
		return h.editor.Apply(clock.Now(), action)
	}
	return nil
}
