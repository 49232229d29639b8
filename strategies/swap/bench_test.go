package swap

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/strategies/internal/neighbours"
)

const self routing.NodeID = 50

// at turns a share of the ring into a location.
func at(share float64) location { return location(share * (1 << 64)) }

// bench drives one node by hand. The node is at 0.5, and its neighbours have
// the ids 1, 2 and so on.
type bench struct {
	*testing.T
	*node
	clock time.Duration
}

func withDefaults(settings routing.Settings) routing.Settings {
	all := Definition().Defaults()
	maps.Copy(all, settings)
	return all
}

func newBench(t *testing.T, settings routing.Settings, neighbours ...float64) *bench {
	b := &bench{T: t, node: &node{}}
	b.handle(routing.Start{Self: self, Seed: 1, Settings: withDefaults(settings)})
	b.location = at(0.5)
	for i, share := range neighbours {
		id := routing.NodeID(i + 1)
		b.handle(routing.LinkUp{Neighbour: id, Cost: time.Millisecond})
		b.hear(id, &hello{location: at(share)})
	}
	return b
}

func (b *bench) handle(e routing.Event) *bench {
	b.Handle(b.clock, e)
	return b
}

func (b *bench) hear(from routing.NodeID, m message) *bench {
	return b.handle(routing.Message{From: from, Data: encode(m)})
}

func (b *bench) fire(timer routing.Timer) *bench { return b.handle(routing.TimerFired{Timer: timer}) }

func (b *bench) did(a routing.Action) bool { return slices.Contains(b.actions, a) }

func (b *bench) wantAt(share float64) {
	b.Helper()
	if b.location != at(share) {
		b.Fatalf("at %s, want %v", b.location, share)
	}
}

// said returns the first message of a kind that the last event caused, and who
// got it. With none, that is Nobody.
func said[M message](b *bench) (m M, to routing.NodeID) {
	for _, a := range b.actions {
		if s, ok := a.(routing.Send); ok {
			decoded, err := decode(s.Data)
			if err != nil {
				b.Fatalf("sent %x: %v", s.Data, err)
			}
			if m, ok := decoded.(M); ok {
				return m, s.To
			}
		}
	}
	return m, routing.Nobody
}

// want is said for a message that must go to one neighbour, or to Nobody.
func want[M message](b *bench, neighbour routing.NodeID) M {
	b.Helper()
	m, to := said[M](b)
	if to != neighbour {
		b.Fatalf("%T%+v went to %d, want %d", m, m, to, neighbour)
	}
	return m
}

func linkTo(id routing.NodeID) *link { return &link{Link: neighbours.Link{Neighbour: id}} }
