package authority

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/plait-mesh/plait/core/internal/base/clock"
	"github.com/plait-mesh/plait/core/internal/base/wirepb"
	"github.com/plait-mesh/plait/core/internal/member/directory"
	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/internal/enrol"
	"github.com/plait-mesh/plait/internal/enrol/enrolpb"
)

const (
	// partSize fits a control message, and the smallest path's datagram.
	partSize = 1024
	maxParts = enrol.MaxMessage / partSize
	// maxIncoming calls of one member are kept, each for up to callLife.
	maxIncoming = 16
	callLife    = time.Minute

	firstRepeat, lastRepeat = 500 * time.Millisecond, 2 * time.Second
)

// calls carries requests and answers in sessions' control messages, which are small
// and may be lost. The caller repeats all its parts until it has all of the answer's.
type calls struct {
	send  func(*directory.Member, *wirepb.Call)
	spawn func(name string, task func()) bool
	serve func(*enrolpb.Request) *enrolpb.Answer

	mu       sync.Mutex
	outgoing map[uint64]*outgoing
	incoming map[routing.NodeID][]*incoming // the oldest first
}

type outgoing struct {
	to       routing.NodeID
	answer   assembly
	complete chan []byte
}

type incoming struct {
	id      uint64
	since   time.Duration
	request assembly
	serving bool
	answer  []*wirepb.Call // kept for a request that is repeated
}

// assembly is the parts of one message, with nil for those that have not come.
type assembly [][]byte

// add returns the message when a part completes it.
func (a *assembly) add(part *wirepb.Call) (message []byte, complete bool) {
	if *a == nil {
		*a = make(assembly, part.GetCount())
	}
	if int(part.GetCount()) != len(*a) || (*a)[part.GetIndex()] != nil {
		return nil, false
	}
	(*a)[part.GetIndex()] = append([]byte{}, part.GetData()...)
	if slices.ContainsFunc(*a, func(data []byte) bool { return data == nil }) {
		return nil, false
	}
	return slices.Concat(*a...), true
}

func split(id uint64, isAnswer bool, message proto.Message) []*wirepb.Call {
	data, _ := proto.Marshal(message) // text in it is made valid where it is set
	parts := make([]*wirepb.Call, max(1, (len(data)+partSize-1)/partSize))
	for i := range parts {
		parts[i] = &wirepb.Call{Id: id, Answer: isAnswer, Index: uint32(i), Count: uint32(len(parts)), Data: data[i*partSize : min(len(data), (i+1)*partSize)]}
	}
	return parts
}

func newCalls(send func(*directory.Member, *wirepb.Call), spawn func(string, func()) bool, serve func(*enrolpb.Request) *enrolpb.Answer) *calls {
	return &calls{send: send, spawn: spawn, serve: serve, outgoing: map[uint64]*outgoing{}, incoming: map[routing.NodeID][]*incoming{}}
}

func (c *calls) sendAll(to *directory.Member, parts []*wirepb.Call) {
	for _, part := range parts {
		c.send(to, part)
	}
}

// call waits for the answer until ctx ends.
func (c *calls) call(ctx context.Context, to *directory.Member, request *enrolpb.Request) (*enrolpb.Answer, error) {
	id, pending := rand.Uint64(), &outgoing{to: to.ID, complete: make(chan []byte, 1)}
	c.mu.Lock()
	c.outgoing[id] = pending
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.outgoing, id)
	}()
	parts := split(id, false, request)
	for wait := firstRepeat; ; wait = min(wait*5/4, lastRepeat) {
		c.sendAll(to, parts)
		select {
		case data := <-pending.complete:
			answer := &enrolpb.Answer{}
			return answer, proto.Unmarshal(data, answer)
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (c *calls) receive(from *directory.Member, part *wirepb.Call) {
	if part.GetCount() > maxParts || part.GetIndex() >= part.GetCount() || len(part.GetData()) > partSize {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if part.GetAnswer() {
		if pending := c.outgoing[part.GetId()]; pending != nil && pending.to == from.ID {
			if data, complete := pending.answer.add(part); complete {
				pending.complete <- data
			}
		}
		return
	}
	call := c.find(from.ID, part.GetId())
	if call == nil {
		return
	}
	if part.GetIndex() == 0 {
		c.sendAll(from, call.answer)
	}
	request := &enrolpb.Request{}
	if data, complete := call.request.add(part); !complete || proto.Unmarshal(data, request) != nil {
		return
	}
	call.serving = c.spawn("a member's request", func() {
		var answer []*wirepb.Call
		defer func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			call.serving, call.answer = false, answer
			c.sendAll(from, answer)
		}()
		answer = split(call.id, true, c.serve(request))
	})
}

// find returns a member's call, which it adds if need be. It returns nil if all
// the member's places are taken by calls that are being served.
func (c *calls) find(from routing.NodeID, id uint64) *incoming {
	kept := c.incoming[from]
	if i := slices.IndexFunc(kept, func(call *incoming) bool { return call.id == id }); i >= 0 {
		return kept[i]
	}
	if len(kept) == maxIncoming {
		idle := slices.IndexFunc(kept, func(call *incoming) bool { return !call.serving })
		if idle < 0 {
			return nil
		}
		kept = slices.Delete(kept, idle, idle+1)
	}
	call := &incoming{id: id, since: clock.Now()}
	c.incoming[from] = append(kept, call)
	return call
}

// expire forgets the members whose calls are all old.
func (c *calls) expire(now time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.incoming, func(_ routing.NodeID, kept []*incoming) bool {
		return !slices.ContainsFunc(kept, func(call *incoming) bool { return call.serving || now-call.since < callLife })
	})
}
