package strategy

import (
	"context"
	"time"

	"github.com/plait-mesh/plait/core/internal/actor"
	"github.com/plait-mesh/plait/core/routing"
)

// Source makes fresh instances of one version of a strategy. It is comparable.
type Source interface {
	Definition() routing.Definition
	// Open is called for each start of the strategy's actor. wake may be called
	// when the instance has failed.
	Open(ctx context.Context, wake func()) (Instance, error)
	Limits() Limits
	// Failed is called after each failure of an instance, and must not block.
	Failed(cause string)
	// Warnings tells what is amiss, short of a failure.
	Warnings() []string
	// Close is called once the source has had its last use, though a call that is
	// stuck may not have returned.
	Close()
}

// Limits say how a source's instances are to be driven.
type Limits struct {
	// Batch is the most events for one call of Handle.
	Batch int
	// Patience is how long Open and a few calls of Handle may take together, before
	// the strategy counts as stuck.
	Patience time.Duration
}

// Instance is a strategy's state machine, in this process or another.
type Instance interface {
	// Handle calls apply with each event and its actions, in order. With no events
	// it only says whether the instance has failed.
	Handle(events []routing.Timed, apply func(routing.Timed, []routing.Action)) error
	// PID is zero for an instance in this process.
	PID() int
	Close()
}

// BuiltIn is the source of a strategy that runs in this process.
type BuiltIn struct{ definition routing.Definition }

// NewBuiltIn returns the source for a definition.
func NewBuiltIn(definition routing.Definition) *BuiltIn { return &BuiltIn{definition} }

// Definition implements [Source].
func (b *BuiltIn) Definition() routing.Definition { return b.definition }

// Open implements [Source].
func (b *BuiltIn) Open(context.Context, func()) (Instance, error) {
	return local{b.definition.New()}, nil
}

// Limits implements [Source].
func (b *BuiltIn) Limits() Limits { return Limits{Batch: 1, Patience: actor.Patience} }

// Failed implements [Source].
func (b *BuiltIn) Failed(string) {}

// Warnings implements [Source].
func (b *BuiltIn) Warnings() []string { return nil }

// Close implements [Source].
func (b *BuiltIn) Close() {}

type local struct{ strategy routing.Strategy }

func (l local) Handle(events []routing.Timed, apply func(routing.Timed, []routing.Action)) error {
	for _, e := range events {
		apply(e, l.strategy.Handle(e.Now, e.Event))
	}
	return nil
}

func (local) PID() int { return 0 }
func (local) Close()   {}
