package session

import (
	"maps"
	"time"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/dataplane"
	"github.com/plait-mesh/plait/core/routing"
)

const (
	echoLife  = 15 * time.Second
	maxEchoes = 1 << 14
)

// echo is a ping that awaits its answer.
type echo struct {
	to       *state
	answered func(reply)

	sent    time.Duration
	counter uint32 // of its frame, if that is a trace
}

// reply is a pong, or a relay's word that a trace frame ended there.
type reply struct {
	from      routing.NodeID
	roundTrip time.Duration
	// body is that of an inquiry's reply, which stands for a pong.
	body *wirepb.Reply
}

// echoes is the pings under way. The zero value is empty.
type echoes struct {
	waiting map[uint64]*echo
	lastID  uint64
}

// add has send put a ping on its way. send returns the counter of a trace frame.
func (e *echoes) add(waiting *echo, send func(ping *wirepb.Control) (counter uint32)) {
	if e.waiting == nil {
		e.waiting = map[uint64]*echo{}
	}
	if len(e.waiting) == maxEchoes {
		return
	}
	e.lastID++
	e.waiting[e.lastID] = waiting
	waiting.sent = clock.Now()
	waiting.counter = send(&wirepb.Control{Body: &wirepb.Control_Ping{Ping: e.lastID}})
}

func (t *sessionActor) pingBy(s *state, via dataplane.NextHop) func(*wirepb.Control) uint32 {
	return func(ping *wirepb.Control) uint32 {
		t.sendBy(s, via, ping)
		return 0
	}
}

func (e *echoes) pong(from *state, id uint64, body *wirepb.Reply, at time.Duration) {
	if waiting := e.waiting[id]; waiting != nil && waiting.to == from {
		e.finish(id, from, body, at)
	}
}

func (e *echoes) expired(from *state, notice *wirepb.Expired, at time.Duration) {
	for id, waiting := range e.waiting {
		if waiting.counter != 0 && waiting.counter == notice.GetCounter() && uint32(waiting.to.Keyring.Remote().ID) == notice.GetDestination() {
			e.finish(id, from, nil, at)
		}
	}
}

func (e *echoes) finish(id uint64, from *state, body *wirepb.Reply, at time.Duration) {
	waiting := e.waiting[id]
	delete(e.waiting, id)
	waiting.answered(reply{from: from.Keyring.Remote().ID, roundTrip: at - waiting.sent, body: body})
}

func (e *echoes) expire(now time.Duration) {
	maps.DeleteFunc(e.waiting, func(_ uint64, waiting *echo) bool { return now-waiting.sent > echoLife })
}
