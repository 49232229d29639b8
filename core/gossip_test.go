package core

import (
	"encoding/binary"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/core/status"
)

// script is a strategy that answers each Inspect with the actions that a test
// has left for it, and keeps the events about records since its last Start.
type script struct {
	mu      sync.Mutex
	actions []routing.Action
	heard   []routing.Event
}

func (s *script) Handle(_ time.Duration, event routing.Event) (actions []routing.Action) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch event.(type) {
	case routing.Start:
		s.heard = nil
	case routing.RecordChanged, routing.RecordGone:
		s.heard = append(s.heard, event)
	case routing.Inspect:
		actions, s.actions = s.actions, nil
	}
	return actions
}

func (s *script) events() []routing.Event {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.heard)
}

// last returns the latest record, if that is the latest event.
func (s *script) last() (record routing.RecordChanged) {
	if events := s.events(); len(events) > 0 {
		record, _ = events[len(events)-1].(routing.RecordChanged)
	}
	return record
}

type scripted struct {
	*testNode
	*script
}

func (s scripted) do(actions ...routing.Action) {
	s.mu.Lock()
	s.actions = actions
	s.mu.Unlock()
	_, err := s.Inspect(s.t.Context(), "script")
	check(s.t, err)
}

func scriptedPair(t *testing.T) (a, b scripted) {
	var pair []scripted
	newMesh(t).line(2, running("gossip", "script"), func(n *testNode) {
		s := &script{}
		n.options.Strategies = append(n.options.Strategies, routing.Definition{Name: "script", Summary: "obeys a test", New: func() routing.Strategy { return s }})
		pair = append(pair, scripted{n, s})
	})
	return pair[0], pair[1]
}

func TestRecordsOutliveRestartsUntilForgotten(t *testing.T) {
	t.Parallel()
	a, b := scriptedPair(t)
	const channel = "node/channels/strategy:script"
	if slices.ContainsFunc(b.Actors(), func(actor status.Actor) bool { return actor.Path == channel }) {
		t.Error("a channel runs that nobody has used")
	}
	holds := func(text string) {
		t.Helper()
		await(t, "b to hold "+text, func() bool { return string(b.last().Data) == text })
	}
	a.do(routing.Publish{Data: []byte("first")})
	holds("first")

	for _, path := range []string{"node/strategies/script", channel} {
		b.tree.Sabotage(path)
		await(t, path+" to restart", func() bool {
			return slices.ContainsFunc(b.Actors(), func(actor status.Actor) bool { return actor.Path == path && actor.Restarts == 1 })
		})
		b.do()
		holds("first")
	}
	a.do(routing.Publish{Data: []byte("second")})
	holds("second")
	gone := routing.RecordGone{Node: b.last().Node}
	isGone := func(e routing.Event) bool { got, _ := e.(routing.RecordGone); return got == gone }
	if slices.ContainsFunc(b.events(), isGone) {
		t.Error("a restart lost the record")
	}

	a.Close()
	b.do(routing.Forget(gone))
	await(t, "the record to go", func() bool { return slices.ContainsFunc(b.events(), isGone) })
}

func TestFloodOfRecordsIsPacedAndTheLastArrives(t *testing.T) {
	t.Parallel()
	a, b := scriptedPair(t)
	const count = 100
	began := time.Now()
	for i := range uint32(count) {
		a.do(routing.Publish{Data: binary.BigEndian.AppendUint32(make([]byte, routing.MaxRecord-4), i+1)})
		time.Sleep(time.Millisecond) // which lets the channel take each one, if it will
	}
	await(t, "the last record", func() bool {
		data := b.last().Data
		return len(data) > 0 && data[len(data)-1] == count
	})
	// The allowance is 16 such records at once, and 4 a second.
	if heard, allowed := len(b.events()), 17+int(4*time.Since(began).Seconds()); heard > allowed {
		t.Errorf("%d records were sent, and %d allowed", heard, allowed)
	}
}
