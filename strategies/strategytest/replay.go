package strategytest

import (
	"reflect"
	"slices"

	"github.com/plait-mesh/plait/core/routing"
)

// runThrice plays one story to record it, to see it repeat, and to see it repeat
// with Inspect events in between.
func (t *trial) runThrice(p plan, play func(*trial)) *finding {
	var answers [][]routing.Action
	t.observe = func(_ routing.NodeID, _ routing.Event, actions []routing.Action) {
		answers = append(answers, slices.Clone(actions))
	}
	if f := t.runOnce(p, play); f != nil {
		return f
	}
	if f := t.repeat(answers, checkDeterminism); f != nil {
		return f
	}
	return t.repeat(answers, checkInspect)
}

// repeat compares another run with the answers of this one. The simulator is
// deterministic, so the first difference is in a strategy's answer.
func (t *trial) repeat(answers [][]routing.Action, check string) *finding {
	again := &trial{ctx: t.ctx, definition: t.definition, tracing: t.tracing, warn: func(*finding) {}, inspecting: check == checkInspect}
	when := "when it was run again"
	if again.inspecting {
		when = "when it had been inspected earlier"
	}
	again.observe = func(node routing.NodeID, event routing.Event, actions []routing.Action) {
		var want []routing.Action
		if len(answers) > 0 {
			want, answers = answers[0], answers[1:]
		}
		for i := range max(len(want), len(actions)) {
			if a, b := nth(want, i), nth(actions, i); !reflect.DeepEqual(a, b) {
				again.fail(check, "at %s node %d answered %s with %s as action %d, but with %s %s",
					again.Now(), node, show(event), show(a), i+1, show(b), when)
				return
			}
		}
	}
	f := again.runOnce(t.plan, t.plan.play)
	t.events += again.events
	return f
}

func nth(actions []routing.Action, i int) routing.Action {
	if i < len(actions) {
		return actions[i]
	}
	return nil
}
