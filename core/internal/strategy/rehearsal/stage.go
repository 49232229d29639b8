package rehearsal

import (
	"time"

	"github.com/plait-mesh/plait/core/internal/dataplane/fib"
	"github.com/plait-mesh/plait/core/internal/strategy/engine"
	"github.com/plait-mesh/plait/core/routing"
)

// stage is the two players, the candidate first, and their clock.
type stage struct {
	now     time.Duration
	players []*player
}

func (s *stage) add(id routing.NodeID, d routing.Definition, process Process) *player {
	p := &player{stage: s, id: id, process: process, table: fib.NewEditor()}
	p.engine = engine.New(0, id, d, p.table)
	s.players = append(s.players, p)
	return p
}

// play passes on messages and fires timers until the scene ends.
func (s *stage) play() {
	end, deadline := s.now+sceneLength, time.Now().Add(sceneBudget)
	for range sceneSteps {
		first := s.players[0]
		if s.players[1].next() < first.next() {
			first = s.players[1]
		}
		if first.next() > end {
			s.now = end
			return
		}
		s.now = max(s.now, first.next())
		if first.step(); s.players[0].err != nil || time.Now().After(deadline) {
			return
		}
	}
}

// player is one copy of the code, and its engine's [engine.Node].
type player struct {
	stage   *stage
	id      routing.NodeID
	peer    *player
	process Process
	engine  *engine.Engine
	table   *fib.Editor
	inbox   []routing.Timed
	version uint64 // of its record
	routed  bool   // it has had a route to its peer
	err     error  // ends its part
}

func (p *player) arrival() time.Duration {
	if len(p.inbox) == 0 {
		return engine.Never
	}
	return max(p.inbox[0].Now, p.engine.IntakeAt())
}

func (p *player) next() time.Duration {
	if p.err != nil {
		return engine.Never
	}
	return min(p.arrival(), p.engine.Next())
}

func (p *player) step() {
	if event, due := p.engine.Due(p.stage.now); due {
		p.give(event)
	} else if p.arrival() <= p.stage.now {
		event, p.inbox = p.inbox[0].Event, p.inbox[1:]
		p.give(event)
	} else {
		p.engine.Flush(p.stage.now, p)
	}
}

func (p *player) give(events ...routing.Event) {
	if p.err != nil || p.stage.players[0].err != nil {
		return
	}
	timed := make([]routing.Timed, len(events))
	for i, event := range events {
		timed[i] = p.engine.Stamp(p.stage.now, event)
	}
	var answers [][]routing.Action
	answers, p.err = p.process.Handle(timed)
	for i := 0; i < len(answers) && p.err == nil; i++ {
		p.err = engine.Blame(timed[i].Event, p.engine.Apply(timed[i], answers[i]))
	}
	if p.err == nil {
		_, live := p.table.Live(p.peer.id)
		p.routed = p.routed || live
		p.engine.Flush(p.stage.now, p)
	}
}

// demand asks for a route to the other player, if traffic would.
func (p *player) demand() {
	if _, live := p.table.Live(p.peer.id); !live && !p.table.Unreachable(p.peer.id, p.stage.now) {
		p.give(routing.Demand{Destination: p.peer.id})
	}
}

func (p *player) tell(event routing.Event) {
	if p.peer.err == nil {
		p.peer.inbox = append(p.peer.inbox, routing.Timed{Now: p.stage.now + delay, Event: event})
	}
}

func (p *player) Send(a routing.Send) {
	if a.To == p.peer.id {
		p.tell(routing.Message{From: p.id, Data: a.Data})
	}
}

func (p *player) Publish(a routing.Publish) {
	p.version++
	p.tell(routing.RecordChanged{Node: p.id, Version: p.version, Data: a.Data})
}

func (*player) Forget(routing.Forget)         {}
func (*player) Connect(routing.Connect)       {}
func (*player) Disconnect(routing.Disconnect) {}
func (*player) SetBeacon(routing.SetBeacon)   {}
