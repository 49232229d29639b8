// Package rehearsal tries a strategy's new code before a node depends on it.
//
// The candidate is told what it would be told at its start, and then sees a neighbour
// talk, change its cost and go. A second copy of the code plays that neighbour. Time is
// virtual, and no action leaves the rehearsal.
package rehearsal

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/plait-mesh/plait/core/routing"
)

const (
	// A scene ends after so much virtual time, so many steps, or so much real time.
	sceneLength = 30 * time.Second
	sceneSteps  = 200
	sceneBudget = time.Second

	delay = 5 * time.Millisecond // between the two copies
)

// Process runs one copy of the code.
type Process interface {
	Handle(events []routing.Timed) ([][]routing.Action, error)
}

// World is what a strategy would find if it started now.
type World struct {
	Self routing.NodeID
	// Members is in order of id. It has this node, and at least one other.
	Members []routing.MemberChanged
	Links   []routing.LinkUp
	Records []routing.RecordChanged
}

// Run says how the candidate fails, if it does. Its twin has settings that were not
// meant for the node that it plays, so a twin that fails only falls silent. unrouted says
// that the candidate found no way to a twin that played its part.
func Run(ctx context.Context, d routing.Definition, settings routing.Settings, w World, candidate, twin Process) (unrouted bool, err error) {
	if len(w.Links) == 0 {
		other := slices.IndexFunc(w.Members, func(m routing.MemberChanged) bool { return m.Node != w.Self })
		w.Links = []routing.LinkUp{{Neighbour: w.Members[other].Node, Cost: 2 * delay, Link: routing.Link{RoundTrip: 2 * delay, Carrier: routing.UDP}}}
	}
	link, s := w.Links[0], &stage{}
	us, them := s.add(w.Self, d, candidate), s.add(link.Neighbour, d, twin)
	us.peer, them.peer = them, us
	for _, record := range w.Records {
		them.version = max(them.version, record.Version)
	}
	opening := func(p *player) []routing.Event {
		events := []routing.Event{routing.Start{Self: p.id, Seed: rand.Uint64(), Settings: settings}}
		if d.Members {
			events = append(events, p.engine.Members(w.Members)...)
		}
		return events
	}

	for _, scene := range []func(){
		func() {
			us.give(slices.Concat(opening(us), asEvents(w.Links), asEvents(w.Records))...)
			them.give(append(opening(them), routing.LinkUp{Neighbour: us.id, Cost: link.Cost, Link: link.Link})...)
		},
		func() {
			us.demand()
			them.demand()
		},
		func() { us.give(routing.CostChanged{Neighbour: them.id, Cost: 2 * link.Cost, Link: link.Link}) },
		func() {
			unrouted = !us.routed && them.err == nil && !d.Refuses
			them.err, us.inbox = errGone, nil
			us.give(routing.LinkDown{Neighbour: them.id})
			us.demand()
		},
	} {
		scene()
		s.play()
		if err := cmp.Or(us.err, ctx.Err()); err != nil {
			return false, err
		}
	}
	return unrouted, nil
}

var errGone = errors.New("its link is down")

func asEvents[E routing.Event](list []E) []routing.Event {
	events := make([]routing.Event, len(list))
	for i, event := range list {
		events[i] = event
	}
	return events
}
