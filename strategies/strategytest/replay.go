package strategytest

import (
	"fmt"
	"io"
	"reflect"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

// replay plays one story three times: to record it, to see it repeat, and to
// see it repeat with Inspect events in between.
func replay(t *trial) {
	var answers [][]routing.Action
	t.observe = func(_ int, _ routing.Event, actions []routing.Action) {
		answers = append(answers, slices.Clone(actions))
	}
	if playStory(t); t.failure != nil {
		return
	}
	if t.failure = repeat(t, answers, checkDeterminism); t.failure == nil {
		t.failure = repeat(t, answers, checkInspect)
	}
}

func playStory(t *trial) {
	if !t.begin() {
		return
	}
	t.verify()
	t.cut(t.anyLink())
	t.pause()
	node := t.anyNode()
	t.tell("stopped %d", t.ID(node))
	t.Stop(node)
	t.Advance(time.Second)
	t.tell("started %d", t.ID(node))
	t.Start(node)
	t.verify()
	for node := range t.Len() {
		t.Inspect(node)
	}
}

// repeat compares a second run with the answers of the first. The simulator is
// deterministic, so the first difference is in a strategy's answer.
func repeat(first *trial, answers [][]routing.Action, check string) *Failure {
	t := &trial{ctx: first.ctx, definition: first.definition, seed: first.seed, stream: first.stream}
	when := "when it was run again"
	if check == checkInspect {
		when = "when it had been inspected earlier"
		t.definition.New = func() routing.Strategy { return &inspected{Strategy: first.definition.New(), trial: t} }
	}
	t.observe = func(node int, event routing.Event, actions []routing.Action) {
		var want []routing.Action
		if len(answers) > 0 {
			want, answers = answers[0], answers[1:]
		}
		for i := range max(len(want), len(actions)) {
			if a, b := nth(want, i), nth(actions, i); !reflect.DeepEqual(a, b) {
				t.fail(check, "at %s node %d answered %s with %s as action %d, but with %s %s",
					t.Now(), t.ID(node), show(event), show(a), i+1, show(b), when)
				return
			}
		}
	}
	playStory(t)
	t.close()
	return t.failure
}

func nth(actions []routing.Action, i int) routing.Action {
	if i < len(actions) {
		return actions[i]
	}
	return nil
}

// show prints an event or an action, briefly.
func show[T any](value T) string {
	if reflect.ValueOf(value).IsValid() {
		return fmt.Sprintf("%.160s", fmt.Sprintf("%T%+v", value, value))
	}
	return "nothing"
}

// inspected slips in an Inspect after some of a strategy's events.
type inspected struct {
	routing.Strategy
	trial  *trial
	events int
}

func (s *inspected) Handle(now time.Duration, event routing.Event) []routing.Action {
	actions := slices.Clone(s.Strategy.Handle(now, event))
	// Often at first, while state is being built, and then less and less.
	if s.events++; s.events%(1+s.events/32) == 0 {
		for _, a := range s.Strategy.Handle(now, routing.Inspect{}) {
			if _, ok := a.(routing.Report); !ok {
				s.trial.fail(checkInspect, "a node answered Inspect with %s", show(a))
				return nil
			}
		}
	}
	return actions
}

func (s *inspected) Close() error {
	if closer, ok := s.Strategy.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}
