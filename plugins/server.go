package plugins

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/plait-mesh/plait/core/routing"
	"github.com/plait-mesh/plait/plugins/internal/pb"
	"github.com/plait-mesh/plait/plugins/internal/wire"
)

// server answers the host's two calls.
type server struct {
	pb.UnimplementedStrategyServer
	definition     routing.Definition
	stdout, stderr *os.File      // as the process got them
	lastAction     atomic.Uint32 // that the host knows
}

func (s *server) Describe(_ context.Context, request *pb.DescribeRequest) (*pb.Definition, error) {
	if err := wire.CheckHost(s.definition, request.LastAction); err != nil {
		return nil, err
	}
	s.lastAction.Store(request.LastAction)
	// go-plugin has diverted both to a stream that would lose the last words of
	// a crash. The host reads the real ones.
	os.Stdout, os.Stderr = s.stdout, s.stderr
	// Strategies run one event at a time. More threads only add a wake-up to
	// each hand-off inside gRPC.
	runtime.GOMAXPROCS(1)
	return wire.EncodeDefinition(s.definition), nil
}

func (s *server) Run(stream pb.Strategy_RunServer) error {
	running := instances{create: s.definition.New, byID: map[uint64]routing.Strategy{}, lastAction: s.lastAction.Load()}
	for {
		batch, err := stream.Recv()
		if err == nil {
			err = stream.Send(running.answer(batch))
		}
		if err != nil {
			exit("the host is gone: %v", err)
		}
	}
}

// instances holds a state machine for each node that the host runs.
type instances struct {
	create     func() routing.Strategy
	byID       map[uint64]routing.Strategy
	lastAction uint32
}

func (in instances) answer(batch *pb.Batch) *pb.Reply {
	for _, id := range batch.Closed {
		in.close(id)
	}
	reply := &pb.Reply{Number: batch.Number}
	for _, event := range batch.Events {
		answer, err := in.handle(batch.Instance, event)
		if err != nil {
			reply.Failure = wire.Text(err.Error())
			break
		}
		reply.Answers = append(reply.Answers, answer)
	}
	return reply
}

func (in instances) handle(id uint64, encoded *pb.Event) (answer *pb.Answer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
			fmt.Fprintf(os.Stderr, "%v\n%s", err, debug.Stack())
		}
	}()
	event := wire.DecodeEvent(encoded)
	switch event.(type) {
	case nil:
		return &pb.Answer{}, nil
	case routing.Start:
		in.close(id)
		in.byID[id] = in.create()
	}
	strategy, started := in.byID[id]
	if !started {
		return nil, errors.New("the first event must be Start")
	}
	actions := strategy.Handle(time.Duration(encoded.NowNs), event)
	answer = &pb.Answer{Actions: make([]*pb.Action, 0, len(actions))}
	for _, action := range actions {
		if wire.Omits(action, in.lastAction) {
			continue
		}
		next, err := wire.EncodeAction(action)
		if err != nil {
			return nil, err
		}
		answer.Actions = append(answer.Actions, next)
	}
	return answer, nil
}

func (in instances) close(id uint64) {
	if closer, ok := in.byID[id].(io.Closer); ok {
		_ = closer.Close() // The node is gone, and there is nobody to tell.
	}
	delete(in.byID, id)
}
